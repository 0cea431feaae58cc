"""How often `analyze`, with its defaults, claims resistance and calls induction.

    python scripts/calibration.py out/calibration --jobs 2

The row for the authors' screens needs FASTBRANCH_REFERENCE_DATA. A stopped run resumes.
"""

import argparse
import os
from collections import Counter
from functools import partial
from pathlib import Path

import families
import numpy as np
from plates import FAULTS, realistic

import fastbranch as fb
from fastbranch.studies.runner import run_all

NULL_FAULTS = {
    "realistic-null": [()],
    "outside-family": FAULTS,
    "medium-and-scans": [("medium-changes", "failed-scans")],
    "mispipetted": [("mispipetted",)],
    "stimulation": [("stimulation",)],
    "late-stimulation": [("late-stimulation",)],
    "arrest": [("arrest",)],
}
NULL_ROWS = ("base-null", *NULL_FAULTS)
SCREENS = {"published": 50, "realistic-induced": 200, "switching": 100}
SCREENS |= dict.fromkeys(NULL_ROWS, 250)
FAMILIES = families.NO_RESISTANT_TYPE + families.SELECTION_ONLY
SCREENS |= dict.fromkeys(FAMILIES, 60)
SCREENS["nearest-null"] = 100
CLAIMS = ("induced", "selected", "selected-or-induced")
LEVELS = (0.05, 0.01, 0.001)


def make(row: str, seed: int, index: int) -> tuple[fb.Screen, dict[str, float]]:
    """A screen, and what is known to be true of it. No two rows share a seed."""
    if row == "published":
        reference = Path(os.environ["FASTBRANCH_REFERENCE_DATA"])
        return fb.read_screen(sorted(reference.glob("published/base/*.csv"))[index]), {}
    number = seed + 1000 * list(SCREENS).index(row) + index
    if row in FAMILIES:
        return families.plate(row, number), {}
    if row == "nearest-null":
        return nearest_null(number), {}
    if row == "base-null":
        study = fb.Study.named("base")
        truth = study.truth(number) | {"b_nu_s": 1.0}
        return fb.simulate(fb.preset("base"), truth, study.design, rng=number), {}
    if row in NULL_FAULTS:
        return realistic(number, faults=NULL_FAULTS[row][index % len(NULL_FAULTS[row])])
    return realistic(number, induced=True, switching=row == "switching")


def nearest_null(number: int) -> fb.Screen:
    """Two replicates from the hardest null: the best fit of selection to a plate with induction."""
    plate = realistic(number, induced=True)[0]
    null = fb.analyze(plate, number).models[0]
    design = fb.Design(plate.doses, np.linspace(0, plate.times[-1], 19), 2, 1500)
    return fb.simulate(null.model, null.params, design, rng=number)


def judge(row: str, seed: int, index: int) -> dict[str, object]:
    screen, truth = make(row, seed, index)
    analysis = fb.analyze(screen, rng=seed + index)
    found = analysis.estimates
    return {
        "verdict": analysis.verdict,
        "reason": analysis.reason,
        "finding": analysis.finding,
        "p_value": analysis.p_value,
        "estimates": {name: [x, *found[name][:3]] for name, x in truth.items() if name in found},
    }


def report(row: str, records: list) -> None:
    results = [record.value for record in records if not record.failure]
    verdicts = Counter(r["reason"] or r["finding"] for r in results)
    claims = sum(verdicts[finding] for finding in CLAIMS)
    print(
        f"{row}: of {len(records)}, {claims} claim resistance and {verdicts['induced']} induction"
    )
    print(f"  {dict(verdicts)}; failed {len(records) - len(results)}")
    print(f"  {tails(records)}")
    for name in sorted({name for r in results for name in r["estimates"]}):
        rows = [r["estimates"][name] for r in results if name in r["estimates"]]
        true, value, low, high = np.array(rows, float).T
        print(
            f"  {name}: median error {np.median(abs(value - true)):.3f}, median width "
            f"{np.median(high - low):.3f}, covered in {np.sum((low <= true) & (true <= high))} "
            f"of {len(true)}",
            flush=True,
        )


def tails(records: list) -> str:
    """How many p-values are small, those of inconclusive screens included."""
    p = np.array([record.value["p_value"] for record in records if not record.failure], float)
    return ", ".join(f"p < {level}: {np.sum(p < level)}" for level in LEVELS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--seed", type=int, default=6_000_000, help="the default was not used in development"
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--most", type=int, default=250, help="screens in each row")
    parser.add_argument("--rows", nargs="+", choices=SCREENS, default=list(SCREENS))
    args = parser.parse_args()
    nulls = []
    for row in args.rows:
        if row == "published" and not os.environ.get("FASTBRANCH_REFERENCE_DATA"):
            print(f"{row}: skipped, since FASTBRANCH_REFERENCE_DATA is not set")
            continue
        work, definition = partial(judge, row, args.seed), {"row": row, "seed": args.seed}
        runs = min(SCREENS[row], args.most)
        records = sorted(run_all(work, runs, args.folder / row, definition, args.jobs))
        report(row, records)
        nulls += records if row in (*NULL_ROWS, *FAMILIES, "nearest-null") else []
    print(f"all {len(nulls)} screens with no induction: {tails(nulls)}")


if __name__ == "__main__":
    main()
