"""A marker in the likelihoods and simulators, against twins that share no code with them."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal
from tables import models, ode_moments, reactions_at

import fastbranch as fb
from fastbranch.data.arms import Arm
from fastbranch.data.screen import changed_screen, totals_only
from fastbranch.inference import bootstrap
from fastbranch.model.compiled import Compiled

SELECTION = {"p_r": 0.1, "alpha_r": 0.04, "alpha_s": 0.05, "beta_r": 0.01, "beta_s": 0.01}
SELECTION |= {"nu_rs": 0, "b_beta_s": 0.9, "E_beta_s": 1, "b_nu_s": 1.01, "E_nu_s": 1, "c": 5}
DESIGN = fb.Design([0, 0.3, 1, 5], range(0, 37, 6), 4, 2000, marker_times=[0, 18, 36])


def odds(fraction):
    return np.log((fraction + 0.02) / (1.02 - fraction))


def marked(design=DESIGN, rng=0, **values):
    return fb.simulate(
        fb.preset("free-initial"), SELECTION | {"cv_marker": 0.1} | values, design, rng
    )


def harvested(screen):
    """The same fractions, each from a further well that was not counted."""
    table = screen.to_frame()
    flow = table.dropna().assign(count=np.nan)
    flow["replicate"] = 100 + np.arange(len(flow))
    both = [table.assign(resistant_fraction=np.nan), flow]
    columns = {key: np.concatenate([part[key] for part in both]) for key in table}
    return fb.Screen(**columns)


@settings(max_examples=25)
@given(
    rates=st.lists(st.floats(0.005, 0.08), min_size=4, max_size=4),
    share=st.floats(0, 0.6),
    escaping=st.floats(0.05, 0.6),
    killing=st.floats(0.02, 0.3),
    potency=st.floats(0.1, 5),
    slope=st.floats(0.5, 3),
    levels=st.lists(st.sampled_from([0, 0.3, 1]), min_size=1, max_size=4),
)
def test_totals_cannot_tell_selection_from_induction_in_proportion_to_killing(
    rates, share, escaping, killing, potency, slope, levels
):
    growth_r, lead, beta_r, beta_s = rates
    alpha_r = growth_r + beta_r
    alpha_s, unit = (
        alpha_r - beta_r + beta_s + lead,
        1e-6,
    )  # over it, log H is proportional to H - 1
    switching = escaping / (1 - escaping) * killing
    reactions = [fb.Reaction("division", name) for name in "rs"] + [fb.Reaction("death", "r")]
    reactions += [fb.Reaction("death", "s", drug=True), fb.Reaction("switch", "s", "r", drug=True)]

    def totals(start, kill, induce, spontaneous, division):
        values = {"alpha_r": alpha_r, "alpha_s": division, "beta_r": beta_r, "beta_s": beta_s}
        values |= {"b_beta_s": 1 - kill * unit, "b_mu_s": 1 + induce * unit, "mu_sr": spontaneous}
        for stem in ("beta_s", "mu_s"):
            values |= {f"E_{stem}": potency, f"m_{stem}": slope}
        shares = {"r": start, "s": 1 - start}
        compiled = Compiled(fb.Model(["r", "s"], reactions, values, start=shares, effect_time=unit))
        schedule = fb.Schedule([(9 * step, level) for step, level in enumerate(levels)])
        times, theta = np.arange(0, 49, 4), compiled.theta({})
        return np.array(
            [compiled.moments(theta, Arm(d, schedule), times)[0].sum(1) for d in (0, 0.5, 4)]
        )

    induced = totals(share, killing, switching, 0, alpha_s)
    spontaneous = escaping * lead / (1 - escaping)
    apparent = share + escaping * (1 - share)
    selected = totals(apparent, killing + switching, 0, spontaneous, alpha_s + spontaneous)
    assert selected == pytest.approx(induced, rel=1e-4)


def joint_moments(model, dose, cells, time, errors):
    """The mean and covariance of the total and the marked cells, from the slow twin."""
    mean, cov = (cells * moment for moment in ode_moments(model, dose, time))
    chances = np.where(np.arange(len(mean)) == 0, 1 - errors[1], errors[0])
    views = np.array([np.ones(len(mean)), chances])
    return views @ mean, views @ cov @ views.T + np.diag([0, mean @ (chances * (1 - chances))])


WITH_TYPES = models().filter(
    lambda model: len(model.types) > 1 and all((60 * p).is_integer() for p in model.start.values())
)
ERRORS = st.sampled_from([(0, 0), (0.05, 0.2)])


@settings(max_examples=25)
@given(WITH_TYPES, st.sampled_from([0, 2]), ERRORS)
def test_simulated_totals_and_marked_cells_have_the_joint_moments(model, dose, errors):
    model = model.with_parameters(false_positive=errors[0], false_negative=errors[1])
    screen = fb.simulate(model, {}, fb.Design([dose], [3], 3000, 120, marker_times=[3]), rng=1)
    drawn = np.column_stack([screen.count, np.nan_to_num(screen.count * screen.resistant_fraction)])
    mean, cov = joint_moments(model, dose, 120, 3, errors)
    apart = drawn - mean
    for samples, expected in ((drawn, mean), (apart[:, :, None] * apart[:, None], cov)):
        error = np.sqrt((samples.var(axis=0) + 0.01) / len(drawn))
        assert (abs(samples.mean(axis=0) - expected) < 5 * error).all()


@settings(max_examples=20)
@given(WITH_TYPES, ERRORS)
def test_the_likelihood_has_the_joint_moments_of_exact_simulation(model, errors):
    """With the right means and covariance over time, squared residuals average 1."""
    model = model.with_parameters(false_positive=errors[0], false_negative=errors[1])
    model = model.with_parameters(cv_marker=0.003, c=3)
    design = fb.Design([1], [0, 1, 2, 3], 400, 6000, marker_times=[0, 2, 3])
    objective = fb.Objective(model, fb.simulate(model, {}, design, rng=2))
    squares = objective._problem.mean_square(objective._problem.compiled.theta({}))
    fractions = objective.screen.resistant_fraction
    at_an_end = np.isin(fractions, (0, 1)).any()  # where noise is cut off, and so is smaller
    assert (0.5 if at_an_end else 0.88) < squares < 1.12


@settings(max_examples=20)
@given(WITH_TYPES, ERRORS)
def test_the_likelihood_of_a_count_and_a_fraction_is_their_joint_gaussian(model, errors):
    model = model.with_parameters(false_positive=errors[0], false_negative=errors[1])
    model = model.with_parameters(cv_marker=0.05, c_marker=0.01, c=4)
    (total, shown), cov = joint_moments(model, 1.5, 600, 4, errors)
    fraction = shown / total
    slope = (odds(fraction + 1e-6) - odds(fraction - 1e-6)) / 2e-6
    change = np.array([[1, 0], [-slope * fraction / total, slope / total]])
    cov = change @ cov @ change.T + np.diag([4**2, 0.05**2 + (slope * 0.01) ** 2])
    seen = 1.03 * total, 0.02 + 0.95 * fraction
    screen = fb.Screen(
        [1.5] * 2, [1, 1], [0, 4], [600, seen[0]], resistant_fraction=[np.nan, seen[1]]
    )
    twin = multivariate_normal([total, odds(fraction)], cov).logpdf([seen[0], odds(seen[1])])
    assert fb.Objective(model, screen)({}) == pytest.approx(-twin, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("flow", [False, True])
def test_the_likelihood_of_logs_adds_the_gaussian_of_the_mean_fractions(flow):
    screen = harvested(marked()) if flow else marked()
    noise = {"cv_marker": 0.1, "c_marker": 0.01, "sd_marker_well": 0.2, "cv_marker_dose": 0.05}
    noise |= {"walk_marker_dose": 0.02, "cv_marker_plate": 0.07, "false_positive": 0.03}
    objective = fb.Objective(fb.preset("free-initial").with_parameters(**noise), screen, "log")
    values = {name: SELECTION.get(name, 0.002) for name in objective.names}
    of_totals = fb.Objective(objective.model, totals_only(screen))(values)

    table = screen.to_frame().dropna(subset="resistant_fraction")
    means = odds(table.set_index(["dose", "time"]).resistant_fraction).groupby(level=[0, 1]).mean()
    dose, time = (means.index.get_level_values(level).to_numpy() for level in (0, 1))
    fraction = (1.02 * np.exp(means.to_numpy()) - 0.02) / (1 + np.exp(means.to_numpy()))
    slope = 1 / (fraction + 0.02) + 1 / (1.02 - fraction)
    lever, same_dose = slope * fraction * (1 - fraction), dose[:, None] == dose
    lasting = np.outer(lever, lever) * (np.eye(len(dose)) if flow else same_dose)
    cov = (np.diag(0.1**2 + (0.01 * slope) ** 2) + 0.2**2 * lasting) / 4 + 0.05**2 * np.eye(
        len(dose)
    )
    cov += 0.02**2 * np.outer(lever, lever) * same_dose * np.minimum.outer(time, time)
    cov += 0.07**2 * (time[:, None] == time)
    truth = fb.preset("free-initial").with_parameters(**SELECTION)
    fixed = {key: value for key, value in truth.parameters.items() if key != "p_r"}
    truth = dataclasses.replace(truth, parameters=fixed, start={"r": 0.1, "s": 0.9}, constraints=())
    cells = np.array([ode_moments(truth, d, t + 1e-9)[0] for d, t in zip(dose, time, strict=True)])
    twin = multivariate_normal(odds(0.03 + 0.97 * cells[:, 0] / cells.sum(1)), cov).logpdf(means)
    assert objective(values) - of_totals == pytest.approx(-twin, abs=0.02)


@pytest.mark.parametrize("likelihood", ["clt", "lln", "log"])
@pytest.mark.parametrize("preset", ["free-initial", "limited-division"])
def test_gradients_are_exact(likelihood, preset):
    errors = dict.fromkeys(["false_positive", "false_negative"], (0, 0.2))
    model = fb.preset(preset).with_parameters(**errors, sd_well=(0, 0.01), c_marker=(0, 0.1))
    objective = fb.Objective(
        model, harvested(marked()) if preset[0] == "f" else marked(), likelihood
    )
    values = SELECTION | {"nu_rs": 0.02, "cv_marker": 0.2, "sd_well": 0.002}
    x = np.array([values.get(name, 0.02) for name in objective.names])
    steps = np.diag(1e-6 * x)
    slopes = [(objective(x + step) - objective(x - step)) / (2 * step.sum()) for step in steps]
    assert objective.gradient(x) == pytest.approx(slopes, rel=1e-4, abs=1e-2)


@pytest.mark.parametrize("kind", ["reporter", "flow", "endpoint"])
def test_a_fit_recovers_the_share_the_noise_and_the_errors(kind):
    design = dataclasses.replace(DESIGN, replicates=8, endpoint=kind == "endpoint")
    screen = marked(design, false_positive=0.05)
    screen = harvested(screen) if kind == "flow" else screen
    fit = fb.fit(fb.preset("free-initial"), changed_screen(screen, false_positive=0.05), 6, rng=0)
    assert fit.params["p_r"] == pytest.approx(0.1, abs=0.01)
    assert fit.params["cv_marker"] == pytest.approx(0.1, rel=0.25)
    assert fit.params["false_positive"] == 0.05
    for method in ("bootstrap", "parametric"):
        share = fb.intervals(fit, method, resamples=20, rng=0)["p_r"]
        assert 0.085 < share.low < share.high < 0.115


def test_resampled_screens_keep_their_harvested_wells():
    screen = harvested(marked())
    drawn = bootstrap.resampler(screen, None)(np.random.default_rng(0))
    assert np.isfinite(drawn.resistant_fraction).sum() == 4 * 3 * 3


@pytest.mark.parametrize("preset", ["base", "free-initial", "ags-I", "mixture"])
def test_a_known_starting_share_replaces_the_models_mix(preset):
    screen = totals_only(marked())
    exact = fb.Objective(fb.preset(preset), changed_screen(screen, starting_share=0.03)).model
    ranged = fb.Objective(
        fb.preset(preset), changed_screen(screen, starting_share="0.02:0.05")
    ).model
    assert (exact.parameters["p_r"], ranged.parameters["p_r"]) == (0.03, (0.02, 0.05))
    assert fb.Objective(ranged, changed_screen(screen, starting_share=(0.02, 0.05))).model == ranged


def test_one_type_is_compared_on_the_same_data():
    fits = fb.compare([fb.preset("mixture", K=k) for k in (1, 2)], marked(b_nu_s=1), 4, rng=0)
    assert [len(fit.model.types) for fit in fits] == [2, 1]
    assert fits[0].n_counts == fits[1].n_counts == 16 * (6 + 3)


@settings(max_examples=25)
@given((models() | models(delayed=True)).filter(lambda model: len(model.types) > 1))
def test_the_induced_share_against_labelled_cells(model):
    k = len(model.types)

    def flow(time, cells):  # unlabelled cells, then those with an induced ancestor
        change = np.zeros((2, k))
        pairs = zip(reactions_at(model, 2, time), reactions_at(model, 0, time), strict=True)
        for (parent, step, rate), (_, _, without_drug) in pairs:
            change += np.outer(cells.reshape(2, k)[:, parent], step) * rate
            if parent != 0:
                change[:, 0] += (
                    np.array([-1, 1]) * cells[parent] * step[0] * max(rate - without_drug, 0)
                )
        return change.ravel()

    start = np.r_[[model.start.get(name, 0) for name in model.types], np.zeros(k)]
    unlabelled, labelled = solve_ivp(flow, (0, 8), start, rtol=1e-9, atol=1e-12).y[[0, k], -1]
    compiled = Compiled(model)
    found = compiled.induced_share(compiled.theta({}), Arm(2, fb.Schedule()), 8, 1000)
    assert found == pytest.approx(labelled / (labelled + unlabelled), abs=2e-3)
