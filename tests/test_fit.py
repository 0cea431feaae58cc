"""Fits, comparisons and intervals."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from tables import SMALL, TRUTH, birth_death

import fastbranch as fb
from fastbranch.data.screen import changed_screen, well_of_rows
from fastbranch.helpers import Helper
from fastbranch.inference import bootstrap, fitting
from fastbranch.inference.problem import Problem
from fastbranch.inference.search import Search
from fastbranch.model.compiled import Compiled
from scripts.wide_bounds import widened

BASE = fb.preset("base")


@pytest.fixture(scope="module")
def screen():
    return fb.simulate(BASE, TRUTH, dataclasses.replace(SMALL, replicates=12), rng=0)


@pytest.fixture(scope="module")
def result(screen):
    return fb.fit(BASE, screen, rng=0)


def test_scipy_cannot_improve_on_a_fit(screen, result):
    objective, p = fb.Objective(BASE, screen), result.params
    found = minimize(
        objective.value_and_gradient,
        [p[name] for name in objective.names],
        jac=True,
        method="SLSQP",
        bounds=[BASE.parameters[name] for name in objective.names],
    )
    assert result.converged
    assert result.n_best > 3
    assert result.nll == pytest.approx(objective(p))
    assert found.fun - 1e-3 < result.nll < objective(TRUTH)
    assert result.aic == 20 + 2 * result.nll
    assert result.bic - result.aic == pytest.approx(10 * (np.log(360) - 2))
    assert result.aicc - result.aic == pytest.approx(220 / 349)


def test_workers_do_not_change_a_fit(screen, result):
    assert fb.fit(BASE, screen, rng=0, n_jobs=2).params == result.params
    assert fb.fit(BASE, screen, rng=1).start_nlls != result.start_nlls


def test_bounds_and_constraints_are_kept_and_reported(screen):
    model = dataclasses.replace(BASE, constraints=["alpha_r - beta_r <= 0.01"])
    result = fb.fit(model.with_parameters(b_nu_s=(1, 1.01), E_nu_s="E_beta_s"), screen, rng=0)
    p = result.params
    assert p["alpha_r"] - p["beta_r"] == pytest.approx(0.01)
    assert (p["b_nu_s"], p["E_nu_s"], result.n_params) == (1.01, p["E_beta_s"], 9)
    assert result.at_bound.items() >= {("b_nu_s", "upper"), (model.constraints[0], "constraint")}
    (warning,) = (text for text in result.warnings if "b_nu_s is on its upper bound, 1.01" in text)
    assert "--set b_nu_s=LOW:HIGH" in warning


@pytest.mark.parametrize("free", [(), ("b_nu_s",)])
def test_nearly_everything_fixed(screen, free):
    fixed = {name: value for name, value in TRUTH.items() if name not in free}
    result = fb.fit(BASE.with_parameters(**fixed), screen, rng=0)
    assert result.n_params == len(free)
    assert result.params["b_nu_s"] == pytest.approx(TRUTH["b_nu_s"], abs=0.003)
    for method in ("bootstrap", "profile"):
        found = fb.intervals(result, method, resamples=20, rng=0)["growth_rate[5]"]
        assert found.low <= found.value <= found.high


def test_failures_are_not_results(screen, monkeypatch):
    with pytest.raises(fb.FitError, match="no finite likelihood"):
        fb.fit(BASE.with_parameters(c=0), screen, likelihood="lln")
    with pytest.raises(fb.InputError, match="constraints"):
        fb.fit(dataclasses.replace(BASE, constraints=["alpha_r >= 2"]), screen)
    monkeypatch.setattr(fitting, "Search", lambda objective: Search(objective, iterations=1))
    result = fb.fit(BASE, screen, starts=2, rng=0)
    assert "NOT CONVERGED" in repr(result)
    with pytest.raises(fb.FitError, match="did not converge"):
        fb.intervals(result)


@pytest.mark.parametrize(
    ("name", "likelihood", "best"),
    [
        ("ags-I", "clt", 651.01),
        ("ags-Ia", "clt", 677.51),
        ("ags-II", "lln", 556.1),
        ("ags-II", "clt", 547.3),
        ("ags-IIa", "lln", 576.51),
        ("ags-IIa", "clt", 560.1),
    ],
)
def test_best_known_ags_fits(name, likelihood, best):
    assert fb.fit(fb.preset(name), fb.example("ags"), rng=0, likelihood=likelihood).aic < best + 0.2


@pytest.mark.parametrize("seed", range(4))
def test_a_model_never_fits_worse_than_one_nested_in_it(seed):
    screen = fb.simulate(BASE, TRUTH | {"b_nu_s": 1}, SMALL, rng=seed)
    models = [fb.preset(name) for name in ("base-null", "base", "free-initial", "relaxed-drug")]
    models += [fb.preset("mixture", K=k) for k in (1, 2)]
    fits = fb.compare(models, screen, starts=1, rng=seed)
    nll = {fit.name: fit.nll for fit in fits}
    assert (
        max(nll["free-initial"], nll["relaxed-drug"]) < nll["base"] + 2e-3 < nll["base-null"] + 4e-3
    )
    assert nll["mixture:K=2"] < nll["mixture:K=1"] + 2e-3
    assert [fit.aic for fit in fits] == sorted(fit.aic for fit in fits)


def test_the_number_of_types_is_chosen():
    truth = {"p_r": 0.3, "c": 5, "E_beta_r": 8, "E_beta_s": 0.3}
    for t in "rs":
        truth |= {f"alpha_{t}": 0.06, f"beta_{t}": 0.02, f"b_beta_{t}": 0.9, f"m_beta_{t}": 1.5}
    screen = fb.simulate(fb.preset("mixture"), truth, SMALL, rng=0)
    models = [fb.preset("mixture", K=k) for k in (1, 2, 3)]
    fits = fb.compare(models, screen, starts=4, rng=0, criterion="bic")
    nll = {fit.name: fit.nll for fit in fits}
    assert fits[0].name == "mixture:K=2"
    assert nll["mixture:K=3"] < nll["mixture:K=2"] + 2e-3


def test_the_division_limit_is_chosen():
    truth = TRUTH | {"alpha_s": 0.45, "beta_s": 0.1}
    design = fb.Design([0, 0.5, 2, 5], range(0, 25, 2), 12, 3000)
    screen = fb.simulate(fb.preset("limited-division", G=1), truth, design, rng=0)
    models = [fb.preset("limited-division", G=g) for g in (0, 1, 3)]
    assert fb.compare(models, screen, starts=6, rng=0)[0].name == "limited-division:G=1"


@pytest.mark.parametrize("method", ["bootstrap", "parametric", "profile"])
def test_intervals_match_a_closed_form(method):
    """With pure death, one count a well and no noise, the survivors are binomial."""
    screen = fb.simulate(birth_death(0, 0.1), {}, fb.Design([0], [0, 5], 200, 1000), rng=0)
    result = fb.fit(birth_death(0, (0, 1)), screen, starts=3, rng=0)
    found = fb.intervals(result, method, resamples=300, rng=0)["beta_s"]
    error = np.sqrt(np.expm1(0.5) / 200_000) / 5
    assert found.high - found.low == pytest.approx(2 * 1.96 * error, rel=0.2)
    assert found.low < found.value < found.high
    assert found.determined


@pytest.mark.parametrize("method", ["bootstrap", "profile"])
def test_what_the_data_cannot_pin_down_is_marked(method):
    screen = fb.simulate(birth_death(0.3, 0.25, c=20), {}, SMALL, rng=0)
    result = fb.fit(birth_death((0, 1), (0, 1), c=(0, 5000)), screen, rng=0, likelihood="lln")
    found = fb.intervals(result, method, resamples=20, rng=0)
    assert not found["alpha_s"].determined
    assert found["growth_rate[0]"].determined
    assert "not determined" in repr(found)


def test_the_parametric_bootstrap_simulates_what_was_fitted():
    result = fb.fit(fb.preset("ags-II"), fb.example("ags"), rng=0)
    model = result.model.with_parameters(**result.params | {"E_beta_s": (0, 16)})
    found = fb.intervals(fb.fit(model, result.screen, rng=0), "parametric", resamples=40, rng=0)
    assert found["E_beta_s"].low < found["E_beta_s"].value < found["E_beta_s"].high


def test_an_end_point_fit_can_be_simulated_from():
    design = dataclasses.replace(SMALL, endpoint=True)
    result = fb.fit(BASE, fb.simulate(BASE, TRUTH, design, rng=0), starts=4, rng=0)
    assert result.params["n0"] == pytest.approx(1000, rel=0.01)
    assert fb.simulate(BASE, result.params, design, rng=0).endpoint


def test_wells_with_one_count_are_reported(screen):
    result = fb.fit(
        BASE, changed_screen(screen, (well_of_rows(screen) > 1) | (screen.time == 6)), 2, rng=0
    )
    assert "left out 2 wells that have only one count" in result.warnings


@pytest.mark.parametrize("method", ["bootstrap", "profile"])
def test_an_estimate_held_by_a_bound_is_not_determined(method):
    screen = fb.simulate(birth_death(0.1, 0), {}, SMALL, rng=0)
    result = fb.fit(birth_death((0, 0.05), 0, c=50), screen, rng=0)
    assert not fb.intervals(result, method, resamples=20, rng=0)["alpha_s"].determined


def test_bootstrap_options(result, monkeypatch):
    def width(**options):
        found = fb.intervals(result, resamples=60, rng=0, **options)["growth_rate[5]"]
        return found.high - found.low

    assert width() == width(n_jobs=2)
    assert width(subsample=3) > 1.3 * width() > 1.3 * width(level=0.5)
    refit = bootstrap.refit
    monkeypatch.setattr(bootstrap, "refit", lambda *args: [None] * 3 + refit(*args)[3:])
    found = fb.intervals(result, resamples=10, rng=0)
    assert (found.failed, len(found.samples["c"])) == (3, 7)
    assert "3 of 10 refits failed and were left out" in found.warnings


def test_a_profile_that_finds_a_better_optimum_says_so(result):
    poor = dataclasses.replace(result, params=result.params | {"E_nu_s": 2.5})
    found = fb.intervals(poor, "profile")
    assert found.fit.nll == pytest.approx(result.nll, abs=0.01)
    assert "better" in found.warnings[0]


def test_one_series_for_each_dose_cannot_be_resampled():
    screen = fb.simulate(BASE, TRUTH, dataclasses.replace(SMALL, replicates=1), rng=0)
    with pytest.raises(fb.InputError, match="at least two wells"):
        fb.intervals(fb.fit(BASE, screen, rng=0))


@pytest.mark.parametrize("seed", range(4))
def test_a_generous_bound_gives_no_false_optimum(seed):
    faults = Path(__file__).parent / "fixtures" / "faults"
    model = fb.Model.from_toml(faults / "wide-bounds.toml")
    result = fb.fit(model, fb.read_screen(faults / "wide-bounds.csv"), rng=seed)
    assert result.nll == pytest.approx(441.7, abs=0.1)
    assert result.params["alpha_s"] == pytest.approx(0.05, abs=0.001)


@pytest.mark.parametrize("name", ["base", "free-initial", "mixture"])
def test_wider_bounds_on_rates_do_not_worsen_a_fit(screen, name):
    model = fb.preset(name)
    assert fb.fit(widened(model), screen, rng=0).nll < fb.fit(model, screen, rng=0).nll + 0.05


@pytest.mark.parametrize(("net_growth", "reaches_the_counts"), [(3.0, True), (6.0, False)])
def test_a_search_from_absurd_growth_ends_soon(screen, net_growth, reaches_the_counts):
    """From the faster start the gradient's length overflows, so that no step can be chosen."""
    free = {"alpha_s": (0, 10)}
    model = dataclasses.replace(BASE.with_parameters(**TRUTH | free), constraints=[])
    search = Search(Problem(model, screen, "lln"))
    start = search.space.nearest({"alpha_s": net_growth * 36 / screen.time.max()})
    assert 1e80 < search.value(start) < np.inf
    found = search.local(start, iterations=40)
    assert found.converged == reaches_the_counts
    assert (found.nll < 1e8) == reaches_the_counts


def test_a_preset_on_times_in_seconds(screen):
    in_hours = fb.fit(BASE, screen, rng=0)
    model = BASE.with_parameters(effect_time=3600)
    in_seconds = fb.fit(model, changed_screen(screen, time=3600 * screen.time), rng=0)
    assert in_seconds.nll < in_hours.nll + 0.05


def test_the_authors_limited_division_fits(reference):
    model = dataclasses.replace(BASE, start="stable without alpha_s")
    folder = reference / "limited-division"
    for name, stored in json.loads((folder / "expected.json").read_text()).items():
        objective = fb.Objective(model, fb.read_screen(folder / name))
        assert objective(stored["estimate"]) == pytest.approx(stored["estimate_nll"], abs=1e-5)


def test_a_stable_start_without_a_rate():
    model = dataclasses.replace(BASE, start="stable without alpha_s")
    compiled = Compiled(model.with_parameters(alpha_s="beta_s"))
    growth = TRUTH["alpha_r"] - TRUTH["beta_r"]
    s_for_each_r = TRUTH["nu_rs"] / (growth + TRUTH["beta_s"])
    assert compiled.mix(compiled.theta(TRUTH))[0] == pytest.approx(1 / (1 + s_for_each_r))
    with pytest.raises(fb.InputError, match="did you mean 'alpha_s'"):
        dataclasses.replace(BASE, start="stable without alpha_ss")


def test_a_bootstrap_in_other_processes_gives_the_same_samples(result, monkeypatch):
    alone = fb.intervals(result, resamples=100, rng=0)
    ((_, ready),) = Helper.started(1, ["fastbranch.inference.bootstrap"])
    ready.result()
    shared = []
    in_helper = Helper.map
    monkeypatch.setattr(Helper, "map", lambda *args: shared.append(1) or in_helper(*args))
    assert fb.intervals(result, resamples=100, rng=0, n_jobs=2).samples == alone.samples
    assert shared


@pytest.mark.parametrize("likelihood", ["clt", "log"])
def test_absurd_bounds_on_rates_do_not_hide_the_optimum(screen, likelihood):
    delayed = BASE.with_parameters(k=(0.01, 10), t0=(-5, 20))
    wide = delayed.with_parameters(
        **dict.fromkeys(["alpha_r", "alpha_s", "beta_r", "beta_s"], (0, 1000))
    )
    usual, found = (fb.fit(m, screen, 6, rng=0, likelihood=likelihood) for m in (delayed, wide))
    assert found.converged
    assert found.nll < usual.nll + 2  # onset leaves optima that are this close
    assert found.model.parameters["alpha_s"] == (0, 1000)


def test_a_rate_that_really_is_that_fast_is_still_found():
    design = fb.Design([0], range(11), 30, 10**6)
    truth = birth_death(200.1, 200.0)
    screen = fb.simulate(truth, {}, design, rng=0, method="approximate")
    found = fb.fit(truth.with_parameters(alpha_s=(0, 1000), beta_s=(0, 1000)), screen, 4, rng=0)
    assert found.params["beta_s"] == pytest.approx(200, rel=0.2)
