"""Seeds, workers and progress. Randomness is drawn for each task, never for each worker."""

from __future__ import annotations

import numbers
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache, partial
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from fastbranch.errors import FitError, InputError

T = TypeVar("T")
R = TypeVar("R")
Rng = int | np.random.Generator | np.random.SeedSequence | None
Progress = Callable[[int, int], None] | None
_BATCHES = 100  # for each thread: enough to end together, and few enough to hand over cheaply
# A worker takes about a second to start, so two of them save nothing on less work than this.
_WORTH_WORKERS_SECONDS = 3.0
_TRIAL_SECONDS = 0.1  # of work, from which the length of the rest is judged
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
    """The number that `n_jobs` stands for: -1 is every core, -2 all but one, and so on."""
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
    threads = min(workers(n_jobs), len(tasks))
    if threads <= 1:
        return _collected(map(work, tasks), len(tasks), progress)
    from joblib import Parallel, delayed

    batch = 1 + len(tasks) // (_BATCHES * threads)
    pool = Parallel(threads, "threading", return_as="generator", batch_size=batch)
    return _collected(pool(delayed(work)(task) for task in tasks), len(tasks), progress)


def run_in_processes(
    work: Callable[[T], R],
    tasks: Sequence[T],
    n_jobs: int,
    progress: Progress = None,
    more_to_come: bool = False,
) -> list[R]:
    """Map in order over processes. This suits work that is spent in Python, which threads share.

    Workers are slow to start, so tasks are done here until it is clear that the rest will repay
    that. Pass `more_to_come` if later calls will, and the kernels are known to be compiled.
    """
    count = min(workers(n_jobs), len(tasks))

    def results() -> Generator[R, None, None]:
        done, began = 0, 0.0
        while done < len(tasks) and (count == 1 or not more_to_come):
            yield work(tasks[done])
            done += 1
            if done == 1:  # that one may have had to load or compile the kernels
                began = time.monotonic()
            spent = time.monotonic() - began
            ahead = spent / max(done - 1, 1) * (len(tasks) - done)
            if count > 1 and spent > _TRIAL_SECONDS and ahead > _WORTH_WORKERS_SECONDS:
                break
        if done < len(tasks):
            batch = 1 + len(tasks) // (_BATCHES * count)
            yield from _from_workers(work, tasks[done:], count, "generator", batch)

    with closing(results()) as found:
        return _collected(found, len(tasks), progress)


def _collected(results: Iterable[R], total: int, progress: Progress) -> list[R]:
    done = []
    for result in results:
        done.append(result)
        if progress:
            progress(len(done), total)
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
    tasks, count = iter(tasks), workers(n_jobs)
    if scheduler is None:
        first = list(islice(tasks, 1))
        soon = list(islice(tasks, count))  # no more workers are started than have a task
        tasks, count = chain(soon, tasks), len(soon)
        yield from map(work, first)
        if count <= 1:
            yield from map(work, tasks)
            return
    yield from _from_workers(work, tasks, count, "generator_unordered", 1, scheduler)


def _from_workers(
    work: Callable[[T], R],
    tasks: Iterable[T],
    n_jobs: int,
    order: str,
    batch: int,
    scheduler: str | None = None,
) -> Iterator[R]:
    """Yield results from processes or a cluster. `order` is joblib's `return_as`."""
    from joblib import Parallel, delayed

    if scheduler is None:
        work = partial(_while_parent_lives, os.getpid(), work)
    with _backend(n_jobs, scheduler) as count:
        pool = Parallel(count, return_as=order, batch_size=batch, max_nbytes=None)
        yield from pool(delayed(work)(task) for task in tasks)


def _while_parent_lives(parent: int, work: Callable[[T], R], task: T) -> R:
    if os.getpid() != parent:
        watch_parent(parent)
    return work(task)


@cache  # once in each worker
def watch_parent(parent: int) -> None:
    """End this process if its parent is killed, which gives the parent no chance to do so."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere, an orphan keeps the number of its parent
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _backend(n_jobs: int, scheduler: str | None) -> Iterator[int]:
    """Have joblib use local processes or a cluster, and yield the jobs to ask it for."""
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
