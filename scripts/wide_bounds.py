"""Whether widening a preset's bounds on rates tenfold ever worsens its fit.

    python scripts/wide_bounds.py out/wide-bounds --jobs 2

The real screens, but for the AGS counts, need FASTBRANCH_REFERENCE_DATA. A stopped run resumes.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import fastbranch as fb
from fastbranch.studies.runner import run_all

PRESETS = ("base", "base-null", "relaxed-drug", "free-initial", "mixture", "limited-division")
PRESETS += ("ags-I", "ags-Ia", "ags-II", "ags-IIa", "no-induction", "induction")
PRESETS += ("colo-DIP-Asy", "colo-DIP-nAsy", "colo-nDIP-Asy", "colo-nDIP-nAsy")
WORSE = 0.5  # in the nll; a smaller loss changes no conclusion


def widened(model: fb.Model) -> fb.Model:
    """The model with ten times the upper bound on each free rate."""
    rates = {reaction.rate for reaction in model.reactions} & set(model.names)
    bounds = {name: model.parameters[name] for name in rates}
    return model.with_parameters(**{name: (low, 10 * high) for name, (low, high) in bounds.items()})


def screens() -> dict[str, fb.Screen]:
    found = {name: fb.example(name) for name in ("simulated", "ags")}
    found["simulated base"] = fb.Study.named("base").screen(0)
    if reference := os.environ.get("FASTBRANCH_REFERENCE_DATA"):
        found["Ba/F3"] = fb.read_screen(Path(reference, "baf3", "sensitive-500.csv"))
        found["melanoma"] = fb.read_screen(Path(reference, "plates", "paudel_subclones.csv"))
    return found


def compare(presets: list[str], index: int) -> dict[str, object]:
    label, screen = list(screens().items())[index // len(presets)]
    name = presets[index % len(presets)]
    usual = fb.fit(fb.preset(name), screen, rng=0)
    loss = fb.fit(widened(usual.model), screen, rng=0).nll - usual.nll
    return {"fit": f"{name} on {label}", "loss": loss}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=list(PRESETS))
    args = parser.parse_args()
    runs, worse = len(screens()) * len(args.presets), 0
    definition = {"screens": list(screens()), "presets": args.presets}
    for record in run_all(partial(compare, args.presets), runs, args.folder, definition, args.jobs):
        if record.failure or record.value["loss"] > WORSE:
            print(record.failure or "{fit}: worse by {loss:.1f}".format(**record.value))
            worse += 1
    print(f"{worse} of {runs} fits failed, or are worse by over {WORSE}")


if __name__ == "__main__":
    main()
