"""How often `analyze`, with its defaults, calls induction.

    python scripts/calibration.py out/calibration --jobs 2

The rows for other people's screens need FASTBRANCH_REFERENCE_DATA. A stopped run resumes.
"""

import argparse
import os
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from plates import FAULTS, realistic

import fastbranch as fb
from fastbranch.studies.runner import run_all

BAF3 = ("mix-1to1", "mix-4to1", "resistant-250", "sensitive-500")
ROWS = {  # the number of screens, the target, and what is added to --seed
    "baf3": (4, "none; at least 3 not-detected", 0),
    "published": (50, "at least 38", 0),
    "realistic-induced": (100, "at least 70", 6000),
    "outside-family": (100, "at most 10", 3000),
    "realistic-null": (100, "at most 8", 4000),
    "base-null": (100, "at most 8", 7000),
}


def make(row: str, seed: int, index: int) -> tuple[fb.Screen, dict[str, float]]:
    """A screen, and what is known to be true of it."""
    reference = Path(os.environ.get("FASTBRANCH_REFERENCE_DATA", ""))
    if row == "baf3":
        seeded = {"starting_share": (0.5, 0.2)[index]} if index < 2 else {}
        return fb.read_screen(reference / "baf3" / f"{BAF3[index]}.csv"), seeded
    if row == "published":
        return fb.read_screen(sorted(reference.glob("published/base/*.csv"))[index]), {}
    number = seed + ROWS[row][2] + index
    if row == "base-null":
        study = fb.Study.named("base")
        truth = study.truth(number) | {"b_nu_s": 1.0}
        return fb.simulate(fb.preset("base"), truth, study.design, rng=number), {}
    faults = FAULTS[index % len(FAULTS)] if row == "outside-family" else ()
    return realistic(number, row == "realistic-induced", faults)


def judge(row: str, seed: int, index: int) -> dict[str, object]:
    screen, truth = make(row, seed, index)
    analysis = fb.analyze(screen, rng=seed + index)
    found = analysis.estimates
    return {
        "verdict": analysis.verdict,
        "reason": analysis.reason,
        "p_value": analysis.p_value,
        "estimates": {name: [x, *found[name][:3]] for name, x in truth.items() if name in found},
    }


def report(row: str, records: list) -> None:
    results = [record.value for record in records if not record.failure]
    verdicts = Counter(f"{r['verdict']} {r['reason']}".strip() for r in results)
    p = np.array([r["p_value"] for r in results], float)
    print(f"{row}: {verdicts['induced']} of {len(records)} induced (target: {ROWS[row][1]})")
    print(f"  {dict(verdicts)}; failed {len(records) - len(results)}")
    print(
        "  " + ", ".join(f"p < {level}: {np.sum(p < level)}" for level in (0.2, 0.05, 0.01, 0.001))
    )
    for name in sorted({name for r in results for name in r["estimates"]}):
        rows = [r["estimates"][name] for r in results if name in r["estimates"]]
        true, value, low, high = np.array(rows, float).T
        print(
            f"  {name}: median error {np.median(abs(value - true)):.3f}, "
            f"covered in {np.sum((low <= true) & (true <= high))} of {len(true)}"
        )
        if row == "baf3":
            print(f"  seeded {true}, estimated {value.round(2)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--seed", type=int, default=900_000, help="the default was not used in development"
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--most", type=int, default=100, help="screens in each row")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    args = parser.parse_args()
    for row in args.rows:
        if row in ("baf3", "published") and not os.environ.get("FASTBRANCH_REFERENCE_DATA"):
            print(f"{row}: skipped, since FASTBRANCH_REFERENCE_DATA is not set")
            continue
        work, definition = partial(judge, row, args.seed), {"row": row, "seed": args.seed}
        runs = min(ROWS[row][0], args.most)
        report(row, sorted(run_all(work, runs, args.folder / row, definition, args.jobs)))


if __name__ == "__main__":
    main()
