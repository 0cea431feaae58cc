"""An analysis as CSV tables."""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import marked_fractions, schedule_texts
from fastbranch.inference.result import fitted_model
from fastbranch.inference.uncertainty import Estimate
from fastbranch.report import response
from fastbranch.report.names import TABLES
from fastbranch.report.spreadsheet import csv_text
from fastbranch.report.wording import has_interval
from fastbranch.verdict.analysis import Analysis

_ESTIMATE_COLUMNS = ("estimate", "low", "high", "determined", "unit", "verdict")
_MODEL_COLUMNS = ("name", "converged", "nll", "aic", "n_params", "n_counts")


def tables(analysis: Analysis) -> dict[str, str]:
    """The text of each file in `names.TABLES`, by its name."""

    def row(key: object, estimate: Estimate) -> tuple[object, ...]:
        determined = has_interval(analysis, estimate)
        numbers = estimate[:3] if determined else (None, None, None)
        return key, *numbers, determined, estimate.unit, analysis.verdict

    estimates = [row(name, estimate) for name, estimate in analysis.estimates.items()]
    shares = [row(time, share) for time, share in analysis.resistant_share]
    models = [[getattr(fit, column) for column in _MODEL_COLUMNS] for fit in analysis.models]
    texts = (
        csv_text(("quantity", *_ESTIMATE_COLUMNS), estimates),
        csv_text(("time", *_ESTIMATE_COLUMNS), shares),
        csv_text(("check", "passed", "detail"), analysis.checks),
        csv_text(_MODEL_COLUMNS, models),
        _counts(analysis),
        csv_text(("explanation", "ruled_out", "p_value", "experiment"), analysis.explanations),
        response.table(analysis.screen),
        response.curves_table(analysis.screen),
    )
    return dict(zip(TABLES, texts, strict=True))


def _counts(analysis: Analysis) -> str:
    """Every row of the screen, with whether the fit used it and what the fit expects there."""
    screen, fit = analysis.screen, analysis.fit
    used = np.zeros(len(screen.count), bool)
    residuals, values = np.full((2, len(screen.count)), np.nan)
    if fit:
        used = scans.rows_in(screen, fit.screen)
        fitted = fitted_model(fit)
        counted = ~np.isnan(fit.screen.count)
        residuals[used] = fitted.residuals()[counted]
        values[used] = fitted.values()[counted]
    columns = [screen.dose, screen.replicate, screen.time, screen.count, used, residuals, values]
    header = ["dose", "replicate", "time", "count", "used", "residual", "fitted"]
    if screen.resistant_fraction is not None:
        fractions = np.full(len(screen.count), np.nan)
        if fit:
            measured = ~np.isnan(marked_fractions(fit.screen))
            rows = scans.rows_in(screen, fit.screen, measured)
            fractions[rows] = fitted.fractions()[measured]
        columns += [screen.resistant_fraction, fractions]
        header += ["resistant_fraction", "fitted_fraction"]
    if screen.schedule is None:
        columns.insert(1, schedule_texts(screen))
        header.insert(1, "schedule")
    return csv_text(header, zip(*(column.tolist() for column in columns), strict=True))
