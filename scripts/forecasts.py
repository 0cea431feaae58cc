"""How well `plan` forecasts the verdict, and how much its designs improve it.

    python scripts/forecasts.py [chances] [pilots] [-o FOLDER] [--jobs N]

chances  The forecast chance of detection against what `analyze` gives on simulated screens.
pilots   Realistic plates with induction are pilots. The design that is proposed from each, with the
         same wells and scans and no marker, is run on the same cells, and so is the pilot's own.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from plates import realistic

import fastbranch as fb
from fastbranch.planning import changes
from fastbranch.planning.confirm import simulated
from fastbranch.planning.detection import Detector
from fastbranch.planning.planner import Planner
from fastbranch.planning.sources import Basis, basis_of
from fastbranch.studies.runner import run_all

SCREENS, PILOTS = 48, 80
# The source (the base study, the same with a quarter of its induction, or a pilot's number); doses,
# replicates and scans; the duration as a multiple of the source's; and the parts of it at which a
# marker is measured.
DESIGNS = (
    ("base", 6, 4, 7, 1, ()),
    ("base", 8, 12, 13, 1, ()),
    ("base", 11, 20, 13, 1, ()),
    ("base", 8, 4, 13, 1, (0, 0.5, 1)),
    (0, 6, 4, 9, 1, ()),
    (0, 16, 6, 13, 2, ()),
    (0, 8, 4, 13, 1, (0, 0.5, 1)),
    (1, 8, 4, 13, 1, ()),
    (1, 11, 20, 13, 1, ()),
    (1, 6, 4, 9, 1, (0,)),
    (2, 6, 4, 7, 1, ()),
    (2, 12, 8, 19, 1.5, (0, 1)),
    (3, 12, 2, 13, 2, ()),
    (3, 11, 8, 13, 1, (0, 0.5, 1)),
    ("weak", 8, 3, 9, 1, ()),
    ("weak", 11, 3, 13, 1, ()),
)


def case(seed: int, number: int) -> tuple[Basis, fb.Design]:
    source, doses, replicates, scans, stretch, marker = DESIGNS[number]
    if source in ("base", "weak"):
        basis = basis_of(fb.Study.named("base"), seed)
        slot = basis.compiled.slots["b_nu_s"]
        basis.thetas[:, slot] = 1 + (basis.thetas[:, slot] - 1) / (4 if source == "weak" else 1)
    else:
        basis = basis_of(fb.analyze(realistic(seed + source, induced=True)[0], seed), seed)
    own = changes.recipe_of(basis.design)
    recipe = own._replace(wells=doses * replicates, doses=doses, scans=scans, marker=marker)
    return basis, changes.design_of(recipe._replace(duration=stretch * own.duration), basis.design)


def check(seed: int, screens: int, number: int) -> list[float]:
    """The forecast for one of the designs, and the share of its screens that are called induced."""
    (basis, design), verdicts = case(seed, number), []
    for index in range(screens):
        rng = np.random.default_rng([seed, number, index])
        screen = simulated(basis.scenarios(design.cells), index % len(basis.thetas), design, rng)
        verdicts.append(fb.analyze(screen, rng).verdict)
    forecast = Detector(basis.compiled, basis.thetas, basis.design, 1).chance(design)
    return [forecast, verdicts.count("induced") / screens]


def values(work: partial, runs: int, folder: Path, jobs: int) -> np.ndarray:
    records = sorted(run_all(work, runs, folder, {"arguments": work.args}, jobs))
    if failures := [record.failure for record in records if record.failure]:
        raise SystemExit(f"{len(failures)} runs failed, the first with: {failures[0]}")
    return np.array([record.value for record in records], float)


def chances(folder: Path, seed: int, jobs: int, most: int) -> None:
    work = partial(check, seed, min(SCREENS, most))
    expected, found = values(work, len(DESIGNS), folder / "chances", jobs).T
    for design, one, other in zip(DESIGNS, expected, found, strict=True):
        print(f"{design!s:42} forecast {one:4.0%}, simulated {other:4.0%}")
    errors = 100 * abs(expected - found)
    print(f"off by {errors.mean():.1f} points on average, and {errors.max():.1f} at most")


def replan(seed: int, index: int) -> list[float]:
    """Whether the pilot, its repeat and the proposal are induced; and the last two's forecasts."""
    number = seed + 1000 + index
    pilot = fb.analyze(realistic(number, induced=True)[0], number)
    basis = basis_of(pilot, number)
    # The proposal of `plan`, without the forecasts for the rest of its table.
    planner = Planner(basis, "verdict", changes.recipe_of(basis.design), 1)
    best = changes.climb(planner.start, changes.Limits(), 0.0, planner.merit)[0]
    screens = [
        realistic(number, True, design=one)[0] for one in (basis.design, planner.design(best))
    ]
    verdicts = [pilot.verdict, *(fb.analyze(screen, number).verdict for screen in screens)]
    return [
        *(verdict == "induced" for verdict in verdicts),
        *map(planner.merit, (planner.start, best)),
    ]


def pilots(folder: Path, seed: int, jobs: int, most: int) -> None:
    first, repeated, planned, *expected = values(
        partial(replan, seed), min(PILOTS, most), folder / "pilots", jobs
    ).T
    for label, rows in (("all pilots", first >= 0), ("pilots that were not induced", first == 0)):
        gain = (planned - repeated)[rows]
        print(
            f"{rows.sum()} {label}: repeated {repeated[rows].mean():.0%} (forecast "
            f"{expected[0][rows].mean():.0%}), planned {planned[rows].mean():.0%} (forecast "
            f"{expected[1][rows].mean():.0%}), a gain of {gain.mean():.1%} ± "
            f"{gain.std(ddof=1) / len(gain) ** 0.5:.1%}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (chances, pilots)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}; both by default")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/forecasts"))
    parser.add_argument(
        "--seed", type=int, default=6_400_000, help="the default was not used in development"
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--most", type=int, default=PILOTS, help="screens a design, and pilots")
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"unknown part {', '.join(unknown)}")
    for name in args.parts or parts:
        parts[name](args.output, args.seed, args.jobs, args.most)


if __name__ == "__main__":
    main()
