"""Interrupts, locked files and awkward settings, none of which may cost or corrupt a result."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from reporting import induced, too_small

import fastbranch as fb
from fastbranch.report import figures, output, tables
from fastbranch.storage.atomic import write_atomically
from fastbranch.storage.folder import LISTING, Folder
from fastbranch.storage.journal import Record, hold
from fastbranch.studies.runner import run_all
from fastbranch.verdict.ranking import RankedScreen

FAULTS = Path(__file__).parent / "fixtures" / "faults"
OLD = {"result.json": "old", "a/old.csv": "old", "a/both.csv": "old"}
NEW = {"result.json": "new", "a/both.csv": "new", "b/new.csv": "new"}


def as_from_a_kernel(*args):
    """Ctrl-C as Numba reports it from a kernel that returns arrays."""
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


def out_of_memory(*args):
    raise MemoryError


@pytest.mark.parametrize(
    ("work", "kind"), [(as_from_a_kernel, KeyboardInterrupt), (out_of_memory, MemoryError)]
)
def test_an_interruption_is_never_a_result(tmp_path, monkeypatch, work, kind):
    with pytest.raises(kind):
        run_all(work, 3, tmp_path, {})
    assert [record.value for record in run_all(abs, 3, tmp_path, {})] == [0, 1, 2]

    entry = RankedScreen("a", induced())
    monkeypatch.setattr(sys.modules[fb.analyze.__module__], "analyze", work)
    monkeypatch.setattr(figures, "pictures", work)
    with pytest.raises(kind):
        fb.analyze_many([too_small("a")])
    with pytest.raises(kind):
        output._attempt((0, entry))


def test_runs_that_an_older_release_saved_as_failed_when_stopped_are_done_again(tmp_path):
    causes = ["SystemError: CPUDispatcher", "FitError: no", "_ArrayMemoryError: 8 GiB"]
    with hold(tmp_path, {}, 3) as journal:
        for run, cause in enumerate(causes):
            journal.add(Record(run, None, cause))
    expected = [Record(0, 0, ""), Record(1, None, "FitError: no"), Record(2, 2, "")]
    assert list(run_all(abs, 3, tmp_path, {})) == expected
    assert list(run_all(out_of_memory, 3, tmp_path, {})) == expected


def test_resuming_on_another_processor_warns(tmp_path, caplog):
    run_all(abs, 1, tmp_path, {})
    run_all(abs, 2, tmp_path, {})
    assert not caplog.records
    header = json.loads((tmp_path / "study.json").read_text()) | {"processor": "generic-0"}
    (tmp_path / "study.json").write_text(json.dumps(header))
    run_all(abs, 3, tmp_path, {})
    assert "begun on the processor generic-0" in caplog.text


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="it reads /proc")
def test_workers_end_when_their_parent_is_killed():
    code = (
        "import os, time\nfrom fastbranch import parallel\n"
        "def work(task):\n    print(os.getpid(), flush=True)\n    time.sleep(60 * task)\n"
        "list(parallel.spread(work, [0, 1, 1], 2))"
    )

    def is_running(pid):
        with suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        return False

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(3)][1:]
        assert all(map(is_running, workers))
        parent.kill()
    deadline = time.monotonic() + 20
    while any(map(is_running, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    survivors = list(filter(is_running, workers))
    for pid in survivors:
        os.kill(pid, signal.SIGKILL)
    assert survivors == []


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "ascii"])
def test_a_narrow_output_encoding(cli, monkeypatch, tmp_path, encoding):
    frame = too_small("").to_frame()
    pd.concat([frame.assign(drug=name) for name in ("TGF-β", "IFN-γ")]).to_csv(
        tmp_path / "drugs.csv", index=False
    )
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
    assert cli("inspect", FAULTS / "micro-sign.csv").status == 0
    assert cli("analyze", tmp_path / "drugs.csv", "-o", tmp_path / "out").status == 0
    sys.stdout.flush()
    assert b"TGF-" in sys.stdout.buffer.getvalue()
    summary = (tmp_path / "out" / "summary.csv").read_bytes()
    assert summary.startswith(b"\xef\xbb\xbfscreen,")
    assert "TGF-β".encode() in summary


def test_only_tables_that_excel_would_misread_get_a_byte_order_mark():
    made = tables.tables(induced())
    assert "µM" in made["estimates.csv"]
    assert made["estimates.csv"].startswith("\ufeffquantity,")
    assert made["fitted_counts.csv"].startswith("dose,")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LISTING)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("failing_move", range(8))
def test_one_whole_set_of_files_survives_any_failed_move(
    tmp_path, monkeypatch, failing_move, killed
):
    Folder(tmp_path, False, []).replace(OLD.items())
    replace, moves = os.replace, []

    def move(source, target):
        if not str(source).endswith(".part"):
            moves.append(source)
            if len(moves) == failing_move + 1 or (killed and len(moves) > failing_move):
                raise PermissionError(13, "The file is open in another program")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", move)
        with pytest.raises(fb.InputError, match="open in another program"):
            Folder(tmp_path, True, []).replace(NEW.items())
    if killed:  # it could not even undo its moves, so the next run does
        with pytest.raises(fb.InputError, match="already holds results"):
            Folder(tmp_path, False, [])
    kept = {name: text for name, text in contents(tmp_path).items() if not name.startswith(".")}
    assert kept == OLD
    Folder(tmp_path, True, []).replace(NEW.items())
    assert contents(tmp_path) == NEW


@pytest.mark.skipif(os.name != "posix", reason="it sets a file's mode")
def test_a_replaced_file_keeps_its_permissions(tmp_path):
    Folder(tmp_path, False, []).replace(OLD.items())
    (file := tmp_path / "result.json").chmod(0o640)
    Folder(tmp_path, True, []).replace(NEW.items())
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o640)
    write_atomically(file, "newer")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("newer", 0o640)


def test_the_users_matplotlib_settings_do_not_reach_our_files():
    def draw():
        return figures.picture([lambda ax: fb.plot.counts(too_small("a"), ax)])

    usual = draw()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert draw() == usual
        assert matplotlib.rcParams["text.usetex"]


def command(*args, **variables):
    line = [sys.executable, "-m", "fastbranch", *map(str, args)]
    return subprocess.run(line, env=os.environ | variables, capture_output=True, text=True)


def test_a_notebooks_backend_in_the_environment(tmp_path):
    picture = tmp_path / "counts.png"
    run = command("inspect", FAULTS / "wide-bounds.csv", "--plot", picture, MPLBACKEND="absent")
    assert run.returncode == 0, run.stderr
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_running_without_the_compiler_is_refused_in_one_line():
    run = command("fit", "--example", "ags", "--model", "ags-Ia", NUMBA_DISABLE_JIT="1")
    assert run.returncode == 2
    assert run.stderr.startswith("Error: fastbranch does not support NUMBA_DISABLE_JIT")
