"""The plate that would test some schedules."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.data.design import Design
from fastbranch.data.schedule import Schedule, peak_level
from fastbranch.dosing.limits import Limits
from fastbranch.inference.families.family import Family
from fastbranch.kernels import tables as tb

_INNER_WELLS = 60  # of a 96-well plate, whose outer ones dry out over a long treatment
_MOST_ARMS = 5  # four schedules and the controls
_FEWEST_SCANS = 12  # after the first; enough to show a fall and a regrowth
_HARVESTS = 4  # after the first, in an end-point assay, where each takes a plate of its own


def design_for(arms: Iterable[Arm], limits: Limits, fitted: Family, cells: float) -> Design:
    """Each distinct arm, and controls whose medium is changed as often; seeded like the screen."""
    treated = list(dict.fromkeys(_at_its_peak(arm) for arm in arms if arm.peak > 0))
    if fitted.screen.endpoint:
        times = np.linspace(0, limits.duration, _HARVESTS + 1)
    else:  # just before each change of medium, and evenly between them
        parts = math.ceil(_FEWEST_SCANS / len(limits.begins))
        times = limits.scans(parts)
    return Design(
        doses=[0.0, *(arm.dose for arm in treated)],
        times=times.tolist(),
        replicates=_INNER_WELLS // _MOST_ARMS,
        cells=max(1, round(cells * fitted.option(tb.SCALE))),
        schedule=[treated[0].schedule, *(arm.schedule for arm in treated)],
        endpoint=fitted.screen.endpoint,
    )


def _at_its_peak(arm: Arm) -> Arm:
    """The same treatment, named by the most drug that it holds, which is what gets pipetted."""
    highest = peak_level(arm.schedule)
    return Arm(arm.peak, Schedule((time, level / highest) for time, level in arm.schedule.steps))
