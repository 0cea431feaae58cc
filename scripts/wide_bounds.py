"""Whether widening a preset's bounds on rates tenfold ever worsens its fit.

    python scripts/wide_bounds.py

The real screens, but for the AGS counts, need FASTBRANCH_REFERENCE_DATA.
"""

import os
from pathlib import Path

import fastbranch as fb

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


def main() -> None:
    losses = []
    for label, screen in screens().items():
        for name in PRESETS:
            usual = fb.fit(fb.preset(name), screen, rng=0)
            losses.append(fb.fit(widened(usual.model), screen, rng=0).nll - usual.nll)
            if losses[-1] > WORSE:
                print(f"{name} on {label}: worse by {losses[-1]:.1f}", flush=True)
    print(f"{sum(loss > WORSE for loss in losses)} of {len(losses)} fits are worse by over {WORSE}")


if __name__ == "__main__":
    main()
