"""`predict`: total and resistant cells under a dose schedule."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from fastbranch import parallel
from fastbranch.data.arms import Arm, usual_schedule
from fastbranch.data.scans import shows_washout
from fastbranch.data.schedule import Schedule, as_schedule, first_lowered
from fastbranch.data.screen import arms_of, checked_numbers
from fastbranch.errors import FitError, InputError
from fastbranch.inference.prediction import Prediction
from fastbranch.inference.ranges import Forecaster
from fastbranch.inference.result import FitResult, fitted_model
from fastbranch.inference.uncertainty import Intervals, check_level
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import is_number
from fastbranch.report import fit_text
from fastbranch.verdict.analysis import (
    INCONCLUSIVE,
    NO_RESISTANCE,
    NOT_DETECTED,
    POSSIBLE_RESISTANCE,
    Analysis,
)
from fastbranch.verdict.any_result import Result, fit_of, plausible_values

_MAX_POINTS = 2000  # each takes thousands of simulated wells
# How many evenly spaced times to predict at, if none are given: few for a table, more for a curve.
_TIMES = 7
_PLOTTED_TIMES = 49
# A released value of `Prediction.method`. Hamiltonian Monte Carlo ends each step with that rule.
_FROM_A_CHAIN = "metropolis"


def predict(
    result: Result,
    dose: ArrayLike,
    times: ArrayLike,
    *,
    schedule: Schedule | Iterable[Iterable[float]] | str | None = None,
    cells: float | None = None,
    level: float = 0.95,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
) -> Prediction:
    """Predict the total and the resistant cells of a well under a dose schedule.

    Parameter values come from the bootstrap samples that `result` holds, or else from a Markov
    chain on the likelihood, whose ranges are widened to cover the ends of the profile intervals.
    For an analysis, the strongest rivals that it has not ruled out count too; and if its screen had
    no washout, the ranges after one cover a drug that wears off at once and one that never does.
    The values are drawn once for a result, so further predictions from it are far quicker.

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
        The seed of the simulated wells. The prediction records the one that was used.
    n_jobs : int, default 1
        The number of threads, or -1 for every core. It does not change the result.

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

    Examples
    --------
    >>> import fastbranch as fb
    >>> model = fb.preset("free-initial").with_parameters(cv=(0, 0.2))
    >>> result = fb.fit(model, fb.example("simulated"), starts=4, rng=0)
    >>> table = fb.predict(result, dose=4, times=[24, 48], rng=0).to_frame()
    >>> table["time"].unique().tolist()
    [24.0, 48.0]
    """
    fit = fit_of(result)
    fitted = fitted_model(fit)
    seed = parallel.seed_of(rng)
    if not fit.converged:
        raise FitError("the fit did not converge, so it predicts nothing")
    doses, times = _values("dose", dose), _values("times", times)
    if len(doses) * len(times) > _MAX_POINTS:
        raise InputError(f"a prediction has at most {_MAX_POINTS:,} pairs of dose and time")
    check_level(level)
    parallel.workers(n_jobs)  # which refuses a number that is not valid
    screen = fit.screen
    if cells is None:
        cells = fitted.usual_cells()
    if not (is_number(cells) and cells > 0):
        raise InputError(f"cells must be a number above 0, not {cells!r}")
    schedule = usual_schedule(arms_of(screen)) if schedule is None else as_schedule(schedule)

    has_samples = isinstance(result, Intervals) and result.samples
    method = result.method if isinstance(result, Intervals) and has_samples else _FROM_A_CHAIN
    forecaster = Forecaster(plausible_values(result, level, n_jobs), times, cells, level, seed)
    # A model of the user's own says what they assume. An analysis must not assume it for them.
    is_washed_out = first_lowered(schedule) < times[-1] and doses.max() > 0
    may_linger = isinstance(result, Analysis) and is_washed_out and not shows_washout(screen)
    rows = [
        row for dose in doses.tolist() for row in forecaster.rows(Arm(dose, schedule), may_linger)
    ]
    warnings = [
        *_doubts(result, fit),
        *fit_text.extrapolations(fitted, doses, times[-1], schedule),
        *fit_text.untested_schedule(fitted, doses, schedule, may_linger),
    ]
    if method == _FROM_A_CHAIN and not forecaster.has_mixed:
        warnings.append(fit_text.ROUGH_RANGES)
    return Prediction(
        fit=fit,
        rows=rows,
        schedule=schedule,
        cells=float(cells),
        level=level,
        method=method,
        seed=seed,
        warnings=warnings,
    )


def even_times(duration: float, is_plotted: bool) -> Floats:
    """The times for a user who names none."""
    if not duration > 0:
        raise InputError("duration must be above 0")
    return np.linspace(0, duration, _PLOTTED_TIMES if is_plotted else _TIMES)


def _values(name: str, values: ArrayLike) -> Floats:
    """The distinct numbers of an argument, in order."""
    numbers = np.unique(
        checked_numbers(name, np.atleast_1d(values) if is_number(values) else values)
    )
    if len(numbers) == 0:
        raise InputError(f"{name} needs at least one value")
    return numbers


def _doubts(result: Result, fit: FitResult) -> Iterator[str]:
    """The warnings that a prediction inherits from what it is made from."""
    if not isinstance(result, Analysis):
        yield from (f"in the fit, {warning}" for warning in fit.warnings)
    elif result.verdict == INCONCLUSIVE:
        yield fit_text.UNRELIABLE
    elif result.verdict == NOT_DETECTED:
        yield fit_text.ASSUMES_NO_INDUCTION
        if result.finding in (NO_RESISTANCE, POSSIBLE_RESISTANCE):
            yield fit_text.RESISTANCE_NOT_SHOWN
    if len(fit.model.types) == 1:
        yield fit_text.ONE_TYPE
