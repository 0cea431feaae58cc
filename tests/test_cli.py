"""The fit, compare and simulate commands, and the process around every command."""

import io
import json
import re
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import fastbranch as fb
from fastbranch.inference import fitting
from fastbranch.inference.search import Search

SMALL = "--doses", "0,1,5", "--times", "0,10,20", "--replicates", "4"


def test_simulate_fit_and_simulate_again(cli, tmp_path):
    counts, saved = tmp_path / "screen.csv", tmp_path / "fit.json"
    assert cli("simulate", *SMALL, "--set", "c=0", "-o", counts).status == 0
    run = cli("fit", counts, "--model", "base", "--set", "c=3", "--json", "-o", saved)
    found = json.loads(run.out)
    expected = fb.fit(fb.preset("base").with_parameters(c=3), fb.read_screen(counts), rng=0)
    assert (run.status, found["params"], found["n_params"]) == (0, expected.params, 9)
    assert (found["aic"], found["warnings"]) == (expected.aic, expected.warnings)
    assert fb.load(saved).nll == found["nll"]
    again = pd.read_csv(io.StringIO(cli("simulate", "--from", saved, *SMALL).out))
    assert (list(again), len(again)) == (["dose", "replicate", "time", "count"], 36)


def test_the_seed_is_used(cli):
    first, same, other = (cli("simulate", *SMALL, "--seed", seed).out for seed in (1, 1, 2))
    assert first == same != other


def test_compare(cli, tmp_path):
    models = "--model", "ags-Ia", "--model", "ags-I"
    run = cli("compare", "--example", "ags", *models, "--json", "-o", tmp_path / "both.json")
    assert [model["name"] for model in json.loads(run.out)["models"]] == ["ags-I", "ags-Ia"]
    assert [fit.name for fit in fb.load(tmp_path / "both.json")] == ["ags-I", "ags-Ia"]
    assert "c is on its upper bound, 300" in run.err


@pytest.mark.parametrize("method", ["bootstrap", "parametric", "profile"])
def test_intervals(cli, method):
    options = "--model", "ags-IIa", "--intervals", method, "--resamples", "12", "--json"
    found = json.loads(cli("fit", "--example", "ags", *options).out)["intervals"]
    growth = found["estimates"]["growth_rate[0]"]
    assert found["method"] == method
    assert 0 < growth["low"] < growth["high"] < 0.05


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("fit", "either a file"),
        ("fit missing.csv", "missing.csv"),
        ("fit --example agz", "unknown example"),
        ("fit --example ags --model bse", "did you mean 'base'"),
        ("fit --example ags --model none.toml", "none.toml"),
        ("fit --example ags --model mixture:K=0", "K must be"),
        ("fit --example ags --set c", "--set c"),
        ("fit --example ags --starts 0", "starts"),
        ("fit --example ags --jobs 0", "jobs"),
        ("fit --example ags --likelihood exact", "unknown likelihood"),
        ("fit --example ags --intervals wald", "--intervals"),
        ("compare --example ags --model base", "at least twice"),
        ("simulate --model free-initial", "needs a value for p_r"),
        ("simulate --doses 1,x", "--doses"),
        ("simulate --set c=0:1", "not bounds"),
        ("simulate --cells 100000000000", "--method approximate"),
    ],
)
def test_bad_options(cli, args, message):
    run = cli(*args.split())
    assert (run.status, run.out, run.err.count("Error:")) == (2, "", 1)
    assert message in run.err


def test_a_failed_fit_is_not_shown_as_sound(cli, monkeypatch):
    monkeypatch.setattr(fitting, "Search", lambda objective: Search(objective, iterations=1))
    run = cli("fit", "--example", "ags", "--model", "ags-I", "--intervals", "profile")
    assert run.status == 1
    assert "NOT CONVERGED" in run.out
    assert "interval" not in run.out


def test_an_old_result_survives_a_second_run_and_a_full_disk(cli, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "screen.csv"
    path.write_text("old")
    assert "--force" in cli("simulate", *SMALL, "-o", path).err
    monkeypatch.setattr("os.fsync", full)
    run = cli("simulate", *SMALL, "-o", path, "--force")
    assert (run.status, path.read_text(), list(tmp_path.iterdir())) == (2, "old", [path])
    assert "No space left" in run.err


def test_help_imports_nothing_heavy():
    code = "import sys, fastbranch.cli.app; print({'numpy', 'numba', 'pandas'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_long_simulation():
    command = [sys.executable, "-m", "fastbranch", "simulate", "--cells", "500000", "--jobs", "2"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stderr.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(20) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()


@pytest.mark.parametrize("width", [60, 80])
def test_tables_keep_within_the_terminal_and_show_shares_and_units(
    cli, monkeypatch, tmp_path, width
):
    monkeypatch.setenv("COLUMNS", str(width))
    saved = tmp_path / "fit.json"
    fitted = cli("fit", "--example", "simulated", "--model", "free-initial", "-o", saved).out
    assert re.search(r"p_r +[\d.e-]+%", fitted)
    assert re.search(r"alpha_s +[\d.e-]+ +per h", fitted)
    predicted = cli("predict", saved).out
    assert re.search(r"resistant_s\w* +[\d.e-]+%", predicted)
    for text in (fitted, predicted, cli("analyze", "--example", "simulated").out):
        rows = [line for line in text.splitlines() if line.startswith(" ")]
        assert rows
        assert max(map(len, rows)) <= width


@pytest.mark.parametrize(("flags", "expected"), [([], -1), (["--jobs", 1], 1)])
def test_a_study_uses_every_core_unless_told_otherwise(cli, monkeypatch, flags, expected):
    asked = []

    def spread(work, tasks, n_jobs, scheduler):
        asked.append(n_jobs)
        yield from map(work, tasks)

    monkeypatch.setattr("fastbranch.parallel.spread", spread)
    assert cli("study", "base", "--runs", 1, *flags).status == 0
    assert asked == [expected]
