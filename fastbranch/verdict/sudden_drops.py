"""Cells that are lost between one scan and the next, as when a well is dosed late or fed.

The models have no such step. They can mimic one only with a drug that kills for a moment and cells
that turn resistant at once, so a step that depends on the dose passes for induction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen
from fastbranch.kernels.tables import Floats

_LEAST_FOLD = 1.15  # a smaller step is within the usual misfit of a real plate's curves
_LEAST_DEVIATIONS = 6.0  # robust standard deviations of the dose's other steps
# No drug begins and ends its killing within this part of the time that the cells take to double.
# Between scans that are further apart, a drop may be real.
_BRIEF = 1 / 3
_SIDE = 2  # intervals between scans, on each side of a step, that give the growth around it
_FEWEST_SCANS = 10  # with fewer, the usual size of a step is not known


class SuddenDrop(NamedTuple):
    """A step down in the typical well of one dose."""

    dose: float
    before: float  # the times of the two scans
    after: float
    loss: float  # the share of the cells that vanished


@scans.remembered  # a verdict asks for its warning, and again for its check
def largest_drop(screen: Screen) -> SuddenDrop | None:
    """The largest sudden and lasting drop at any dose; None if there is none."""
    if screen.endpoint:
        return None
    longest_interval = _BRIEF * np.log(2) / scans.measures(screen)["growth"]
    drops = []
    for table in scans.arm_tables(screen):
        if len(table.times) < _FEWEST_SCANS:
            continue
        counts = np.exp(table.logs) + scans.noise_floor(screen)  # small counts scatter widely
        curve = table._replace(logs=np.log(counts)).typical_curve()
        for scan, size in _steps_down(table.times, curve):
            before, after = table.times[scan : scan + 2].tolist()
            if after - before <= longest_interval:
                drops.append(SuddenDrop(table.arm.dose, before, after, float(-np.expm1(-size))))
    return max(drops, key=lambda drop: drop.loss, default=None)


def _steps_down(times: Floats, curve: Floats) -> list[tuple[int, float]]:
    """Each scan after which a curve of log counts steps down for good, and the size of the step."""
    scan = np.arange(_SIDE, len(times) - _SIDE - 1)

    def growth(first: int, last: int) -> Floats:
        """The growth rate between the scans at these offsets."""
        rise = curve[scan + last] - curve[scan + first]
        return np.asarray(rise / (times[scan + last] - times[scan + first]))

    # At a real bend, the growth lies between that before it and that after it.
    slowest = np.minimum(growth(-_SIDE, 0), growth(1, 1 + _SIDE))
    step = (slowest - growth(0, 1)) * (times[scan + 1] - times[scan])
    # One odd scan makes a step too, but none is left between that scan's neighbours.
    lasting = (slowest - growth(-1, 2)) * (times[scan + 2] - times[scan - 1])
    roughness = scans.MAD_TO_SD * np.median(abs(step - np.median(step)))
    least = max(_LEAST_DEVIATIONS * roughness, np.log(_LEAST_FOLD))
    found = (step > least) & (lasting > step / 2)
    return list(zip(scan[found].tolist(), step[found].tolist(), strict=True))
