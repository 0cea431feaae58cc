"""Seeds, workers and progress. Randomness is drawn for each task, never for each worker."""

from __future__ import annotations

import numbers
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import TypeVar

import numpy as np

from fastbranch.errors import FitError, InputError

T = TypeVar("T")
R = TypeVar("R")
Rng = int | np.random.Generator | np.random.SeedSequence | None
Progress = Callable[[int, int], None] | None
_BATCHES = 100  # for each thread: enough to end together, and few enough to hand over cheaply
_WATCH_SECONDS = 0.5  # soon enough that no one sees an orphan at work


def seed_of(rng: Rng) -> int:
    """An integer that reproduces the run. It is drawn if `rng` is a generator or None."""
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(f"rng must be a seed of 0 or more, a NumPy Generator or None, not {rng!r}")


def stream(seed: int, *task: int) -> np.random.Generator:
    """The random numbers of one task."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=task))


def workers(n_jobs: int) -> int:
    if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0 or n_jobs > 1024:
        raise InputError(f"jobs must be from 1 to 1024, or -1 for every core, not {n_jobs!r}")
    if n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count

    return max(1, int(cpu_count()) + 1 + n_jobs)


def run(
    work: Callable[[T], R], tasks: Sequence[T], n_jobs: int, progress: Progress = None
) -> list[R]:
    """Map in order over threads. This suits work that is spent in the kernels."""
    if min(workers(n_jobs), len(tasks)) <= 1:
        results: Iterable[R] = map(work, tasks)
    else:
        from joblib import Parallel, delayed

        batch = 1 + len(tasks) // (_BATCHES * workers(n_jobs))
        pool = Parallel(workers(n_jobs), "threading", return_as="generator", batch_size=batch)
        results = pool(delayed(work)(task) for task in tasks)
    done = []
    for result in results:
        done.append(result)
        if progress:
            progress(len(done), len(tasks))
    return done


def together(work: Callable[[threading.Event], R], threads: int) -> list[R]:
    """Run one function in this thread and in others, for work that shares itself out.

    It should return soon after its event is set, as that is on Ctrl-C or an error. joblib is not
    used, since it looks for results only every 10 ms, which is much of a short simulation.
    """
    abandoned = threading.Event()

    def share() -> R:
        try:
            return work(abandoned)
        except BaseException:
            abandoned.set()
            raise

    with ThreadPoolExecutor(threads) as pool:
        try:
            others = [pool.submit(share) for _ in range(threads - 1)]
            return [share(), *(other.result() for other in others)]
        finally:
            abandoned.set()


def spread(
    work: Callable[[T], R], tasks: Iterable[T], n_jobs: int, scheduler: str | None = None
) -> Generator[R, None, None]:
    """Yield results as they finish, from processes or from the Dask cluster at `scheduler`.

    Tasks are taken lazily, so memory does not grow with their number. The first one runs here,
    which compiles the kernels once for all local workers.
    """
    tasks = iter(tasks)
    if scheduler is None and workers(n_jobs) == 1:
        yield from map(work, tasks)
        return
    from joblib import Parallel, delayed

    if scheduler is None:
        yield from map(work, islice(tasks, 1))
        work = partial(_while_parent_lives, os.getpid(), work)
    with _backend(workers(n_jobs), scheduler) as count:
        pool = Parallel(count, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from pool(delayed(work)(task) for task in tasks)


def _while_parent_lives(parent: int, work: Callable[[T], R], task: T) -> R:
    if os.getpid() != parent:
        _watch_parent(parent)
    return work(task)


@cache  # once in each worker
def _watch_parent(parent: int) -> None:
    """End this process if its parent is killed, which gives the parent no chance to do so."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere, an orphan keeps the number of its parent
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _backend(n_jobs: int, scheduler: str | None) -> Iterator[int]:
    from joblib import parallel_config

    if scheduler is not None:
        from fastbranch._cluster import connect

        with connect(scheduler) as (backend, count), parallel_config(backend):
            yield count
        return
    try:
        with parallel_config("loky", inner_max_num_threads=1):
            yield n_jobs
    except BrokenExecutor as error:
        raise FitError("a worker process died, perhaps for lack of memory") from error
