"""What the residuals of a fit say: how far the doses' curves stray, and which wells are odd."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.kernels.tables import Floats
from fastbranch.screen import Screen

_DEGREES = 3  # level, slope and bend of the residuals over time
_SPENT = 8  # roughly the parameters that shape the mean curves


class Misfit(NamedTuple):
    dispersion: float  # the smooth misfit of the doses' curves, over what the model's noise allows
    freedom: int  # its degrees of freedom


def misfit(screen: Screen, residuals: Floats) -> Misfit:
    """Regress each dose's standardised residuals on a quadratic in time.

    They are independent with unit variance if the model is right, so the explained sum of squares
    is chi-squared. Smooth misfit of this kind is what an induction term can soak up.
    """
    explained, rank = 0.0, 0
    for dose in screen.doses:
        rows = (screen.dose == dose) & np.isfinite(residuals)
        if rows.any():
            basis = np.vander(screen.time[rows] / screen.time.max(), _DEGREES)
            weights, _, found, _ = np.linalg.lstsq(basis, residuals[rows], rcond=1e-8)
            explained, rank = explained + float(np.sum((basis @ weights) ** 2)), rank + int(found)
    freedom = max(rank - _SPENT, (rank + 1) // 2, 1)
    return Misfit(explained / freedom, freedom)
