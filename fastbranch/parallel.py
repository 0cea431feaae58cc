"""Seeds, workers and progress. Randomness is drawn for each task, never for each worker."""

from __future__ import annotations

import math
import numbers
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from fastbranch.errors import FitError, InputError
from fastbranch.helpers import DIED, Helper, ends, watch_parent

T = TypeVar("T")
R = TypeVar("R")
Rng = int | np.random.Generator | np.random.SeedSequence | None
Progress = Callable[[int, int], None] | None
_BATCHES = 100  # for each thread: enough to end together, and few enough to hand over cheaply
# A helper takes about a second to start, and so saves nothing on less work than this.
_WORTH_HELPERS_SECONDS = 1.5
_NUMERICS = "fastbranch.inference.fitting"  # which brings the libraries that all work needs
_TRIAL_SECONDS = 0.1  # of work, from which the length of the rest is judged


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
    work: Callable[[T], R], tasks: Sequence[T], n_jobs: int, progress: Progress = None
) -> list[R]:
    """Map in order over this process and helpers. This suits work that is spent in Python.

    Helpers are slow to start, so tasks are done here alone until it is clear that the rest will
    repay that, or unless some are there already. None gets a task before it is ready.
    """
    count = min(workers(n_jobs), len(tasks))
    results: dict[int, R] = {}
    todo, batch = deque(range(len(tasks))), 1 + len(tasks) // (_BATCHES * max(count, 1))

    def share(
        helper: Helper, ready: Future[None], reserve: int, abandoned: threading.Event
    ) -> None:
        """Hand batches to a helper while more than `reserve` tasks are left."""

        def has_work() -> bool:
            return len(todo) > reserve and not abandoned.is_set()

        if ends(ready, while_so=has_work) and not ready.exception():
            while has_work() and (places := _taken(todo, batch)):
                found = helper.map(work, [tasks[place] for place in places], abandoned)
                results.update(zip(places, found, strict=False))

    def work_here(should_stop: Callable[[], bool]) -> None:
        while not should_stop() and (places := _taken(todo, 1)):
            results[places[0]] = work(tasks[places[0]])
            if progress:
                progress(len(results), len(tasks))

    began = math.inf

    def repays_helpers() -> bool:
        nonlocal began
        if len(results) == 1:  # that one may have had to load or compile the kernels
            began = time.monotonic()
        spent = time.monotonic() - began
        ahead = spent / max(len(results) - 1, 1) * len(todo)
        is_long = spent > _TRIAL_SECONDS and ahead > _WORTH_HELPERS_SECONDS
        return count > 1 and (is_long or Helper.any_started())

    work_here(should_stop=repays_helpers)
    if todo:
        works: list[Callable[[threading.Event], None]] = [lambda event: work_here(event.is_set)]
        for helper, ready in Helper.started(count - 1, [_NUMERICS]):
            # Until near the end, a second batch waits, so that the helper never does.
            works += [partial(share, helper, ready, reserve) for reserve in (0, 2 * count * batch)]
        together(works)
        if progress:
            progress(len(tasks), len(tasks))
    return [results[place] for place in range(len(tasks))]


def start_helpers(n_jobs: int, most: int, *modules: str) -> None:
    """Have up to `most` helpers load these modules, for a `run_in_processes` that is to come."""
    Helper.started(min(workers(n_jobs) - 1, most), modules)


def _taken(todo: deque[int], most: int) -> list[int]:
    """The next few, while other threads may take some too."""
    places = []
    with suppress(IndexError):
        for _ in range(most):
            places.append(todo.popleft())
    return places


def _collected(results: Iterable[R], total: int, progress: Progress) -> list[R]:
    done = []
    for result in results:
        done.append(result)
        if progress:
            progress(len(done), total)
    return done


def together(works: Sequence[Callable[[threading.Event], R]]) -> list[R]:
    """Run the first function in this thread and each other in its own, to share out some work.

    Each should return soon after its event is set, as that is on Ctrl-C or an error. joblib is not
    used, since it looks for results only every 10 ms, which is much of a short simulation.
    """
    abandoned = threading.Event()

    def share(work: Callable[[threading.Event], R]) -> R:
        try:
            return work(abandoned)
        except BaseException:
            abandoned.set()
            raise

    with ThreadPoolExecutor(len(works)) as pool:
        try:
            others = [pool.submit(share, work) for work in works[1:]]
            return [share(works[0]), *(other.result() for other in others)]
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
    from joblib import Parallel, delayed

    if scheduler is None:
        work = partial(_while_parent_lives, os.getpid(), work)
    with _backend(count, scheduler) as jobs:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from pool(delayed(work)(task) for task in tasks)


def _while_parent_lives(parent: int, work: Callable[[T], R], task: T) -> R:
    if os.getpid() != parent:
        watch_parent(parent)
    return work(task)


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
        raise FitError(DIED) from error
