"""A check of predictions on a screen's own wells: some counts are hidden, and then predicted."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbranch.data import scans
from fastbranch.data.arms import Arm, usual_schedule
from fastbranch.data.screen import Screen, arm_of_rows, arms_of, rows_of_arm, well_of_rows
from fastbranch.kernels.tables import Floats

_SEEN = 2 / 3  # of a screen's duration


class Hindcast(NamedTuple):
    """One arm's hidden counts beside their prediction. Curves are at the level of its wells."""

    arm: Arm
    hidden_from: float  # the time after which the fit did not see this arm
    times: Floats
    estimate: Floats  # [T]
    low: Floats  # the 95% range for one well
    high: Floats
    line: Floats  # the straight line through the latest counts that were seen; NaN without any
    error: float  # the mean absolute error in the log count, over the hidden scans
    line_error: float
    held: float  # the part of the hidden counts within the range


def hidings(screen: Screen) -> Iterator[np.ndarray]:
    """The rows to hide in turn: each schedule but the usual one, or else the last third."""
    arms = arms_of(screen)
    others = dict.fromkeys(arm.schedule for arm in arms if arm.schedule != usual_schedule(arms))
    for schedule in others:
        yield np.array([arm.schedule == schedule for arm in arms])[arm_of_rows(screen)]
    if not others:
        yield screen.time > _SEEN * scans.last_count(screen)


def compared(screen: Screen, seen: Screen, arm: Arm, times: Floats, curves: Floats) -> Hindcast:
    """Hold an arm's counts against `curves` [estimate, low and high, T], fitted to `seen`.

    Each well gets its own level from the counts that were seen, or else from its first.
    """
    rows = np.flatnonzero(rows_of_arm(screen, arm))
    time, logs = screen.time[rows], scans.log_counts(screen)[rows]
    hidden_from = seen.time[rows_of_arm(seen, arm)].max(initial=time.min())
    estimate, low, high = (np.interp(time, times, np.log(curve.clip(1e-9))) for curve in curves)
    known, levels = time <= hidden_from, np.zeros(len(rows))
    if not screen.endpoint:
        well = np.unique(well_of_rows(screen)[rows], return_inverse=True)[1]
        known[np.unique(well, return_index=True)[1]] = True
        levels = (np.bincount(well, known * (logs - estimate)) / np.bincount(well, known))[well]
    logs = logs - levels
    scan = scans.scan_of_rows(screen)[rows]

    def error_of(expected: Floats) -> float:
        errors = [np.median((logs - expected)[~known & (scan == one)]) for one in set(scan[~known])]
        return float(np.mean(np.abs(errors)))

    line, line_error = np.full(len(times), np.nan), np.nan
    if trend := scans.latest_trend(seen, arm):
        latest = (time >= trend.begin) & (time <= trend.end)
        start = np.mean((logs - trend.slope * time)[latest])
        line = np.where(times >= trend.begin, np.exp(start + trend.slope * times), np.nan)
        line_error = error_of(start + trend.slope * time)
    held = float(((low <= logs) & (logs <= high))[~known].mean())
    typical = np.exp(levels.mean())
    error = error_of(estimate)
    estimate, low, high, line = typical * np.vstack([curves, line])
    return Hindcast(arm, hidden_from, times, estimate, low, high, line, error, line_error, held)
