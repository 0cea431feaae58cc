"""Runs any function of a run's number, saving as it goes, and resumes where it stopped."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from fastbranch import parallel
from fastbranch.errors import raise_if_interrupted, whole_number
from fastbranch.storage.documents import plain
from fastbranch.storage.journal import Journal, Record, hold

MAX_RUNS = 10_000_000  # a journal keeps 8 bytes in memory for each
_LONGEST_CAUSE = 1000  # characters of an error's message that are saved


def run_all(
    work: Callable[[int], Any],
    runs: int,
    folder: str | PathLike[str],
    definition: Mapping[str, Any],
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: parallel.Progress = None,
    finish: Callable[[Journal], None] | None = None,
) -> Journal:
    """Do those of `work(0)` to `work(runs - 1)` that the folder lacks. Iterate over the result.

    `work` must be picklable, depend only on its argument and return what JSON can hold.
    `definition` is all that decides the results: a folder with another is refused. `finish` is
    called while the folder is still held.
    """
    runs = whole_number("runs", runs, 1, MAX_RUNS)
    parallel.workers(n_jobs)  # refuses a bad value before the folder is made
    with hold(Path(folder).absolute(), definition, runs) as journal:
        if progress:
            progress(len(journal), runs)
        if len(journal) < runs or journal.interrupted:
            todo = (run for run in range(runs) if run not in journal or run in journal.interrupted)
            records = parallel.spread(partial(_attempt, work), todo, n_jobs, scheduler)
            with closing(records):
                for record in records:
                    journal.add(record)
                    if progress:
                        progress(len(journal), runs)
        if finish:
            finish(journal)
    return journal


def cause(error: Exception) -> str:
    """An error as a record holds it: the name of its class, a colon, and its message."""
    return f"{type(error).__name__}: {error}"[:_LONGEST_CAUSE]


def _attempt(work: Callable[[int], Any], run: int) -> Record:
    """Do one run. A failure is recorded, but an interruption stops the study."""
    try:
        return Record(run, value=plain(work(run)), failure="")
    except Exception as error:
        raise_if_interrupted(error)
        return Record(run, value=None, failure=cause(error))
