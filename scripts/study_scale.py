"""The peak memory of a 10,000-run study on a tiny design, against that of a 1,000-run one.

    python scripts/study_scale.py [--jobs N]

Each study is a `fastbranch study` process of its own, with its table, summary and plots. The
target is a ratio of at most 1.2. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

TARGET = 1.2
STUDY = """
starts = 1
design = { doses = [0], times = [0, 1, 2], replicates = 4, cells = 200 }
truth = { beta_s = [0.1, 0.3], alpha_s = { equal = "beta_s", plus = [0, 0.2] } }

[model]
types = ["s"]
reactions = [{ kind = "division", type = "s" }, { kind = "death", type = "s" }]
parameters = { alpha_s = [0, 1], beta_s = [0, 1], c = 1 }
"""


def peak_megabytes(folder: Path, runs: int, jobs: int) -> float:
    command = [sys.executable, "-c", "from fastbranch.cli.app import main; main()", "study"]
    command += [folder / "tiny.toml", "-o", folder / str(runs), f"--runs={runs}", f"--jobs={jobs}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the study of {runs} runs failed")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=1)
    jobs = parser.parse_args().jobs
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "tiny.toml").write_text(STUDY)
        peak_megabytes(folder, 1, 1)  # compiling the kernels would hide any growth
        small, large = (peak_megabytes(folder, runs, jobs) for runs in (1000, 10_000))
    print(f"1,000 runs: {small:.0f} MB; 10,000 runs: {large:.0f} MB; ratio {large / small:.3f}")
    return 0 if large <= TARGET * small else 1


if __name__ == "__main__":
    sys.exit(main())
