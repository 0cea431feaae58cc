"""The likelihood of log counts, and what is built on it."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear
from scipy.stats import multivariate_normal

import fastbranch as fb
from fastbranch.data import scans
from fastbranch.data.arms import Arm
from fastbranch.data.design import blank_screen
from fastbranch.data.screen import changed_screen, well_of_rows
from fastbranch.inference.families.log_layout import lay_out_logs
from fastbranch.inference.families.noise_state import NoiseState
from fastbranch.inference.families.replicates import _bounded_solution
from fastbranch.inference.problem import Problem
from fastbranch.inference.result import fitted_model
from fastbranch.model import noise
from fastbranch.model.channels import BETWEEN_PLATES, COUNTS
from fastbranch.simulation import plate_noise

BOUNDS = {
    "alpha_s": (0, "2 * growth"),
    "beta_s": 0.01,
    "b_beta_s": (0.8, 1),
    "E_beta_s": ("0.1 * lowest_dose", "10 * highest_dose"),
}
REACTIONS = [fb.Reaction("division", "s"), fb.Reaction("death", "s", drug=True)]
PLAIN = fb.Model(["s"], REACTIONS, BOUNDS, likelihood="log", name="plain")
CROWDED = dataclasses.replace(PLAIN, name="crowded").with_parameters(
    capacity=("0.5 * largest_count", "100 * largest_count"), lag=(0, 1), lag_time=8
)
RATES = {"alpha_s": 0.08, "b_beta_s": 0.92, "E_beta_s": 1.0}
TRUTH = RATES | {"capacity": 12_000, "lag": 0.6, "cv": 0.04, "walk_well": 0.005, "cv_plate": 0.02}
NOISE = {"cv": 0.05, "c": 20, "cv_first": 0.06, "turnover": 0.2, "walk_well": 0.01, "sd_well": 2e-3}
NOISE |= {"wander_well": 2e-4, "cv_dose": 0.02, "walk_dose": 5e-3, "sd_dose": 1e-3}
NOISE |= {"wander_dose": 1e-4, "cv_plate": 0.03, "walk_plate": 8e-3, "wander_plate": 3e-4}
DESIGN = fb.Design([0, 0.2, 0.6, 2, 6], range(0, 73, 8), replicates=4, cells=1000)


def exponential(blank, rng, sizes=NOISE):
    """Counts that follow the likelihood's own law, with the rates of RATES."""
    growth = 0.07 + np.log(0.92 + 0.08 / (1 + blank.dose))
    mean = 1000 * np.exp(growth * blank.time)
    errors = plate_noise.errors(COUNTS, blank, {"sd_plate": 0} | sizes, np.log(mean), rng)
    return changed_screen(blank, count=mean * np.exp(errors))


@pytest.fixture(scope="module")
def screen():
    return fb.simulate(CROWDED, TRUTH, DESIGN, rng=0)


@pytest.fixture(scope="module")
def result(screen):
    return fb.fit(CROWDED, screen, starts=6, rng=0)


def test_it_is_the_gaussian_of_the_doses_mean_steps():
    screen = exponential(
        blank_screen(dataclasses.replace(DESIGN, times=[2, 5, 15, 24, 48])),
        np.random.default_rng(0),
    )
    t, logs = screen.times, np.log(screen.count).reshape(5, 4, 5).mean(axis=1)
    early, late, steps = np.minimum.outer(t, t), np.maximum.outer(t, t), np.diff(np.eye(5), axis=0)
    shapes = {"cv": np.eye(5), "walk": early, "sd": early * late}
    shapes["wander"] = early**2 * late / 2 - early**3 / 6

    def twin(p):
        def shared(level):
            return sum(p.get(f"{name}_{level}", 0) ** 2 * shape for name, shape in shapes.items())

        covariance = np.kron(np.ones((5, 5)), steps @ shared("plate") @ steps.T)
        for d, counts in enumerate(np.exp(logs)):
            white = p["cv"] ** 2 + (p["c"] / counts) ** 2 + p["cv_first"] ** 2 * (t == 2)
            own = steps @ (shared("well") + np.diag(white)) @ steps.T
            own += np.diag(p["turnover"] * np.diff(t) * (1 / counts[1:] + 1 / counts[:-1]) / 2)
            block = slice(4 * d, 4 * d + 4)
            covariance[block, block] += own / 4 + steps @ shared("dose") @ steps.T
        hill = p["b_beta_s"] + (1 - p["b_beta_s"]) / (1 + screen.doses / p["E_beta_s"])
        mean = np.outer(p["alpha_s"] - 0.01 + np.log(hill), np.diff(t))
        return -multivariate_normal(mean.ravel(), covariance).logpdf(np.diff(logs).ravel())

    objective = fb.Objective(PLAIN, screen)
    others = [RATES | NOISE, RATES | NOISE | {"alpha_s": 0.05, "cv_plate": 0, "walk_plate": 0}]
    others.append(RATES | {name: 3 * size for name, size in NOISE.items()})
    for p in others:  # the values are orthonormal where the twin's are steps, of determinant √5
        assert objective(p) == pytest.approx(twin(p) - 5 * np.log(5) / 2, abs=1e-7)


@pytest.mark.parametrize("kind", ["missing", "staggered", "many-scans", "endpoint"])
def test_residuals_have_the_stated_variance_whatever_the_layout(kind):
    rng = np.random.default_rng(1)
    change = {"many-scans": {"times": range(0, 73, 2)}, "endpoint": {"endpoint": True}}
    blank = blank_screen(dataclasses.replace(DESIGN, **change.get(kind, {})))
    if kind == "missing":
        blank = changed_screen(blank, rng.random(len(blank.time)) < 0.7)
    elif kind == "staggered":
        blank = changed_screen(blank, time=blank.time + 0.15 * well_of_rows(blank))
    model = PLAIN.with_parameters(**RATES, **NOISE, **({"n0": 1000} if kind == "endpoint" else {}))
    summed, single = [], []
    for _ in range(40):
        fit = fb.fit(model, exponential(blank, rng), starts=1, rng=0)
        objective = fb.Objective(model, fit.screen)
        summed.append(objective._problem.mean_square(objective._problem.compiled.theta({})))
        single.append(np.nanmean(fitted_model(fit).residuals() ** 2))
    assert np.mean(summed) == pytest.approx(1, abs=0.1)
    assert np.mean(single) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("endpoint", [False, True])
def test_the_gradient_is_exact(endpoint):
    design = dataclasses.replace(DESIGN, endpoint=endpoint, schedule=[(4, 1), (40, 0.2)])
    model = fb.preset("induction").with_parameters(drift1=(-1e-4, 1e-4))
    objective = fb.Objective(model, fb.simulate(CROWDED, TRUTH, design, rng=0))
    low, high = np.array([objective.model.parameters[name] for name in objective.names]).T
    x = low + np.random.default_rng(0).uniform(0.05, 0.4, len(low)) * (high - low)
    x[objective.names.index("capacity")] = 5000
    if endpoint:
        x[objective.names.index("n0")] = 1000
    differences = [(objective(x + d) - objective(x - d)) / 2e-6 for d in np.diag(1e-6 * x)]
    assert objective.gradient(x) * x == pytest.approx(differences, rel=1e-4, abs=1e-5)


def test_raising_the_mean_buys_no_noise(screen, result):
    objective, nlls = fb.Objective(PLAIN, screen), []
    for alpha in (0.1, 0.2, 0.3, 0.4):
        nlls.append(objective(RATES | NOISE | {"alpha_s": alpha}))
    # With a fixed covariance, the nll is a parabola in the growth rate.
    assert np.diff(nlls, 3)[0] == pytest.approx(0, abs=1e-6 * nlls[-1])
    assert result.params["cv"] == fb.Objective(PLAIN, screen).model.parameters["cv"]


def test_the_noise_of_wells_comes_from_replicates_despite_a_wrong_mean():
    sizes = dict.fromkeys(NOISE, 0.0) | {"cv": 0.05, "walk_well": 0.02, "cv_dose": 0.2}
    blank = blank_screen(dataclasses.replace(DESIGN, replicates=80))
    screen = exponential(blank, np.random.default_rng(0), sizes)
    waves = changed_screen(screen, count=screen.count * np.exp(np.sin(screen.time * screen.dose)))
    found = fb.Objective(PLAIN.with_parameters(c=0, turnover=0), waves).model.parameters
    assert (found["cv"], found["walk_well"]) == pytest.approx((0.05, 0.02), rel=0.15)


@pytest.mark.parametrize("term", COUNTS.at_level("well"), ids=lambda term: term.name)
def test_drawn_noise_has_the_covariance_of_the_likelihood(term):
    times, counts = np.array([1.0, 2, 5, 6]), np.array([3.0, 2, 4, 8])
    rng, expected = np.random.default_rng(0), noise.covariance(term, times, counts)
    paths = np.array([noise.draw(term, times, counts, rng) for _ in range(3000)])
    assert np.cov(paths.T) == pytest.approx(expected, abs=0.08 * expected.max())


def test_a_fit_finds_the_truth_and_beats_the_model_without_crowding(screen, result):
    for name in (*RATES, "capacity"):
        assert result.params[name] == pytest.approx(TRUTH[name], rel=0.15)
    fits = fb.compare([PLAIN, CROWDED], screen, starts=4, rng=0)
    assert [fit.name for fit in fits] == ["crowded", "plain"]
    assert fits[0].nll == pytest.approx(result.nll, abs=0.01)


@pytest.mark.parametrize("method", ["profile", "parametric", "bootstrap"])
def test_intervals(result, method):
    found = fb.intervals(result, method, resamples=40, level=0.99, rng=0)
    assert (
        9000 < found["capacity"].low < result.params["capacity"] < found["capacity"].high < 16_000
    )
    assert any("resampling wells" in text for text in found.warnings) == (method == "bootstrap")


def test_predictions_level_off_from_any_start(result):
    for cells in (100, 5000):
        row = fb.predict(result, 0, [400], cells=cells, rng=0).rows[0]
        assert row.well_low <= row.low < 12_000 * (1 - 0.01 / 0.08) < row.high <= row.well_high


def test_the_band_holds_most_counts(screen, result):
    inside = []
    for dose in screen.doses:
        _, low, high = fitted_model(result).band(Arm(dose, screen.schedule), screen.times)
        counts = screen.count[screen.dose == dose].reshape(4, -1)
        inside.append((low < counts) & (counts < high))
    assert 0.9 < np.mean(inside) < 1


def test_a_study_and_a_plan(tmp_path, result):
    truth = "\n".join(f"{name} = {value}" for name, value in TRUTH.items())
    (tmp_path / "model.toml").write_text(
        'types = ["s"]\nlikelihood = "log"\n'
        'reactions = [{kind="division", type="s"}, {kind="death", type="s", drug=true}]\n'
        "[parameters]\n"
        + "\n".join(f"{name} = {json.dumps(spec)}" for name, spec in CROWDED.parameters.items())
    )
    (tmp_path / "study.toml").write_text(
        f'model = "model.toml"\nruns = 12\nstarts = 3\n[truth]\n{truth}\n[design]\n'
        f"doses = {list(DESIGN.doses)}\ntimes = {list(DESIGN.times)}\nreplicates = 4\ncells = 1000"
    )
    study = fb.Study.from_toml(tmp_path / "study.toml")
    table = study.run(tmp_path / "out").to_frame()
    estimates = table.query("quantity == 'E_beta_s'")["estimate"]
    assert estimates.median() == pytest.approx(1, rel=0.1)
    for source in (study, result):
        forecast = fb.plan(source, rng=0).current.parameters["E_beta_s"]
        assert 0.4 < forecast.se / estimates.std() < 2.5


def test_relative_bounds_follow_the_units(screen, result):
    other = changed_screen(screen, time=screen.time / 24, dose=screen.dose * 1000)
    hours, days = (fb.Objective(fb.preset("induction"), s).model for s in (screen, other))
    assert days.effect_time == pytest.approx(hours.effect_time / 24)
    for name, factor in {"alpha_s": 24, "E_nu_s": 1000, "t0": 1 / 24, "walk_dose": 24**0.5}.items():
        assert days.parameters[name] == pytest.approx(factor * np.array(hours.parameters[name]))
    assert 0.04 < scans.measures(screen)["growth"] < 0.07


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha_s": (0, "2 * groth")}, "did you mean 'growth'"),
        ({"alpha_s": (0, "2 * growth + 1")}, "cannot read the bound"),
        ({"alpha_s": ("2 * growth", "1 * growth")}, "lower bound"),
        ({"b_beta_s": (0, "2 * duration")}, "at most 1"),
        ({"lag": 0.5}, "both lag and lag_time"),
        ({"crowding": 2}, "needs a capacity"),
        ({"cv": 0.1, "cv_dose": "cv"}, "shares no value"),
    ],
)
def test_bad_options_are_named(screen, change, message):
    with pytest.raises(fb.InputError, match=message):
        fb.Objective(PLAIN.with_parameters(**change), screen)


def test_likelihoods_of_counts_refuse_what_they_cannot_describe(screen):
    with pytest.raises(fb.InputError, match="cannot describe capacity, lag"):
        fb.fit(CROWDED, screen, likelihood="clt")
    with pytest.raises(fb.InputError, match="cannot be compared"):
        fb.compare([PLAIN, fb.preset("base")], screen)


@pytest.mark.parametrize("likelihood", ["clt", "log"])
@pytest.mark.parametrize("name", ["lag", "turnover", "capacity", "effect_time"])
def test_a_rate_may_keep_the_name_of_a_newer_option(screen, name, likelihood):
    def nll(rate):
        reactions = [fb.Reaction("division", "s", rate=rate), REACTIONS[1]]
        values = {rate: 0.05, "beta_s": 0.01, "b_beta_s": 0.9, "E_beta_s": 1, "c": 30}
        no_turnover = {"turnover": 0} if likelihood == "log" else {}
        model = fb.Model(["s"], reactions, no_turnover | values)
        return fb.fit(model, screen, starts=2, rng=0, likelihood=likelihood).nll

    assert nll(name) == pytest.approx(nll("alpha_s"), abs=0.01)


def test_scans_of_a_plate_that_is_imaged_well_by_well():
    blank = blank_screen(DESIGN)
    rolling = changed_screen(blank, time=blank.time + 0.1 * well_of_rows(blank))
    assert np.array_equal(scans.scan_of_rows(rolling), blank.time // 8)
    uneven = blank_screen(dataclasses.replace(DESIGN, times=[0, 1, 2, 24, 48, 72, 96]))
    assert np.array_equal(scans.scan_of_rows(uneven), np.tile(range(7), 20))


def test_simulation_adds_the_turnover_that_births_and_deaths_lack():
    design = fb.Design([0], [0, 10], 1500, 1000)
    rates = RATES | {"alpha_s": 0.01}  # as many births as deaths: a turnover of 0.02
    for turnover, expected in ((0.0, 0.02), (0.5, 0.5)):
        counts = fb.simulate(PLAIN, rates | {"turnover": turnover}, design, rng=0).count[1::2]
        assert np.log(counts).var() == pytest.approx(expected * 10 / 1000, rel=0.15)


def test_a_wells_range_does_not_depend_on_the_other_times(result):
    fitted = fitted_model(dataclasses.replace(result, params=result.params | {"turnover": 1.0}))
    of_well = fitted.uneven_growth(fitted.theta[None])
    alone, among = (
        of_well(Arm(0, result.screen.schedule), times, 500).own_variance[0, -1]
        for times in (np.array([72.0]), np.linspace(1, 72, 20))
    )
    assert alone == pytest.approx(among, rel=1e-3)


def test_a_study_gives_no_true_b_in_other_units():
    other = CROWDED.with_parameters(effect_time="0.1 * duration")
    table = {"model": CROWDED, "truth": TRUTH, "design": DESIGN, "runs": 1, "starts": 2}
    rows = fb.Study(table | {"fit": ["generating", other]}).run().to_frame()
    assert rows.query("quantity == 'b_beta_s'")["truth"].isna().tolist() == [False, True]


@pytest.mark.parametrize("seed", range(20))
def test_the_bounded_variances_are_those_of_scipy(seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-6, 6, 7)
    factor = rng.random((rng.integers(3, 12), 7))  # under seven rows, it is singular
    information = factor.T @ factor * np.outer(units, units)
    target = information @ (rng.normal(1, 1, 7) / units)
    low, high = rng.random(7) * 0.1 / units, 10.0 ** rng.uniform(0, 12, 7) / units

    def cost(x):
        return x @ information @ x / 2 - target @ x

    found = _bounded_solution(information, target, low, high)
    wanted = np.linalg.lstsq(factor.T, target / units)[0]
    best = lsq_linear(factor, wanted, (low * units, high * units), "bvls").x / units
    assert (low <= found).all()
    assert (found <= high * (1 + 1e-9)).all()
    assert cost(found) == pytest.approx(cost(best), abs=1e-5)


@pytest.mark.parametrize("plates", [(), [1, 1, 2, 2, 3]])
def test_the_noise_that_a_prediction_starts_from_is_a_conditional_gaussian(plates):
    sizes = NOISE | {"sd_plate": 0.004}
    blank = blank_screen(dataclasses.replace(DESIGN, plates=plates))
    layout = lay_out_logs(exponential(blank, np.random.default_rng(0), sizes))
    data, nodes, times = layout.data, layout.data.times, np.array([20.0, 90.0])
    size = {term: sizes[term.name] ** term.power for term in (*COUNTS.terms, BETWEEN_PLATES)}
    curves = np.random.default_rng(1).normal(size=(3, 5, len(nodes)))
    mean, variance = NoiseState(layout, size.get, curves).carried_on(layout.arms[2], times)

    def total(level, one, other):
        terms = [term for term in COUNTS.at_level(level) if not noise.is_white(term)]
        return sum(size[term] * noise.between(term, one[:, None], other) for term in terms)

    used = np.arange(16) < data.sizes[:, None]
    own = np.einsum(
        "k,dkij->dij", [size[t] for t in COUNTS.at_level("well", "dose")], data.own_noise
    )
    covariance = block_diag(*(block[kept][:, kept] for block, kept in zip(own, used, strict=True)))
    of_plate = np.tensordot([size[term] for term in COUNTS.at_level("plate")], data.plate_noise, 1)
    covariance += data.weights[used] @ of_plate @ data.weights[used].T
    if plates:
        covariance += size[BETWEEN_PLATES] * data.by_plate[used] @ data.by_plate[used].T
    weights, arm = data.weights[used][:, : len(nodes)], np.nonzero(used)[0]
    links = weights @ total("plate", nodes, times)
    links += (arm == 2)[:, None] * (weights @ total("dose", nodes, times))
    gain = np.linalg.solve(covariance, links)
    residuals = data.values[used] - (weights * curves[:, arm]).sum(axis=-1)
    before = np.diag(total("plate", times, times) + total("dose", times, times))
    assert mean == pytest.approx(residuals @ gain)
    assert variance == pytest.approx(before + (0.004 * times) ** 2 - (links * gain).sum(axis=0))


@pytest.mark.parametrize("plates", [(), [1, 1, 2, 2, 3]])
def test_the_information_is_the_variance_of_the_gradient(plates):
    sizes = NOISE | {"sd_plate": 0.004 * bool(plates)}
    free = {name: (0, 1) for name in ("walk_dose", "cv_plate", "sd_plate") if sizes[name]}
    model, rng = PLAIN.with_parameters(**sizes | free), np.random.default_rng(0)
    blank = blank_screen(dataclasses.replace(DESIGN, plates=plates))
    found = []
    for _ in range(250):
        problem = Problem(model, exponential(blank, rng, sizes))
        found.append(problem.information(problem.compiled.theta(RATES | sizes)))
    gradients, information = map(np.array, zip(*found, strict=True))
    mean = information.mean(axis=0)
    scale = np.sqrt(np.outer(mean.diagonal(), mean.diagonal()))
    assert np.cov(gradients.T) / scale == pytest.approx(mean / scale, abs=0.35)
