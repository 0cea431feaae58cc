"""Crowding and the lag: the mean curve and both simulators, against independent solutions."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from tables import models, reactions_at

import fastbranch as fb
from fastbranch.data.arms import Arm
from fastbranch.model.compiled import Compiled

LOGISTIC = fb.Model(
    ["s"],
    [fb.Reaction("division", "s"), fb.Reaction("death", "s", drug=True)],
    {"alpha_s": 0.3, "beta_s": 0.05, "b_beta_s": 0.8, "E_beta_s": 1, "capacity": 40},
)
LAG_AND_ONSET = {"crowding": 2, "lag": 0.8, "lag_time": 3, "k": 1, "t0": 4}


def curve(model, dose, times, count, schedule=((0, 1),), counted_at=0):
    compiled = Compiled(model)
    return compiled.curve(
        compiled.theta({}), Arm(dose, fb.Schedule(schedule)), times, count, counted_at
    )


def division_factor(p, cells, t):
    lag = p.get("lag", 0) * np.exp(-t / p.get("lag_time", 1))
    return (1 - lag) * np.maximum(0, 1 - (cells / p["capacity"]) ** p.get("crowding", 1))


@pytest.mark.parametrize("counted_at", [0, 6])
def test_the_logistic_curve(counted_at):
    times = np.linspace(counted_at, 40, 9)
    logs = curve(LOGISTIC, 0, times, 2, counted_at=counted_at)[0]
    limit = 40 * 0.25 / 0.3
    expected = limit / (1 + (limit / 2 - 1) * np.exp(-0.25 * (times - counted_at)))
    assert 2 * np.exp(logs - logs[0]) == pytest.approx(expected, rel=1e-3)


@settings(max_examples=40)
@given(models(delayed=True), st.floats(0.5, 4), st.floats(0, 1), st.sampled_from([6, 99]))
def test_any_model_follows_its_equations(model, crowding, lag, washout):
    model = model.with_parameters(capacity=300, crowding=crowding, lag=lag, lag_time=2)

    def slope(t, cells):
        factor, total = division_factor(model.parameters, cells.sum(), t), 0
        for parent, change, rate in reactions_at(model, 1.5 * (t < washout), t):
            total += cells[parent] * rate * change * (factor if change.sum() > 0 else 1)
        return total

    times, start = np.linspace(0, 15, 6), 100 * np.array(list(model.start.values()))
    cells = solve_ivp(slope, (0, 15), start, t_eval=times, rtol=1e-8, atol=1e-12).y.T
    logs, shares = curve(model, 1.5, times, 100, [(0, 1), (washout, 0)])
    assert logs == pytest.approx(np.log(cells.sum(1) / 100), abs=3e-3)
    assert shares[:, : len(start)] == pytest.approx(cells / cells.sum(1)[:, None], abs=3e-3)


@pytest.mark.parametrize("method", ["exact", "approximate"])
def test_simulated_wells_follow_the_master_equation(method):
    model, cells = LOGISTIC.with_parameters(**LAG_AND_ONSET), np.arange(42)

    def slope(t, chances):
        (_, _, birth), (_, _, death) = reactions_at(model, 1.0 * (t < 8), t)
        up = chances * cells * birth * division_factor(model.parameters, cells, t)
        down = chances * cells * death
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    chances = solve_ivp(slope, (0, 14), 1.0 * (cells == 10), rtol=1e-8, atol=1e-12).y[:, -1]
    mean = chances @ cells
    variance, wells = chances @ (cells - mean) ** 2, 3000
    design = fb.Design([1], [14], wells, 10, schedule=[(0, 1), (8, 0)])
    counts = fb.simulate(model, {}, design, rng=0, method=method).count
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / wells))
    assert counts.var() == pytest.approx(variance, rel=0.1)


def test_large_wells_of_two_types_follow_the_mean_for_any_number_of_workers():
    reactions = [fb.Reaction("division", "r"), fb.Reaction("asymmetric", "s", "r", drug=True)]
    values = {"alpha_r": 0.2, "nu_sr": 0.01, "b_nu_s": 1.1, "E_nu_s": 1, "capacity": 1e5}
    model = fb.Model(["r", "s"], reactions, values | LAG_AND_ONSET, start={"s": 1})
    design = fb.Design([2], range(0, 31, 5), 3, 20_000)
    one, two = (fb.simulate(model, {}, design, rng=1, n_jobs=n).count for n in (1, 2))
    assert np.array_equal(one, two)
    expected = np.exp(curve(model, 2, design.times, 20_000)[0])
    assert one.reshape(3, -1).mean(0) == pytest.approx(20_000 * expected, rel=0.02)
    huge = dataclasses.replace(design, cells=2 * 10**13)
    counts = fb.simulate(model, {"capacity": 1e14}, huge, rng=1, method="approximate").count
    assert counts[:7] == pytest.approx(2e13 * expected, rel=1e-3)
    with pytest.raises(fb.InputError, match="approximate"):
        fb.simulate(model, {"capacity": 1e14}, huge)
