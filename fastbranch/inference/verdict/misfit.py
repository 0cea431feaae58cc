"""How far the doses' mean curves stray from a fit, judged by its standardised residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.kernels.tables import N0, Floats
from fastbranch.model.compiled import Compiled
from fastbranch.screen import Screen


class Misfit(NamedTuple):
    """Two mean squares, each 1 if the model is right."""

    shared: float  # of what the replicates of a dose have in common at each time
    within: float  # of how they differ; NaN without replicates


def misfit(screen: Screen, residuals: Floats) -> Misfit:
    squares, cells, seen = 0.0, 0, np.isfinite(residuals)
    for dose in screen.doses:
        rows = seen & (screen.dose == dose)
        if not rows.any():
            continue
        time, well = screen.time[rows], screen._well[rows]
        # Wells that were counted at slightly different moments go to the nearest time of one.
        grid = np.unique(time if screen.endpoint else time[well == np.bincount(well).argmax()])
        cell = np.searchsorted((grid[1:] + grid[:-1]) / 2, time)
        squares += float(np.sum(np.bincount(cell, residuals[rows]) ** 2 / np.bincount(cell)))
        cells += len(grid)
    spare, total = int(seen.sum()) - cells, float(np.sum(residuals[seen] ** 2))
    return Misfit(squares / max(cells, 1), max(total - squares, 0) / spare if spare else np.nan)


def worst_fold(screen: Screen, compiled: Compiled, theta: Floats) -> float:
    """The largest factor between a dose's late counts and their fitted mean.

    Residuals cannot show this, since the random effects of wells and doses absorb a steady drift.
    """
    worst, first = 1.0, screen._edges[screen._well]
    floor = 30.0 if screen.measure == "count" else 0.01 * float(np.median(screen.count))
    for dose in screen.doses:
        rows = np.flatnonzero(screen.dose == dose)
        times = np.union1d([0.0], screen.time[rows])
        means = compiled.moments(theta, dose, times, screen.schedule)[0].sum(axis=1)
        now, then = (means[np.searchsorted(times, screen.time[r])] for r in (rows, first[rows]))
        start = compiled.option(theta, N0) if screen.endpoint else screen.count[first[rows]] / then
        late = screen.time[rows] >= np.quantile(screen.time[rows], 0.75)
        seen, fitted = (float(x[late].mean()) + floor for x in (screen.count[rows], start * now))
        worst = max(worst, seen / fitted, fitted / seen)
    return worst
