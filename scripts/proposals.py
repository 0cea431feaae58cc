"""How good the schedules are that `best_schedule` recommends.

    python scripts/proposals.py [loop] [mcf7] [--plates N] [--seed N] [--jobs N]

loop  Simulate a plate with washout arms, analyse it, propose, and apply the recommendation to the
      truth. In one kind of truth the best schedule halves the final count; in the other the highest
      dose is best. A refusal counts as advice to keep the highest dose.
mcf7  With two pulses' worth of doxorubicin, what is said of their spacing, beside the real arms.
      It reads `schedules/` under FASTBRANCH_REFERENCE_DATA.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import fastbranch as fb
from fastbranch.data.design import blank_screen
from fastbranch.dosing.course import Course
from fastbranch.dosing.limits import Limits
from fastbranch.dosing.result import recommended_regimen
from fastbranch.dosing.search import candidates
from fastbranch.inference.families.logs import LogCounts
from fastbranch.inference.result import fitted_model
from fastbranch.model.compiled import at_values
from fastbranch.verdict.any_result import fit_of

GAIN, NO_GAIN = "the best halves the count", "the highest dose is best"
DOSES = [0, 0.25, 0.6, 1.6, 4, 10]
WASHED_OUT = [1.6, 10]
DESIGN = fb.Design(
    DOSES + WASHED_OUT,
    np.arange(0, 121, 8),
    replicates=4,
    cells=2000,
    schedule=["0:1"] * len(DOSES) + ["0:1,48:0"] * len(WASHED_OUT),
)
# The treatment is twice as long as the screen.
LIMITS = Limits(10, duration=240, step=24, total_dose=None, stay_under=None, lowest_dose=0.25)
# Unlike in the verdict's models, resistant cells revert by switching and have their own death rate.
REACTIONS = [
    fb.Reaction("division", "r"),
    fb.Reaction("death", "r"),
    fb.Reaction("division", "s"),
    fb.Reaction("death", "s", drug=True),
    fb.Reaction("switch", "s", to="r", drug=True),
    fb.Reaction("switch", "r", to="s"),
]
NOISE = {"cv": 0.04, "cv_plate": 0.02, "sd_well": 0.0005, "walk_well": 0.003, "walk_dose": 0.002}


def drawn_truth(induces: bool, rng: np.random.Generator) -> fb.Model:
    """Cells, per hour, under a drug that builds up and wears off. Every value is fixed."""

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    growth, death = rng.uniform(0.028, 0.045), 0.005
    values = {
        "p_r": between(0.002, 0.02) if induces else between(0.02, 0.1),
        "alpha_s": growth + death,
        "alpha_r": growth * rng.uniform(0.1, 0.6) + death,
        "beta_s": death,
        "beta_r": death,
        "b_beta_s": np.exp(-growth - rng.uniform(0.03, 0.08)),
        "E_beta_s": between(0.3, 1.5),
        "m_beta_s": rng.uniform(1, 2.5),
        "mu_sr": 1e-4,
        "mu_rs": between(0.001, 0.02),
        # From a drug that induces in full at any dose, to one that does so in proportion to it.
        "E_mu_s": (half := between(0.03, 30)),
        "b_mu_s": 1 + induces * between(0.005, 0.04) * (1 + half / LIMITS.max_dose),
        "k_on": 1 / between(2, 12),
        "k_off": 1 / between(4, 48),
        "capacity": DESIGN.cells * rng.uniform(20, 50),
        "lag": 1.0,
        "lag_time": rng.uniform(3, 10),
    }
    return fb.Model(["r", "s"], REACTIONS, values | NOISE, start="estimated", likelihood="log")


def truth_of_kind(
    kind: str, number: int, rng: np.random.Generator
) -> tuple[fb.Model, Course, dict]:
    """Draw until a truth is of this kind. Where the highest dose is best, every other induces."""
    while True:
        model = drawn_truth(kind == GAIN or number % 2 == 1, rng)
        cells = LogCounts(*at_values(model, {}), blank_screen(DESIGN), "log")
        course = Course([cells], LIMITS, DESIGN.cells)
        costs = {name: course.cost(levels) for name, levels in candidates(course, rng).items()}
        gain = costs["highest"] - costs["optimum"]
        if gain >= np.log(2) if kind == GAIN else gain < 0.01:
            return model, course, costs


def one_plate(kind: str, number: int, seed: int) -> dict:
    """The true gains in the log of the final count: of the best schedule, and of the advice."""
    rng = np.random.default_rng([seed, number, kind == GAIN])
    model, truth, costs = truth_of_kind(kind, number, rng)
    analysis = fb.analyze(fb.simulate(model, {}, DESIGN, rng, method="approximate"), rng=rng)
    row = {"kind": kind, "plate": number, "finding": analysis.finding or analysis.reason}
    row["possible"] = costs["highest"] - costs["optimum"]
    try:
        best = fb.best_schedule(analysis, duration=LIMITS.duration, step=LIMITS.step, rng=rng)
    except fb.FitError:
        return row | {"advice": "refused", "gained": 0.0, "by_optimum": 0.0}
    gained, by_optimum = (
        costs["highest"] - truth.cost(np.array(schedule.steps)[:, 1])
        for schedule in (best.recommended, best.schedule)
    )
    advice = recommended_regimen(best).name
    row |= {"advice": advice, "gained": gained, "by_optimum": by_optimum}
    return row | {"chance": best.regimens[-1].chance}


def loop(args: argparse.Namespace) -> None:
    tasks = [(kind, number) for number in range(args.plates) for kind in (GAIN, NO_GAIN)]
    rows = []
    for row in Parallel(args.jobs, return_as="generator")(
        delayed(one_plate)(*task, args.seed) for task in tasks
    ):
        print(
            *(f"{x:.2f}" if isinstance(x, float) else x for x in row.values()), sep="\t", flush=True
        )
        rows.append(row)
    for kind, part in pd.DataFrame(rows).groupby("kind"):
        print(f"\n{kind}: {len(part)} plates; advice {part.advice.value_counts().to_dict()}")
        if kind == GAIN:
            print(f"  got at least half of the gain: {(part.gained >= part.possible / 2).sum()}")
        print(f"  left a quarter more cells: {(part.gained < -np.log(1.25)).sum()}")


def mcf7(args: argparse.Namespace) -> None:
    path = Path(os.environ["FASTBRANCH_REFERENCE_DATA"], "schedules", "brock_mcf7_doxorubicin.csv")
    screen = fb.read_screen(path, time_unit="h", dose_unit="nM")
    analysis = fb.analyze(screen, rng=args.seed)
    best = fb.best_schedule(analysis, max_dose=75, total_dose=2 * 75 * 24, rng=args.seed)
    print(best, end="\n\n")

    # Each arm with two pulses' worth, as it was and with the proposal's daily changes of medium.
    fitted, frame = fitted_model(fit_of(analysis)), pd.read_csv(path).query("dose == 75")
    limits = Limits(75, fitted.last_time, 24, None, None, lowest_dose=10)
    standing = {rival.name for rival in analysis.explanations if not rival.ruled_out}
    accounts = [analysis.fit, *(rival for rival in analysis.rivals if rival.name in standing)]
    course = Course([fitted_model(fit) for fit in accounts], limits, best.design.cells)
    rows = []
    for (text, plate), wells in frame.groupby(["schedule", frame.replicate.str[:2]]):
        steps = fb.Schedule.parse(text).steps
        levels = np.array([[x for at, x in steps if at <= begin][-1] for begin in limits.begins])
        if levels.sum() == 2:
            counts = wells.dropna().sort_values("time").groupby("replicate")["count"]
            seen = (counts.last() / counts.first()).median()
            expected = np.exp(course.cost(levels)) / best.design.cells
            rows.append((limits.begins[levels > 0][1], plate, seen, expected))
    table = pd.DataFrame(rows, columns=["second pulse", "plate", "fold seen", "fold proposed"])
    print(table.sort_values("second pulse").to_string(index=False, float_format="{:.3g}".format))
    ranks = table.corr("spearman", numeric_only=True).loc["fold seen", "fold proposed"]
    print(f"Spearman {ranks:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="loop, mcf7; both by default")
    parser.add_argument("--plates", type=int, default=40, help="of each kind of truth")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    parts = args.parts or ["loop", "mcf7"]
    if unknown := set(parts) - {"loop", "mcf7"}:
        parser.error(f"unknown part {', '.join(unknown)}")
    if "mcf7" in parts and not os.environ.get("FASTBRANCH_REFERENCE_DATA"):
        parser.error("set FASTBRANCH_REFERENCE_DATA to the folder that holds schedules/")
    if "loop" in parts:
        loop(args)
    if "mcf7" in parts:
        mcf7(args)


if __name__ == "__main__":
    main()
