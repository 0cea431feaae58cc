"""Jobs, and the worker processes that run them outside the server's own."""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from fastbranch.web.worker import CANCELLED, FAILED, Ending, Step, Work

_START = "from fastbranch.web.worker import main; main({})"
# A worker that is kept has its libraries loaded, and remembers what it drew for predictions. Two
# let a file be read beside an analysis; each holds a few hundred MB.
_MOST_IDLE = 2
_WAIT_SECONDS = 0.1  # between looks at whether a job that waits has been cancelled
_CRASH = "the work stopped without an answer, perhaps for lack of memory; you can try it again"
Process = subprocess.Popen[bytes]


class Job:
    """One piece of work. It has an `ending` once it is over."""

    def __init__(self, label: str) -> None:
        self.step = Step(label)
        self.ending: Ending | None = None
        self.process: Process | None = None  # only while that works for it
        self._over = threading.Event()

    def wait(self, seconds: float) -> bool:
        """Give it this long to end, and say whether it has."""
        return self._over.wait(seconds)

    def end(self, ending: Ending) -> None:
        """Record how it ended, unless that is known already."""
        self.ending = self.ending or ending
        self._over.set()


class Workers:
    """Starts processes as jobs need them. Their temporary files go in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._idle: list[Process] = []
        self._running: set[Job] = set()

    def start(self, label: str, work: Work, after: Job | None = None) -> Job:
        """Begin a job, or have it begin once the job `after` is over."""
        job = Job(label)
        with self._lock:
            self._running.add(job)
        threading.Thread(target=self._run, args=(job, work, after), daemon=True).start()
        return job

    def cancel(self, job: Job) -> None:
        """Stop a job at once, wherever it is."""
        with self._lock:
            job.end(Ending(CANCELLED))
            if job.process:
                _kill(job.process)

    def close(self) -> None:
        """Stop every job and process."""
        for job in list(self._running):
            self.cancel(job)
        with self._lock:
            while self._idle:
                _dismiss(self._idle.pop())

    def _run(self, job: Job, work: Work, after: Job | None) -> None:
        """Follow a job to its end, in a thread of its own."""
        own_step = job.step
        while after and not after.wait(_WAIT_SECONDS) and not job.ending:
            job.step = after.step
        job.step = own_step
        ending = None
        with suppress(OSError, EOFError, pickle.UnpicklingError):  # the process has died
            with self._lock:
                job.process = None if job.ending else self._free_process()
            if job.process:
                ending = _converse(job, job.process, work)
        with self._lock:
            process, job.process = job.process, None
            if process and ending and not job.ending:
                self._idle.append(process)
                process = self._idle.pop(0) if len(self._idle) > _MOST_IDLE else None
            if process:
                _dismiss(process)
            self._running.discard(job)
            job.end(ending or Ending(FAILED, message=_CRASH))

    def _free_process(self) -> Process:
        """The worker that was used last, or a new one."""
        while self._idle:
            if (process := self._idle.pop()).poll() is None:
                return process
            _dismiss(process)
        settings = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "MPLBACKEND": "agg",
            "PYTHONWARNINGS": "ignore:resource_tracker",  # which would tell of each cancelled job
            "TMPDIR": str(self._folder),
        }
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _START.format(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            start_new_session=True,  # so that Ctrl-C reaches only the server, which stops them
        )


def _converse(job: Job, process: Process, work: Work) -> Ending:
    """Hand over the work, and keep the job's step up to date until the ending comes."""
    assert process.stdin
    assert process.stdout
    process.stdin.write(pickle.dumps(work))
    process.stdin.flush()
    while not isinstance(message := pickle.load(process.stdout), Ending):
        job.step = message
    return message


def _dismiss(process: Process) -> None:
    with suppress(OSError), process:  # which closes its pipes
        _kill(process)


def _kill(process: Process) -> None:
    """End a worker and those that it started. joblib's tracker outlives this, to tidy up."""
    if process.poll() is None and hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGTERM)
    process.kill()
    process.wait()
