"""Both tutorials, run in a copy of their folder, give what their text says."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from manual import DOCS, MODELLERS_TUTORIAL, TUTORIAL, blocks, broken_links, run_examples

import fastbranch as fb

FOLDER = DOCS / "tutorial"


@pytest.fixture
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def values(analysis):
    return {name: estimate.value for name, estimate in analysis.estimates.items()}


@pytest.mark.parametrize("page", [TUTORIAL, MODELLERS_TUTORIAL], ids=lambda page: page.name)
def test_links(page):
    assert broken_links(page) == []


def test_pictures_are_small():
    assert max(picture.stat().st_size for picture in FOLDER.glob("*.png")) < 150_000


@pytest.mark.usefixtures("in_a_copy")
def test_totals_cannot_tell_and_the_marker_can(cli):
    def with_one_job(command, *arguments):
        if command == "plan":
            return cli(command, *arguments, "--jobs", 1)
        return cli(command, *arguments)

    outputs = run_examples(TUTORIAL, with_one_job).outputs
    inspected, first, planned, second, unmarked, scheduled = outputs
    assert "32 wells, 13 times from 0 to 60 h, 416 values (count)" in inspected

    totals = fb.load("results1")
    assert first.startswith("Resistance emerges, but total counts cannot show whether")
    assert totals.finding == "selected-or-induced"
    assert totals.p_value > 0.3
    assert all(check.passed for check in totals.checks)
    assert values(totals)["starting_share"] == pytest.approx(0.23, abs=0.01)
    assert values(totals)["growth_rate"] == pytest.approx(0.04, abs=0.001)
    assert values(totals)["final_share"] > 0.99
    assert not totals.estimates["induced_share"].determined

    assert "The best choice is to measure the resistant share" in planned
    assert len(pd.read_csv("next-map.csv")) == 32

    marked = fb.load("results2")
    assert second.startswith("The drug induces resistance (p < 0.0001)")
    assert marked.finding == "induced"
    assert all(check.passed for check in marked.checks)
    stated = {
        "growth_rate": 0.04,
        "starting_share": 0.028,
        "induction_rate": 0.029,
        "induction_dose": 0.62,
        "induced_share": 0.88,
    }
    assert {name: values(marked)[name] for name in stated} == pytest.approx(stated, rel=0.1)

    assert unmarked.startswith("Resistance emerges, but total counts cannot show whether")
    assert scheduled.startswith("Nothing clearly beats the highest dose: 8 µM throughout.")
    assert pd.read_csv("schedule-map.csv")["schedule"].nunique() > 1
    for name in ("counts.png", "results1/report.html", "results2/report.html"):
        assert Path(name).exists()


@pytest.mark.usefixtures("in_a_copy")
def test_the_modeller_recovers_the_truth(cli):
    names = run_examples(MODELLERS_TUTORIAL, cli).names

    assert names["result"].converged
    assert not names["result"].warnings
    # Another processor may draw another screen, where a 95% interval can miss by a little.
    for name, true_value in names["truth"].items():
        interval = names["intervals"][name]
        assert interval.determined
        assert abs(names["result"].params[name] - true_value) < interval.high - interval.low

    best, rival = names["fits"]
    assert (best.model.name, rival.model.name) == ("switching", "selection")
    assert rival.params["p_r"] == pytest.approx(0.12, abs=0.02)

    summary = fb.Study.load("recovery").summary
    assert (summary["runs"], summary["failed"]) == (20, 0)
    errors = {row["quantity"]: row for row in summary["error"]}
    coverages = {row["quantity"]: row for row in summary["coverage"]}
    assert errors["all"]["within_20"] > 0.95
    assert coverages["all"]["coverage"] == pytest.approx(0.93, abs=0.06)


def test_the_toml_blocks_are_the_files():
    shown = [block for language, block in blocks(MODELLERS_TUTORIAL) if language == "toml"]
    assert shown == [(FOLDER / name).read_text() for name in ("switching.toml", "recovery.toml")]
