"""Fits, their intervals, comparisons and predictions, as sentences and tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fastbranch.data.schedule import Schedule, first_lowered
from fastbranch.data.screen import arms_of
from fastbranch.inference.comparison import Comparison, criterion_of
from fastbranch.inference.families.family import Family
from fastbranch.inference.prediction import PredictedValue, Prediction
from fastbranch.inference.result import FitResult, note_on
from fastbranch.inference.uncertainty import Intervals
from fastbranch.inference.units import is_share, unit_of
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import options_of
from fastbranch.report.sections import Section, cell, percent

NOT_A_TEST = "A lower AIC is not a calibrated test of induction; analyze gives one."
UNRELIABLE = "the analysis was inconclusive, so this prediction is not reliable"
ASSUMES_NO_INDUCTION = "induction was not detected, so the prediction and its ranges assume none"
RESISTANCE_NOT_SHOWN = (
    "resistance was not shown, so the resistant cells are only what one of the models would call "
    "the survivors; go by the totals"
)
ONE_TYPE = "the model has one cell type, so every cell counts as resistant"
ROUGH_RANGES = (
    "the parameters are loosely determined, so the ranges are rough and may be too narrow"
)


def headline(fit: FitResult) -> str:
    """One line on how a fit ended."""
    return (
        f"{fit.name} ({fit.likelihood}): {'converged' if fit.converged else 'NOT CONVERGED'}"
        f"; nll {fit.nll:.3f}, AIC {fit.aic:.2f}, {fit.n_params} free parameters; "
        f"{fit.n_best} of {len(fit.start_nlls)} searches reached the best value"
    )


def of_fit(fit: FitResult, derived: Mapping[str, float] | None = None) -> list[Section]:
    """The parameters, followed by any `derived` quantities."""
    rows = [
        (
            name,
            _amount(fit, name, value),
            unit_of(fit.model, fit.screen, name),
            note_on(fit, name) if name in fit.params else "derived",
        )
        for name, value in {**fit.params, **(derived or {})}.items()
    ]
    return [Section([headline(fit)], ("parameter", "estimate", "unit", "note"), rows, fit.warnings)]


def of_intervals(intervals: Intervals) -> list[Section]:
    """Each estimate with its interval."""
    fit, rows = intervals.fit, []
    for name, estimate in intervals.estimates.items():
        if math.isnan(estimate.value):
            span = "not defined"
        elif not estimate.determined:
            span = "not determined by these data"
        else:
            span = f"{_amount(fit, name, estimate.low)} to {_amount(fit, name, estimate.high)}"
        value = _amount(fit, name, estimate.value) if estimate.determined else "-"
        if estimate.determined and name in fit.at_bound:
            value += " (on a limit)"
        rows.append((name, value, span, estimate.unit))
    header = "quantity", "estimate", f"{100 * intervals.level:g}% interval", "unit"
    return [
        Section([f"{fit.name}: {intervals.method} intervals"], header, rows, intervals.warnings)
    ]


def of_comparison(fits: Comparison) -> list[Section]:
    """A row for each model, with how far it is behind the best."""
    criterion = criterion_of(fits)
    best = min((getattr(fit, criterion) for fit in fits), default=0.0)
    rows = []
    for fit in fits:
        scores = fit.nll, fit.aic, fit.aicc, fit.bic, getattr(fit, criterion) - best
        converged = "yes" if fit.converged else "NO"
        rows.append([fit.name, fit.n_params, *(f"{score:.2f}" for score in scores), converged])
    header = ["model", "free", "nll", "AIC", "AICc", "BIC", "behind", "converged"]
    warnings = [f"{fit.name}: {warning}" for fit in fits for warning in fit.warnings]
    return [Section([f"By {criterion.upper()}. {NOT_A_TEST}"], header, rows, warnings)]


def of_prediction(prediction: Prediction) -> list[Section]:
    """The estimate and its two ranges, at each dose and time."""
    screen = prediction.fit.screen
    start = "cells" if screen.measure == "count" else f"({screen.measure})"
    lead = (
        f"Prediction from {prediction.cells:.4g} {start} under the schedule {prediction.schedule}, "
        f"with {100 * prediction.level:g}% ranges for the mean over many wells and for one well"
    )
    header = (
        f"dose ({screen.dose_unit})" if screen.dose_unit else "dose",
        f"time ({screen.time_unit})" if screen.time_unit else "time",
        *("quantity", "value", "range of mean", "one well"),
    )
    return [Section([lead], header, list(map(_predicted, prediction.rows)), prediction.warnings)]


def extrapolations(fitted: Family, doses: Floats, end: float, schedule: Schedule) -> Iterator[str]:
    """A warning for each dose or time, up to `end`, at which a prediction goes beyond the data."""
    screen, last = fitted.screen, fitted.last_time
    tested = np.array(
        [arm.dose * level for arm in arms_of(screen) for _, level in arm.schedule.steps]
    )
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


def untested_schedule(
    fitted: Family, doses: Floats, schedule: Schedule, may_linger: bool
) -> Iterator[str]:
    """A warning if the screen had no wells on the schedule of a prediction."""
    screen, last = fitted.screen, fitted.last_time
    if doses.max() == 0 or any(schedule == arm.schedule for arm in arms_of(screen)):
        return
    if may_linger:
        dose, lowered = doses.max(), first_lowered(schedule)
        when = lowered if lowered <= last / 2 else last / 3
        yield (
            "the screen had no washout, so it cannot tell whether the drug lingers. The estimate "
            "assumes that rates follow a change of dose at once, and the ranges also cover a drug "
            f"that never wears off. To settle it, add wells at dose {dose:g} that are washed out "
            f"at time {when:.3g}, and count them to the end"
        )
    elif "k_on" in options_of(fitted.model):
        yield f"the screen had no wells on the schedule {schedule}; it rests on the fitted memory"
    else:
        yield (
            f"the screen had no wells on the schedule {schedule}; the model assumes that rates "
            "follow a change of dose at once, and that a delayed onset happens only once"
        )


def _amount(fit: FitResult, name: str, value: float) -> str:
    return percent(value) if is_share(fit.model, name) else cell(value)


def _predicted(row: PredictedValue) -> tuple[object, ...]:
    def amount(x: float) -> str:
        if row.quantity == "resistant_share":
            return percent(x)
        return f"{x:.0f}" if 9999 < x < 1e9 else cell(round(x, 6))  # rather than powers of ten

    def span(low: float, high: float) -> str:
        return "-" if math.isnan(low) else f"{amount(low)} to {amount(high)}"

    ranges = span(row.low, row.high), span(row.well_low, row.well_high)
    return row.dose, row.time, row.quantity, amount(row.estimate), *ranges
