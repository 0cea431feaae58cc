import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import fastbranch as fb
from fastbranch import parallel
from fastbranch.data.arms import Arm
from fastbranch.data.design import blank_screen
from fastbranch.inference import sampling
from fastbranch.inference.result import fitted_model
from fastbranch.model.compiled import Compiled
from fastbranch.simulation.simulate import Plate

TRUTH = {"alpha_r": 0.12, "beta_r": 0.09, "nu_rs": 0.04, "alpha_s": 0.1, "beta_s": 0.09, "c": 5.0}
TRUTH |= {"b_beta_s": 0.85, "E_beta_s": 0.7, "b_nu_s": 1.04, "E_nu_s": 1.2}
BASE = fb.preset("base")
DESIGN = fb.Design([0, 0.25, 0.5, 1, 2, 5], range(0, 37, 6), 8, 1000)
PULSES = [(0, 1), (12, 0), (24, 1)]


@pytest.fixture(scope="module")
def fit():
    return fb.fit(BASE, fb.simulate(BASE, TRUTH, DESIGN, rng=1), rng=0)


def known(fit, **extra):
    """A result whose parameters are all fixed, at the truth."""
    params = TRUTH | extra
    return dataclasses.replace(fit, model=BASE.with_parameters(**params), params=params)


def row(prediction, quantity, time):
    return next(r for r in prediction.rows if (r.quantity, r.time) == (quantity, time))


@pytest.mark.parametrize("schedule", [PULSES, [(0, 1), (10, 0)], [(15, 0.5)]])
def test_mean_and_spread_of_a_well_match_exact_simulation(fit, schedule):
    compiled, design = Compiled(BASE), fb.Design([2], [0, 30], 4000, 300, schedule=schedule)
    plate = Plate(compiled, compiled.theta(TRUTH), blank_screen(design), parallel.stream(0))
    plate.fill_wells(np.full(4000, 300.0))
    cells = plate.grow(True)[1::2]
    found = fb.predict(known(fit), 2, [30], schedule=schedule, cells=300, level=0.9, rng=0)
    for name, wells in (("total", cells.sum(axis=1)), ("resistant", cells[:, 0])):
        r = row(found, name, 30)
        assert r.low == r.estimate == r.high == pytest.approx(wells.mean(), rel=0.01)
        assert np.mean(wells < r.well_low) == pytest.approx(0.05, abs=0.02)
        assert np.mean(wells > r.well_high) == pytest.approx(0.05, abs=0.02)


def test_bands_of_the_counts_plot_hold_95_percent(fit):
    noisy = known(fit, cv=0.05, sd_well=0.002, drift1=-3e-4)
    screen = fb.simulate(noisy.model, {}, fb.Design([1], [0, 9, 30], 3000, 1000), rng=0)
    fitted = fitted_model(dataclasses.replace(noisy, screen=screen))
    _, low, high = fitted.band(Arm(1.0, fb.Schedule()), screen.times)
    counts = screen.count.reshape(-1, 3)
    assert ((low < counts) & (counts < high)).mean(axis=0)[1:] == pytest.approx(0.95, abs=0.015)


def test_ranges_cover_the_truth_and_agree_with_the_bootstrap(fit):
    bootstrap = fb.intervals(fit, "parametric", resamples=40, rng=0)
    truth, chain, refits = (
        fb.predict(result, 2, [36], schedule=PULSES, rng=0)
        for result in (known(fit), fit, bootstrap)
    )
    assert (chain.method, refits.method) == ("metropolis", "parametric")
    for true, one, other in zip(truth.rows, chain.rows, refits.rows, strict=True):
        assert one.low < true.estimate < one.high
        assert 0.6 < (one.high - one.low) / (other.high - other.low) < 1.7
    total = row(chain, "total", 36)
    assert total.well_low < total.low < total.high < total.well_high


def test_chain_draws_from_the_likelihood_within_bounds_and_constraints(fit):
    model = BASE.with_parameters(**TRUTH | {"alpha_r": (0, 1), "beta_r": (0, 1)})
    model = dataclasses.replace(model, constraints=["alpha_r - beta_r <= 0.03"])
    result = fb.fit(model, fit.screen, starts=3, rng=0)
    # Enough draws that one rare visit to the long tail of beta_r cannot decide the spread.
    draws = sampling.hamiltonian_draws(result, 4.0, parallel.stream(0), draws=5000)
    drawn = np.array([draws[:, 0] - draws[:, 1], draws[:, 1]])
    grid = np.array(np.meshgrid(np.linspace(0.027, 0.03, 60), np.linspace(0, 0.25, 60)))
    net, beta = grid = grid.reshape(2, -1)
    objective = fb.Objective(model, fit.screen)
    nll = np.array([objective(x) for x in np.column_stack([net + beta, beta])])
    weights = np.exp((result.nll - nll) / 4)
    mean = np.average(grid, axis=1, weights=weights)
    spread = np.sqrt(np.diag(np.cov(grid, aweights=weights)))
    assert drawn[0].max() <= 0.03 + 1e-12
    assert (abs(drawn.mean(axis=1) - mean) < 0.3 * spread).all()
    assert drawn.std(axis=1) == pytest.approx(spread, rel=0.25)


def test_drift_is_held_at_its_last_rate_with_a_warning(fit):
    plain, drifting = (
        fb.predict(result, 0, [36, 136], rng=0) for result in (known(fit), known(fit, drift2=1e-5))
    )
    gains = [
        row(drifting, "total", t).estimate / row(plain, "total", t).estimate for t in (36, 136)
    ]
    assert np.log(gains) == pytest.approx(1e-5 * (36**3 / 3 + np.array([0, 100]) * 36**2))
    assert "drift" in " ".join(drifting.warnings)
    assert "drift" not in " ".join(plain.warnings)


@pytest.mark.parametrize(
    ("dose", "time", "schedule", "words"),
    [
        (6, 36, None, "highest tested was 5"),
        (3, 36, "0:1,5:2", "dose 6 is extrapolated"),
        (0.01, 36, None, "lowest tested"),
        (1, 37, None, "times after 36"),
        (1, 36, PULSES, "change of dose"),
    ],
)
def test_extrapolation_is_warned_of(fit, dose, time, schedule, words):
    sure = dataclasses.replace(known(fit), warnings=[])
    assert fb.predict(sure, 1, [36]).warnings == []
    assert words in " ".join(fb.predict(sure, dose, [time], schedule=schedule).warnings)


@pytest.mark.parametrize(
    "bad",
    [
        {"dose": -1},
        {"dose": "high"},
        {"times": []},
        {"times": [np.nan]},
        {"times": [1e7]},
        {"cells": 0},
        {"level": 95},
        {"schedule": "0:1,0:2"},
    ],
)
def test_bad_input_is_refused(fit, bad):
    with pytest.raises(fb.InputError):
        fb.predict(known(fit), **{"dose": 1, "times": [1]} | bad)


def test_an_analysis_passes_on_its_doubts_and_both_of_its_null_models(fit):
    models = [known(fit, b_beta_s=0.8), fit, known(fit)]
    analysis = fb.Analysis(fit.screen, "not-detected", 0.5, "", [], {}, [], [], models, 0, 1, 0, [])
    general, plain = (fb.predict(models[i], 5, [36], cells=100).rows[0].estimate for i in (0, 2))
    found = fb.predict(analysis, 5, [36], cells=100)
    assert found.rows[0][3:6] == pytest.approx((plain, general, plain))
    assert "assume none" in found.warnings[0]
    unsound = dataclasses.replace(analysis, verdict="inconclusive", models=models[:2])
    assert "not reliable" in fb.predict(unsound, 5, [36]).warnings[0]


def test_a_failed_fit_predicts_nothing(fit):
    with pytest.raises(fb.FitError, match="did not converge"):
        fb.predict(dataclasses.replace(fit, converged=False), 1, [1])


def test_command_gives_the_same_table_as_python(fit, cli, tmp_path):
    result = fb.intervals(fit, resamples=20, rng=0)
    fb.save(result, tmp_path / "fit.json")
    command = ["predict", tmp_path / "fit.json", "--dose", "0,2", "--times", "0,48"]
    files = ["-o", tmp_path / "out.csv", "--plot", tmp_path / "out.svg"]
    run = cli(*command, "--schedule", "0:1,24:0", "--json", *files)
    expected = fb.predict(result, [0, 2], [0, 48], schedule="0:1,24:0", rng=0).to_frame()
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(run.out)["rows"]), expected)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), expected, check_dtype=False)
    assert "extrapolated" in run.err
    assert "<svg" in (tmp_path / "out.svg").read_text()
    assert "resistant_share" in cli(*command).out
    assert cli(*command, *files[:2]).status == cli(*command, *files[2:]).status == 2


def test_a_results_draws_are_made_once_and_not_by_the_workers_or_the_seed(monkeypatch):
    from fastbranch.inference import sampling

    monkeypatch.setattr(sampling, "DRAWS", 40)
    chains, draw = [], sampling.hamiltonian_draws
    monkeypatch.setattr(
        sampling, "hamiltonian_draws", lambda *args: chains.append(1) or draw(*args)
    )
    model = fb.preset("free-initial").with_parameters(cv=(0, 0.2))
    one, twin = (fb.fit(model, fb.example("simulated"), starts=4, rng=0) for _ in range(2))
    first = fb.predict(one, 4, [24], rng=0)
    fb.predict(one, 2, [48], schedule="0:1,24:0", rng=1)
    assert len(chains) == 2
    assert repr(fb.predict(twin, 4, [24], rng=0, n_jobs=2).rows) == repr(first.rows)
    one.params["alpha_r"] *= 1.1
    assert fb.predict(one, 4, [24], rng=0).rows[0].estimate > first.rows[0].estimate
