"""The planner's information, its designs and its command."""

import dataclasses
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastbranch as fb
from fastbranch.data.design import arms_in, blank_screen
from fastbranch.data.screen import changed_screen
from fastbranch.inference.families.counts import Counts
from fastbranch.model.compiled import Compiled
from fastbranch.planning import sources
from fastbranch.planning.information import Scenarios, Well
from fastbranch.planning.search import Budget, _doses, _grid
from fastbranch.planning.sources import basis_of

FILE = Path(__file__).parent / "fixtures" / "format-1" / "study.toml"
TABLE = tomllib.loads(FILE.read_text())
STUDY = fb.Study(TABLE)
NOISE = {"c": 6, "cv": 0.02, "cv_first": 0.03, "sd_well": 0.004, "sd_dose": 0.006}
EXTRAS = NOISE | {"drift1": 1e-3, "k": 0.5, "t0": 2, "scale": 2}


@pytest.fixture(autouse=True)
def few_truths(monkeypatch, request):
    """Each costs a verdict's fits. The test of the draws themselves needs them all."""
    if "draws" not in request.node.name:
        monkeypatch.setattr(sources, "DRAWS", 8)


@pytest.fixture(scope="module")
def pilot():
    return fb.fit(STUDY.model(0), STUDY.screen(0), rng=0)


def rich_case(endpoint):
    """A model with every option free, a design of one dose, and the Gaussian of all its counts."""
    params = STUDY.truth(0) | EXTRAS | ({"n0": 1000} if endpoint else {})
    bounds = {
        name: (0.5 * params[name], 2 * params[name]) for name in params.keys() - TABLE["truth"]
    }
    compiled = Compiled(STUDY.model(0).with_parameters(**bounds))
    design = fb.Design([2], [1, 4, 9, 12], 3, 2000, schedule=[(0, 1), (6, 0.2)], endpoint=endpoint)
    theta, kept = compiled.theta(params), slice(0 if endpoint else 1, None)

    def gaussian(moved):
        found = Counts.scan_moments(compiled, np.array([[theta, moved]]), design, *arms_in(design))
        mean, cov, shared = (x[0, 1] for x in found[1:4])
        whole = np.kron(np.eye(3), cov[kept, kept]) + np.tile(shared[kept, kept], (3, 3))
        return np.tile(mean[kept], 3), whole, mean[0]

    return compiled, theta, design, gaussian


@pytest.mark.parametrize("endpoint", [False, True])
def test_the_moments_are_those_of_the_likelihood(endpoint):
    compiled, theta, design, gaussian = rich_case(endpoint)
    mean, cov, first = gaussian(theta)
    counts = np.random.default_rng(0).multivariate_normal(mean, cov)
    column = counts if endpoint else np.c_[[first] * 3, counts.reshape(3, 3)].ravel()
    objective = fb.Objective(compiled.model, changed_screen(blank_screen(design), count=column))
    expected = -stats.multivariate_normal(mean, cov).logpdf(counts)
    assert objective(compiled.params(theta)) == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize("endpoint", [False, True])
def test_the_information_is_the_curvature_of_the_divergence(endpoint):
    compiled, theta, design, gaussian = rich_case(endpoint)
    scenarios = Scenarios(compiled, theta[None])
    information = Well(scenarios, design, *arms_in(design)).information(range(4), 3)[0]
    mean, cov, _ = gaussian(theta)
    rng = np.random.default_rng(1)
    for direction in [*np.eye(len(information)), *rng.normal(size=(5, len(information)))]:
        step = 1e-3 * direction / np.sqrt(information.diagonal() + 12 / scenarios.width**2)
        moved = theta.copy()
        moved[compiled.free] = (scenarios.values[0] ** scenarios.power + step) ** (
            1 / scenarios.power
        )
        other_mean, other, _ = gaussian(moved)
        ratio, shift = np.linalg.eigvals(np.linalg.solve(other, cov)).real, other_mean - mean
        twice = (ratio - 1 - np.log(ratio)).sum() + shift @ np.linalg.solve(other, shift)
        assert step @ information @ step == pytest.approx(twice, rel=0.02, abs=1e-13)


def test_draws_from_a_pilot_spread_as_its_likelihood_does():
    model = STUDY.model(0).with_parameters(nu_rs=0.2, b_nu_s=1.05)
    truth = STUDY.truth(0) | {"nu_rs": 0.2, "b_nu_s": 1.05}
    design = dataclasses.replace(STUDY.design, replicates=30)
    result = fb.fit(model, fb.simulate(model, truth, design, 0), rng=0)
    draws = np.vstack([basis_of(result, seed).scenarios(300).values for seed in range(4)])
    found = fb.intervals(result, "profile")
    for name, column in zip(model.names, draws.T, strict=True):
        assert column.std() == pytest.approx((found[name].high - found[name].low) / 3.92, 0.3)


@pytest.mark.parametrize(("wells", "scans", "duration"), [(8, 4, 5), (61, 7, 30), (25, 30, 20)])
def test_proposals_keep_to_the_budget_and_suit_analyze(wells, scans, duration):
    plan = fb.plan(STUDY, wells=wells, scans=scans, duration=duration, max_dose=8, min_dose=0.1)
    design = plan.proposed.design
    assert (sum(design.replicates), len(design.times)) == (wells, scans)
    assert (design.doses[0], design.times[0], design.times[-1]) == (0, 0, duration)
    assert len(design.doses) >= 4
    assert min(design.replicates) >= 2
    assert 0.1 <= design.doses[1] < design.doses[-1] <= 8
    assert any("beyond" in warning for warning in plan.warnings)


def test_candidates_suit_any_units():
    rng = np.random.default_rng(0)
    for duration, top, span in 10 ** rng.uniform([-4, -9, 0.31], [7, 6, 12], (300, 3)):
        budget = Budget(50, 24, duration, top / span, top)
        first, doses = duration * rng.choice([0, 0.3]), _doses(budget)
        grid = _grid(first, budget)
        assert 24 <= len(grid) <= 64
        assert (grid[0], grid[-1], np.diff(grid).min() > 0) == (first, duration, True)
        assert 6 <= len(doses) <= 12
        assert (doses[0], doses[-1], doses[1] >= 0.999 * top / span) == (0, top, True)


def test_a_poor_design_is_improved_and_simulation_agrees():
    poor = fb.Design([0, 0.01, 0.02, 0.04, 8], [0, 0.5, 1, 1.5, 20], [14, 14, 14, 14, 4], 1000)
    plan = fb.plan(fb.Study(TABLE | {"design": poor}), confirm=16, rng=0)
    current, proposed = plan.current, plan.proposed
    assert proposed.within_20 > current.within_20 + 0.1
    assert proposed.simulated_within_20 > current.simulated_within_20
    assert proposed.simulated_within_20 == pytest.approx(proposed.within_20, abs=0.12)
    assert proposed.simulated_detection == pytest.approx(proposed.detection, abs=0.3)
    assert 'the verdict "induced"' in plan.test
    assert len(plan.to_frame()) == 10


def test_without_induction_the_chance_is_at_most_the_tests_level_or_none():
    truth = TABLE["truth"] | {"b_nu_s": 1}
    assert fb.plan(fb.Study(TABLE | {"truth": truth})).proposed.detection < 0.06
    study = fb.Study(TABLE | {"truth": truth, "model": STUDY.model(0).with_parameters(b_nu_s=1)})
    plan = fb.plan(study)
    assert plan.proposed.detection is None
    assert "cannot be forecast" in plan.test
    with pytest.raises(fb.InputError, match="cannot be forecast"):
        fb.plan(study, aim="verdict")


def test_an_end_point_budget_counts_every_well():
    study = fb.Study(TABLE | {"design": TABLE["design"] | {"endpoint": True}})
    design = fb.plan(study, wells=96).proposed.design
    assert (design.endpoint, blank_screen(design).wells) == (True, 96)


def test_command_plans_from_a_saved_pilot(cli, pilot, tmp_path):
    fb.save(pilot, tmp_path / "pilot.json")
    done = cli(
        "plan", tmp_path / "pilot.json", "--wells", 40, "--json", "-o", tmp_path / "plan.json"
    )
    found, expected = json.loads(done.out), fb.plan(pilot, wells=40, rng=0)
    assert found == json.loads((tmp_path / "plan.json").read_text())
    assert fb.Design(**found["proposed"]["design"]) == expected.proposed.design
    assert blank_screen(fb.Design(**found["current"]["design"])).wells == 12
    assert found["proposed"]["within_20"] > found["current"]["within_20"]


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("wells", 7),
        ("scans", 3),
        ("duration", "nan"),
        ("cells", 0),
        ("min-dose", 4),
        ("confirm", -1),
        ("aim", "speed"),
    ],
)
def test_command_names_a_bad_budget(cli, option, value):
    done = cli("plan", FILE, f"--{option}={value}")
    assert done.status == 2
    assert option.replace("-", "_") in done.err


def test_unusable_sources_are_refused(pilot):
    with pytest.raises(fb.InputError, match="did not converge"):
        fb.plan(dataclasses.replace(pilot, converged=False))
    with pytest.raises(fb.InputError, match="one generating model"):
        fb.plan(fb.Study.named("limited-division"))
    with pytest.raises(fb.InputError, match="plan takes"):
        fb.plan(pilot.screen)
    with pytest.raises(fb.InputError, match="too large"):
        fb.plan(STUDY, duration=1e6)
