"""`best_schedule`: known optima, plain searches to beat, and what it says and saves."""

import dataclasses
import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fastbranch as fb
from fastbranch.data.arms import Arm
from fastbranch.data.design import arms_in
from fastbranch.data.screen import arms_of
from fastbranch.dosing.course import Course
from fastbranch.dosing.limits import Limits
from fastbranch.dosing.search import candidates
from fastbranch.inference import sampling
from fastbranch.inference.plausible import Plausible, Values
from fastbranch.inference.result import fitted_model
from fastbranch.report.proposal_text import doses

REACTIONS = [
    fb.Reaction("division", "r"),
    fb.Reaction("division", "s", drug=True),
    fb.Reaction("death", "s"),
    fb.Reaction("switch", "s", to="r", drug=True),
    fb.Reaction("switch", "r", to="s", drug=True),
]
# The rates of Gunnarsson, Magnússon and Foo. A far half-effect dose makes a switch's rate linear.
SELECTION = {"alpha_r": 0.001, "alpha_s": 0.08, "beta_s": 0.04, "b_alpha_s": 0, "E_alpha_s": 1}
SELECTION |= {"mu_sr": 0.0004, "b_mu_s": 1, "E_mu_s": 2000}
SELECTION |= {"mu_rs": 0.004, "b_mu_r": 1, "E_mu_r": 2000, "p_r": 0.01}
INDUCES, TRAPS = {"b_mu_s": 1.8}, {"b_mu_r": 0.2}
STRONGLY = {"b_mu_s": 9}
AT_ANY_DOSE = {"b_mu_s": 1.02, "E_mu_s": 0, "b_mu_r": 0.98, "E_mu_r": 0, "mu_rs": 0.02}
EVERYDAY = {"k_on": 0.2, "k_off": 0.05, "k_decay": 0.01, "wash": 0.02, "wash_drug": 0.05}
EVERYDAY |= {"k": 0.3, "t0": 10, "lag": 0.8, "lag_time": 8, "lag_drug": 0.5, "capacity": 8000}
DESIGN = fb.Design([0, 0.3, 1, 3, 10], range(0, 97, 12), replicates=3, cells=1000)


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    monkeypatch.setattr(sampling, "DRAWS", 20)


@cache
def fit_to(washes=(), **changes):
    """A fit in which all but the noise is known."""
    values = SELECTION | {"cv": 0.03} | changes
    model = fb.Model(
        ["r", "s"], REACTIONS, values, start="estimated", likelihood="log", washes=washes
    )
    screen = fb.simulate(model, {}, DESIGN, rng=0, method="approximate")
    columns = (getattr(screen, name) for name in ("dose", "replicate", "time", "count"))
    return fb.fit(model, fb.Screen(*columns, dose_unit="µM", time_unit="h"), starts=1, rng=0)


def induced():
    return fit_to(**STRONGLY)


@cache
def proposal():
    return fb.best_schedule(induced(), duration=240, rng=0)


def levels_of(schedule):
    return np.array(schedule.steps)[:, 1]


def counts(fit, levels, times):
    """What the model expects of daily levels of dose 10, by the path that `predict` takes."""
    arm = Arm(10, fb.Schedule(zip(24.0 * np.arange(len(levels)), levels, strict=True)))
    return 1000 * fitted_model(fit).well_moments(arm, np.array(times, float), cells=1000).total


def searched(fit, steps, total_dose=None, stay_under=None):
    limits = Limits(10, 24.0 * steps, 24, total_dose, stay_under, lowest_dose=0.3)
    return candidates(Course([fitted_model(fit)], limits, 1000), np.random.default_rng(0))


def as_analysis(fit, rivals=(), **changes):
    standing = [fb.Explanation(rival.name, False, 0.5, "") for rival in rivals]
    analysis = fb.Analysis(fit.screen, "induced", 0, "", [], {}, [], [], [fit, fit], 9, 1, 0, [])
    return dataclasses.replace(analysis, rivals=list(rivals), explanations=standing, **changes)


@pytest.mark.parametrize(
    ("changes", "dose"), [(INDUCES, 3.285), (TRAPS, 1.537), (INDUCES | TRAPS, 1.665)]
)
def test_the_known_steady_doses(changes, dose):
    levels = searched(fit_to(**changes), steps=50)["optimum"]
    assert 10 * levels[20:30] == pytest.approx([dose] * 10, rel=0.03)


def test_pulses_where_any_dose_induces_in_full():
    best = fb.best_schedule(fit_to(**AT_ANY_DOSE), duration=720, step=12, rng=0)
    for schedule in (best.schedule, best.recommended):
        levels = levels_of(schedule)
        assert set(levels) == {0, 1}
        assert (np.diff(levels) > 0).sum() >= 3
    assert any("no washout" in warning for warning in best.warnings)


def test_the_highest_dose_under_pure_selection():
    best = fb.best_schedule(fit_to(), rng=0)
    assert best.dose == 10
    assert best.schedule == best.recommended == fb.Schedule([(0, 1), (24, 1), (48, 1), (72, 1)])
    assert repr(best).startswith("Nothing clearly beats the highest dose: 10 µM throughout.")
    assert not any("extrapolated" in warning for warning in best.warnings)


def test_the_gradient_is_exact():
    fit = fit_to(washes=(30,), **STRONGLY, **EVERYDAY)
    course = Course([fitted_model(fit)], Limits(10, 336, 24, None, 5000, 0.3), 1000)
    levels, steps = np.random.default_rng(0).uniform(0.05, 1, 14), np.arange(14)
    assert np.exp(course.logs(levels)) == pytest.approx(counts(fit, levels, course.times))
    nudges = np.exp(1e-6 * np.eye(14))
    slopes = [(course.logs(levels * by) - course.logs(levels / by)) / 2e-6 for by in nudges]
    assert course.slopes(levels, steps) == pytest.approx(np.transpose(slopes), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_no_steady_pulsed_or_random_schedule_beats_it(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    half = 10 ** rng.uniform(-2, 1.5)
    changes = {"E_mu_s": half, "b_mu_s": 1 + rng.uniform(0, 0.03) * (1 + half / 10)}
    changes |= {"mu_rs": rng.uniform(0, 0.03), "alpha_r": rng.uniform(0, 0.02)}
    fit, supply = fit_to(**changes, **(EVERYDAY if seed % 2 else {})), (8, 8, 2.5)[seed % 3]
    values = [Values(fitted_model(fit), fitted_model(fit).theta[None])]
    for module in ("predict", "schedule"):  # the estimates need no draws
        target = f"fastbranch.api.{module}.plausible_values"
        monkeypatch.setattr(target, lambda *_: Plausible(values, [], values))
    best = fb.best_schedule(fit, duration=192, total_dose=240 * supply, rng=seed)

    def final(levels):
        levels = levels * min(1, supply / levels.sum())
        steps = list(zip(range(0, 192, 24), levels, strict=True))
        return fb.predict(fit, 10, 192, schedule=steps, rng=0).rows[0].estimate

    others = [np.full(8, level) for level in np.geomspace(0.01, 1, 8)]
    for period in range(2, 6):
        others += [x * (np.arange(8) % period < on) for on in range(1, period) for x in (0.3, 1)]
    others += [rng.random(8) * (rng.random(8) < 0.7) for _ in range(12)]
    own = levels_of(best.schedule)
    others += [(own * rng.lognormal(0, 0.2, 8)).clip(max=1) for _ in range(6)]
    assert own.max() <= 1
    assert own.sum() <= supply * (1 + 1e-9)
    assert final(own) <= 1.001 * min(map(final, others))


@pytest.mark.parametrize("changes", [STRONGLY, AT_ANY_DOSE, STRONGLY | EVERYDAY])
def test_a_small_case_agrees_with_exhaustive_search(changes):
    fitted = fitted_model(fit_to(**changes))
    grid = np.array(list(itertools.product([0, 0.1, 0.2, 0.4, 0.6, 0.8, 1], repeat=3)))

    def final(levels):
        arm = Arm(10, fb.Schedule(zip([0, 72, 144], levels, strict=True)))
        return fitted.compiled.curve(fitted.theta, arm, [216], 1000)[0][0]

    logs = np.array([final(levels) for levels in grid])
    for supply in (3, 1):
        course = Course([fitted], Limits(10, 216, 72, 720 * supply, None, 0.3), 1000)
        found = final(candidates(course, np.random.default_rng(0))["optimum"])
        assert -0.05 < found - logs[grid.sum(axis=1) <= supply + 1e-9].min() < 1e-4


def test_the_longest_time_under_a_count():
    fit, times = fit_to(**STRONGLY, alpha_r=0.03, capacity=4000, mu_rs=0.0), np.arange(241)

    def time_under(levels):
        return times[np.append(counts(fit, levels, times)[:-1] > 2000, True).argmax()]

    found = {name: time_under(x) for name, x in searched(fit, 10, stay_under=2000).items()}
    random = [time_under(levels) for levels in np.random.default_rng(0).random((40, 10)) ** 3]
    assert found["optimum"] >= max(*random, *found.values())
    assert found["optimum"] > 1.1 * found["highest"]
    best = fb.best_schedule(fit, duration=240, stay_under=2000, rng=0)
    assert best.regimens[-1].time_under == pytest.approx(found["optimum"], rel=0.05)
    assert "Time under 2,000" in repr(best)


def test_it_recommends_the_simplest_and_predict_agrees():
    best = proposal()
    highest, steady, _, optimum = best.regimens
    assert best.recommended == steady.schedule != best.schedule
    assert optimum.final < steady.final < highest.final / 1.5
    assert (highest.chance, steady.chance) == (None, 1)
    assert "no advice for a patient" in repr(best)
    assert any("times after 96" in warning for warning in best.warnings)
    assert {len(regimen.schedule.steps) for regimen in best.regimens} == {10}  # equal washes
    row = fb.predict(induced(), best.dose, [240], schedule=best.schedule, rng=0).rows[0]
    assert (row.estimate, row.low, row.high) == (optimum.final, optimum.low, optimum.high)
    assert fb.best_schedule(induced(), duration=240, rng=0, n_jobs=2) == best


def test_a_rival_that_stands_holds_back_the_advice():
    rival = dataclasses.replace(induced(), params=induced().params | {"b_mu_s": 1})
    best = fb.best_schedule(as_analysis(induced(), [rival]), duration=240, rng=0)
    assert best.regimens[1].chance == pytest.approx(0.5)
    assert set(levels_of(best.recommended)) == {1}


def test_an_analysis_without_a_washout_recommends_no_pulses():
    best = fb.best_schedule(as_analysis(fit_to(**AT_ANY_DOSE)), duration=480, rng=0)
    assert best.regimens[-1].final < best.regimens[0].final / 1.5
    assert set(levels_of(best.recommended)) == {1}
    assert best.summary[0].startswith("Nothing clearly beats")
    assert any("cannot tell whether the drug lingers" in warning for warning in best.warnings)


def test_a_trace_that_starts_the_onset_is_not_recommended():
    best = fb.best_schedule(fit_to(k=0.3, t0=48), total_dose=240, rng=0)
    assert 0 < levels_of(best.schedule)[0] < 0.03
    assert best.recommended != best.schedule
    assert any("begins with a low dose" in warning for warning in best.warnings)


def test_the_plate_map_is_read_back():
    best = proposal()
    wells = best.plate_map()
    table = wells[["well"]].merge(pd.DataFrame({"time": best.design.times}), how="cross")
    screen = fb.read_screen(table.assign(count=1000 + table.time), plate_map=wells)
    given = [[arm.dose * level for _, level in arm.schedule.steps] for arm in arms_of(screen)]
    for regimen in best.regimens:
        assert pytest.approx([best.dose * level for _, level in regimen.schedule.steps]) in given
    assert [arm.dose for arm in arms_of(screen)] == [arm.peak for arm in arms_of(screen)]
    assert (len(arms_of(screen)), screen.wells, screen.doses[0]) == (5, 60, 0)
    assert len(arms_in(best.design)) == 5


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_dose": 0}, "max_dose must be a number above 0"),
        ({"duration": float("nan")}, "duration must be a number above 0"),
        ({"step": "24"}, "step must be a number above 0"),
        ({"total_dose": -1}, "total_dose must be a number above 0"),
        ({"max_dose": 1e200}, "check its unit"),
        ({"step": 100}, "step must be at most the duration"),
        ({"step": 0.1}, "at most 200 steps"),
        ({"stay_under": 10}, "stay_under must be above"),
        ({"duration": 1e9, "step": 1e8}, "ask for less time"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(fb.InputError, match=message):
        fb.best_schedule(induced(), **limits)


def test_doubtful_fits_are_refused():
    fit = induced()
    with pytest.raises(fb.FitError, match="did not converge"):
        fb.best_schedule(dataclasses.replace(fit, converged=False))
    with pytest.raises(fb.FitError, match="fits poorly"):
        fb.best_schedule(dataclasses.replace(fit, params=fit.params | {"E_alpha_s": 30}))
    with pytest.raises(fb.FitError, match="the fit is poor"):
        fb.best_schedule(as_analysis(fit, checks=[fb.Check("poor-fit", False, "")]))
    best = fb.best_schedule(as_analysis(fit, verdict="inconclusive"), step=96, rng=0)
    assert "not reliable" in best.summary[1]


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ([1, 0, 0, 1, 0, 0], "8 µM for 1 d in every 3 d"),
        ([1, 0, 1, 0, 0, 0], "8 µM for 1 d in every 2 d, until 3 d"),
        (
            [1, 0, 1, 0, 0, 1],
            "8 µM from 0 to 1 d, then 8 µM from 2 to 3 d, then 8 µM from 5 to 6 d",
        ),
        ([0, 0, 0, 0, 0.5, 0.5], "4 µM from 4 to 6 d"),
        ([1, 0.5, 0.25, 0.5, 1, 0], "2 µM to 8 µM, with rests"),
        ([0] * 6, "no drug"),
    ],
)
def test_schedules_in_words(levels, words):
    assert doses(8, fb.Schedule(enumerate(levels)), 6, "µM", "d") == words


def test_the_picture_keeps_text_literal():
    best = dataclasses.replace(proposal(), dose_unit=r"$\bad$<b>")
    ax = fb.plot.schedules(best, Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert "best steady dose (recommended)" in ax.get_legend_handles_labels()[1]
    assert "<b>" not in best._repr_html_()


def test_the_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fb.save(induced(), "fit.json")
    files = "-o", "best.json", "--plate-map", "map.csv", "--plot", "best.png"
    done = cli("schedule", "fit.json", "--duration", 240, "--json", *files)
    printed = json.loads(done.out)
    assert (done.status, printed["kind"], printed["format_version"]) == (0, "proposal", 2)
    assert fb.load("best.json") == proposal()
    pd.testing.assert_frame_equal(pd.read_csv("map.csv"), proposal().plate_map())
    assert (tmp_path / "best.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in cli("schedule", "fit.json", *files).err
    for command in ("schedule", "predict"):
        assert "is a proposal" in cli(command, "best.json").err
    assert cli("plan", "best.json").status == 2

    (tmp_path / "best.json").write_text(json.dumps(printed | {"regimens": []}))
    with pytest.raises(fb.InputError, match="needs known regimens"):
        fb.load("best.json")
