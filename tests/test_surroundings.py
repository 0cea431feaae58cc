"""Pipes, full disks, and the limits of a cluster's jobs and file systems."""

import errno
import os
import subprocess
import sys
import time

import pytest
from fastbranch.kernels import addresses, jit

import fastbranch as fb
from fastbranch.cli import terminal
from fastbranch.storage import journal
from scripts import run

posix = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell or flock")
FIT = "fit", "--example", "ags", "--model", "ags-Ia", "--starts", "2"


class Failing:
    """A stream on which every write fails."""

    encoding = "utf-8"

    def __init__(self, number):
        self.error = OSError(number, os.strerror(number))

    def isatty(self):
        return False

    def fail(self, *args):
        raise self.error

    write = flush = fileno = fail


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize(
    ("name", "stream", "status"),
    [
        ("stdout", Failing(errno.EPIPE), 0),
        ("stdout", Failing(errno.ENOSPC), 2),
        ("stdout", None, 0),
        ("stderr", Failing(errno.ENOSPC), 0),
        ("stderr", None, 0),
    ],
)
def test_a_failed_output_costs_no_file(cli, monkeypatch, tmp_path, name, stream, status, flags):
    with monkeypatch.context() as patch:
        patch.setattr(sys, name, stream)
        done = cli(*FIT, *flags, "-o", tmp_path / "fit.json")
    assert (done.status, fb.load(tmp_path / "fit.json").name) == (status, "ags-Ia")
    assert ("cannot write standard output: No space left" in done.err) == (status == 2)


@posix
def test_a_pipe_that_no_one_reads_ends_a_process_quietly(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "fastbranch", *FIT, "-o", tmp_path / "fit.json"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (done.returncode, "Broken" in done.stderr) == (0, False)
    assert (tmp_path / "fit.json").exists()


def test_a_piped_table_wraps_its_sentences_but_breaks_no_word(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    terminal.table(["Check", "Detail"], [["Fit", "The model follows the counts. " * 9]])
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 100
    terminal.table(list("abcdefghijkl"), [[-1.234e-05] * 12])
    assert capsys.readouterr().out.count("-1.234e-05") == 12


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    monkeypatch.setattr("fcntl.flock", Failing(request.param).fail)
    monkeypatch.setattr(journal, "_LEASE_SECONDS", 0.3)


@posix
def test_without_flock_only_a_running_study_keeps_others_out(no_flock, tmp_path):
    lease = tmp_path / journal._LEASE
    with journal.hold(tmp_path, {}, 1):
        left_behind = lease.read_bytes()
        with pytest.raises(fb.InputError, match="still running"), journal.hold(tmp_path, {}, 1):
            pass
    # Its process still exists, so as for one on another machine, only time shows that it has ended.
    lease.write_bytes(left_behind)
    with journal.hold(tmp_path, {}, 1) as runs:
        runs.add(journal.Record(0, 1, ""))
    assert (len(runs), lease.exists()) == (1, False)


@posix
def test_a_study_that_lost_its_lease_writes_no_more(no_flock, tmp_path):
    with journal.hold(tmp_path, {}, 1) as runs:
        (tmp_path / journal._LEASE).unlink()
        deadline = time.monotonic() + 10
        while runs._is_held() and time.monotonic() < deadline:
            time.sleep(0.02)
        with pytest.raises(fb.InputError, match="taken over"):
            runs.add(journal.Record(0, 1, ""))


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux's limits on cores")
def test_a_job_with_one_core_compiles_on_one(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0})
    assert not addresses._has_a_spare_core()


@pytest.mark.parametrize(
    ("step", "error", "reason"),
    [
        ((jit._Cache, "__init__"), RuntimeError("no locator available"), "is writable"),
        ((jit._CheckedFile, "flush"), OSError(errno.ENOSPC, "No space left"), "No space left"),
    ],
)
def test_a_cache_that_cannot_be_written_is_explained_once(
    monkeypatch, caplog, tmp_path, step, error, reason
):
    def refuse(*args):
        raise error

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(*step, refuse)
    jit._warn_of_no_cache.cache_clear()
    double = jit.kernel(lambda x: 2 * x)
    assert (double(1), double(1.5)) == (2, 3)
    assert (caplog.text.count(reason), caplog.text.count("set NUMBA_CACHE_DIR")) == (1, 1)


def test_an_install_shows_its_warnings_only_if_it_fails(capfd):
    code = "import sys; print('a warning', file=sys.stderr); sys.exit({})"
    run.call(sys.executable, "-c", code.format(0), quiet=True)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(SystemExit, match="3"):
        run.call(sys.executable, "-c", code.format(3), quiet=True)
    assert "a warning" in capfd.readouterr().err
