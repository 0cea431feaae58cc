"""Saving, resuming and sharing out runs."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

import fastbranch as fb
from fastbranch.studies.runner import run_all

STUDY = Path(__file__).parent / "fixtures" / "format-1" / "study.toml"
SAME = {"what": "squares"}


def square(run):
    return run * run


def values(journal):
    return [record.value for record in journal]


def test_an_interrupted_run_repeats_nothing(tmp_path):
    calls = []

    def work(run):
        calls.append(run)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return square(run)

    with pytest.raises(KeyboardInterrupt):
        run_all(work, 6, tmp_path, SAME)
    assert values(run_all(work, 6, tmp_path, SAME)) == [0, 1, 4, 9, 16, 25]
    assert calls == [0, 1, 2, 3, 3, 4, 5]
    assert values(run_all(work, 2, tmp_path, SAME)) == [0, 1]
    assert len(run_all(work, 6, tmp_path, SAME)) == 6
    assert len(calls) == 7


def test_a_write_torn_anywhere_is_mended(tmp_path):
    run_all(square, 3, tmp_path, SAME)
    file = tmp_path / "runs.jsonl"
    whole = file.read_bytes()
    for cut in [*range(0, len(whole), 7), len(whole) - 1]:
        file.write_bytes(whole[:cut])
        assert values(run_all(square, 3, tmp_path, SAME)) == [0, 1, 4]
        assert file.read_bytes() == whole


def test_a_damaged_line_is_run_again(tmp_path):
    run_all(square, 4, tmp_path, SAME)
    file = tmp_path / "runs.jsonl"
    file.write_bytes(file.read_bytes().replace(b'"value":4', b'"value":5'))
    assert values(run_all(square, 4, tmp_path, SAME)) == [0, 1, 4, 9]


def test_a_failure_is_kept_with_its_cause(tmp_path):
    run_all(lambda run: 1 / run, 2, tmp_path, SAME)
    failed, fine = run_all(square, 2, tmp_path, SAME)
    assert failed.failure == "ZeroDivisionError: division by zero"
    assert (fine.value, fine.failure) == (1.0, "")


def test_folders_that_are_not_ours_are_refused(tmp_path):
    run_all(square, 1, tmp_path / "a", SAME)
    with pytest.raises(fb.InputError, match="different study"):
        run_all(square, 1, tmp_path / "a", {"what": "cubes"})
    with pytest.raises(fb.InputError, match="other files"):
        run_all(square, 1, tmp_path, SAME)
    assert os.listdir(tmp_path) == ["a"]
    header = tmp_path / "a" / "study.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"format_version": 3}))
    with pytest.raises(fb.InputError, match="format_version 3"):
        run_all(square, 1, tmp_path / "a", SAME)


def test_a_dead_worker_stops_the_study_and_keeps_what_is_done(tmp_path):
    with pytest.raises(fb.FitError, match="worker process died"):
        run_all(lambda run: os._exit(1) if run else "kept", 3, tmp_path, SAME, n_jobs=2)
    assert values(run_all(square, 3, tmp_path, SAME)) == ["kept", 1, 4]


def test_records_are_not_held_in_memory(tmp_path):
    tracemalloc.start()
    try:
        total = sum(len(r.value) for r in run_all(lambda _: "x" * 20_000, 200, tmp_path, SAME))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < total / 8


def test_one_worker_two_workers_and_a_killed_study_agree(tmp_path):
    folder, quick = tmp_path / "killed", tmp_path / "quick.toml"
    quick.write_text(STUDY.read_text().replace("intervals = { resamples = 10 }", ""))
    study = fb.Study.from_toml(quick)
    command = [sys.executable, "-c", "from fastbranch.cli.app import main; main()", "study"]
    file, deadline = folder / "runs.jsonl", time.monotonic() + 300
    with subprocess.Popen([*command, quick, "-o", folder, "--runs=100000"]) as process:
        try:
            while not (file.exists() and file.read_bytes().count(b"\n") >= 2):
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.01)
            with pytest.raises(fb.InputError, match="in use"):
                study.run(folder)
        finally:
            process.kill()
    before = file.read_bytes().rpartition(b"\n")[0]
    runs = before.count(b"\n") + 5
    resumed = study.run(folder, runs=runs)
    assert file.read_bytes().startswith(before)
    assert file.read_bytes().count(b"\n") == runs
    for jobs in (1, 2):
        other = study.run(n_jobs=jobs, runs=runs)
        pd.testing.assert_frame_equal(other.to_frame(), resumed.to_frame(), check_exact=True)
        assert other.summary == resumed.summary
