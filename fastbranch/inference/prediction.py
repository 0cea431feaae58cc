"""Total and resistant cells under a dose schedule, from a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbranch import parallel
from fastbranch.data.arms import Arm
from fastbranch.data.schedule import Schedule
from fastbranch.display import Displayed
from fastbranch.errors import InputError
from fastbranch.inference import sampling
from fastbranch.inference.families.counts import gamma_shape
from fastbranch.inference.families.family import Family
from fastbranch.inference.result import FitResult, fitted_model
from fastbranch.kernels.tables import Floats

if TYPE_CHECKING:
    import pandas as pd

_WELLS = 8000  # simulated at each dose and time, over all the draws
_FEW_DRAWS = 10  # ranges from fewer effectively independent draws are not to be trusted
_MOST_CELLS = 1e250  # far enough below the largest float that the ranges cannot overflow


class PredictedValue(NamedTuple):
    """One quantity at one dose and time, as `Prediction.rows` lists them.

    Attributes
    ----------
    dose, time : float
        Where and when.
    quantity : {"total", "resistant", "resistant_share"}
        What is predicted.
    estimate : float
        Its mean over many wells, at the fitted parameters.
    low, high : float
        The range of that mean, given the uncertainty in the parameters.
    well_low, well_high : float
        The range of the true cells of a single well; NaN for the share.
    """

    dose: float
    time: float
    quantity: str
    estimate: float
    low: float
    high: float
    well_low: float
    well_high: float


@dataclass(frozen=True, repr=False)
class Prediction(Displayed, shown_by="fit_text.of_prediction"):
    """Total and resistant cells under a dose schedule, as `predict` returns them.

    Attributes
    ----------
    fit : FitResult
        The fit that was predicted from.
    rows : list of PredictedValue
        Each quantity at each dose and time.
    schedule : Schedule
        The changes of dose.
    cells : float
        The cells in the well at time 0.
    level : float
        The probability that each range should hold the truth.
    method : {"bootstrap", "parametric", "metropolis"}
        Where the parameter values came from. "metropolis" stands for Hamiltonian Monte Carlo.
    seed : int
        The seed that was used.
    warnings : list of str
        Where it goes beyond the data, and what else to know.
    """

    fit: FitResult
    rows: list[PredictedValue]
    schedule: Schedule
    cells: float
    level: float
    method: str
    seed: int
    warnings: list[str]

    def to_frame(self) -> pd.DataFrame:
        """The rows as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=PredictedValue._fields)


class Plausible(NamedTuple):
    """The parameter values that the data allow, each with the model that they are for."""

    anchors: list[tuple[Family, Floats]]  # the estimate, and then others that a range must cover
    drawn_from: Family
    draws: Floats  # [draws, slots]


def from_samples(fitted: Family, samples: Floats) -> Plausible:
    """The values of a bootstrap's refits [refits, P]."""
    return Plausible([(fitted, fitted.theta)], fitted, fitted.thetas(samples))


def from_chain(
    fit: FitResult, general: FitResult, dispersion: float, level: float, seed: int
) -> Plausible:
    """Draws from the likelihood of `general`, and the ends of both fits' profile intervals."""
    draws = sampling.hamiltonian_draws(general, dispersion, parallel.stream(seed, 0))
    fitted = fitted_model(fit)
    anchors = [(fitted, fitted.theta)]
    for result in [fit] if general is fit else [fit, general]:
        ends, model = sampling.extremes(result, dispersion, level), fitted_model(result)
        anchors += [(model, theta) for theta in model.thetas(ends)]
    return Plausible(anchors, model, model.thetas(draws))


def values(
    plausible: Plausible,
    doses: Floats,
    times: Floats,
    schedule: Schedule,
    cells: float,
    level: float,
    seed: int,
) -> tuple[list[PredictedValue], bool]:
    """The rows of a prediction, and whether the draws are independent enough for its ranges."""
    anchors, general, draws = plausible
    points = anchors + [(general, theta) for theta in draws]
    rows: list[PredictedValue] = []
    effective_draws = float(len(draws))
    for dose in doses.tolist():
        # [points, the four fields of WellMoments, T]; the first two fields are the means.
        per_cell = np.array(
            [
                model.well_moments(Arm(dose, schedule), times, theta, cells=cells)
                for model, theta in points
            ]
        )
        if not (per_cell < _MOST_CELLS / cells).all():
            raise InputError(f"the counts overflow before time {times[-1]:g}; ask for less time")
        of_draws = cells * per_cell[len(anchors) :]
        spread = np.sqrt(
            general.uneven_growth(draws, Arm(dose, schedule), times, cells, of_draws[:, 0])[1]
        )
        wells = _well_ranges(spread, of_draws, level, seed)
        rows += _rows(dose, times, cells * per_cell[:, :2], len(anchors), wells, level)
        for final_cells in of_draws[:, :2, -1].T:  # the total, and the resistant cells
            effective_draws = min(effective_draws, sampling.effective_size(final_cells))
    return rows, effective_draws >= _FEW_DRAWS


def _well_ranges(spread: Floats, courses: Floats, level: float, seed: int) -> Floats:
    """[low and high, total and resistant, T], from gamma variates with the branching moments.

    `spread` [draws, T] is the standard deviation that uneven growth adds to their logs.
    """
    n_draws, n_times = spread.shape
    size = (math.ceil(_WELLS / n_draws), n_draws)
    ranges = np.empty((2, 2, n_times))
    means, variances = courses[:, :2], courses[:, 2:]
    rng = parallel.stream(seed, 1)
    offset = rng.normal(size=size)
    for quantity, t in np.ndindex(2, n_times):
        mean = means[:, quantity, t]
        shape = gamma_shape(mean, variances[:, quantity, t])
        wells = mean * rng.gamma(shape, 1 / shape, size) * np.exp(offset * spread[:, t])
        ranges[:, quantity, t] = np.quantile(wells, [0.5 - level / 2, 0.5 + level / 2])
    return ranges


def _rows(
    dose: float, times: Floats, means: Floats, n_anchors: int, wells: Floats, level: float
) -> Iterator[PredictedValue]:
    """`means` [n, total and resistant, T] holds the estimate, the other anchors, then the draws."""
    with np.errstate(all="ignore"):
        shares = means[:, 1:] / means[:, :1]
    means = np.concatenate([means, shares], axis=1)
    drawn = np.quantile(means[n_anchors:], [0.5 - level / 2, 0.5 + level / 2], axis=0)
    covered = np.concatenate([means[:n_anchors], drawn])
    ends = np.array([covered.min(axis=0), covered.max(axis=0)])
    # What the anchors add to the mean's range, they add to that of a well.
    wells = np.concatenate([wells, np.full((2, 1, len(times)), np.nan)], axis=1)
    low, high = ends
    well_low, well_high = (wells + ends - drawn).clip(0)
    table = np.array([means[0], low, high, well_low, well_high])
    for t, time in enumerate(times.tolist()):
        for quantity, name in enumerate(("total", "resistant", "resistant_share")):
            yield PredictedValue(dose, time, name, *table[:, quantity, t].tolist())
