"""What `analyze` finds on simulated plates with and without a marker, and how its intervals hold.

    python scripts/marker_calibration.py out/marker --jobs 2

A stopped run resumes.
"""

import argparse
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from plates import FAULTS, realistic

import fastbranch as fb
from fastbranch.studies.runner import run_all

PROPORTIONAL, WRONG = {"proportional": True}, {"marker_error": 0.02}
ROWS = {  # the arguments of `realistic`
    "proportional, totals": PROPORTIONAL,
    "proportional, reporter": PROPORTIONAL | {"marker": "reporter"},
    "proportional, wrong reporter": PROPORTIONAL | {"marker": "reporter"} | WRONG,
    "proportional, flow": PROPORTIONAL | {"marker": "flow"},
    "proportional, start": PROPORTIONAL | {"marker": "start"},
    "own doses, reporter": {"induced": True, "marker": "reporter"},
    "none, totals": {},
    "none, reporter": {"marker": "reporter"},
    "none, wrong reporter": {"marker": "reporter"} | WRONG,
    "none, flow": {"marker": "flow"},
    "none, start": {"marker": "start"},
    "none, reporter, faults": {"marker": "reporter"},
    "slight, reporter": {"proportional": (0.005, 0.05), "marker": "reporter"},
}
MISHAPS = (*FAULTS, ("medium-changes", "failed-scans"), ("mispipetted",), ("stimulation",))
QUANTITIES = ("starting_share", "induced_share")


def judge(row: str, seed: int, index: int) -> dict[str, object]:
    faults = MISHAPS[index % len(MISHAPS)] if row.endswith("faults") else ()
    number = seed + 1000 * list(ROWS).index(row) + index
    screen, truth = realistic(number, faults=faults, **ROWS[row])
    analysis = fb.analyze(screen, rng=number)
    found = analysis.estimates
    return {
        "finding": analysis.finding or analysis.reason,
        "estimates": {name: [truth[name], *found[name][:3]] for name in QUANTITIES if found},
    }


def report(row: str, records: list) -> None:
    results = [record.value for record in records if not record.failure]
    findings = dict(Counter(result["finding"] for result in results).most_common())
    print(f"{row}: {findings} of {len(records)}; failed {len(records) - len(results)}")
    for name in QUANTITIES:
        rows = [result["estimates"][name] for result in results if result["estimates"]]
        true, value, low, high = np.array(rows, float).reshape(-1, 4).T
        print(
            f"  {name}: covered in {np.sum((low <= true) & (true <= high))} of {len(true)} "
            f"({np.sum(true > high)} too low), median width {np.median(high - low):.3f}, "
            f"median error {np.median(abs(value - true)):.3f}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--seed", type=int, default=6_100_000, help="the default was not used in development"
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--screens", type=int, default=100, help="in each row")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    args = parser.parse_args()
    for row in args.rows:
        work, definition = partial(judge, row, args.seed), {"row": row, "seed": args.seed}
        folder = args.folder / row.replace(", ", "-").replace(" ", "-")
        report(row, sorted(run_all(work, args.screens, folder, definition, args.jobs)))


if __name__ == "__main__":
    main()
