"""The part of the final resistant cells that descends from induced ones, and its interval."""

from __future__ import annotations

from functools import partial

from fastbranch import parallel
from fastbranch.data.scans import last_count
from fastbranch.data.screen import has_marker
from fastbranch.inference.log_curves import crowding_anchor
from fastbranch.inference.profiles import Curvature, furthest, hold
from fastbranch.inference.search import Outcome
from fastbranch.inference.uncertainty import Estimate
from fastbranch.kernels.tables import Floats
from fastbranch.verdict.contest import Contest
from fastbranch.verdict.hypotheses import INDUCTION, NULL, in_proportion_to_killing
from fastbranch.verdict.reporting import interval_rise, like_killing, reported_dose

_TYPICAL_ESCAPE = 0.2  # of the cells that the drug hits; only a starting value
# An interval that starts at 0 can only miss at its upper end, which is then a one-sided 95% limit.
_ONE_SIDED_RISE = 1.645**2 / 2
# Fits can trade more induction against more deaths of resistant cells, but not less against fewer,
# so estimates lean high. With a marker, the lower limit gets twice the usual rise.
_LOWER_LIMIT = 2.0


def induced_share(contest: Contest, account: str, has_shares: bool) -> Estimate:
    """The estimate of the model with induction, whichever model the `account` is.

    Totals set it no upper limit, since every cell that seems to have been resistant at the start
    may have been induced.
    """
    value = _share(contest, contest.estimate(INDUCTION)[1])
    low, high = least_share(contest) if account == INDUCTION else 0.0, 1.0
    if has_shares and has_marker(contest.screen):
        rise = interval_rise(contest, INDUCTION) if account == INDUCTION else _ONE_SIDED_RISE
        high = greatest_share(contest, rise)
    return Estimate(value, low, high)


def least_share(contest: Contest) -> float:
    """The lower end of the interval, for a screen with significant induction."""
    rise = interval_rise(contest, INDUCTION) * (_LOWER_LIMIT if has_marker(contest.screen) else 1)
    limit = contest.best(INDUCTION).nll + rise
    return _end(contest, limit, -1, _leader(contest, contest.outcomes[INDUCTION], limit, -1))


def greatest_share(contest: Contest, rise: float) -> float:
    """The upper end. Profiles are local, so they start from each kind of fit within the rise."""
    limit = contest.best(INDUCTION).nll + rise
    rivals = [*contest.outcomes[INDUCTION], *_without_spontaneous_switching(contest)]
    starts, hidden = [_leader(contest, rivals, limit, 1)], like_killing(contest)
    if (nll := contest.search(INDUCTION).value(hidden)) <= limit:
        starts.append(Outcome(nll, hidden, True))
    return max(parallel.run(partial(_end, contest, limit, 1), starts, contest.n_jobs))


def _without_spontaneous_switching(contest: Contest) -> list[Outcome]:
    """Fits in which the drug does all of the switching. They lie far from the other optima."""
    search = contest.search(INDUCTION)
    disguised = in_proportion_to_killing(contest.params(NULL), _TYPICAL_ESCAPE)
    place = search.space.names.index("mu_sr")
    information = Curvature(search, contest.best(INDUCTION).u).information
    starts = [
        search.space.nearest(values | {"mu_sr": 0.0})
        for values in (disguised, contest.params(INDUCTION))
    ]
    return [hold(search, start, information, place, 0.0) for start in starts]


def _leader(contest: Contest, fits: list[Outcome], limit: float, sign: int) -> Outcome:
    """Of the fits within the limit, the one with the highest share, or (-1) the lowest."""
    space, allowed = contest.search(INDUCTION).space, [fit for fit in fits if fit.nll <= limit]
    return max(allowed, key=lambda fit: sign * _share(contest, space.theta(fit.u)))


def _end(contest: Contest, limit: float, sign: int, start: Outcome) -> float:
    search = contest.search(INDUCTION)
    last = furthest(search, start, limit, partial(_share, contest), sign)
    return _share(contest, search.space.theta(last.u))


def _share(contest: Contest, theta: Floats) -> float:
    compiled, screen = contest.search(INDUCTION).space.compiled, contest.screen
    dose = reported_dose(screen)
    anchor = crowding_anchor(compiled, theta, screen, dose)
    return compiled.induced_share(theta, dose, last_count(screen), screen.schedule, *anchor)
