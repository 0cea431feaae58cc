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
from fastbranch.processor import processor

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


class Cluster:
    """Stands in for a client. Each machine answers with its release, and then its processor."""

    def __init__(self, scheduler, *workers):
        self.scheduler, self.answers = scheduler, iter(zip(*workers, strict=True))

    def run_on_scheduler(self, function):
        return self.scheduler

    def wait_for_workers(self, count, timeout):
        pass

    def run(self, function):
        return {f"worker-{i}": answer for i, answer in enumerate(next(self.answers))}


def test_every_machine_is_checked_first(caplog):
    like_ours = fb.__version__, processor()
    with pytest.raises(fb.InputError, match=r"scheduler needs fastbranch .* has none"):
        _cluster._check_cluster(Cluster("none", like_ours))
    with pytest.raises(fb.InputError, match=r"1 of 2 do not have it: worker-1 has 0\.1\.0"):
        _cluster._check_cluster(Cluster(fb.__version__, like_ours, ("0.1.0", processor())))
    _cluster._check_cluster(Cluster(fb.__version__, like_ours, like_ours))
    assert not caplog.records
    _cluster._check_cluster(Cluster(fb.__version__, like_ours, (fb.__version__, "generic-0")))
    assert "generic-0" in caplog.text


def test_a_worker_that_joins_later_with_another_release_does_no_work(monkeypatch):
    task = _cluster._guarded(os.getpid)
    assert task() == os.getpid()
    monkeypatch.setattr(fb, "__version__", "0.1.0")
    with pytest.raises(ImportError, match=r"0\.1\.0"):
        task()
