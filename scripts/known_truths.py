"""Whether the verdict's limits and intervals hold a truth that is known.

    python scripts/known_truths.py [spiked] [half_times] [-o FOLDER] [--jobs N]

spiked      A drug's effect is laid over the real controls of `plates/thunor_hts007.csv`, under
            FASTBRANCH_REFERENCE_DATA, with and without cells that it does not touch.
half_times  Simulated screens with washout arms, whose drug builds up and wears off slowly.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import CLAIMS
from spiked import TRUTHS
from spiked import spiked as spike

import fastbranch as fb
from fastbranch.studies.runner import run_all

SPIKED_SCREENS, WASHOUT_SCREENS = 120, 100
HOURS = 144
WASHOUTS = fb.Design(
    doses=[0, 0.1, 0.3, 1, 3, 10, 1, 3, 10, 3, 10],
    times=range(0, HOURS + 1, 6),
    replicates=3,
    cells=2000,
    schedule=6 * ["0:1"] + 3 * ["0:1,48:0"] + 2 * ["0:1,24:0,96:1"],
)
RANGES = {
    "p_r": (0, 0.1),
    "alpha_s": (0.015, 0.03),
    "b_beta_s": (0.93, 0.96),
    "E_beta_s": (0.3, 2),
    "k_on": (1 / 36, 1 / 6),
    "k_off": (1 / 72, 1 / 8),
    "cv": (0.02, 0.06),
    "cv_plate": (0.01, 0.03),
    "walk_well": (0.002, 0.006),
}
# A minority that the drug does not touch, and sensitive cells that it kills.
CELLS = fb.Model(
    ["r", "s"],
    [
        fb.Reaction("division", "r"),
        fb.Reaction("division", "s"),
        fb.Reaction("death", "s", drug=True),
    ],
    RANGES | {"alpha_r": "alpha_s", "beta_s": 0.003},
    start="estimated",
    likelihood="log",
)


def table(work: partial, runs: int, folder: Path, jobs: int) -> pd.DataFrame:
    records = run_all(work, runs, folder, {"seed": work.args[0]}, jobs)
    if failures := [record.failure for record in records if record.failure]:
        raise SystemExit(f"{len(failures)} runs failed, the first with: {failures[0]}")
    return pd.DataFrame([record.value for record in records])


def one_spiked(seed: int, index: int) -> dict[str, object]:
    frame = pd.read_csv(Path(os.environ["FASTBRANCH_REFERENCE_DATA"], "plates/thunor_hts007.csv"))
    controls = frame[frame.dose == 0].drop_duplicates(["cell_line", "replicate", "time"])
    plate = controls.replicate.str[:-3]  # the labels end with the well, such as C02
    plates = [
        rows for _, rows in controls.groupby(["cell_line", plate]) if rows.replicate.nunique() >= 10
    ]
    truth = TRUTHS[index % len(TRUTHS)]
    rows = spike(plates[index // len(TRUTHS) % len(plates)], truth, seed + index)
    analysis = fb.analyze(fb.read_screen(rows), seed + index)
    limit = analysis.estimates.get("largest_resistant_share")
    return {
        "truth": truth,
        "finding": analysis.reason or analysis.finding,
        "share": rows.attrs["share"],
        "limit": limit.high if limit else None,
    }


def spiked(folder: Path, seed: int, jobs: int) -> None:
    found = table(partial(one_spiked, seed), SPIKED_SCREENS, folder / "spiked", jobs)
    for truth, rows in found.groupby("truth"):
        missed = rows.dropna(subset="limit")
        print(
            f"{truth}: {rows.finding.isin(CLAIMS).sum()} claims in {len(rows)}; the limit holds "
            f"the share in {(missed.share <= missed.limit).sum()} of {len(missed)}; median "
            f"{missed.limit.median():.0%}\n  {rows.finding.value_counts().to_dict()}"
        )


def one_washout(seed: int, index: int) -> dict[str, object]:
    rng = np.random.default_rng([seed, index])
    truth = {name: rng.uniform(*bounds) for name, bounds in RANGES.items()}
    truth["p_r"] *= index % 2  # half of the screens have no resistant cells
    estimates = fb.analyze(fb.simulate(CELLS, truth, WASHOUTS, rng=rng), rng).estimates
    return {
        name: bool(estimates[name].low <= np.log(2) / truth[rate] <= estimates[name].high)
        for name, rate in (("half_time_on", "k_on"), ("half_time_off", "k_off"))
        if name in estimates
    }


def half_times(folder: Path, seed: int, jobs: int) -> None:
    found = table(partial(one_washout, seed), WASHOUT_SCREENS, folder / "half_times", jobs)
    for name, held in found.items():
        print(f"{name}: held in {held.sum()} of {held.count()} intervals, on {len(held)} screens")


def main() -> None:
    parts = {part.__name__: part for part in (spiked, half_times)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}; both by default")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/known_truths"))
    parser.add_argument(
        "--seed", type=int, default=6_200_000, help="the default was not used in development"
    )
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"unknown part {', '.join(unknown)}")
    for name in args.parts or parts:
        parts[name](args.output, args.seed, args.jobs)


if __name__ == "__main__":
    main()
