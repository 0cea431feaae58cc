"""A screen's counts as log curves over the scans of its plate, apart from any model."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, wraps
from itertools import compress
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from fastbranch.data.arms import Arm, nearest_arm
from fastbranch.data.schedule import first_lowered
from fastbranch.data.screen import (
    Screen,
    arm_of_rows,
    arms_of,
    arms_with,
    rows_of_arm,
    well_of_rows,
)
from fastbranch.kernels.tables import Floats, Ints

F = TypeVar("F", bound=Callable[..., Any])

FEW_CELLS = 30  # below this, counts are too coarse for a Gaussian
_SAME_SCAN = 0.5  # of a well's usual interval: counts closer than this belong to one scan
_SCREENS_REMEMBERED = 8  # a verdict turns between its counts, their marker, and parts of both
_MOST_PAIRED_SCANS = 200  # which make 20,000 pairs
_LATEST = 1 / 3  # of an arm's time; less gives a noisy trend, and more a stale one
_DOUBLING = np.log(2)  # on the scale of log counts
# The standard deviation of Gaussian errors, over their median absolute deviation.
MAD_TO_SD = 1.4826
_TINY = 1e-300  # keeps a floor above 0 where every value is 0


def remembered(function: F) -> F:
    """Keep the last few results of a function of a screen, since models are compared on one.

    A screen's counts never change, but its measure and its schedule can be set again. The second
    gives it other arms, whose identity is far quicker to compare than they are.
    """

    @lru_cache(maxsize=_SCREENS_REMEMBERED)
    def cached(screen: Screen, details: object, *others: object) -> tuple[object, object]:
        return function(screen, *others), arms_of(screen)  # kept, so that their id is not reused

    @wraps(function)
    def lookup(screen: Screen, *others: object) -> object:
        return cached(screen, (screen.measure, id(arms_of(screen))), *others)[0]

    return cast(F, lookup)


@remembered
def scan_of_rows(screen: Screen) -> Ints:
    """For each row, the number of its scan: a pass over the plate that counts no well twice."""
    times, time_of_row = np.unique(screen.time, return_inverse=True)
    recounted = np.flatnonzero(np.diff(well_of_rows(screen)) == 0)  # rows whose well has a next
    if len(recounted) == 0:  # an end-point assay, whose wells give no interval
        longest_scan = float(np.ptp(times)) / 100  # harvests are further apart than this
    else:
        longest_scan = _SAME_SCAN * float(np.median(np.diff(screen.time)[recounted]))
    # For each time, the earliest at which a well that is counted from then on is counted again.
    next_recount = np.full(len(times), len(times))
    np.minimum.at(next_recount, time_of_row[recounted], time_of_row[recounted + 1])
    next_recount = np.minimum.accumulate(next_recount[::-1])[::-1]
    # For each time, where a scan that began then would end.
    ends = np.minimum(next_recount, np.searchsorted(times, times + longest_scan)).tolist()
    begins_scan = np.zeros(len(times), np.int64)
    begin = 0
    while begin < len(times):
        begins_scan[begin] = 1
        begin = max(ends[begin], begin + 1)
    return np.asarray((np.cumsum(begins_scan) - 1)[time_of_row])


def rows_in(screen: Screen, kept: Screen, chosen: np.ndarray | None = None) -> np.ndarray:
    """Which rows of a screen are `chosen` rows of a part of it; by default, those with a count."""

    def keys(source: Screen) -> list[tuple[int, object, float]]:
        places = np.array([nearest_arm(arms_of(screen), arm) for arm in arms_of(source)])
        arms = places[arm_of_rows(source)]
        columns = arms.tolist(), source.replicate.tolist(), source.time.tolist()
        return list(zip(*columns, strict=True))

    if chosen is None:
        chosen = ~np.isnan(kept.count)
    wanted = set(compress(keys(kept), chosen))
    return np.array([key in wanted for key in keys(screen)])


@remembered
def log_counts(screen: Screen) -> Floats:
    """The log of each count. A zero stands for half a cell, or for a small part of any signal."""
    floor = 0.5 if screen.measure == "count" else 1e-4 * np.nanmean(screen.count) + _TINY
    logs: Floats = np.log(np.maximum(screen.count, floor))
    logs.flags.writeable = False  # since it is remembered
    return logs


@remembered
def noise_floor(screen: Screen) -> float:
    """What to add to counts before comparing them by ratio, as small ones scatter widely."""
    if screen.measure == "count":
        return FEW_CELLS
    return 0.01 * float(np.nanmean(screen.count)) + _TINY


class ArmTable(NamedTuple):
    """The wells of one arm, by scan. Only the scans at which the arm was counted are here."""

    arm: Arm
    times: Floats  # [scans]
    rows: Ints  # [wells, scans], the row of the screen, or -1
    logs: Floats  # [wells, scans], NaN where there is no count

    def typical_curve(self) -> Floats:
        """The median log count, built from median steps so that wells' gaps do not shift it."""
        steps = np.diff(self.logs)
        typical_steps = median(steps, axis=0)
        unknown = np.isnan(typical_steps)  # where no well has both counts
        if unknown.any():
            typical_steps[unknown] = np.diff(median(self.logs, axis=0))[unknown]
        curve = np.concatenate([[0], np.cumsum(typical_steps)])
        return np.asarray(curve + median((self.logs - curve).ravel(), axis=0))


def counted_rows(screen: Screen, arm: Arm) -> tuple[Ints, Ints]:
    """The rows of an arm's counts, and for each the number of its well within the arm."""
    rows = np.flatnonzero(rows_of_arm(screen, arm) & ~np.isnan(screen.count))
    return rows, np.unique(well_of_rows(screen)[rows], return_inverse=True)[1]


@remembered
def arm_tables(screen: Screen) -> list[ArmTable]:
    """A table for each arm that has counts."""
    scans = scan_of_rows(screen)
    logs = log_counts(screen)
    tables = []
    seen = ~np.isnan(screen.count)
    for arm in arms_with(screen, seen):
        in_arm, well = counted_rows(screen, arm)
        scan = np.unique(scans[in_arm], return_inverse=True)[1]
        rows = np.full((well.max() + 1, scan.max() + 1), -1)
        rows[well, scan] = in_arm
        times = np.bincount(scan, screen.time[in_arm]) / np.bincount(scan)
        tables.append(ArmTable(arm, times, rows, np.where(rows < 0, np.nan, logs[rows])))
    return tables


def median(values: Floats, axis: int) -> Floats:
    """Like `np.nanmedian`, but fast for small tables, and silent where all values are NaN."""
    ordered = np.sort(values, axis=axis)
    if not np.isnan(ordered).any():
        middle = (values.shape[axis] - 1) // 2, values.shape[axis] // 2
        return np.asarray((ordered.take(middle[0], axis) + ordered.take(middle[1], axis)) / 2)
    count = np.sum(~np.isnan(values), axis=axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, i, axis) for i in ((count - 1) // 2, count // 2))
    return np.asarray(((low + high) / 2).squeeze(axis))


@remembered
def last_count(screen: Screen) -> float:
    """The time of the last count. A marker may have been measured later."""
    return float(screen.time[~np.isnan(screen.count)].max())


@remembered
def shows_washout(screen: Screen) -> bool:
    """Whether any treated well was counted after its dose was lowered."""
    lowered = np.array([first_lowered(arm.schedule) for arm in arms_of(screen)])[
        arm_of_rows(screen)
    ]
    return bool(((screen.time > lowered) & (screen.dose > 0) & ~np.isnan(screen.count)).any())


class Trend(NamedTuple):
    """The straight line through an arm's latest log counts."""

    begin: float
    end: float
    slope: float


def latest_trend(screen: Screen, arm: Arm) -> Trend | None:
    """The trend over the last third of an arm's time. None if that has under three scans."""
    rows = np.flatnonzero(rows_of_arm(screen, arm) & ~np.isnan(screen.count))
    end = screen.time[rows].max(initial=0)
    rows = rows[screen.time[rows] >= (1 - _LATEST) * end]
    if screen.endpoint or len(np.unique(scan_of_rows(screen)[rows])) < 3:
        return None
    time, well = screen.time[rows], np.unique(well_of_rows(screen)[rows], return_inverse=True)[1]
    centred = time - (np.bincount(well, time) / np.bincount(well))[well]
    if not centred.any():
        return None
    return Trend(time.min(), end, centred @ log_counts(screen)[rows] / (centred @ centred))


@remembered
def measures(screen: Screen) -> dict[str, float]:
    """The sizes of a screen in its own units, of which a model's bounds may be multiples."""
    seen = ~np.isnan(screen.count)
    duration = last_count(screen) or 1.0
    doses = screen.dose[seen & (screen.dose > 0)]
    return {
        "duration": duration,
        # Cells that hardly grew may still divide and die about once in the experiment.
        "growth": max(1 / duration, *map(_fastest_growth, arm_tables(screen))),
        "lowest_dose": float(doses.min()) if len(doses) else 1.0,
        "highest_dose": float(doses.max()) if len(doses) else 1.0,
        "largest_count": float(screen.count[seen].max()) or 1.0,
    }


@lru_cache
def _pairs_of_scans(scans: int) -> tuple[Ints, Ints, Ints]:
    """Evenly spread scans, few enough to take in pairs, and the earlier and later of each pair."""
    chosen = np.unique(np.linspace(0, scans - 1, _MOST_PAIRED_SCANS).astype(int))
    early, late = np.triu_indices(len(chosen), 1)
    return chosen, early, late


def _fastest_growth(table: ArmTable) -> float:
    """The growth rate over the typical well's fastest fourfold rise, or else its largest rise.

    Over a shorter rise, one noisy scan would set the rate.
    """
    if len(table.times) < 2:
        return 0.0
    chosen, early, late = _pairs_of_scans(len(table.times))
    curve = table.typical_curve()[chosen]
    times = table.times[chosen]
    rise = curve[late] - curve[early]
    long_enough = rise >= min(2 * _DOUBLING, rise.max())
    if rise.max() < _DOUBLING:  # so small a rise may be noise between two close scans
        return float(rise.max() / (times[-1] - times[0]))
    return float((rise / (times[late] - times[early]))[long_enough].max())


@remembered
def growth_by_arm(screen: Screen) -> Floats:
    """The slope of the log count over time in each arm."""
    positive = screen.count > 0
    shared_start = screen.endpoint & (screen.time == 0)  # such wells stand for every arm
    slopes = []
    for arm in arms_of(screen):
        rows = positive & (rows_of_arm(screen, arm) | shared_start)
        time = screen.time[rows]
        logs = np.log(screen.count[rows])
        centred = time - time.mean() if len(time) else time
        slopes.append(centred @ logs / (centred @ centred) if centred.any() else 0.0)
    return np.array(slopes)
