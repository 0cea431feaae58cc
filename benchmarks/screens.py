"""The base screens on which everything is timed."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np

import fastbranch as fb

from . import baseline

DOSES = (0, 0.03125, 0.0625, 0.125, 0.25, 0.375, 0.5, 1.25, 2.5, 3.75, 5)
TIMES = tuple(range(0, 37, 3))
DESIGN = fb.Design(DOSES, TIMES, replicates=20, cells=1000)
ONSET = {"k": 0.5, "t0": 12.0}


def reference() -> Path | None:
    folder = os.environ.get("FASTBRANCH_REFERENCE_DATA")
    return Path(folder) if folder else None


@cache
def base_screen(index: int) -> tuple[dict[str, float], fb.Screen]:
    """True parameters and counts: the authors' if their data are at hand, or else simulated."""
    if folder := reference():
        folder = folder / "published" / "base"
        name, entry = list(json.loads((folder / "expected.json").read_text()).items())[index]
        return entry["truth"]["params"], fb.read_screen(folder / name)
    truth = fb.Study.named("base").truth(index)
    return truth, fb.simulate(fb.preset("base"), truth, DESIGN, rng=index)


def plate(replicates: int = 12, scans: int = 13, doses: int = 8) -> fb.Screen:
    """A simulated screen, by default of 96 wells."""
    treated = np.interp(np.linspace(0, 6, doses - 1), range(7), DOSES[-7:])
    design = fb.Design([0, *treated], np.linspace(0, 36, scans), replicates, 1000)
    truth = base_screen(2)[0] | {"cv": 0.05, "sd_well": 0.001}
    return fb.simulate(fb.preset("base"), truth, design, rng=0, method="approximate")


def baseline_call(truth: dict[str, float], screen: fb.Screen):
    """A function whose time is B."""
    counts = screen.count.reshape(len(DOSES), -1, len(TIMES)).transpose(2, 0, 1)
    return lambda: baseline.nll(truth, counts, DOSES, np.array(TIMES, float))
