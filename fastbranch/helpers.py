"""Processes that take a share of this one's work, and stay for a while in case there is more."""

from __future__ import annotations

import gc
import importlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing import resource_tracker
from typing import Any, ClassVar, TypeVar

from fastbranch.errors import FitError

T = TypeVar("T")
R = TypeVar("R")
DIED = "a worker process died, perhaps for lack of memory"
# Importing the libraries makes many lasting objects and no garbage. Searching among them would take
# a fifth of a short command's time. These are some tens of MB; Python's default is 700 or 2,000.
OBJECTS_BETWEEN_COLLECTIONS = 200_000
_IDLE_SECONDS = 300  # after which a helper ends, as joblib's workers do
_LOOK_SECONDS = 0.005  # between looks at whether a wait is still needed
_WATCH_SECONDS = 0.5  # soon enough that no one sees an orphan at work
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}  # each has one core


class Helper:
    """One such process. joblib's own pool cannot say when a worker is ready."""

    _all: ClassVar[list[Helper]] = []
    _lock = threading.RLock()

    def __init__(self) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_settle, initargs=[os.getpid()], env=_ONE_THREAD
        )

    @classmethod
    def started(cls, count: int, modules: Sequence[str]) -> list[tuple[Helper, Future[None]]]:
        """Up to this many, each with the future that ends when it has loaded these modules."""
        found: list[tuple[Helper, Future[None]]] = []
        if multiprocessing.current_process().daemon:  # as in a user's own pool; it may start none
            return found
        with cls._lock:
            with suppress(OSError):  # where no process can be started, this one does all the work
                cls._all += [cls() for _ in range(count - len(cls._all))]
            for helper in cls._all[:count]:
                try:
                    with _deaf_to_ctrl_c():
                        found.append((helper, helper._pool.submit(_load, modules)))  # noqa: SLF001
                except (BrokenExecutor, OSError):
                    helper.stop()
        return found

    @classmethod
    def any_started(cls) -> bool:
        """Whether there is one already."""
        return bool(cls._all)

    @classmethod
    def stop_all(cls) -> None:
        """End them now, which is quicker than for each to close its libraries."""
        for helper in list(cls._all):
            helper.stop()

    def map(self, work: Callable[[T], R], tasks: list[T], abandoned: threading.Event) -> list[R]:
        """The results of these tasks; or none, if they are `abandoned` meanwhile."""
        try:
            future = self._pool.submit(_each, work, tasks)
            if ends(future, while_so=lambda: not abandoned.is_set()):
                return list(future.result())
        except BrokenExecutor as error:
            self.stop()
            raise FitError(DIED) from error
        self.stop()
        return []

    def stop(self) -> None:
        """End it, whatever it is doing."""
        with self._lock, suppress(ValueError):
            self._all.remove(self)
        # The pool's own `kill_workers` prints a traceback if a task has only just been submitted.
        for process in list((self._pool._processes or {}).values()):  # noqa: SLF001
            process.terminate()
        self._pool.shutdown()


def ends(future: Future[Any], while_so: Callable[[], bool]) -> bool:
    """Wait for a future for as long as that is of use, and say whether it has ended."""
    while not future.done() and while_so():
        wait([future], _LOOK_SECONDS)
    return future.done()


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Put Ctrl-C off. A process that is started meanwhile never hears it, even while it loads."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # which the start needs, and which would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _settle(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends its helpers
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    watch_parent(parent)


def _load(modules: Sequence[str]) -> None:
    for name in modules:
        importlib.import_module(name)


def _each(work: Callable[[Any], R], tasks: list[Any]) -> list[R]:
    return [work(task) for task in tasks]


@cache  # once in each worker
def watch_parent(parent: int) -> None:
    """End this process if its parent is killed, which gives the parent no chance to do so."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere, an orphan keeps the number of its parent
        threading.Thread(target=watch, daemon=True).start()
