"""How far the doses' mean curves stray from a fit, judged by its standardised residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.kernels.tables import Floats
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
