"""The Hill curve through the arms' DIP rates or GR values, and its half-effect dose.

    value = no_drug + (full_effect - no_drug) / (1 + (half_effect_dose / dose) ** slope)

It is fitted by least squares, with a point for each arm on the usual schedule. The interval holds
each half-effect dose that an F test does not reject. So it reflects how far the arms lie off the
curve, which includes errors of pipetting that replicate wells share.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, stdtrit

from fastbranch.data import scans
from fastbranch.data.arms import usual_schedule
from fastbranch.data.response import responses
from fastbranch.data.screen import Floats, Screen, arms_of
from fastbranch.data.well_scatter import LEVEL, Interval

Measure = Literal["dip_rate", "gr"]

_PARAMETERS = 4
FEWEST_DOSES = _PARAMETERS + 1  # with any control; the one to spare shows the scatter
# A flatter curve hardly bends over a plate's doses, and a steeper one is a step between two.
_SLOPES = np.geomspace(0.3, 5, 60)
_BEYOND = np.log(10)  # half-effect doses are tried this far outside the tested ones, in logs
_DOSES_TRIED = 600  # steps of 2% if the tested doses span a thousandfold range
_LOWEST = {"dip_rate": -np.inf, "gr": -1.0}  # that each measure can be


class Curve(NamedTuple):
    """A fitted Hill curve."""

    no_drug: float
    full_effect: float
    slope: float
    midpoint: float  # the best fit's half-effect dose, to draw with even if it is not determined
    half_effect_dose: Interval  # NaN unless the whole interval lies within the tested doses

    def at(self, doses: Floats) -> Floats:
        """The curve's value at each dose."""
        effect = _hill(doses, np.log(self.midpoint), self.slope)
        return self.no_drug + (self.full_effect - self.no_drug) * effect


@scans.remembered
def curve(screen: Screen, measure: Measure) -> Curve | None:
    """Fit the dose response of one measure.

    Parameters
    ----------
    screen : Screen
        Of its arms, only the controls and those on the schedule with most doses are used.
    measure : {"dip_rate", "gr"}
        What to fit.

    Returns
    -------
    Curve or None
        None if fewer than `FEWEST_DOSES` of those arms have the measure.
    """
    usual = usual_schedule(arms_of(screen))
    points = np.array(
        [
            (response.arm.dose, getattr(response, measure).value)
            for response in responses(screen)
            if response.arm.schedule == usual
        ]
    )
    doses, values = points[np.isfinite(points[:, 1])].T
    return _fit(doses, values, _LOWEST[measure]) if len(doses) >= FEWEST_DOSES else None


def _fit(doses: Floats, values: Floats, lowest: float) -> Curve:
    """Search a grid of half-effect doses and slopes, and refine its best point."""
    tested = np.log(doses[doses > 0])
    tried = np.linspace(tested[0] - _BEYOND, tested[-1] + _BEYOND, _DOSES_TRIED)
    size = float(abs(values).max()) or 1.0  # so that no tolerance depends on the unit of time

    def residuals(log_midpoint: Floats | float, slope: Floats | float) -> Floats:
        effect = _hill(doses, log_midpoint, slope)
        no_drug, full_effect = _plateaus(effect, values, lowest)
        return (no_drug + (full_effect - no_drug) * effect - values) / size

    # [half-effect doses, slopes]
    squares = np.stack([(residuals(tried[:, None], s) ** 2).sum(axis=1) for s in _SLOPES], axis=1)
    row, column = np.unravel_index(squares.argmin(), squares.shape)

    def at_point(point: Floats) -> Floats:
        return residuals(point[0], point[1])

    best = least_squares(
        at_point,
        [tried[row], _SLOPES[column]],
        bounds=([tried[0], _SLOPES[0]], [tried[-1], _SLOPES[-1]]),
        gtol=1e-14,  # the default stops early where the curve fits almost exactly
    )
    log_midpoint, slope = best.x

    freedom = len(doses) - _PARAMETERS
    limit = 2 * best.cost * (1 + stdtrit(freedom, (1 + LEVEL) / 2) ** 2 / freedom)
    # The small addition keeps rounding error from choosing a dose on a flat line.
    allowed = np.append(tried[squares.min(axis=1) <= limit + 1e-20], log_midpoint)
    step = tried[1] - tried[0]  # each end lies somewhere before the next dose of the grid
    low, high = allowed.min() - step, allowed.max() + step
    is_bracketed = tested[0] <= low and high <= tested[-1]
    found = Interval(*np.exp([log_midpoint, low, high]).tolist()) if is_bracketed else Interval()
    no_drug, full_effect = _plateaus(_hill(doses, log_midpoint, slope), values, lowest)
    return Curve(
        no_drug.item(), full_effect.item(), float(slope), float(np.exp(log_midpoint)), found
    )


def _hill(doses: Floats, log_midpoint: Floats | float, slope: Floats | float) -> Floats:
    """The part of the full effect that each dose has."""
    with np.errstate(divide="ignore"):  # dose 0 has none
        return np.asarray(expit(slope * (np.log(doses) - log_midpoint)))


def _plateaus(effect: Floats, values: Floats, lowest: float) -> tuple[Floats, Floats]:
    """The best values at no effect and at the full one, by regression along the last axis."""

    def total(terms: Floats) -> Floats:
        return np.asarray(terms.sum(axis=-1, keepdims=True))

    average = total(effect) / len(values)
    change = total((effect - average) * (values - values.mean())) / total((effect - average) ** 2)
    full_effect = np.maximum(values.mean() + change * (1 - average), lowest)
    no_drug = total((1 - effect) * (values - full_effect * effect)) / total((1 - effect) ** 2)
    return no_drug, full_effect
