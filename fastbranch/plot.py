"""Plots. Each draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes."""

from fastbranch.report.diagnostics import profile, residuals, waterfall
from fastbranch.report.plates import plate_map
from fastbranch.report.plots import counts, dose_response, prediction, share_by_dose, share_by_time
from fastbranch.report.proposal_plot import schedules

__all__ = [
    "counts",
    "dose_response",
    "plate_map",
    "prediction",
    "profile",
    "residuals",
    "schedules",
    "share_by_dose",
    "share_by_time",
    "waterfall",
]
