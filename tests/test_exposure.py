"""A drug that has a memory, decays or is washed off, against differential equations."""

import dataclasses
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal
from tables import KINDS, birth_death, models, schedules
from test_moments import assert_like_simulation, dividing_by, kernel_moments

import fastbranch as fb
from fastbranch.data.arms import Arm
from fastbranch.model.compiled import at_values

END = 6.0
MEMORY = st.fixed_dictionaries(
    {"k_on": st.sampled_from([0.2, 1.0, 8.0]), "k_off": st.sampled_from([0.0, 0.2, 3.0])}
)
DECAY = st.fixed_dictionaries({"k_decay": st.sampled_from([0.1, 0.7])})
WASH = st.fixed_dictionaries({"wash": st.floats(0, 0.2), "wash_drug": st.floats(0.1, 0.6)})


@st.composite
def fading_models(draw):
    """A random table with a drug on every reaction, and any mix of the drug's courses."""
    model = draw(models(delayed=True).filter(dividing_by))
    parameters = dict(model.parameters)
    if draw(st.booleans()):
        del parameters["k"], parameters["t0"]
    for part in draw(st.lists(st.sampled_from([MEMORY, DECAY, WASH]), min_size=1, max_size=3)):
        parameters |= draw(part)
    washes = draw(st.sampled_from([(), (2.7,)]))
    return dataclasses.replace(model, parameters=parameters, washes=washes)


def twin_moments(model, dose, steps):
    """The mean and covariance at END, with each reaction's action as a further equation."""
    p, index, k = model.parameters, model.types.index, len(model.types)
    added = next((time for time, level in steps if level > 0), 0)
    b, e, m = (np.array([p[f"{x}_{r.drug}"] for r in model.reactions]) for x in "bEm")

    def aim(t, renewed, level):
        present = dose * level * np.exp(-p.get("k_decay", 0) * (t - renewed))
        onset = 1 / (1 + np.exp(p["k"] * (p["t0"] + added - t))) if "k" in p else 1
        return onset * present**m / (present**m + e**m)

    def flow(t, y, *medium):
        mean, cov, action = y[:k], y[k : k + k * k].reshape(k, k), y[k + k * k :]
        gap = aim(t, *medium) - action
        hill = 1 + (b - 1) * (action if "k_on" in p else action + gap)
        a, noise = np.zeros((k, k)), 0
        for reaction, h in zip(model.reactions, hill, strict=True):
            change, parent, rate = np.zeros(k), index(reaction.type), p[reaction.rate]
            change[parent], other, effect = KINDS[reaction.kind]
            change[index(reaction.to or reaction.type)] += other
            sign = -1 if effect == "cytotoxic" else 1
            rate = rate * h if effect == "cytostatic" else max(0, rate + sign * np.log(h))
            a[parent] += rate * change
            noise = noise + mean[parent] * rate * np.outer(change, change)
        following = gap * np.where(gap > 0, p.get("k_on", 0), p.get("k_off", 0))
        return np.r_[mean @ a, (a.T @ cov + cov @ a + noise).ravel(), following]

    y = np.r_[[model.start.get(t, 0) for t in model.types], np.zeros(k * k + len(b))]
    changes = sorted({*(time for time, _ in steps), *model.washes, END})
    for begin, end in pairwise(changes):
        medium = max(step for step in steps if step[0] <= begin)
        y = solve_ivp(flow, (begin, end), y, args=medium, rtol=1e-9, atol=1e-11).y[:, -1]
        if end < END:
            action = y[k + k * k :] if "k_on" in p else aim(end, *medium)
            q = np.exp(-p.get("wash", 0) - p.get("wash_drug", 0) * action.max())
            y[k : k + k * k] = q * q * y[k : k + k * k] + q * (1 - q) * np.diag(y[:k]).ravel()
            y[:k] *= q
    return y[:k], y[k : k + k * k].reshape(k, k)


@settings(max_examples=30)
@given(fading_models(), schedules(END))
def test_moments_and_growth_curves_follow_the_equations(model, schedule):
    k = len(model.types)
    true_mean, true_cov = twin_moments(model, 2.0, schedule.steps)
    mean, cov = kernel_moments(model, 2.0, [0, 2, END], schedule=schedule.steps)
    assert mean[:k] == pytest.approx(true_mean, abs=1e-3 * true_mean.max())
    assert cov[:k, :k] == pytest.approx(true_cov, abs=2e-3 * true_cov.max() + 1e-9)
    compiled, theta = at_values(model, {})
    logs, _ = compiled.curve(theta, Arm(2.0, schedule), np.linspace(0, END, 9), 100)
    assert logs[-1] == pytest.approx(np.log(true_mean.sum()), abs=5e-3)


@settings(max_examples=12)
@given(fading_models(), schedules(END), st.booleans())
def test_moments_match_both_simulators(model, schedule, exactly):
    assert_like_simulation(model, 2.0, END, schedule=schedule.steps, exactly=exactly, wells=600)


def test_a_drug_that_never_wears_off_keeps_the_action_of_its_pulse():
    reactions = [fb.Reaction("division", "s", drug=True)]
    values = {"alpha_s": 0.5, "b_alpha_s": 0, "E_alpha_s": 1, "k_on": 0.7, "k_off": 0}
    mean, _ = kernel_moments(fb.Model(["s"], reactions, values), 3, [0, 10], None, [(0, 1), (2, 0)])
    reached = 0.75 * (1 - np.exp(-0.7 * 2))
    acted = 0.75 * 2 - reached / 0.7 + 8 * reached
    assert np.log(mean[0]) == pytest.approx(0.5 * (10 - acted), abs=1e-5)


def test_a_dose_far_above_saturation_still_decays_away():
    reactions = [fb.Reaction("division", "s", drug=True)]
    values = {"alpha_s": 0.5, "b_alpha_s": 0, "E_alpha_s": 1e-5, "m_alpha_s": 4, "k_decay": 2}
    mean, _ = kernel_moments(fb.Model(["s"], reactions, values), 1, [0, 10], None, [(0, 1)])
    wears_off = np.log(1e5) / 2  # the action at first differs from 1 by less than a float can show
    assert np.log(mean[0]) == pytest.approx(0.5 * (10 - wears_off), abs=1e-5)


@pytest.mark.parametrize("likelihood", ["clt", "log"])
@pytest.mark.parametrize("k_off", [0.01, 0.3])
def test_gradients_are_exact(likelihood, k_off):
    values = {"k_on": 0.08, "k_off": k_off, "k_decay": 0.02, "wash": 0.05, "wash_drug": 0.2}
    values |= {"alpha_s": 0.05, "b_beta_s": 0.9, "E_beta_s": 0.8, "m_beta_s": 1.4, "cv": 0.05}
    if likelihood == "log":
        values |= {"debris": 0.1, "capacity": 9000.0, "sd_plate": 0.004}
    reactions = [fb.Reaction("division", "s"), fb.Reaction("death", "s", drug=True)]
    bounds = {
        name: (value / 2, min(2 * value, max(1, 2 * value - 1))) for name, value in values.items()
    }
    bounds["b_beta_s"] = (0.5, 1)
    model = fb.Model(["s"], reactions, bounds | {"beta_s": 0.01}, likelihood=likelihood)
    design = fb.Design(
        [0, 1, 1, 3, 3],
        range(0, 73, 8),
        3,
        1000,
        schedule=["0:1", "0:1", "0:1,20:0", "0:1,20:0,44:1", "10:1,30:1"],
        plates=[1, 1, 2, 2, 3],
    )
    objective = fb.Objective(model, fb.simulate(model, values, design, rng=0))
    x = np.array(
        [
            values.get(name, np.mean(objective.model.parameters[name]) / 9)
            for name in objective.names
        ]
    )
    # At round values a step may end just on a scan, where the objective has a slight kink.
    x *= np.random.default_rng(0).uniform(0.99, 1, len(x))
    differences = [(objective(x + d) - objective(x - d)) / 2e-6 for d in np.diag(1e-6 * x)]
    assert objective.gradient(x) * x == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_plates_share_an_offset_in_their_growth():
    design = fb.Design([0, 0, 1, 2], [0, 10], 2, 10**5, plates=["a", "b", "b", "c"])
    noise = dict.fromkeys(["cv_dose", "walk_dose", "sd_dose", "wander_dose", "c", "turnover"], 0)
    noise |= dict.fromkeys(["cv_plate", "walk_plate", "wander_plate", "cv_first", "sd_well"], 0)
    noise |= {"walk_well": 0, "wander_well": 0, "cv": 0.05, "sd_plate": 0.02}
    model = birth_death(0.05, 0.0, **noise)
    screens = [fb.simulate(model, {}, design, rng=seed) for seed in range(150)]
    growth = np.array([np.diff(np.log(s.count).reshape(8, 2)).ravel() - 0.5 for s in screens])
    plate = np.eye(3)[[0, 0, 1, 1, 1, 1, 2, 2]]
    of_wells = 2 * 0.05**2 * np.eye(8) + 0.2**2 * plate @ plate.T
    assert np.cov(growth.T) == pytest.approx(of_wells, abs=0.015)
    to_arms = np.eye(3)[[0, 0, 0, 0, 1, 1, 2, 2]].T / [[4], [2], [2]] / np.sqrt(2)
    expected = multivariate_normal(cov=to_arms @ of_wells @ to_arms.T).logpdf(to_arms @ growth[0])
    assert fb.Objective(model, screens[0], "log")({}) == pytest.approx(-expected, abs=1e-6)


def test_dead_cells_may_be_counted_and_take_no_room():
    reactions = [fb.Reaction("division", "s"), fb.Reaction("switch", "s", "dead")]
    values = {"alpha_s": 0.3, "mu_sdead": 0.1, "capacity": 3000, "debris": 0.2}
    traits = {"dead": {"resistant": False, "takes_room": False}}
    model = fb.Model(["dead", "s"], reactions, values, start={"s": 1}, traits=traits)

    def flow(t, y):
        return 0.1 * y[1], (0.3 * (1 - y[1] / 3000) - 0.1) * y[1]

    dead, live = solve_ivp(flow, (0, 20), [0, 800], rtol=1e-8).y[:, -1]
    unseen = dataclasses.replace(model, traits={"dead": {"counted": False, "takes_room": False}})
    for chosen, expected in ((model, 200 + dead + live), (unseen, 200 + live)):
        compiled, theta = at_values(chosen, {})
        logs, _ = compiled.curve(theta, Arm(0, fb.Schedule()), np.linspace(0, 20, 9), 1000)
        assert 1000 * np.exp(logs[-1]) == pytest.approx(expected, rel=3e-3)
        counts = fb.simulate(chosen, {}, fb.Design([0], [0, 20], 40, 1000), rng=0).count[1::2]
        assert counts.mean() == pytest.approx(expected, rel=0.02)
