"""Time this checkout against another commit, in turn and in the same run.

    python -m benchmarks.paired                       # every row, against release 0.3.0
    python -m benchmarks.paired --base main fit study

A machine's speed drifts by tens of percent, so only times that were taken in turn can be compared.
Each row is an asv benchmark. It is set up once in a process of each version, and the two processes
then take turns. The ratio is the median over those pairs.
"""

import argparse
import importlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from .timing import seconds

ROOT = Path(__file__).resolve().parent.parent
LAST_RELEASE = "e1868a4"
_BASE_SCREENS = tuple((index,) for index in range(10))
_PLATE_FILES = tuple((index,) for index in range(12))


class Row(NamedTuple):
    """A benchmark, as "module.Class.method", and how to time it."""

    benchmark: str
    cases: tuple = ((),)  # the arguments of each `setup`; the row's time is the median over them
    arguments: tuple = ()  # of the method
    calls: int = 1  # in one timing
    pairs: int = 5
    summed: bool = False  # whether the cases are parts of one job, whose times add up


ROWS = {
    "verdicts": Row("verdicts.RealPlates.time_verdicts", _PLATE_FILES, (0,), pairs=1, summed=True),
    "value": Row("inference.Likelihood.time_value", _BASE_SCREENS, calls=2000),
    "gradient": Row("inference.Likelihood.time_value_and_gradient", _BASE_SCREENS, calls=500),
    "onset": Row("inference.Likelihood.time_value_with_onset", _BASE_SCREENS, calls=200),
    "eight-types": Row("inference.Likelihood.time_value_of_8_types", _BASE_SCREENS, calls=50),
    "fit": Row("inference.Fit.time_20_starts", _BASE_SCREENS),
    "bootstrap": Row("inference.Fit.time_100_bootstrap_refits", _BASE_SCREENS, pairs=3),
    "study": Row("simulation.Cores.time_100_screen_study", ((2,),), (2,), pairs=3),
    "simulation": Row(
        "simulation.Simulation.time_exact",
        tuple(("base", index) for index in range(10)),
        ("base",),
        pairs=3,
    ),
    "analyze-command": Row("commands.Commands.time_analyze"),
    "fit-command": Row("commands.Commands.time_fit"),
    "predict-command": Row("commands.Commands.time_predict", pairs=3),
    "further-predict": Row("verdicts.Predictions.time_further"),
    "plan-command": Row("commands.Commands.time_plan", pairs=3),
    "first-fit": Row("commands.FirstRun.time_fit", pairs=1),
    "first-analyze": Row("commands.FirstRun.time_analyze", pairs=1),
}


class Version:
    """A process that runs the benchmarks on the package in one folder."""

    def __init__(self, folder):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "benchmarks.paired", "--serve"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def seconds(self, name, case):
        print(name, case, file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        if not answer:
            sys.exit(f"the row {name} failed")
        return float(answer)

    def close(self):
        self.process.communicate()


def serve():
    """Answer each line "ROW CASE" with a time. A case is set up when it is first asked for."""
    current, call = None, None
    for line in sys.stdin:
        name, case = line.split()
        row = ROWS[name]
        if line != current:
            module, kind, method = row.benchmark.split(".")
            benchmark = getattr(importlib.import_module(f"benchmarks.{module}"), kind)()
            benchmark.setup(*row.cases[int(case)])
            current, call = line, getattr(benchmark, method)
        print(seconds(lambda: call(*row.arguments), row.calls, repeat=1), flush=True)  # noqa: B023


def compare(name, base, checkout):
    """The time of each version, and how many times as fast the checkout is."""
    row, times = ROWS[name], []
    for case in range(len(row.cases)):
        pairs = [(base.seconds(name, case), checkout.seconds(name, case)) for _ in range(row.pairs)]
        before, after = map(median, zip(*pairs, strict=True))
        times.append((before, after, median(old / new for old, new in pairs)))
    before, after, ratios = zip(*times, strict=True)
    if row.summed:
        return sum(before), sum(after), sum(before) / sum(after)
    return median(before), median(after), median(ratios)


def export(commit, folder):
    """Put a commit's files in a folder, with this checkout's benchmarks in place of its own."""
    if not (folder / "fastbranch").is_dir():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks", dirs_exist_ok=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--base", default=LAST_RELEASE, help="the commit to compare with")
    parser.add_argument("--keep", type=Path, help="a folder for it, to keep its compiled kernels")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        return serve()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep.resolve() if args.keep else Path(scratch)
        export(args.base, folder)
        base, checkout = Version(folder), Version(ROOT)
        print(f"{'':18}{args.base:>12}{'checkout':>12}   times as fast")
        for name in args.rows or ROWS:
            if name == "verdicts" and "FASTBRANCH_REFERENCE_DATA" not in os.environ:
                print(f"{name:18}needs FASTBRANCH_REFERENCE_DATA")
                continue
            before, after, ratio = compare(name, base, checkout)
            print(f"{name:18}{before:10.3g} s{after:10.3g} s   {ratio:.2f}", flush=True)
        base.close()
        checkout.close()
    return None


if __name__ == "__main__":
    main()
