"""Studies on a real Dask cluster on loopback."""

import os
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import fastbranch as fb
from fastbranch import _cluster, parallel

distributed = pytest.importorskip("distributed")
STUDY = Path(__file__).parent / "fixtures" / "format-1" / "study.toml"


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and a function that adds worker processes which are not restarted."""
    processes = []
    options = {"n_workers": 0, "host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0}
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, scheduler_kwargs=no_dashboard) as c:

        def add_workers(count):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", c.scheduler_address]
            command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
            command += ["--dashboard-address=127.0.0.1:0"]
            for number in range(count):
                home = tmp_path / f"worker-{number}"
                home.mkdir()
                processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
            c.wait_for_workers(count, timeout=120)
            return processes

        try:
            yield c, add_workers
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_a_study_survives_a_killed_worker_and_gives_the_same_table(cluster):
    local, add_workers = cluster
    address, (victim, survivor) = local.scheduler_address, add_workers(2)
    study, unfinished = fb.Study(tomllib.loads(STUDY.read_text()) | {"intervals": False}), []

    def progress(done, total):
        if done == 2:
            unfinished.extend(len(w.processing) for w in local.scheduler.workers.values())
            victim.kill()

    result = study.run(scheduler=address, runs=20, progress=progress)
    assert min(unfinished) > 0
    expected = study.run(runs=20).to_frame()
    pd.testing.assert_frame_equal(result.to_frame(), expected, check_exact=True)
    assert (result._journal.folder / "runs.jsonl").read_text().count("\n") == 20

    # A cluster of one thread still does the work, and a task that Dask gives up on is an error.
    assert set(parallel.spread(lambda _: os.getpid(), range(3), 1, address)) == {survivor.pid}
    local.scheduler.allowed_failures = 0
    with pytest.raises(fb.FitError, match="killed"):
        list(parallel.spread(os._exit, [1], 1, address))


def test_losing_the_scheduler_is_an_error(cluster):
    local, add_workers = cluster
    add_workers(1)
    results = parallel.spread(time.sleep, [0.2] * 1000, 1, local.scheduler_address)
    next(results)
    local.close()
    with pytest.raises(fb.FitError, match="lost the Dask scheduler"):
        list(results)


def test_an_absent_scheduler_is_bad_input(cli, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        done = cli("study", STUDY, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert done.status == 2
    assert "cannot reach a Dask scheduler" in done.err
