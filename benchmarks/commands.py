"""The command line, as whole processes."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .screens import base_screen, plate, reference

# Linux's ru_maxrss starts from the parent's size, so the process reports its own high-water mark.
_MEASURED = """
import atexit, re
from fastbranch.cli.app import start
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
start()
"""
_ANALYZE = ["analyze", "--example", "simulated", "-o", "report", "--force"]


class _Process:
    number, repeat, warmup_time = 1, 3, 0

    def setup(self):
        self.folder = tempfile.TemporaryDirectory()
        path = Path(self.folder.name, "screen.csv")
        base_screen(0)[1].to_frame().to_csv(path, index=False)
        self.fit = ["fit", str(path), "--model", "base"]

    def teardown(self):
        self.folder.cleanup()

    def _run(self, *args, program=("-m", "fastbranch"), **env):
        command, env = [sys.executable, *program, *args], os.environ | env
        return subprocess.check_output(
            command, env=env, cwd=self.folder.name, stderr=subprocess.PIPE
        )


class Commands(_Process):
    """With the kernels compiled. `predict` and `plan` start from the example's analysis."""

    def setup(self):
        super().setup()
        self.time_fit()
        self.time_analyze()

    def time_help(self):
        self._run("--help")

    def time_fit(self):
        self._run(*self.fit)

    def time_analyze(self):
        self._run(*_ANALYZE)

    def time_predict(self):
        self._run("predict", "report")

    def time_plan(self):
        self._run("plan", "report")

    def track_peak_memory_of_fit(self):
        return self._peak_memory(*self.fit)

    def track_peak_memory_of_analyze(self):
        plate().to_frame().to_csv(Path(self.folder.name, "plate.csv"), index=False)
        return self._peak_memory("analyze", "plate.csv", "-o", "plate", "--force")

    track_peak_memory_of_fit.unit = track_peak_memory_of_analyze.unit = "MB"

    def _peak_memory(self, *args):
        return int(self._run(*args, program=("-c", _MEASURED)).split()[-1]) * 1024 / 1e6


class Cores(_Process):
    """Work that splits well, on one core, and on as many as a command takes unasked."""

    params = (("screens", "study", "bootstrap"), (1, None))
    param_names = ("work", "jobs")
    repeat, rounds = 1, 1

    def setup(self, work, jobs):
        if work == "screens" and reference() is None:
            raise NotImplementedError("FASTBRANCH_REFERENCE_DATA is not set")
        super().setup()
        compiling = {"screens": _ANALYZE[:3], "study": ["study", "base", "--runs", "1"]}
        self._run(*compiling.get(work, self.fit))

    def teardown(self, *params):
        super().teardown()

    def time_work(self, work, jobs):
        self.run_work(work, jobs, is_long=False)

    def run_work(self, work, jobs, is_long):
        """The long form takes half a minute on one core, so that starting up is little of it."""
        if work == "screens":  # 54 of them, or 9
            name = "thunor_hts007.csv" if is_long else "harris_pc9_sublines.csv"
            command = ["analyze", str(reference() / "plates" / name)]
        elif work == "study":
            command = ["study", "base", "--runs", "300" if is_long else "30"]
        else:
            resamples = "8000" if is_long else "1000"
            command = [*self.fit, "--intervals", "bootstrap", "--resamples", resamples]
        self._run(*command, *(["--jobs", str(jobs)] if jobs else []))


class FirstRun(_Process):
    """With an empty cache, so that the kernels are compiled."""

    repeat, rounds = 1, 1

    def time_fit(self):
        self._uncached(*self.fit)

    def time_analyze(self):
        self._uncached(*_ANALYZE)

    def _uncached(self, *args):
        with tempfile.TemporaryDirectory() as cache:
            self._run(*args, NUMBA_CACHE_DIR=cache)
