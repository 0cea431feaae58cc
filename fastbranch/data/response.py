"""The DIP rate and the GR value of each arm, from the counts alone.

The drug-induced proliferation (DIP) rate of Harris et al. (2016) is the slope of log2(count) over
time, once the drug's effect has settled. Its window is the later half of an arm's scans, from when
the drug is added until the arm's wells are crowded or almost empty.

The growth rate inhibition (GR) value of Hafner et al. (2016) is

    GR = 2 ** (k / k_control) - 1,    k = log2(mean count at the end / at the start) / (end - start)

It is 1 with no effect, 0 if the count stands still, and -1 if no cell is left. Its window is the
same for all arms: from when the drug is added until the controls are crowded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.data import scans
from fastbranch.data.arms import Arm
from fastbranch.data.schedule import first_added
from fastbranch.data.screen import Floats, Ints, Screen, arms_of, rows_of_arm, well_of_rows
from fastbranch.data.well_scatter import (
    UNKNOWN,
    Interval,
    Measured,
    log2_of_mean,
    mean,
    ratio,
    weighted_sum,
)

# GR divides by the controls' doublings. With fewer than this, it mostly magnifies counting error.
LEAST_DOUBLINGS = 0.5
# Controls are crowded once they grow at less than this part of their fastest rate. A higher limit
# would take the noise of a few scans for crowding.
_SLOWED = 2 / 3
_ALMOST_EMPTY = 10  # cells; the log of a smaller count is mostly counting error
# An arm's scan stands for an end of the GR window if it is within this part of the window's
# length. That admits plates that are scanned some hours apart, but not a missing day in three.
_NEAR = 0.15

Window = tuple[float, float]
_NO_WINDOW = (np.nan, np.nan)


class Response(NamedTuple):
    """An arm's two measures, and the times between which each was taken. NaN is not defined."""

    arm: Arm
    dip_rate: Interval  # in doublings for each unit of time
    dip_window: Window
    gr: Interval
    gr_window: Window


class _Wells(NamedTuple):
    """One arm's counts, from the scan at which its drug is added."""

    numbers: Ints  # [wells], in the screen
    counts: Floats  # [wells, scans], NaN where there is none
    times: Floats  # [wells, scans], likewise
    scan_times: Floats  # [scans]
    typical: Floats  # [scans], log2 of a typical well's count

    @property
    def are_followed(self) -> bool:
        """Whether wells are counted again and again, and not harvested as in an end-point assay."""
        return bool((np.isfinite(self.counts).sum(axis=1) > 1).any())


@scans.remembered
def responses(screen: Screen) -> tuple[Response, ...]:
    """The DIP rate and the GR value of each arm.

    Parameters
    ----------
    screen : Screen
        Of any design. Both measures need counts at two times, GR also needs controls that grow,
        and an interval needs two wells.

    Returns
    -------
    tuple of Response
        One for each arm, in the screen's order.
    """
    arms = arms_of(screen)
    wells = [_wells_of(screen, arm) for arm in arms]
    controls = wells[0] if arms[0].dose == 0 else None
    crowded_at, crowded_level = np.inf, np.inf
    window, control_rate = _NO_WINDOW, UNKNOWN
    if controls:
        last = _last_uncrowded(controls)
        if last < len(controls.scan_times) - 1:
            crowded_at, crowded_level = controls.scan_times[last], controls.typical[last]
        window = float(controls.scan_times[0]), float(controls.scan_times[last])
        control_rate = _mean_rate(controls, window)
    has_gr = control_rate.value * (window[1] - window[0]) >= LEAST_DOUBLINGS

    found = []
    for arm, own in zip(arms, wells, strict=True):
        dip_rate, dip_window, gr = Interval(), _NO_WINDOW, Interval()
        if own:
            settled = _settled_scans(own, crowded_at, crowded_level, screen.measure == "count")
            if len(settled) > 1:
                dip_rate = _slope(own, settled).interval()
            if not np.isnan(dip_rate.value):
                dip_window = float(own.scan_times[settled[0]]), float(own.scan_times[settled[-1]])
            if has_gr:
                relative = ratio(_mean_rate(own, window), control_rate).interval()
                with np.errstate(over="ignore"):
                    gr = Interval(*(np.exp2(relative) - 1).tolist())
        gr_window = _NO_WINDOW if np.isnan(gr.value) else window
        found.append(Response(arm, dip_rate, dip_window, gr, gr_window))
    return tuple(found)


def _wells_of(screen: Screen, arm: Arm) -> _Wells | None:
    """An arm's counts by well and scan; None if it has none."""
    counted = ~np.isnan(screen.count)
    chosen = counted & rows_of_arm(screen, arm)
    if not chosen.any():
        return None
    added = first_added(arm.schedule)
    is_harvested = np.bincount(well_of_rows(screen)[chosen]).max() == 1
    if is_harvested and screen.time[chosen].min() > added:
        # Control wells that are counted before the drug can act stand for every arm.
        chosen |= counted & (screen.dose == 0) & (screen.time <= added)

    rows = np.flatnonzero(chosen)
    numbers, well = np.unique(well_of_rows(screen)[rows], return_inverse=True)
    scan = np.unique(scans.scan_of_rows(screen)[rows], return_inverse=True)[1]
    counts, times, logs = np.full((3, len(numbers), scan.max() + 1), np.nan)
    counts[well, scan], times[well, scan] = screen.count[rows], screen.time[rows]
    logs[well, scan] = scans.log_counts(screen)[rows] / np.log(2)
    scan_times = np.nanmean(times, axis=0)
    kept = slice(int(abs(scan_times - added).argmin()), None)
    # Without each well's own level, the median does not jump where a well has no count.
    levels = scans.median(logs - scans.median(logs, axis=0), axis=1)
    typical = scans.median(logs - levels[:, None], axis=0)[kept]
    return _Wells(numbers, counts[:, kept], times[:, kept], scan_times[kept], typical)


def _last_uncrowded(controls: _Wells) -> int:
    """The scan after which the controls grow much more slowly than at their fastest."""
    times, curve = controls.scan_times, controls.typical
    rise = float((curve - np.minimum.accumulate(curve)).max())
    if rise < LEAST_DOUBLINGS:
        return len(times) - 1
    # The fastest stretch must hold half of the whole rise, so that no single scan sets it.
    stretches = []
    for begin in range(len(times)):
        for end in begin + np.flatnonzero(curve[begin:] >= curve[begin] + rise / 2)[:1]:
            stretches.append(((curve[end] - curve[begin]) / (times[end] - times[begin]), end))
    fastest, end = max(stretches)
    return int(end + (curve - _SLOWED * fastest * times)[end:].argmax())


def _settled_scans(wells: _Wells, crowded_at: float, crowded_level: float, are_cells: bool) -> Ints:
    """The scans of the DIP rate's window.

    An arm is crowded once it reaches the count at which the controls were, but no sooner than they.
    """
    times = wells.scan_times
    is_crowded = np.logical_or.accumulate(wells.typical >= crowded_level) & (times > crowded_at)
    medians = scans.median(wells.counts, axis=0)
    # Wells that begin with few cells, or are scaled to begin at 1, may still fall tenfold.
    floor = min(_ALMOST_EMPTY, medians[0] / 10) if are_cells else 0
    usable = np.flatnonzero((medians > floor) & ~is_crowded)
    if len(usable) < 2:
        return usable
    middle = (times[usable[0]] + times[usable[-1]]) / 2
    return usable[np.flatnonzero(times[usable] <= middle)[-1] :]


def _slope(wells: _Wells, chosen: Ints) -> Measured:
    """The least-squares slope of log2(count) over these scans.

    It is the mean of the wells' own slopes, without counts of zero. Harvested wells have no slope
    of their own, so theirs is that of the mean counts.
    """
    if not wells.are_followed:
        centred = wells.scan_times[chosen] - wells.scan_times[chosen].mean()
        return weighted_sum(centred / (centred @ centred), (_level(wells, i) for i in chosen))
    slopes, numbers = [], []
    for number, counts, times in zip(
        wells.numbers, wells.counts[:, chosen], wells.times[:, chosen], strict=True
    ):
        counts, times = counts[counts > 0], times[counts > 0]
        # A well that is seen in only a small part of the window has the slope of another time.
        if len(times) > 1 and np.ptp(times) >= np.ptp(wells.scan_times[chosen]) / 2:
            centred = times - times.mean()
            slopes.append(centred @ np.log2(counts) / (centred @ centred))
            numbers.append(number)
    return mean(np.array(slopes), np.array(numbers))


def _level(wells: _Wells, scan: int) -> Measured:
    """Log2 of the mean count at one scan."""
    seen = ~np.isnan(wells.counts[:, scan])
    return log2_of_mean(wells.counts[seen, scan], wells.numbers[seen])


def _mean_rate(wells: _Wells, window: Window) -> Measured:
    """The doublings of the mean count for each unit of time, between the ends of a window."""
    ends = abs(wells.scan_times - np.reshape(window, (2, 1))).argmin(axis=1)
    if not (abs(wells.scan_times[ends] - window) < _NEAR * (window[1] - window[0])).all():
        return UNKNOWN
    counts, times = wells.counts[:, ends].T, wells.times[:, ends].T  # [ends, wells]
    seen = ~np.isnan(counts)
    if wells.are_followed:  # the same wells at both ends, so that their seeding cancels
        seen[:] = seen.all(axis=0) & (counts[0] > 0)
    if not counts[0, seen[0]].any():  # nothing was there to grow
        return UNKNOWN
    levels = [log2_of_mean(counts[end, seen[end]], wells.numbers[seen[end]]) for end in (0, 1)]
    elapsed = times[1, seen[1]].mean() - times[0, seen[0]].mean()
    return weighted_sum([-1 / elapsed, 1 / elapsed], levels)
