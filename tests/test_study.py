"""What a study does with its file: truths, tables, summaries and the command."""

import copy
import csv
import json
import random
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastbranch as fb
from fastbranch.data.design import blank_screen
from fastbranch.studies.summary import summarise

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"
TABLE = tomllib.loads((FIXTURES / "study.toml").read_text())
PLAIN = TABLE | {"intervals": False, "fit": "generating"}
NAMED = sorted(path.stem for path in (Path(fb.__file__).parent / "studies/named").glob("*.toml"))


def test_truths_follow_their_ranges():
    truth = {"beta_s": {"log_uniform": [0.001, 0.1]}, "nu_rs": "beta_s"}
    study = fb.Study(PLAIN | {"truth": TABLE["truth"] | truth})
    drawn = pd.DataFrame([study.truth(run) for run in range(400)])
    assert (drawn.b_beta_s == 0.8).all()
    assert (drawn.nu_rs == drawn.beta_s).all()
    assert (drawn.alpha_s - drawn.beta_s).between(0, 0.01).all()
    assert np.log10(drawn.beta_s).quantile([0, 0.5, 1]).tolist() == pytest.approx([-3, -2, -1], 0.1)
    assert drawn.b_nu_s.mean() == pytest.approx(1.075, abs=0.003)
    assert abs(drawn.b_nu_s.corr(drawn.beta_s)) < 0.15


def test_an_option_in_the_truth_joins_the_model_and_moves_no_other_value():
    plain, noisy = fb.Study(PLAIN), fb.Study(PLAIN | {"truth": {"cv": 0.3} | TABLE["truth"]})
    assert noisy.truth(2) == plain.truth(2) | {"cv": 0.3}
    assert noisy.model(0).parameters["cv"] == 0.3
    assert noisy.screen(2).count.std() > plain.screen(2).count.std()


@pytest.mark.parametrize("name", NAMED)
def test_named_studies_have_the_papers_design(name):
    study = fb.Study.named(name)
    assert (blank_screen(study.design).wells, study.design.times[-1]) == (220, 36)
    assert study.truth(0)["alpha_s"] == study.truth(0)["beta_s"]


def test_each_truth_is_simulated_under_each_model():
    study = fb.Study.named("limited-division")
    assert [study.model(run).generations["s"] for run in range(5)] == [0, 1, 2, 3, 0]
    assert study.truth(0) == study.truth(3) != study.truth(4)


def test_the_table_holds_fits_of_the_studys_own_screens():
    study = fb.Study(TABLE)
    result = study.run()
    table = result.to_frame()
    rows = table[(table.run == 1) & (table.model == "generating")].set_index("quantity")
    assert rows.truth.to_dict() == study.truth(1)
    objective = fb.Objective(study.model(1), study.screen(1))
    assert objective(rows.estimate.to_dict()) == pytest.approx(rows.nll.iloc[0])
    assert rows.error["b_beta_s"] == pytest.approx((1 - rows.estimate["b_beta_s"]) / 0.2 - 1)

    own = table[table.model == "generating"]
    error, coverage = result.summary["error"][0], result.summary["coverage"][0]
    assert error["within_20"] == pytest.approx((own.error.abs() <= 0.2).mean())
    assert error["median_error"] == pytest.approx(own.error.abs().median(), 0.01)
    assert coverage["coverage"] == pytest.approx(own.truth.between(own.low, own.high).mean())
    best = table.loc[table.groupby("run").aic.idxmin()].model
    assert result.summary["detection"][0]["share"] == (best == "generating").mean()


def test_no_induction_leaves_its_parameters_without_an_error():
    truth = TABLE["truth"] | {"b_nu_s": 1, "E_nu_s": 1}
    table = fb.Study(PLAIN | {"truth": truth, "fit": "base"}).run(runs=1).to_frame()
    assert table[table.error.isna()].quantity.tolist() == ["b_nu_s", "E_nu_s"]


def test_verdicts_are_recorded():
    study = fb.Study(PLAIN | {"fit": [], "analyze": True})  # three doses are too few for a test
    result = study.run(runs=1)
    expected = fb.analyze(study.screen(0), rng=0)
    assert set(result.to_frame().reason) == {expected.reason}
    shares = {row["outcome"]: row["share"] for row in result.summary["detection"]}
    assert shares == {"induced": 0, "not-detected": 0, "inconclusive": 1}


def test_a_failed_fit_spares_the_others():
    unusable = {"from": "base", "parameters": {"n0": [1, 2]}}
    result = fb.Study(PLAIN | {"fit": [unusable, "generating"]}).run(runs=1)
    table = result.to_frame()
    assert "n0 is only for end-point" in table[table.model == "base"].failure.item()
    assert table[table.model == "generating"].estimate.notna().all()
    assert result.summary["failed"] == 1


def test_the_summary_lists_a_bounded_number_of_causes():
    summary = summarise([{"generator": "g", "failure": f"cause {i}"}] for i in range(500))
    assert len(summary["failures"]) == 21
    assert sum(summary["failures"].values()) == summary["failed"] == 500


def test_command_writes_everything_and_keeps_text_as_text(cli, tmp_path):
    name = r"=HYPERLINK(1) $\nosuchmacro$ [red]"
    file = tmp_path / "mine.toml"
    file.write_text((FIXTURES / "study.toml").read_text().replace('"null"', f"'{name}'"))
    done = cli("study", file, "-o", tmp_path / "out", "--runs", 2, "--seed", 3)
    assert done.status == 0
    assert name in done.out
    for part in ("error", "coverage", "detection"):
        assert (tmp_path / "out" / f"{part}.png").read_bytes().startswith(b"\x89PNG")
    with open(tmp_path / "out" / "table.csv", newline="") as table:
        assert {row["model"] for row in csv.DictReader(table)} == {"generating", f"'{name}"}
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["seed"], summary["runs"]) == (3, 2)

    other = cli("study", file, "-o", tmp_path / "out")
    assert other.status == 2
    assert "differs in seed" in other.err


def test_command_fails_if_every_run_does(cli, tmp_path):
    file = tmp_path / "huge.toml"
    file.write_text((FIXTURES / "study.toml").read_text().replace("cells = 300", "cells = 1e13"))
    done = cli("study", file, "--json")
    assert (done.status, json.loads(done.out)["failed"]) == (1, 4)
    assert "events" in done.err


def test_a_format_2_folder_opens():
    folder = FIXTURES.with_name("format-2") / "study"
    estimates = fb.Study.load(folder).to_frame()["estimate"].tolist()
    assert estimates == pytest.approx(pd.read_csv(folder / "table.csv")["estimate"].tolist())


def test_a_format_1_folder_opens_and_resumes(tmp_path):
    old = fb.Study.load(FIXTURES / "study").to_frame()
    saved = pd.read_csv(FIXTURES / "study" / "table.csv")
    for column in ("run", "truth", "estimate", "error", "low", "high"):
        assert old[column].tolist() == pytest.approx(saved[column].tolist(), nan_ok=True)
    shutil.copytree(FIXTURES / "study", tmp_path / "study")
    table = fb.Study(TABLE).run(tmp_path / "study").to_frame()
    assert table.run.max() == 3
    pd.testing.assert_frame_equal(table[table.run < 3], old)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": TABLE["truth"] | {"beta_s": "alpha_s"}}, "circular"),
        ({"truth": TABLE["truth"] | {"b_beta_s": [0.9, 1.1]}}, "b_beta_s must be"),
        ({"truth": TABLE["truth"] | {"nu_rz": 0.1}}, "unknown parameter .nu_rz"),
        ({"truth": {}}, "needs a value for nu_rs"),
        ({"fit": ["base", "base"]}, "two models are called 'base'"),
        ({"run": 5}, "did you mean 'runs'"),
        ({"intervals": {"method": "profile", "subsample": 3}}, "subsample needs"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(fb.InputError, match=message):
        fb.Study(TABLE | change)


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from places(item, (*path, key))


def test_a_mangled_file_runs_or_names_the_key():
    junk = [-1, 0, 1, 0.5, 1e308, float("nan"), float("inf"), True, "", "x", "beta_s", "a\0b"]
    junk += ["x" * 5000, [], [1], [2, 1], [[1]], ["a", "b"], {}, {"equal": 3}, {"from": 1}, None]
    whole = TABLE | {"name": "n", "simulation": "exact", "derived": False, "analyze": False}
    whole["design"] = whole["design"] | {"schedule": [[0, 1]], "endpoint": False}
    rng, paths, accepted, refused = random.Random(0), list(places(whole)), [], []
    for _ in range(400):
        table, path, value = copy.deepcopy(whole), rng.choice(paths), rng.choice(junk)
        holder = table
        for key in path[:-1]:
            holder = holder[key]
        if value is None:
            del holder[path[-1]]
        else:
            holder[path[-1]] = value
        try:
            accepted.append(fb.Study(table))
        except fb.InputError as error:
            refused.append((path, str(error)))
    for path, message in refused:
        assert any(key in message for key in path if isinstance(key, str)), (path, message)
    assert len(refused) > 200
    for study in accepted:
        saved = json.loads(json.dumps(study._protocol.table(), allow_nan=False))
        assert fb.Study(saved).truth(0) == study.truth(0)
    for study in rng.sample(accepted, 8):
        summary = study.run(runs=1).summary
        assert summary["error"] or summary["failed"]
        assert all(cause.startswith(("InputError", "FitError")) for cause in summary["failures"])
