"""How well predictions foresee real wells, by the yardsticks of foresight.py.

    python scripts/predictions.py [schedules] [futures] [--jobs N]

schedules  Some of a screen's schedules are hidden, and predicted from the others.
futures    Each screen's last third is hidden, and predicted from the rest.

It reads `schedules/` and `plates/` under FASTBRANCH_REFERENCE_DATA.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from foresight import foresight, other_schedules
from joblib import Parallel, delayed


def options_for(path: Path) -> dict[str, str]:
    """The name of a file says what it measures, and whether the drug was washed out."""
    options = {"measure": "confluence"} if path.stem.endswith("confluence") else {}
    return options | ({"schedule": "0:1,24:0"} if path.stem.endswith("pulse24h") else {})


def schedules(reference: Path, jobs: int) -> None:
    for path in sorted(reference.glob("schedules/*.csv")):
        frame = pd.read_csv(path)
        has_series = frame.groupby("schedule").dose.nunique().max() >= 4
        for mixed in (True, False)[: 1 + has_series]:
            rows = other_schedules(frame, mixed, **options_for(path))
            last = rows.sort_values("time").groupby(["dose", "schedule"]).last()
            ranked = (last.observed + last.error).corr(last.observed, method="spearman")
            print(
                f"{path.stem}, mixed={mixed}: root mean square error "
                f"{np.sqrt(np.mean(rows.error**2)):.3f}, held {rows.held.mean():.1%}, median width "
                f"{rows.width.median():.2f}, Spearman {ranked:.2f}",
                flush=True,
            )


def future(path: Path, frame: pd.DataFrame) -> pd.DataFrame:
    """The yardstick's rows for one screen; none if its first two thirds have too few times."""
    times = frame.time[frame.time <= 2 * frame.time.max() / 3]
    if times.nunique() < 4:
        return pd.DataFrame()
    counts = frame[["dose", "replicate", "time", "count"]]
    name = f"{frame.cell_line.iloc[0]} {frame.drug.iloc[0]}"
    return foresight(counts, **options_for(path)).assign(file=path.stem, screen=name)


def futures(reference: Path, jobs: int) -> pd.DataFrame:
    tasks = [
        delayed(future)(path, frame)
        for path in sorted(reference.glob("plates/*.csv"))
        for _, frame in pd.read_csv(path).groupby(["cell_line", "drug"])
    ]
    rows = pd.concat(Parallel(jobs)(tasks))
    for name, part in [*rows.groupby("file"), ("all", rows)]:
        error, line = part.error.abs().mean(), part.line_error.abs().mean()
        print(
            f"{name:32} {part.screen.nunique():2} screens: error {error:.3f}, line {line:.3f}, "
            f"ratio {error / line:.2f}, held {part.held.mean():.1%}, "
            f"width {part.width.median():.2f}"
        )
    return rows


def main() -> None:
    parts = {part.__name__: part for part in (schedules, futures)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}; both by default")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"unknown part {', '.join(unknown)}")
    if not os.environ.get("FASTBRANCH_REFERENCE_DATA"):
        parser.error(
            "set FASTBRANCH_REFERENCE_DATA to the folder that holds plates/ and schedules/"
        )
    for name in args.parts or parts:
        parts[name](Path(os.environ["FASTBRANCH_REFERENCE_DATA"]), args.jobs)


if __name__ == "__main__":
    main()
