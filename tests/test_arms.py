"""Wells on different schedules, from a design to a saved result."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import models, schedules
from test_moments import dividing_by, kernel_moments

import fastbranch as fb
from fastbranch.data.plates import plate_of_wells
from fastbranch.data.screen import arm_of_rows, arms_of, changed_screen, digest_of, rows_of_arm
from fastbranch.inference import bootstrap
from fastbranch.report import figures, tables

TRUTH = {"alpha_s": 0.05, "b_beta_s": 0.9, "E_beta_s": 1.0, "cv": 0.02}
MODEL = fb.Model(
    ["s"],
    [fb.Reaction("division", "s"), fb.Reaction("death", "s", drug=True)],
    {"alpha_s": (0, 0.2), "beta_s": 0.01, "b_beta_s": (0.7, 1), "E_beta_s": (0.1, 9), "cv": (0, 1)},
)
DESIGN = fb.Design(
    [0, 1, 1, 4, 4, 4],
    range(0, 49, 6),
    4,
    3000,
    schedule=["0:1", "0:1", "0:1,15:0", "0:1", "0:1,9:0,30:1", "20:1"],
)


@pytest.fixture(scope="module")
def screen():
    return fb.simulate(MODEL, TRUTH, DESIGN, rng=0)


def test_drug_free_wells_are_one_arm_and_stay_apart_as_wells():
    texts = ["0:1", "0:1,2:0", "0:1,2:0", "0:0"]
    screen = fb.Screen([0, 0, 1, 2], [1] * 4, [0] * 4, [5, 6, 7, 8], schedule=texts)
    assert (screen.doses.tolist(), screen.wells, str(screen.schedule)) == ([0, 1], 4, "0:1,2:0")
    assert "schedule" not in screen.to_frame()


def test_the_frame_has_each_rows_schedule_exactly():
    texts = ["0:1", "0:1,24.123456789:0"]
    screen = fb.Screen([1, 1], [1, 1], [0, 0], [5, 6], schedule=texts)
    assert (screen.schedule, screen.to_frame().schedule.tolist()) == (None, texts)
    assert digest_of(screen) != digest_of(changed_screen(screen, schedule=texts[::-1]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"schedule": ["0:1", "0:1"]}, "only once"),
        ({"schedule": ["0:1"] * 3}, "one schedule or 2 of them"),
        ({"schedule": ["0:1", "soon"]}, "list of"),
        ({"plates": ["a"]}, "a plate for each dose"),
    ],
)
def test_a_design_names_what_is_wrong_with_its_arms(change, words):
    with pytest.raises(fb.InputError, match=words):
        fb.Design([1, 1], [0, 1], 2, 100, **change)


@settings(max_examples=15)
@given(
    (models() | models(delayed=True)).filter(dividing_by),
    st.lists(
        st.tuples(st.sampled_from([0.5, 3.0]), schedules(6)), min_size=2, max_size=3, unique=True
    ),
)
def test_every_arm_of_an_exact_simulation_has_its_own_moments(model, arms):
    doses, chosen = zip(*arms, strict=True)
    screen = fb.simulate(model, {}, fb.Design(doses, [0, 6], 1500, 60, schedule=chosen), rng=1)
    for arm in arms_of(screen):
        mean, cov = kernel_moments(model, arm.dose, [0, 6], schedule=arm.schedule.steps)
        counts = screen.count[rows_of_arm(screen, arm) & (screen.time == 6)]
        squares = (counts - 60 * mean.sum()) ** 2
        for samples, expected in ((counts, 60 * mean.sum()), (squares, 60 * cov.sum())):
            assert abs(samples.mean() - expected) < 5 * np.sqrt((samples.var() + 0.01) / 1500)


@pytest.mark.parametrize("likelihood", ["clt", "lln", "log"])
def test_a_screen_with_mixed_schedules_gives_back_its_rates(screen, likelihood):
    found = fb.fit(MODEL, screen, 4, rng=0, likelihood=likelihood).params
    assert found["alpha_s"] == pytest.approx(0.05, rel=0.03)
    assert np.log(found["b_beta_s"]) == pytest.approx(np.log(0.9), rel=0.05)
    assert found["E_beta_s"] == pytest.approx(1, rel=0.1)


def test_the_bootstrap_resamples_within_arms_and_keeps_plates(screen):
    on_plates = changed_screen(screen, replicate=[f"p{n % 2}B{n}" for n in screen.replicate])
    drawn = bootstrap.resampler(on_plates, None)(np.random.default_rng(0))
    assert arms_of(drawn) == arms_of(screen)
    assert np.bincount(arm_of_rows(drawn)).tolist() == [3 * 9] * 6
    assert set(plate_of_wells(drawn)) == {0, 1}
    for arm in arms_of(screen):
        assert set(drawn.count[rows_of_arm(drawn, arm)]) <= set(
            screen.count[rows_of_arm(screen, arm)]
        )


def test_few_doses_in_several_arms_are_fitted_drawn_saved_and_predicted_from(screen, tmp_path):
    analysis = fb.analyze(screen, rng=0)
    assert analysis.reason == "too-few-doses"
    assert "counts_by_dose" in figures.pictures(analysis)
    assert tables.tables(analysis)["fitted_counts.csv"].startswith("dose,schedule,replicate")
    fb.save(analysis, tmp_path / "mixed.json")
    assert json.loads((tmp_path / "mixed.json").read_text())["format_version"] == 2
    again = fb.load(tmp_path / "mixed.json")
    assert again.screen.to_frame().equals(screen.to_frame())
    predicted = fb.predict(again, 4, [48], schedule="0:1,24:0", cells=3000, rng=0).rows[0]
    truth = 3000 * np.exp(48 * 0.04 + 24 * np.log(1 - 0.1 * 0.8))
    assert predicted.estimate == pytest.approx(truth, rel=0.1)
    assert predicted.well_low < truth < predicted.well_high


def test_a_study_with_arms_is_of_the_second_format_and_resumes(tmp_path):
    study = fb.Study({"model": MODEL, "truth": TRUTH, "design": DESIGN, "starts": 2})
    study.run(tmp_path, runs=1)
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 2
    summary = study.run(tmp_path, runs=2).summary
    assert (summary["runs"], summary["failed"]) == (2, 0)
