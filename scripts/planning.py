"""How well `plan` forecasts precision, and how much its designs gain, on simulated base screens.

    python scripts/planning.py [errors] [designs] [ceiling] [-o FOLDER] [--jobs N]

errors     Predicted standard errors against the standard deviation of the estimates, for fixed
           truths. A parameter is well determined if its predicted error is at most 10% of its size.
designs    Each screen of the base study is a pilot. A design is planned from its fit alone, with
           the same wells and scans, and is then simulated from the truth. The proposal keeps the
           pilot's doses, duration and cells; the best of the ranked changes need not.
ceiling    What the same search would be forecast to reach if it knew the truth.
"""

import argparse
from functools import cache
from pathlib import Path

import numpy as np

import fastbranch as fb
from fastbranch.model.compiled import Compiled
from fastbranch.planning import changes
from fastbranch.planning.forecast import assess
from fastbranch.planning.information import Scenarios
from fastbranch.planning.planner import Planner
from fastbranch.planning.search import Budget, propose
from fastbranch.planning.sources import basis_of
from fastbranch.studies.runner import run_all

BASE, MODEL = fb.Study.named("base"), fb.preset("base")
NAMES = [name for name in MODEL.names if name != "c"]
TRUTHS, SCREENS, WELL_DETERMINED = 6, 60, 0.1
PILOTS, HIGHEST_DOSES = 60, (5, 50)


def errors(folder: Path, jobs: int) -> None:
    ratios, looser = [], []
    for index in range(TRUTHS):
        table = {"model": MODEL, "truth": BASE.truth(index), "design": BASE.design}
        plan = fb.plan(fb.Study(table), rng=0)
        label = ("current", "proposed")[index % 2]
        forecast = getattr(plan, label)
        study = fb.Study(table | {"design": forecast.design, "runs": SCREENS, "seed": index})
        frame = study.run(folder / f"errors-{index}", n_jobs=jobs).to_frame()
        spread = frame.groupby("quantity").estimate.std()
        for name in NAMES:
            predicted = forecast.parameters[name]
            ratio = predicted.se / spread[name]
            if predicted.relative_se <= WELL_DETERMINED:
                ratios.append(ratio)
                print(f"truth {index}, {label} design, {name}: predicted / simulated {ratio:.2f}")
            elif predicted.relative_se <= 2 * WELL_DETERMINED:
                looser.append(ratio)
    for title, values in (("well determined", ratios), ("predicted error 10% to 20%", looser)):
        print(
            f"{title}: {sum(abs(ratio - 1) <= 0.25 for ratio in values)} of {len(values)} within "
            f"25%; median {np.median(values):.2f}, from {min(values):.2f} to {max(values):.2f}"
        )


def close(truth: dict[str, float], fit: fb.FitResult) -> list[bool]:
    return [abs(fit.params[n] - truth[n]) <= 0.2 * abs(truth[n] - (n[:2] == "b_")) for n in NAMES]


def replan(run: int) -> dict[str, list[bool]]:
    """The searches of `plan`, without the forecasts for its table."""
    truth, rng = BASE.truth(run), np.random.default_rng([run, 1])
    pilot = fb.fit(MODEL, BASE.screen(run), rng=rng)
    basis, found = basis_of(pilot, run), {"base": close(truth, pilot)}
    planner = Planner(basis, "parameters", changes.recipe_of(basis.design), 1)
    best = changes.climb(planner.start, changes.Limits(), 0.0, cache(planner.merit))[0]
    proposed = propose(basis.scenarios(1000), basis.design, Budget(220, 13, 36, 0.03125, 5))
    for label, design in (("proposed", proposed), ("best changes", planner.design(best))):
        screen = fb.simulate(MODEL, truth, design, rng, method="approximate")
        found[label] = close(truth, fb.fit(MODEL, screen, rng=rng))
    return found


def designs(folder: Path, jobs: int) -> None:
    records = list(run_all(replan, PILOTS, folder / "designs", {"pilots": "base"}, jobs))
    values = [record.value for record in records if not record.failure]
    base = np.mean([value["base"] for value in values], axis=1)
    print(f"{len(values)} pilots, {len(records) - len(values)} failed")
    print(f"base design: {base.mean():.1%} within 20%")
    for label in ("proposed", "best changes"):
        planned = np.mean([value[label] for value in values], axis=1)
        gain = planned - base
        print(
            f"{label}: {planned.mean():.1%}, a gain of {gain.mean():.1%} ± "
            f"{gain.std() / len(gain) ** 0.5:.1%}"
        )


def ceiling(folder: Path, jobs: int) -> None:
    shares = []
    for run in range(PILOTS):
        compiled = Compiled(MODEL)
        known = Scenarios(compiled, compiled.theta(BASE.truth(run))[None])
        best = [propose(known, BASE.design, Budget(220, 13, 36, 0.03125, d)) for d in HIGHEST_DOSES]
        shares.append([assess(known, d)[0].forecast(d).within_20 for d in (BASE.design, *best)])
    base, *planned = np.mean(shares, axis=0)
    print(f"forecast at the truth: base design {base:.1%} within 20%")
    for highest, share in zip(HIGHEST_DOSES, planned, strict=True):
        print(f"planned from the truth, doses up to {highest}: {share:.1%}")


def main() -> None:
    parts = {part.__name__: part for part in (errors, designs, ceiling)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}; all by default")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/planning"))
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"unknown part {', '.join(unknown)}")
    for name in args.parts or parts:
        parts[name](args.output, args.jobs)


if __name__ == "__main__":
    main()
