"""A model's curves beside the observed ones, for fits to log counts."""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen
from fastbranch.inference.log_layout import lay_out_logs
from fastbranch.inference.marker_layout import lay_out_marker
from fastbranch.kernels.tables import N0, Floats
from fastbranch.model import marker
from fastbranch.model.compiled import Compiled

# The root mean square of log(count / curve) beyond which curves do not describe the counts. At
# 0.25 they are typically 28% off, which anyone can see on a plot.
POOR_FIT = 0.25
POOR_MARKER_FIT = 0.1  # the same for fractions: ten points off is as plain to see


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
    layout = lay_out_logs(screen)
    curves = []
    for dose, observed in zip(layout.data.doses, layout.curves, strict=True):
        count, time = crowding_anchor(compiled, theta, screen, dose)
        logs = compiled.curve(theta, dose, layout.data.times, screen.schedule, count, time)[0]
        level = np.log(count) if screen.endpoint else np.nanmean(observed - logs)
        curves.append(logs + level)
    return np.array(curves)


def fractions_at_nodes(compiled: Compiled, theta: Floats, screen: Screen, doses: Floats) -> Floats:
    """The marked fractions [doses, nodes] that a fit expects at the marker's nodes."""
    times = lay_out_marker(screen).data.times
    chances = compiled.chances_of_mark(theta)
    fractions = []
    for dose in doses:
        count, time = crowding_anchor(compiled, theta, screen, dose)
        _, shares = compiled.curve(theta, dose, times, screen.schedule, count, time)
        fractions.append(shares @ chances)
    return np.array(fractions).clip(0, 1)


def marker_stray(compiled: Compiled, theta: Floats, screen: Screen) -> float:
    """The root mean square difference between the doses' measured and fitted fractions."""
    if screen.resistant_fraction is None:
        return 0.0
    layout = lay_out_marker(screen)
    fitted = fractions_at_nodes(compiled, theta, screen, layout.data.doses)
    return float(np.sqrt(np.nanmean((marker.fraction_of(layout.curves) - fitted) ** 2)))


def stray(compiled: Compiled, theta: Floats, screen: Screen) -> float:
    """The root mean square of log(count / curve) over the doses' mean curves.

    The likelihood cannot show this, since the noise of doses and of the plate absorbs any misfit.
    """
    floor = scans.noise_floor(screen)
    observed = np.log(np.exp(lay_out_logs(screen).curves) + floor)
    fitted = np.log(np.exp(curves_at_nodes(compiled, theta, screen)) + floor)
    return float(np.sqrt(np.nanmean((observed - fitted) ** 2)))
