"""How well `plan` forecasts, and how much its designs gain, on simulated base screens.

    python scripts/planning.py [errors] [designs] [ceiling] [detection] [-o FOLDER] [--jobs N]

errors     Predicted standard errors against the standard deviation of the estimates, for fixed
           truths. A parameter is well determined if its predicted error is at most 10% of its size.
designs    Each screen of the base study is a pilot. A design is planned from its fit alone, with
           the same wells, scans, cells and duration, and is then simulated from the truth.
ceiling    What the same search would be forecast to reach if it knew the truth.
detection  The predicted chance of detecting induction against the simulated one.
"""

import argparse
from pathlib import Path

import numpy as np

import fastbranch as fb
from fastbranch.inference.planning.forecast import assess
from fastbranch.inference.planning.information import Scenarios
from fastbranch.inference.planning.search import Budget, propose
from fastbranch.inference.planning.sources import basis_of
from fastbranch.model.compiled import Compiled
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
    """The two steps by which `plan` finds a design, so that all dose ranges share the first."""
    truth, rng = BASE.truth(run), np.random.default_rng([run, 1])
    pilot = fb.fit(MODEL, BASE.screen(run), rng=rng)
    basis, found = basis_of(pilot, run), {"base": close(truth, pilot)}
    for highest in HIGHEST_DOSES:
        budget = Budget(wells=220, scans=13, duration=36, min_dose=0.03125, max_dose=highest)
        design = propose(basis.scenarios(1000), basis.design, budget)
        screen = fb.simulate(MODEL, truth, design, rng)
        found[str(highest)] = close(truth, fb.fit(MODEL, screen, rng=rng))
    return found


def designs(folder: Path, jobs: int) -> None:
    records = list(run_all(replan, PILOTS, folder / "designs", {"to": HIGHEST_DOSES}, jobs))
    values = [record.value for record in records if not record.failure]
    base = np.mean([value["base"] for value in values], axis=1)
    print(f"{len(values)} pilots, {len(records) - len(values)} failed")
    print(f"base design: {base.mean():.1%} within 20%")
    for highest in HIGHEST_DOSES:
        planned = np.mean([value[str(highest)] for value in values], axis=1)
        gain = planned - base
        print(
            f"planned, doses up to {highest}: {planned.mean():.1%}, a gain of "
            f"{gain.mean():.1%} ± {gain.std() / len(gain) ** 0.5:.1%}"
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


def detection(folder: Path, jobs: int) -> None:
    """With a small plate, so that detection is in doubt."""
    design = fb.Design([0, 0.25, 0.5, 1.25, 2.5, 5], [0, 6, 12, 18, 24, 30, 36], 4, 1000)
    ranges = BASE._protocol.table()["truth"]
    study = fb.Study({"model": MODEL, "truth": ranges, "design": design})
    plan = fb.plan(study, confirm=128, rng=0, n_jobs=jobs)
    for label, forecast in (("24 wells, 7 scans", plan.current), ("proposed", plan.proposed)):
        print(
            f"{label}: detection predicted {forecast.detection:.0%}, simulated "
            f"{forecast.simulated_detection:.0%}; within 20% predicted {forecast.within_20:.0%}, "
            f"simulated {forecast.simulated_within_20:.0%}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (errors, designs, ceiling, detection)}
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
