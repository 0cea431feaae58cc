"""A model's curves beside the observed ones, for fits to log counts."""

from __future__ import annotations

import numpy as np

from fastbranch import scans
from fastbranch.inference.log_layout import lay_out_logs
from fastbranch.kernels.tables import N0, Floats
from fastbranch.model.compiled import Compiled
from fastbranch.screen import Screen

# The root mean square of log(count / curve) beyond which curves do not describe the counts. At
# 0.25 they are typically 28% off, which anyone can see on a plot.
POOR_FIT = 0.25


def crowding_anchor(
    compiled: Compiled, theta: Floats, screen: Screen, dose: float
) -> tuple[float, float]:
    """The count and its time that set how crowded wells are, from the nearest counted dose."""
    if screen.endpoint:
        return compiled.option(theta, N0), 0.0
    data = lay_out_logs(screen).data
    nearest = abs(data.doses - dose).argmin()
    return float(np.exp(data.starts[nearest])), float(data.times[data.first[nearest]])


def curves_at_nodes(compiled: Compiled, theta: Floats, screen: Screen) -> Floats:
    """The fitted twin [doses, nodes] of `LogLayout.curves`, at the level that fits each best."""
    layout, curves = lay_out_logs(screen), []
    for dose, observed in zip(layout.data.doses, layout.curves, strict=True):
        count, time = crowding_anchor(compiled, theta, screen, dose)
        logs = compiled.curve(theta, dose, layout.data.times, screen.schedule, count, time)[0]
        curves.append(logs + (np.log(count) if screen.endpoint else np.nanmean(observed - logs)))
    return np.array(curves)


def stray(compiled: Compiled, theta: Floats, screen: Screen) -> float:
    """The root mean square of log(count / curve) over the doses' mean curves.

    The likelihood cannot show this, since the noise of doses and of the plate absorbs any misfit.
    """
    floor = scans.noise_floor(screen)
    observed, fitted = (
        np.log(np.exp(logs) + floor)
        for logs in (lay_out_logs(screen).curves, curves_at_nodes(compiled, theta, screen))
    )
    return float(np.sqrt(np.nanmean((observed - fitted) ** 2)))
