"""An analysis as CSV tables."""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import marked_fractions
from fastbranch.inference.fitted_logs import fitted_model
from fastbranch.inference.uncertainty import Estimate
from fastbranch.report.spreadsheet import csv_text
from fastbranch.report.wording import has_interval
from fastbranch.verdict.analysis import Analysis

NAMES = ("estimates.csv", "resistant_share.csv", "checks.csv", "models.csv", "fitted_counts.csv")
_ESTIMATE = ("estimate", "low", "high", "determined", "unit", "verdict")


def tables(analysis: Analysis) -> dict[str, str]:
    def row(key: object, e: Estimate) -> tuple[object, ...]:
        sound = has_interval(analysis, e)
        low, high = (e.low, e.high) if sound else (None, None)
        return key, e.value, low, high, sound, e.unit, analysis.verdict

    scores = ("name", "converged", "nll", "aic", "n_params", "n_counts")
    texts = (
        csv_text(("quantity", *_ESTIMATE), (row(*pair) for pair in analysis.estimates.items())),
        csv_text(("time", *_ESTIMATE), (row(*pair) for pair in analysis.resistant_share)),
        csv_text(("check", "passed", "detail"), analysis.checks),
        csv_text(scores, ([getattr(fit, key) for key in scores] for fit in analysis.models)),
        _counts(analysis),
    )
    return dict(zip(NAMES, texts, strict=True))


def _counts(analysis: Analysis) -> str:
    screen, fit = analysis.screen, analysis.fit
    kept = np.zeros(len(screen.count), bool)
    errors, values = np.full((2, len(screen.count)), np.nan)
    if fit:
        kept, fitted = scans.rows_in(screen, fit.screen), fitted_model(fit)
        counted = ~np.isnan(fit.screen.count)
        errors[kept], values[kept] = fitted.residuals()[counted], fitted.values()[counted]
    columns = [screen.dose, screen.replicate, screen.time, screen.count, kept, errors, values]
    header = ["dose", "replicate", "time", "count", "used", "residual", "fitted"]
    if screen.resistant_fraction is not None:
        fractions = np.full(len(screen.count), np.nan)
        if fit:
            measured = ~np.isnan(marked_fractions(fit.screen))
            rows = scans.rows_in(screen, fit.screen, measured)
            fractions[rows] = fitted.fractions()[measured]
        columns += [screen.resistant_fraction, fractions]
        header += ["resistant_fraction", "fitted_fraction"]
    return csv_text(header, zip(*(column.tolist() for column in columns), strict=True))
