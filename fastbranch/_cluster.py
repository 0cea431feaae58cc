"""A joblib backend for a Dask cluster.

joblib's own waits forever for a task that Dask has given up on, and runs everything in the calling
process if the cluster has one thread when work begins, as one fed by a batch queue often has.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from joblib.parallel import ParallelBackendBase

from fastbranch._version import __version__
from fastbranch.errors import FitError, InputError
from fastbranch.processor import DIFFERENT_RESULTS, processor

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 10, 600
_ROOM = 128  # threads to keep supplied at least, so that workers who join later find tasks


class _Backend(ParallelBackendBase):  # type: ignore[misc]
    """Hands joblib's tasks to a Dask client."""

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        future = self._client.submit(_guarded(func), pure=False)
        future.add_done_callback(callback)
        return future

    apply_async = submit  # its name before joblib 1.5

    def retrieve_result_callback(self, future: Any) -> Any:
        return future.result()


@contextmanager
def connect(scheduler: str) -> Iterator[tuple[_Backend, int]]:
    """The backend, and the number of jobs to ask joblib for."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install fastbranch with the extra [dask]"
        ) from None
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address, tcp://HOST:PORT, not {scheduler!r}")
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        try:
            _check_cluster(client)
            yield _Backend(client), max(_ROOM, sum(client.nthreads().values()))
        except KilledWorker as error:
            raise FitError("one task killed several Dask workers in turn") from error
        except ImportError as error:
            raise InputError(f"a Dask worker lacks fastbranch {__version__}: {error}") from None
        except CancelledError as error:
            raise FitError(f"lost the Dask scheduler at {scheduler}") from error


def _check_cluster(client: Any) -> None:
    """Refuse, before any work, a scheduler or a worker with another release or none."""

    # Nested, so that they travel whole to a machine without fastbranch.
    def release() -> str:
        try:
            import fastbranch
        except ImportError:
            return "none"
        return fastbranch.__version__

    def compiles_for() -> str:
        from fastbranch.processor import processor

        return processor()

    if (theirs := client.run_on_scheduler(release)) != __version__:
        raise InputError(f"the Dask scheduler needs fastbranch {__version__}, and has {theirs}")
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"no Dask worker joined within {_FIRST_WORKER_SECONDS} s") from None
    releases = client.run(release)
    if wrong := {worker: theirs for worker, theirs in releases.items() if theirs != __version__}:
        worker, theirs = min(wrong.items())
        raise InputError(
            f"the Dask workers need fastbranch {__version__}, and {len(wrong)} of {len(releases)} "
            f"do not have it: {worker} has {theirs}"
        )
    if len(processors := {processor(), *client.run(compiles_for).values()}) > 1:
        logging.getLogger("fastbranch").warning(
            f"this machine and the Dask workers have the processors {', '.join(sorted(processors))}"
            f"; {DIFFERENT_RESULTS}"
        )


def _guarded(task: Callable[[], Any]) -> Callable[[], Any]:
    """The task, for a worker that may have joined since the cluster was checked."""
    import cloudpickle

    needed, packed = __version__, cloudpickle.dumps(task)

    def run() -> Any:
        import pickle

        import fastbranch

        if fastbranch.__version__ != needed:
            raise ImportError(f"it has {fastbranch.__version__}")
        return pickle.loads(packed)()

    return run
