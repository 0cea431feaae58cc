"""Findings, and a marker's way from a file to a report. scripts/marker_calibration.py has rates."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastbranch as fb
from fastbranch.data.screen import changed_screen, marked_fractions, totals_only
from fastbranch.verdict import gates
from scripts.plates import realistic

FIXTURES = Path(__file__).parent / "fixtures"
HEAD = "dose,replicate,time,count,{}\n0,1,0,1000,{}\n0,1,24,2000,\n5,1,0,1000,\n5,1,24,500,{}\n"


@pytest.fixture(scope="module")
def example():
    return fb.example("marker")


@pytest.fixture(scope="module")
def induced(example):
    return fb.analyze(example, rng=0)


def read(text, **options):
    table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    return fb.read_screen(table, **options)


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_a_marker_shows_induction_that_totals_cannot(example, induced):
    totals = fb.analyze(totals_only(example), rng=0)
    assert (totals.verdict, totals.finding) == ("not-detected", "selected-or-induced")
    assert holds(totals.estimates["starting_share"], 0.03 + 0.2 * 0.97)
    assert totals.estimates["induced_share"][1:4] == (0, 1, False)
    assert totals.summary[1].startswith("Next, measure the resistant share")
    assert "resistant or become so" in " ".join(totals.summary)

    assert (induced.verdict, induced.finding) == ("induced", "induced")
    assert holds(induced.estimates["starting_share"], 0.03)
    stated = fb.analyze(changed_screen(example, false_positive=0), rng=0)
    part, sure = (found.estimates["induced_share"] for found in (induced, stated))
    assert 0.75 < sure.low < 1 - 0.03 / (0.03 + 0.2 * 0.97) < sure.high < 0.95
    # Unless the rate is stated, the few cells marked at the start may be false positives.
    assert (part.low, part.high > 0.95) == (pytest.approx(sure.low, abs=0.02), True)


def test_workers_do_not_matter(example, induced):
    again = fb.analyze(example, rng=0, n_jobs=2)
    assert (again.p_value, again.estimates) == (induced.p_value, induced.estimates)


@pytest.mark.parametrize(("marker", "error"), [("reporter", 0), ("flow", 0.02)])
def test_a_marker_limits_induction(marker, error):
    screen, truth = realistic(5, marker=marker, marker_error=error)
    found = fb.analyze(screen, rng=0)
    assert (found.verdict, found.finding) == ("not-detected", "selected")
    assert holds(found.estimates["starting_share"], truth["starting_share"])
    assert f"at most {found.estimates['induced_share'].high:.0%}" in found.summary[0]
    assert found.summary[0].startswith("If the cells that were marked")
    assert "--false-positive" in found.summary[-1]


def test_a_stated_error_rate_is_used_and_needs_no_assumption():
    screen = realistic(5, marker="reporter", marker_error=0.02)[0]
    found = fb.analyze(changed_screen(screen, false_positive=0.02, false_negative=0.02), rng=0)
    assert (found.fit.params["false_positive"], found.finding) == (0.02, "selected")
    assert "--false-positive" not in " ".join(found.summary)


def test_spontaneous_switching_does_not_hide_induction_from_a_starting_share():
    screen, truth = realistic(5, proportional=True, marker="start")
    found = fb.analyze(screen, rng=0)
    assert found.finding == "selected-or-induced"
    assert holds(found.estimates["induced_share"], truth["induced_share"])


def test_a_starting_share_alone_can_decide(example):
    found = fb.analyze(changed_screen(totals_only(example), starting_share=0.03), rng=0)
    share = found.estimates["starting_share"]
    assert found.finding == "induced"
    assert 0.0225 <= share.low <= share.high <= 0.0375


@pytest.mark.parametrize(("marker", "share"), [("reporter", 0), ("", 0.9)])
def test_a_starting_share_that_the_data_contradict(marker, share):
    found = fb.analyze(changed_screen(realistic(1, marker=marker)[0], starting_share=share), rng=0)
    assert found.reason == "marker-disagrees"


def test_a_marker_at_harmless_doses_need_not_rise():
    screen = realistic(2, proportional=True, marker="reporter")[0]
    fractions = np.where(screen.dose <= screen.doses[1], screen.resistant_fraction, np.nan)
    assert (
        fb.analyze(changed_screen(screen, resistant_fraction=fractions), rng=0).finding == "induced"
    )


def test_a_lone_fraction_is_not_taken_as_exact(example):
    lone = np.where(np.arange(len(example.count)) == 0, 0.03, np.nan)
    objective = fb.Objective(
        fb.preset("free-initial"), changed_screen(example, resistant_fraction=lone)
    )
    assert objective.model.parameters["cv_marker"][0] == 0.2


def test_a_marker_of_other_cells_is_inconclusive(example):
    noise = np.random.default_rng(0).lognormal(0, 0.1, len(example.count))
    constant = 0.1 * noise + 0 * example.resistant_fraction
    found = fb.analyze(changed_screen(example, resistant_fraction=constant), rng=0)
    assert (found.verdict, found.reason, found.finding) == ("inconclusive", "marker-disagrees", "")


def test_a_crowded_plate_with_a_marker_is_not_called_induced():
    found = fb.analyze(realistic(511023, faults=("crowding",), marker="reporter")[0], rng=0)
    assert found.verdict == "not-detected"


def test_too_little_induction_for_a_marker_to_vouch_for(monkeypatch):
    monkeypatch.setattr(gates, "LEAST_INDUCED_SHARE", 0.99)
    found = fb.analyze(fb.example("marker"), rng=0)
    assert (found.verdict, found.reason) == ("inconclusive", "too-little-induction")


def test_a_reporter_that_the_drug_switches_on_is_no_resistance():
    screen = realistic(1601, faults=("arrest",))[0]
    switched = 1 - 0.97 * np.exp(-0.02 * screen.time * screen.dose / (screen.dose + 0.5))
    switched *= np.random.default_rng(0).lognormal(0, 0.05, len(switched))
    measured = np.isin(screen.time, screen.times[::6])
    found = fb.analyze(
        changed_screen(screen, resistant_fraction=np.where(measured, switched, np.nan)), 0
    )
    assert (found.reason, found.p_value) == ("marker-disagrees", 1)


def test_colours_that_cannot_switch_are_not_induced(reference):
    screens = fb.read_screens(next(reference.glob("plates/emond*.csv")))
    assert len(screens) == 6
    for screen in screens:
        assert screen.resistant_fraction is not None
        assert fb.analyze(screen, rng=0).verdict != "induced"


def test_saving_reporting_and_predicting(cli, tmp_path):
    screen = realistic(5, proportional=True, marker="flow")[0]
    screen.to_frame().to_csv(tmp_path / "plate.csv", index=False)
    run = cli(
        "analyze", tmp_path / "plate.csv", "--false-negative", 0, "--json", "-o", tmp_path / "a"
    )
    assert json.loads(run.out)["finding"] == "induced"
    assert "marker from column 'resistant_fraction'" in run.err
    saved = fb.load(tmp_path / "a")
    assert (saved.finding, saved.screen.false_negative) == ("induced", 0)
    assert marked_fractions(saved.screen) == pytest.approx(screen.resistant_fraction, nan_ok=True)
    table = pd.read_csv(tmp_path / "a" / "fitted_counts.csv").dropna(subset="resistant_fraction")
    assert len(table) == 18
    assert abs(table.fitted_fraction - table.resistant_fraction).max() < 0.1
    points = [line for line in fb.plot.share_by_time(saved).lines if line.get_marker() == "o"]
    assert sum(len(line.get_xdata()) for line in points) == 18
    assert fb.predict(saved, 5, [72], rng=0).to_frame().estimate.iloc[-1] > 0.9


def test_an_analysis_of_release_0_2_gets_its_finding(tmp_path):
    saved = json.loads((FIXTURES / "format-1" / "analysis.json").read_text())
    one_type = "There is no sign of a resistant population that the drug selects."
    for verdict, sentence, finding in [
        ("induced", "", "induced"),
        ("not-detected", "Resistant cells were there from the start", "selected-or-induced"),
        ("not-detected", one_type, "no-resistance"),
        ("inconclusive", "", ""),
    ]:
        (tmp_path / "a.json").write_text(
            json.dumps(saved | {"verdict": verdict, "summary": [sentence]})
        )
        assert fb.load(tmp_path / "a.json").finding == finding


def test_findings_in_a_ranking_and_a_study(example, tmp_path):
    ranking = fb.analyze_many([changed_screen(totals_only(example), name="totals")], rng=0)
    assert ranking.to_frame().finding.tolist() == ["selected-or-induced"]
    truth = {"p_r": 0.03, "alpha_r": 0.05, "alpha_s": 0.05, "beta_r": 0.01, "beta_s": 0.01}
    truth |= {"nu_rs": 0, "b_beta_s": 0.87, "E_beta_s": 1, "b_nu_s": 1.03, "E_nu_s": 1, "c": 5}
    design = {"doses": [0, 0.3, 1, 3, 8], "times": list(range(0, 49, 6)), "replicates": 4}
    design |= {"cells": 2000, "marker_times": [0, 24, 48]}
    table = {"model": "free-initial", "truth": truth | {"cv_marker": 0.1}, "design": design}
    result = fb.Study(table | {"analyze": True}).run(tmp_path, runs=1)
    assert set(fb.Study.load(tmp_path).to_frame().finding) == {"induced"}
    shares = {row["outcome"]: row["share"] for row in result.summary["findings"]}
    assert (shares["induced"], shares["selected"], len(shares)) == (1, 0, 6)


@pytest.mark.parametrize(
    ("header", "first", "last"),
    [
        ("resistant_fraction", "0.03", "0.8"),
        ("Resistant share", "3%", "80 %"),
        ("resistant_fraction (%)", "3", "80"),
        ("% Resistant", "3%", "80"),
        ("PercentResistant", "3", "80"),
        ("resistant_count", "30", "400"),
        ("Resistant cell count", "30", "400"),
    ],
)
def test_the_markers_column(header, first, last):
    screen = read(HEAD.format(header, first, last))
    assert screen.resistant_fraction == pytest.approx([0.03, np.nan, np.nan, 0.8], nan_ok=True)
    assert screen.count.tolist() == [1000, 2000, 1000, 500]


def test_naming_or_ignoring_the_markers_column():
    named = read(HEAD.format("GFP", 0.03, 0.8), columns={"resistant_fraction": "GFP"})
    assert named.resistant_fraction[-1] == 0.8
    text = HEAD.format("resistant_count", 30, 400)
    assert read(text, columns={"resistant_count": ""}).resistant_fraction is None
    only = read("dose,time,resistant count\n0,0,10\n0,9,20\n5,0,10\n5,9,15\n")
    assert (only.count.tolist(), only.resistant_fraction) == ([10, 20, 10, 15], None)


@pytest.mark.parametrize(
    ("header", "levels"),
    [("% resistant", (25, 50)), ("resistant_fraction", (0.25, 0.5)), ("resistant cells", "ny")],
)
def test_a_seeded_mixture_is_a_condition(header, levels):
    rows = [(dose, 1, t, 100 + t, x) for x in levels for dose in (0, 1, 5) for t in (0, 9, 18)]
    screens = fb.read_screens(pd.DataFrame(rows, columns=[*HEAD.split(",")[:4], header]))
    assert [(screen.wells, screen.resistant_fraction) for screen in screens] == [(3, None)] * 2


def test_sensitive_cells_are_no_total():
    text = HEAD.format("resistant_count", 30, 400).replace(",count,", ",sensitive_count,")
    with pytest.raises(fb.InputError, match="their sum"):
        read(text)
    assert read(text, columns={"count": "sensitive_count"}).resistant_fraction is None


@pytest.mark.parametrize(
    ("header", "value", "cause"),
    [
        ("resistant_fraction", "80", "not a fraction from 0 to 1. If these are percentages"),
        ("resistant_fraction", "-0.1", "not a fraction"),
        ("resistant_fraction", "lots", "not a fraction"),
        ("resistant (%)", "101", "not a percentage"),
        ("resistant_count", "501", "above the total, 500"),
        ("resistant_count", "-1", "not a count"),
    ],
)
def test_impossible_values_name_their_row(header, value, cause, tmp_path):
    (tmp_path / "a.csv").write_text(HEAD.format(header, "", value))
    with pytest.raises(fb.InputError, match=f"row 5, .*{cause}"):
        fb.read_screen(tmp_path / "a.csv")


@pytest.mark.parametrize("labels", [("7", "8"), ("flow", "flow"), ("", ""), ("1", "1")])
def test_harvested_wells_however_they_are_named(labels, tmp_path):
    rows = f"5,{labels[0]},24,,0.7\n5,{labels[1]},24,,0.75\n"
    (tmp_path / "a.csv").write_text(HEAD.format("resistant_fraction", "", "") + rows)
    screen = fb.read_screen(tmp_path / "a.csv")
    assert (screen.observations, screen.wells, screen.endpoint) == (4, 4, False)
    assert screen.resistant_fraction[np.isnan(screen.count)].tolist() == [0.7, 0.75]
    assert not any("missing" in note for note in screen.notes)


@pytest.mark.parametrize("value", ["3", "0.05:0.02", "a", "0.1:0.2:0.3", "-0.1", "nan"])
def test_a_bad_starting_share(cli, value):
    run = cli("fit", "--example", "simulated", "--starting-share", value)
    assert run.status == 2
    assert "--starting-share" in run.err


def test_simulated_fractions_are_read_back(cli, tmp_path):
    flags = "--doses", "0,5", "--times", "0,6,12", "--replicates", 2, "--marker-times", "0,12"
    assert cli("simulate", *flags, "--set", "cv_marker=0.1", "-o", tmp_path / "a.csv").status == 0
    run = cli("inspect", tmp_path / "a.csv", "--json", "--starting-share", "0.02:0.05")
    assert json.loads(run.out)["screens"][0]["resistant_fractions"] == 8
    assert json.loads(run.out)["options"][-2:] == ["--starting-share", "0.02:0.05"]
