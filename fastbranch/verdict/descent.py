"""The part of the final resistant cells that descends from induced ones, and its interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from fastbranch import parallel
from fastbranch.data.screen import has_marker
from fastbranch.inference.profiles import Curvature, furthest, hold
from fastbranch.inference.search import Outcome
from fastbranch.inference.uncertainty import Estimate
from fastbranch.kernels.tables import Floats
from fastbranch.verdict.hypotheses import INDUCTION, NULL, in_proportion_to_killing
from fastbranch.verdict.reporting import hidden_induction_start, interval_rise, reported_arm
from fastbranch.verdict.rival_fits import RivalFits

_TYPICAL_ESCAPE = 0.2  # of the cells that the drug hits; only a starting value
# An interval that starts at 0 can only miss at its upper end, which is then a one-sided 95% limit.
_ONE_SIDED_RISE = 1.645**2 / 2
# Fits can trade more induction against more deaths of resistant cells, but not less against fewer,
# so estimates lean high. With a marker, the lower limit gets twice the usual rise.
_LOWER_RISE_FACTOR = 2.0
_DOWN, _UP = -1, 1  # the two ends of the interval


def induced_share(rivals: RivalFits, account: str, has_shares: bool) -> Estimate:
    """The estimate of the model with induction, whichever model the `account` is.

    Totals set it no upper limit, since every cell that seems to have been resistant at the start
    may have been induced.
    """
    value = _share_of(rivals)(rivals.fitted(INDUCTION).theta)
    low = least_share(rivals) if account == INDUCTION else 0.0
    high = 1.0
    if has_shares and has_marker(rivals.screen):
        rise = interval_rise(rivals, INDUCTION) if account == INDUCTION else _ONE_SIDED_RISE
        high = greatest_share(rivals, rise)
    return Estimate(value, low, high)


def least_share(rivals: RivalFits) -> float:
    """The lower end of the interval, for a screen with significant induction."""
    rise = interval_rise(rivals, INDUCTION)
    if has_marker(rivals.screen):
        rise *= _LOWER_RISE_FACTOR
    if rivals.is_rough:  # as if the nll were quadratic in the share, which the null has at 0
        part = math.sqrt(2 * rise / max(rivals.likelihood_ratio(), 2 * rise))
        return (1 - part) * _share_of(rivals)(rivals.fitted(INDUCTION).theta)
    limit = rivals.best(INDUCTION).nll + rise
    start = _most_extreme(rivals, rivals.outcomes[INDUCTION], limit, _DOWN)
    return _interval_end(rivals, limit, _DOWN, start)


def greatest_share(rivals: RivalFits, rise: float) -> float:
    """The upper end. Profiles are local, so they start from each kind of fit within the rise."""
    limit = rivals.best(INDUCTION).nll + rise
    optima = [*rivals.outcomes[INDUCTION], *_without_spontaneous_switching(rivals)]
    starts = [_most_extreme(rivals, optima, limit, _UP)]
    hidden = hidden_induction_start(rivals)
    nll = rivals.search(INDUCTION).value(hidden)
    if nll <= limit:
        starts.append(Outcome(nll=nll, u=hidden, converged=True))
    return max(parallel.run(partial(_interval_end, rivals, limit, _UP), starts, rivals.n_jobs))


def _without_spontaneous_switching(rivals: RivalFits) -> list[Outcome]:
    """Fits in which the drug does all of the switching. They lie far from the other optima."""
    search = rivals.search(INDUCTION)
    disguised = in_proportion_to_killing(rivals.params(NULL), _TYPICAL_ESCAPE)
    place = search.space.names.index("mu_sr")
    information = Curvature(search, rivals.best(INDUCTION).u).information
    starts = [
        search.space.nearest(values | {"mu_sr": 0.0})
        for values in (disguised, rivals.params(INDUCTION))
    ]
    return [hold(search, start, information, place, 0.0) for start in starts]


def _most_extreme(rivals: RivalFits, fits: list[Outcome], limit: float, direction: int) -> Outcome:
    """Of the fits whose nll is within the limit, the one whose share lies furthest that way."""
    space, share = rivals.search(INDUCTION).space, _share_of(rivals)
    allowed = [fit for fit in fits if fit.nll <= limit]
    return max(allowed, key=lambda fit: direction * share(space.theta(fit.u)))


def _interval_end(rivals: RivalFits, limit: float, direction: int, start: Outcome) -> float:
    """How far the share can be pushed from `start` before the nll reaches the limit."""
    search, share = rivals.search(INDUCTION), _share_of(rivals)
    return share(search.space.theta(furthest(search, start, limit, share, direction).u))


def _share_of(rivals: RivalFits) -> Callable[[Floats], float]:
    """The induced share at the last count, in the reported arm, as a function of theta."""
    fitted, arm = rivals.fitted(INDUCTION), reported_arm(rivals.screen)
    share, end = fitted.compiled.induced_share, fitted.last_time
    return lambda theta: share(theta, arm, end, *fitted.anchor(arm, theta))
