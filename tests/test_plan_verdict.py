"""Plans for the verdict, and their plate maps. scripts/forecasts.py measures the forecasts."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from test_saved import assert_kept

import fastbranch as fb
from fastbranch.data.design import blank_screen, wells_by_dose
from fastbranch.model.compiled import at_values
from fastbranch.planning import changes, expected, sources
from fastbranch.planning.detection import Detector
from fastbranch.planning.plate_map import place

OLD_PLAN = Path(__file__).parent / "fixtures" / "format-1" / "plan.json"
DESIGN = fb.Design([0, 0.1, 0.3, 1, 3, 8], range(0, 61, 6), 4, 2000)
# A fifth of the cells that the drug hits switch, so totals cannot show it.
HIDDEN = {"p_r": 0.03, "alpha_r": 0.05, "alpha_s": 0.05, "beta_s": 0.01, "nu_rs": 0, "mu_sr": 0}
HIDDEN |= {"b_beta_s": 0.9, "b_beta_r": 1, "b_alpha_s": 1, "b_alpha_r": 1, "m_beta_s": 1}
HIDDEN |= {"E_beta_s": 0.5, "E_beta_r": 0.5, "E_nu_s": 0.5, "b_nu_s": 1, "b_mu_s": 1.025}
HIDDEN |= {"k": 1, "t0": 0, "capacity": 1e7, "crowding": 1, "lag": 0, "lag_time": 5}
HIDDEN |= {"effect_time": 1, "cv": 0.04, "sd_dose": 0.001}
PLAIN = HIDDEN | {"b_mu_s": 1, "b_nu_s": 1.08, "E_nu_s": 6, "E_beta_s": 0.15, "E_beta_r": 0.15}


def chance(truth, design):
    compiled, theta = at_values(fb.preset("induction"), truth | {"cv_marker": 0.1})
    return Detector(compiled, theta[None], DESIGN, 1).chance(design)


@pytest.fixture(scope="module")
def hidden():
    return fb.Study({"model": "induction", "truth": HIDDEN, "design": DESIGN})


@pytest.fixture(scope="module")
def plan(hidden):
    return fb.plan(hidden, aim="verdict", rng=0)


@pytest.mark.parametrize(
    ("truth", "marker_times", "found"),
    [(HIDDEN, (), False), (HIDDEN, (0, 30, 60), True), (PLAIN, (), True)],
)
def test_clear_forecasts_come_true(truth, marker_times, found):
    design = dataclasses.replace(DESIGN, marker_times=marker_times)
    assert chance(truth, design) == pytest.approx(float(found), abs=0.15)
    screen = fb.simulate(fb.preset("induction"), truth | {"cv_marker": 0.1}, design, rng=0)
    assert (fb.analyze(screen, rng=0).verdict == "induced") == found


def test_pooling_wells_changes_no_forecast(monkeypatch):
    truth, design = PLAIN | {"b_nu_s": 1.002}, dataclasses.replace(DESIGN, replicates=14)
    pooled = chance(truth, design)
    monkeypatch.setattr(expected, "_FEW_WELLS", 100)
    assert 0.1 < pooled < 0.9
    assert chance(truth, design) == pytest.approx(pooled, abs=0.01)


def test_a_design_that_allows_no_verdict_has_no_chance():
    assert chance(PLAIN, dataclasses.replace(DESIGN, replicates=1)) == 0


def test_when_totals_will_not_do_the_plan_says_so_and_leads_with_a_marker(plan):
    assert "No design on total counts" in plan.summary[1]
    best, chances = plan.changes[0], [round(change.detection, 2) for change in plan.changes]
    assert best.description.startswith("measure the resistant share at time 0")
    assert (best.needs, chances) == ("a marker", sorted(chances, reverse=True))
    assert best.detection > 0.8 > 0.2 > plan.proposed.detection
    design = plan.proposed.design
    assert (blank_screen(design).wells, len(design.times), design.marker_times) == (24, 11, ())
    assert "alpha_s" not in repr(plan)


def test_what_is_given_is_not_changed():
    study = fb.Study({"model": "induction", "truth": PLAIN | {"b_nu_s": 1.004}, "design": DESIGN})
    free, held = (
        fb.plan(study, aim="verdict", rng=0, **limits)
        for limits in ({}, {"duration": 60, "max_dose": 8, "min_dose": 0.1, "cells": 2000})
    )
    assert free.proposed.detection > free.current.detection + 0.1
    for design in (change.design for change in held.changes):
        assert (design.times[-1], design.cells) == (60, 2000)
        assert 0.1 <= design.doses[1] < design.doses[-1] <= 8


@pytest.mark.parametrize(("cells", "is_a_change"), [(2006, False), (1000, True)])
def test_what_is_given_is_said_once(hidden, cells, is_a_change):
    plan = fb.plan(hidden, aim="verdict", rng=0, cells=cells, duration=60, max_dose=8, min_dose=0.1)
    rows = [change.description for change in plan.changes]
    assert len(rows) == len(set(rows)) > 3
    assert "repeat the current design" in rows
    assert sum("seed" in row for row in rows) == is_a_change
    assert ("seed 1,000 cells" in plan.summary[-1]) == is_a_change
    assert not any("beyond the current" in warning for warning in plan.warnings)


def test_a_plan_gives_doses_as_people_write_them(plan):
    tiny = dataclasses.replace(DESIGN, doses=[0, 1.869e-05, 1, 2, 3, 4])
    current = dataclasses.replace(plan.current, design=tiny)
    assert "18.7 pM (4)" in repr(dataclasses.replace(plan, current=current, dose_unit="µM"))


def test_the_command_from_an_analysis_to_a_plate_that_reads_back(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "DRAWS", 4)
    monkeypatch.chdir(tmp_path)
    analysis = fb.analyze(fb.example("simulated"), rng=0)
    fb.save(analysis, "pilot.json")
    flags = "--plate-map", "map.csv", "--plot", "map.png", "-o", "plan.json"
    run = cli("plan", "pilot.json", "--confirm", 1, "--jobs", 2, "--parameters", *flags)
    assert run.out.index("Chance of detection") < run.out.index("alpha_s")
    saved = fb.load("plan.json")
    assert (saved.aim, saved.proposed.simulated_detection) == ("verdict", 1)
    assert saved.changes == fb.plan(analysis, rng=0).changes
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")

    wells = pd.read_csv("map.csv").well
    counts = pd.DataFrame({"time": [0, 9]} | {well: [100, 200] for well in wells})
    screen, design = fb.read_screen(counts, plate_map="map.csv"), saved.proposed.design
    assert np.array_equal(screen.dose[::2], np.repeat(design.doses, design.replicates))
    assert screen.dose_unit == "µM"
    assert cli("plan", "pilot.json", *flags[:2]).status == 2
    assert "is a plan" in cli("predict", "plan.json").err


@pytest.mark.parametrize(("doses", "replicates"), [(6, 4), (8, 12), (11, 20), (16, 2), (5, 400)])
def test_position_says_nothing_of_dose(doses, replicates):
    design = fb.Design(range(doses), [0, 1], replicates, 100)
    plates = place(design, np.random.default_rng(0))
    assert (
        np.bincount(np.concatenate([p.dose for p in plates]).astype(int)).tolist()
        == [replicates] * doses
    )
    (rows, columns), row, column, dose = plates[0]
    assert len(set(zip(row, column, strict=True))) == len(dose)
    from_centre = np.maximum(abs((row + 0.5) / rows - 0.5), abs((column + 0.5) / columns - 0.5))
    for trend in (row, column, from_centre):
        assert abs(np.corrcoef(trend, dose)[0, 1]) < 0.15
    if len(dose) <= 60:
        assert 0 < row.min() <= row.max() < 7
        assert 0 < column.min() <= column.max() < 11


def test_the_drawing_has_the_maps_doses(plan):
    ax = fb.plot.plate_map(plan, Figure().subplots())
    drawn = {f"{'ABCDEFGH'[t.get_position()[1]]}{t.get_position()[0] + 1}": t for t in ax.texts}
    doses = {well: plan.proposed.design.doses[int(text.get_text())] for well, text in drawn.items()}
    assert doses == plan.plate_map().set_index("well").dose.to_dict()


def test_a_plan_of_release_0_2_opens_whole(tmp_path):
    plan = fb.load(OLD_PLAN)
    assert (plan.current.design.doses, plan.aim) == ((0, 0.5, 5), "parameters")
    assert "likelihood-ratio test" in repr(plan)
    fb.save(plan, tmp_path / "again.json")
    assert_kept(*(json.loads(path.read_text()) for path in (OLD_PLAN, tmp_path / "again.json")))


@settings(max_examples=60)
@given(st.floats(-4, 6), st.floats(-9, 5), st.integers(8, 400), st.integers(4, 250), st.booleans())
def test_every_change_gives_a_design_in_any_units(log_time, log_dose, wells, scans, late):
    duration, top = 10**log_time, 10**log_dose
    source = fb.Design([0, top / 9, top / 3, top], np.linspace(late / 4, 1, 5) * duration, 2, 500)
    start = changes.recipe_of(source)._replace(wells=wells, scans=scans, marker=(0, 1))
    for options in changes.on_the_same_plate(start, changes.Limits()):
        for recipe in filter(None, (changes.changed(start, c, source.times[0]) for c in options)):
            design = changes.design_of(recipe, source)
            assert (wells_by_dose(design).sum(), len(design.times)) == (wells, scans)
            assert wells_by_dose(design).min() >= 2
            assert design.marker_times == (design.times[0], design.times[-1])
