"""When cells may have been washed off, as when wells are fed or dosed late and no one noted it.

Every model of the verdict may lose cells at those times. So a time that is found by mistake costs
little, and the search leans towards finding one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, arms_of, totals_only
from fastbranch.kernels.tables import Floats

_LEAST_STEP = 0.05  # in log counts; a smaller one bends no curve enough to matter
_LEAST_DEVIATIONS = 3.0  # robust standard deviations of the other steps
# No drug begins and ends its killing within the time that the cells take to double. Between scans
# that are further apart, a drop may be real.
_BRIEF = 1.0
_SIDE = 2  # intervals between scans, on each side of a step, that give the growth around it
_FEWEST_SCANS = 8  # with fewer, the usual size of a step is not known
_MOST_DROPS = 4  # the largest are kept, since each moves the edge of one of few bins


class Drop(NamedTuple):
    """A step down in the typical well of the arms that it strikes most."""

    before: float  # the times of the two scans
    after: float
    loss: float  # the share of the cells that vanished


@scans.remembered
def sudden_drops(screen: Screen) -> tuple[Drop, ...]:
    """The sudden and lasting drops that no step of a schedule accounts for, in order of time."""
    if screen.endpoint:
        return ()
    screen = totals_only(screen)  # so that a marker's own times change nothing
    scan = scans.scan_of_rows(screen)
    times = np.bincount(scan, screen.time) / np.bincount(scan)
    steps = []  # [arms, scans], by the scan that ends each step
    for table in scans.arm_tables(screen):
        if len(table.times) >= _FEWEST_SCANS:
            counts = np.exp(table.logs) + scans.noise_floor(screen)  # small counts scatter widely
            curve = table._replace(logs=np.log(counts)).typical_curve()
            steps.append(np.full(len(times), np.nan))
            steps[-1][scan[table.rows.max(axis=0)][2:-1]] = _steps_down(table.times, curve)
    if not steps:
        return ()
    # Loosened cells go first, so a step may strike only the third of the arms that lose most.
    largest = -np.sort(-np.array(steps), axis=0)[: -(-len(steps) // 3)]
    pooled = scans.median(largest, axis=0)
    usual = np.nanmedian(pooled)
    roughness = scans.MAD_TO_SD * np.nanmedian(abs(pooled - usual))
    least = max(usual + _LEAST_DEVIATIONS * roughness, _LEAST_STEP)
    longest = _BRIEF * np.log(2) / scans.measures(screen)["growth"]
    listed = np.array([time for arm in arms_of(screen) for time, _ in arm.schedule.steps])
    drops = []
    for end in np.flatnonzero(pooled > least):
        before, after = times[end - 1 : end + 1].tolist()
        span = after - before
        is_listed = (abs(listed - (before + after) / 2) <= span).any()  # notes are seldom exact
        if span <= longest and not is_listed:
            drops.append(Drop(before, after, float(-np.expm1(-pooled[end]))))
    return tuple(sorted(sorted(drops, key=lambda drop: -drop.loss)[:_MOST_DROPS]))


def _steps_down(times: Floats, curve: Floats) -> Floats:
    """How far a log curve steps down for good, in each interval but its first and its last."""
    scan = np.arange(1, len(times) - 2)

    def growth(first: int, last: int) -> Floats:
        """The growth rate between the scans at these offsets."""
        begin, end = (np.clip(scan + offset, 0, len(times) - 1) for offset in (first, last))
        return np.asarray((curve[end] - curve[begin]) / (times[end] - times[begin]))

    # At a real bend, the growth lies between that before it and that after it.
    slowest = np.minimum(growth(-_SIDE, 0), growth(1, 1 + _SIDE))
    step = (slowest - growth(0, 1)) * (times[scan + 1] - times[scan])
    # One odd scan makes a step too, but none is left between that scan's neighbours.
    lasting = (slowest - growth(-1, 2)) * (times[scan + 2] - times[scan - 1])
    return np.minimum(step, lasting)
