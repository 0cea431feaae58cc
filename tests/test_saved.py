"""Stored files. Those in fixtures/format-* must open in every release: never regenerate them."""

import dataclasses
import json
import re
from contextlib import suppress
from pathlib import Path

import pytest
from fuzzing import corrupted
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fastbranch as fb
from fastbranch.report import pages

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"
FORMAT_2 = FORMAT_1.with_name("format-2")
RESULTS = {"fit": fb.FitResult, "intervals": fb.Intervals, "analysis": fb.Analysis}


def assert_kept(old, new):
    if isinstance(old, dict):
        for key in old.keys() - {"fastbranch_version", "format_version"}:
            assert_kept(old[key], new[key])
    else:
        assert old == new


@pytest.mark.parametrize("kind", RESULTS)
def test_format_1_results_open_whole(kind, tmp_path):
    result = fb.load(FORMAT_1 / f"{kind}.json")
    assert isinstance(result, RESULTS[kind])
    fb.save(result, tmp_path / "again.json")
    assert_kept(
        *(json.loads(p.read_text()) for p in (FORMAT_1 / f"{kind}.json", tmp_path / "again.json"))
    )
    fit = getattr(result, "fit", result)
    assert fb.Objective(fit.model, fit.screen, fit.likelihood)(fit.params) == pytest.approx(fit.nll)


def test_a_format_1_analysis_plots_and_predicts_with_its_own_model():
    analysis = fb.load(FORMAT_1 / "analysis.json")
    screen, top = analysis.fit.screen, analysis.screen.doses[-1]
    lines = fb.plot.counts(analysis, Figure().subplots(), doses=[top]).lines
    end, drawn = next(line for line in lines if line.get_label() == f"{top:g}").get_xydata()[-1]
    cells = screen.count[(screen.dose == top) & (screen.time == 0)].mean()
    predicted = fb.predict(analysis, top, [end], cells=cells, rng=0)
    assert (predicted.fit.likelihood, predicted.rows[0].estimate) == ("clt", pytest.approx(drawn))
    counted = screen.count[(screen.dose == top) & (screen.time == end)].mean()
    assert drawn == pytest.approx(counted, rel=0.25)


@pytest.mark.parametrize(
    "name", ["analysis", "marker-analysis", "scheduled-analysis", "marker-fit", "plan"]
)
def test_results_of_release_0_3_open_whole(name, tmp_path):
    path = FORMAT_1 / "release-0.3" / f"{name}.json"
    result = fb.load(path)
    fb.save(result, tmp_path / "again.json")
    old, new = (json.loads(one.read_text()) for one in (path, tmp_path / "again.json"))
    assert new["format_version"] == 1
    assert_kept(old, new)
    assert result._repr_html_().startswith("<div")
    if name != "plan":
        fit = getattr(result, "fit", result)
        objective = fb.Objective(fit.model, fit.screen, fit.likelihood)
        assert objective(fit.params) == pytest.approx(fit.nll, abs=0.1)


@pytest.mark.parametrize("name", ["analysis", "marker-analysis", "scheduled-analysis"])
def test_analyses_of_release_0_3_predict_with_their_own_model(name):
    """predicted.json holds that release's totals. Today's also carry on the fitted noise."""
    folder = FORMAT_1 / "release-0.3"
    found = fb.predict(fb.load(folder / f"{name}.json"), 1, [24, 36], rng=0)
    assert found.fit.model.name in ("induction", "no-induction", "plain-mixture")
    totals = [row.estimate for row in found.rows if row.quantity == "total"]
    assert totals == pytest.approx(json.loads((folder / "predicted.json").read_text())[name], 0.1)


@pytest.mark.parametrize("name", ["analysis", "fit", "proposal"])
def test_format_2_results_open_whole(name, tmp_path):
    path = FORMAT_2 / f"{name}.json"
    result = fb.load(path)
    fb.save(result, tmp_path / "again.json")
    old, new = (json.loads(one.read_text()) for one in (path, tmp_path / "again.json"))
    assert old["format_version"] == 2
    assert_kept(old, new)
    if name != "proposal":
        fit = getattr(result, "fit", result)
        assert fit.screen.to_frame()["schedule"].nunique() == 2
        objective = fb.Objective(fit.model, fit.screen, fit.likelihood)
        assert objective(fit.params) == pytest.approx(fit.nll, abs=0.1)


def test_a_reason_that_no_check_gives_any_more_still_reads(tmp_path):
    saved = json.loads((FORMAT_1 / "release-0.3" / "analysis.json").read_text())
    saved |= {"verdict": "inconclusive", "finding": "", "reason": "sudden-drop", "estimates": {}}
    saved["checks"].append(saved["checks"][0] | {"name": "sudden-drop", "passed": False})
    (tmp_path / "dropped.json").write_text(json.dumps(saved))
    analysis = fb.load(tmp_path / "dropped.json")
    assert analysis.reason == "sudden-drop"
    assert "No sudden loss of cells" in pages.screen_page(analysis, {}, None)


def test_format_1_model_file_opens():
    assert fb.Model.from_toml(FORMAT_1 / "model.toml") == fb.load(FORMAT_1 / "fit.json").model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "upgrade"),
        ('"count": [', '"count": [1', "hash"),
        ('"converged": true', '"converged": "yes"', "converged"),
        ('"params"', '"values"', "lacks 'params'"),
        ("{", "", "cannot load"),
    ],
)
def test_damage_is_named(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text((FORMAT_1 / "fit.json").read_text().replace(old, new, 1))
    with pytest.raises(fb.InputError, match=message):
        fb.load(tmp_path / "bad.json")


@settings(max_examples=300)
@given(st.sampled_from(list(RESULTS)), st.data())
def test_a_damaged_result_is_usable_or_refused(tmp_path, kind, data):
    document = corrupted(data, json.loads((FORMAT_1 / f"{kind}.json").read_text()))
    (tmp_path / "fuzzed.json").write_text(json.dumps(document))
    with suppress(fb.InputError):
        result = fb.load(tmp_path / "fuzzed.json")
        assert repr(result)
        assert result._repr_html_().startswith("<div")


def test_models_and_comparisons_show_as_tables_with_text_kept_as_text(tmp_path):
    fit = fb.load(FORMAT_1 / "fit.json")
    model = dataclasses.replace(fit.model, name="<b>")
    assert "Model &lt;b&gt;" in model._repr_html_()
    assert all(f"<td>{name}</td>" in model._repr_html_() for name in model.parameters)
    fb.save([fit, dataclasses.replace(fit, model=model, nll=fit.nll + 2)], tmp_path / "both.json")
    fits = fb.load(tmp_path / "both.json")
    assert isinstance(fits, list)
    assert re.search(r"<td>&lt;b&gt;</td>.*<td>4\.00</td>", fits._repr_html_())
