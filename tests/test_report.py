import csv
import dataclasses
import html
import io
from pathlib import Path

import pytest
from reporting import AWKWARD, induced, relabelled, variant

import fastbranch as fb
from fastbranch.inference.uncertainty import Estimate
from fastbranch.report import check_sentences, figures, pages, tables
from fastbranch.report.spreadsheet import csv_text
from fastbranch.storage.folder import LISTING, Folder, folder_names
from fastbranch.verdict.ranking import RankedScreen, rank


def read(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_page_runs_from_verdict_to_methods():
    page = pages.screen_page(induced(), {"counts": b"png"}, None)
    marks = [induced().summary[0], "data:image/png", ">Estimates<", ">Checks<", ">Methods<"]
    places = [html.unescape(page).index(mark) for mark in marks]
    assert places == sorted(places)
    assert "http" not in page.replace("http-equiv", "")


@pytest.mark.parametrize(("verdict", "determined"), [("induced", False), ("inconclusive", True)])
def test_only_a_sound_estimate_gets_an_interval(verdict, determined):
    def shown(verdict, determined):
        estimates = {"some_rate": Estimate(0.5, 0.123, 0.789, determined, "per h")}
        analysis = dataclasses.replace(induced(), verdict=verdict, estimates=estimates)
        (row,) = read(tables.tables(analysis)["estimates.csv"])
        return "0.123 to 0.789" in pages.screen_page(analysis, {}, None), row["low"]

    assert shown("induced", True) == (True, "0.123")
    assert shown(verdict, determined) == (False, "")


def test_an_inconclusive_fit_is_not_interpreted(monkeypatch):
    monkeypatch.setattr(figures, "picture", lambda *args, **options: b"png")
    analysis = variant("x", "inconclusive", 0.001)
    pictures = figures.pictures(analysis)
    assert set(pictures) == {
        "evidence",
        "counts",
        "counts_by_dose",
        "response",
        "residuals",
        "waterfall",
    }
    assert "Draw no conclusion" in pages.screen_page(analysis, pictures, None)


def test_a_ranking_prints_no_p_value_for_an_inconclusive_screen():
    analyses = [variant("sound", "induced", 0.00123), variant("unsound", "inconclusive", 0.00456)]
    ranking = rank([RankedScreen(a.screen.name, a) for a in analyses], 0)
    page = pages.index_page(ranking, ["a", "b"], "")
    assert "0.00123" in page
    assert "0.00456" not in page


def test_a_screen_that_fails_fdr_control_says_so_on_both_pages():
    analyses = [variant("weak", "induced", 0.04), variant("none", "not-detected", 0.9)]
    ranking = rank([RankedScreen(a.screen.name, a) for a in analyses], 0)
    weak = ranking.screens[0]
    assert "Not a discovery" in pages.screen_page(weak.analysis, {}, weak)
    assert "Not a discovery" in pages.index_page(ranking, ["a", "b"], "")
    assert ">Induced<" not in pages.index_page(ranking, ["a", "b"], "")


@pytest.mark.parametrize("text", AWKWARD)
def test_names_stay_text_in_the_pages(text):
    analysis = relabelled(induced(), name=text, dose_unit=text, notes=[text])
    analysis = dataclasses.replace(analysis, summary=[text], warnings=[text])
    ranking = rank([RankedScreen(text, analysis), RankedScreen(text, None, text)], 0)
    for page in pages.screen_page(analysis, {}, None), pages.index_page(ranking, ["a", None], text):
        assert f"<h1>{html.escape(text)}</h1>" in page
        assert "<script" not in page


def test_tables_hold_no_formulas():
    texts = ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "a;=1", "\t=1", "a,b"]
    rows = read(csv_text(["name", "x"], [(text, -1.5) for text in texts]))
    safe = ["'=1+1", "'+1", "'-x", "'@SUM(A1)", "' =1", "a;'=1", "\\t=1", "a,b"]
    assert [row["name"] for row in rows] == safe
    assert {row["x"] for row in rows} == {"-1.5"}


def test_folder_names_are_safe_and_distinct():
    names = folder_names([*AWKWARD, "X", "x-2", "CON", "", "药", "é" * 300, "é" * 301])
    assert names[:6] == ["script", "1-1", "x", "frac", "frac-2", "bold"]
    assert names[6:] == ["x-2", "x-2-2", "con-2", "screen", "screen-2", "e" * 48, "e" * 48 + "-2"]


def test_clearing_removes_earlier_results_and_nothing_else(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "mine.csv"
    Folder(out, False, []).replace([("a/b/old.png", ""), ("c/old.csv", "")])
    for file in (out / "c/notes.csv", out / "summary.csv", outside):
        file.write_text("mine")
    (out / "link").symlink_to(tmp_path)
    with open(out / LISTING, "a") as listing:
        listing.write(f"../mine.csv\n{outside}\nlink/mine.csv\n")
    with pytest.raises(fb.InputError, match="already holds results"):
        Folder(out, False, [])
    Folder(out, True, []).replace([])
    assert {p.name for p in out.iterdir()} == {LISTING, "c", "link", "summary.csv"}
    assert [p.name for p in (out / "c").iterdir()] == ["notes.csv"]
    assert outside.exists()


def test_a_users_file_is_not_replaced_by_accident(tmp_path):
    (file := tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(fb.InputError, match=r"already holds summary\.csv"):
        Folder(tmp_path, False, ["summary.csv"])
    with pytest.raises(fb.InputError, match="replace the input"):
        Folder(tmp_path, True, ["summary.csv"], [file])


def test_a_run_that_fails_part_way_costs_no_earlier_results(tmp_path):
    def failing(content):
        yield "result.json", content
        raise OSError(28, "No space left on device")

    for content in ("first", "second"):
        with pytest.raises(OSError, match="No space"):
            Folder(tmp_path, True, []).replace(failing(content))
        assert {path.name for path in tmp_path.iterdir()} == {LISTING, "result.json"}
        assert (tmp_path / "result.json").read_text() == "first"


@pytest.mark.parametrize("name", check_sentences.WORDINGS)
def test_every_check_is_in_the_manual(name):
    pages = (Path(__file__).parent.parent / "docs").glob("*.md")
    assert any(f"`{name}`" in page.read_text() for page in pages)
