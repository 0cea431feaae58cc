"""The command line, as whole processes."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .screens import base_screen

# Linux's ru_maxrss starts from the parent's size, so the process reports its own high-water mark.
_MEASURED = """
import atexit, re
from fastbranch.cli.app import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


class Commands:
    number, repeat, warmup_time = 1, 3, 0

    def setup(self):
        self.folder = tempfile.TemporaryDirectory()
        path = Path(self.folder.name, "screen.csv")
        base_screen(0)[1].to_frame().to_csv(path, index=False)
        self.fit = ["fit", str(path), "--model", "base"]
        self.time_fit()

    def teardown(self):
        self.folder.cleanup()

    def _run(self, *args, program=("-m", "fastbranch"), **env):
        command, env = [sys.executable, *program, *args], os.environ | env
        return subprocess.check_output(
            command, env=env, cwd=self.folder.name, stderr=subprocess.PIPE
        )

    def time_help(self):
        self._run("--help")

    def time_fit(self):
        self._run(*self.fit)

    def time_first_fit(self):
        with tempfile.TemporaryDirectory() as cache:
            self._run(*self.fit, NUMBA_CACHE_DIR=cache)

    time_first_fit.repeat = time_first_fit.rounds = 1

    def track_peak_memory_of_fit(self):
        return int(self._run(*self.fit, program=("-c", _MEASURED)).split()[-1]) * 1024 / 1e6

    track_peak_memory_of_fit.unit = "MB"
