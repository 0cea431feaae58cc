"""The growth curve of each dose, apart from any model."""

from __future__ import annotations

import numpy as np

from fastbranch.kernels.tables import Floats, Ints
from fastbranch.screen import Screen

_SWEEPS = 20


def log_table(screen: Screen, dose: float) -> tuple[Ints, Floats, Floats]:
    """A dose's wells, a grid of times, and log counts [wells, times], NaN outside a well's span.

    The screen must have no missing counts.
    """
    wells = np.flatnonzero(screen.dose[screen._edges[:-1]] == dose)
    spans = [slice(*screen._edges[well : well + 2]) for well in wells]
    grid = max((screen.time[span] for span in spans), key=lambda t: (len(t), *t[[-1, 0]]))
    floor = 0.5 if screen.measure == "count" else 1e-4 * screen.count.mean() + 1e-300
    slack, table = 0.25 * np.diff(grid).min() if len(grid) > 1 else 0, []
    for span in spans:
        time, logs = screen.time[span], np.log(np.maximum(screen.count[span], floor))
        within = (grid >= time[0] - slack) & (grid <= time[-1] + slack)
        table.append(np.where(within, np.interp(grid, time, logs), np.nan))
    return wells, grid, np.array(table)


def typical_curve(table: Floats) -> Floats:
    """The median log count, built from median steps so that gaps in some wells do not shift it."""
    steps = [np.nanmedian(step) if np.isfinite(step).any() else 0 for step in np.diff(table).T]
    curve = np.r_[0, np.cumsum(steps)]
    return np.asarray(curve + np.nanmedian(table - curve))


def pooled(screen: Screen) -> Screen:
    """One well for each dose, holding the sum of its replicates; for an end-point assay, the mean.

    Where a well is missing at some times, its share of the sum at the others stands in for it.
    """
    if screen.endpoint:
        (dose, time), cell = np.unique([screen.dose, screen.time], axis=1, return_inverse=True)
        count = np.bincount(cell.ravel(), screen.count) / np.bincount(cell.ravel())
        return screen._replace(dose=dose, replicate=np.arange(len(dose)), time=time, count=count)
    parts = []
    for dose in screen.doses:
        _, grid, table = log_table(screen, dose)
        table = table[np.isfinite(table).any(axis=1)]
        seen, counts, size = np.isfinite(table), np.nan_to_num(np.exp(table)), np.ones(len(table))
        for _ in range(_SWEEPS):
            curve = counts.sum(axis=0) / (size @ seen)
            size = counts.sum(axis=1) / (seen @ curve)
        parts.append([np.full(len(grid), dose), grid, curve * size.sum()])
    dose, time, count = np.concatenate(parts, axis=1)
    return screen._replace(dose=dose, replicate=np.ones(len(dose), int), time=time, count=count)


def growth_by_dose(screen: Screen) -> Floats:
    """The slope of the log count over time at each dose."""
    seen, slopes = screen.count > 0, []
    for dose in screen.doses:
        rows = seen & ((screen.dose == dose) | (screen.endpoint & (screen.time == 0)))
        time, logs = screen.time[rows], np.log(screen.count[rows])
        spread = time - time.mean() if len(time) else time
        slopes.append(spread @ logs / (spread @ spread) if spread.any() else 0.0)
    return np.array(slopes)
