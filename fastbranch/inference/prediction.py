"""Total and resistant cells under a dose schedule, from a fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastbranch import parallel
from fastbranch.display import Displayed, Section
from fastbranch.errors import FitError, InputError
from fastbranch.inference import sampling
from fastbranch.inference.any_result import Result, bootstrap_samples, dispersion_of, fit_of
from fastbranch.inference.course import Fitted, gamma_shape
from fastbranch.inference.log_course import fitted_model
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Intervals, check_level
from fastbranch.inference.verdict.analysis import INCONCLUSIVE, NOT_DETECTED, Analysis
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import is_number
from fastbranch.schedule import Schedule
from fastbranch.screen import checked_numbers

if TYPE_CHECKING:
    import pandas as pd

UNRELIABLE = "the analysis was inconclusive, so this prediction is not reliable"
_MAX_POINTS = 2000
_WELLS = 8000  # simulated at each dose and time, over all the draws
_FEW_DRAWS = 10


class Row(NamedTuple):
    dose: float
    time: float
    quantity: str
    estimate: float
    low: float
    high: float
    well_low: float
    well_high: float


@dataclass(frozen=True, repr=False)
class Prediction(Displayed):
    """`rows` hold "total", "resistant" and "resistant_share" at each dose and time.

    `low` and `high` bound the mean over many wells, given the uncertainty in the parameters.
    `well_low` and `well_high` bound the true cells of a single well; they are NaN for the share.
    `method` says where the parameter values came from.
    """

    fit: FitResult
    rows: list[Row]
    schedule: Schedule
    cells: float
    level: float
    method: str
    seed: int
    warnings: list[str]

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.rows, columns=Row._fields)

    def _sections(self) -> list[Section]:
        screen = self.fit.screen
        start = "cells" if screen.measure == "count" else f"({screen.measure})"
        headline = (
            f"Prediction from {self.cells:.4g} {start} under the schedule {self.schedule}, with "
            f"{100 * self.level:g}% ranges for the mean (low, high) and for one well"
        )
        rows = [  # with large counts written out, rather than as powers of ten
            [f"{x:.0f}" if isinstance(x, float) and 9999 < x < 1e9 else x for x in row]
            for row in self.rows
        ]
        return [Section([headline], Row._fields, rows, self.warnings)]


def predict(
    result: Result,
    dose: ArrayLike,
    times: ArrayLike,
    *,
    schedule: Schedule | Iterable[Iterable[float]] | str | None = None,
    cells: float | None = None,
    level: float = 0.95,
    rng: parallel.Rng = None,
) -> Prediction:
    """Predict the total and the resistant cells of a well under a dose schedule.

    Parameter values come from the bootstrap samples that `result` holds, or else from a Markov
    chain on the likelihood, whose ranges are widened to cover the ends of the profile intervals.

    Parameters
    ----------
    result : FitResult, Intervals or Analysis
        What to predict from.
    dose : float or sequence of float
        One dose, or several.
    times : float or sequence of float
        The times to predict.
    schedule : Schedule, sequence of pairs or str, optional
        Changes of dose. By default, those of the fitted screen.
    cells : float, optional
        The cells in the well at time 0. By default, as in the fitted screen.
    level : float, default 0.95
        The probability that each range should hold the truth.
    rng : int, numpy.random.Generator or None
        The seed. The result records the one that was used.

    Returns
    -------
    Prediction
        Its `to_frame()` has the estimates, and ranges for the mean and for one well.

    Raises
    ------
    InputError
        If an argument is not valid, or the counts would overflow.
    FitError
        If the fit did not converge.
    """
    fitted, seed = fitted_model(fit_of(result)), parallel.seed_of(rng)
    if not fitted.result.converged:
        raise FitError("the fit did not converge, so it predicts nothing")
    doses, times = _values("dose", dose), _values("times", times)
    if len(doses) * len(times) > _MAX_POINTS:
        raise InputError(f"a prediction has at most {_MAX_POINTS:,} pairs of dose and time")
    check_level(level)
    screen = fitted.result.screen
    if cells is None:
        counted = np.unique(screen.dose[~np.isnan(screen.count)])
        cells = float(np.median(np.concatenate([fitted.seeded(dose) for dose in counted])))
    if not (is_number(cells) and cells > 0):
        raise InputError(f"cells must be a number above 0, not {cells!r}")
    if isinstance(schedule, str):
        schedule = Schedule.parse(schedule)
    elif not isinstance(schedule, Schedule):
        schedule = screen.schedule if schedule is None else Schedule(schedule)

    general = _general(result, fitted)
    method, thetas = _draws(result, general, parallel.stream(seed, 0))
    anchors = [(fitted, fitted.theta)]  # what a range must cover, whatever the draws say
    for model in dict.fromkeys([fitted, general]) if method == "metropolis" else ():
        ends = sampling.extremes(model.result, dispersion_of(result), level)
        anchors += [(model, theta) for theta in model.thetas(ends)]
    points = anchors + [(general, theta) for theta in thetas]
    rows, worth = list[Row](), float(len(thetas))
    for one in doses.tolist():
        every = np.array(
            [model.course(one, times, schedule, theta, cells=cells) for model, theta in points]
        )
        if not (every < 1e250 / cells).all():
            raise InputError(f"the counts overflow before time {times[-1]:g}; ask for less time")
        courses = cells * every[-len(thetas) :]
        spread = np.sqrt(general.growth_variance(thetas, one, times, schedule, cells))
        wells = _well_ranges(spread, courses, level, seed)
        rows += _rows(one, times, cells * every[:, :2], len(anchors), wells, level)
        worth = min(worth, *(sampling.effective_size(courses[:, q, -1]) for q in (0, 1)))
    warnings = [*_doubts(result, fitted), *_extrapolations(fitted, doses, times[-1], schedule)]
    if method == "metropolis" and worth < _FEW_DRAWS:
        warnings.append(
            "the parameters are loosely determined and were explored slowly, so the ranges are "
            "rough and may be too narrow"
        )
    return Prediction(fitted.result, rows, schedule, float(cells), level, method, seed, warnings)


def _values(name: str, values: ArrayLike) -> Floats:
    numbers = np.unique(
        checked_numbers(name, np.atleast_1d(values) if is_number(values) else values)
    )
    if len(numbers) == 0:
        raise InputError(f"{name} needs at least one value")
    return numbers


def _general(result: object, fitted: Fitted) -> Fitted:
    """As in an analysis itself, estimates from the plain mixture get the general null's ranges."""
    if isinstance(result, Analysis) and len(result.models) > 2:
        return fitted_model(result.models[0])
    return fitted


def _draws(result: object, fitted: Fitted, rng: np.random.Generator) -> tuple[str, Floats]:
    if isinstance(result, Intervals) and result.samples:
        return result.method, fitted.thetas(bootstrap_samples(result))
    return "metropolis", fitted.thetas(
        sampling.metropolis(fitted.result, dispersion_of(result), rng)
    )


def _well_ranges(spread: Floats, courses: Floats, level: float, seed: int) -> Floats:
    """[low and high, total and resistant, T], from gamma variates with the branching moments.

    `spread` [draws, T] is the standard deviation that uneven growth adds to their logs.
    """
    draws, times = spread.shape
    size, ranges = (-(-_WELLS // draws), draws), np.empty((2, 2, times))
    rng = parallel.stream(seed, 1)
    offset = rng.normal(size=size)
    for q, t in np.ndindex(2, times):
        mean = courses[:, q, t]
        shape = gamma_shape(mean, courses[:, 2 + q, t])
        wells = mean * rng.gamma(shape, 1 / shape, size) * np.exp(offset * spread[:, t])
        ranges[:, q, t] = np.quantile(wells, [0.5 - level / 2, 0.5 + level / 2])
    return ranges


def _rows(
    dose: float, times: Floats, means: Floats, anchors: int, wells: Floats, level: float
) -> Iterator[Row]:
    """`means` [n, total and resistant, T] holds the estimate, the other anchors, then the draws."""
    with np.errstate(all="ignore"):
        means = np.concatenate([means, means[:, 1:] / means[:, :1]], axis=1)
    drawn = np.quantile(means[anchors:], [0.5 - level / 2, 0.5 + level / 2], axis=0)
    covered = np.concatenate([means[:anchors], drawn])
    ends = np.array([covered.min(axis=0), covered.max(axis=0)])
    # What the anchors add to the mean's range, they add to that of a well.
    wells = np.concatenate([wells, np.full((2, 1, len(times)), np.nan)], axis=1)
    table = np.array([means[0], *ends, *(wells + ends - drawn).clip(0)])
    for t, time in enumerate(times.tolist()):
        for q, name in enumerate(("total", "resistant", "resistant_share")):
            yield Row(dose, time, name, *table[:, q, t].tolist())


def _doubts(result: object, fitted: Fitted) -> Iterator[str]:
    if isinstance(result, Analysis):
        if result.verdict == INCONCLUSIVE:
            yield UNRELIABLE
        elif result.verdict == NOT_DETECTED:
            yield "induction was not detected, so the prediction and its ranges assume none"
    else:
        yield from (f"in the fit, {warning}" for warning in fitted.result.warnings)
    if len(fitted.result.model.types) == 1:
        yield "the model has one cell type, so every cell counts as resistant"


def _extrapolations(fitted: Fitted, doses: Floats, end: float, schedule: Schedule) -> Iterator[str]:
    screen, last = fitted.result.screen, fitted.last_time
    tested = np.outer(screen.doses, [level for _, level in screen.schedule.steps])
    asked = np.outer(doses, [level for time, level in schedule.steps if time < end])
    if asked.max(initial=0) > tested.max():
        yield f"dose {asked.max():g} is extrapolated: the highest tested was {tested.max():g}"
    lowest, least = (x[x > 0].min(initial=np.inf) for x in (tested, asked))
    if least < lowest < np.inf:
        yield f"dose {least:g} is extrapolated: the lowest tested above 0 was {lowest:g}"
    if end > last:
        unknown = "spent medium" if fitted.option(tb.CAPACITY) else "crowding or spent medium"
        yield (
            f"times after {last:g}, the last count, are extrapolated; the model knows no {unknown}"
        )
        if fitted.option(tb.DRIFT1) or fitted.option(tb.DRIFT2):
            yield (
                f"the fitted drift in growth only describes times up to {last:g}; after that it "
                "is held at its last rate, and the ranges do not allow for a further change"
            )
    if schedule != screen.schedule and doses.max() > 0:
        yield (
            f"the fitted screen had the schedule {screen.schedule}; the model assumes that rates "
            "follow a change of dose at once, and that a delayed onset happens only once"
        )
