"""The estimates that come with a verdict, each with a profile-likelihood interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastbranch import parallel
from fastbranch.inference.profiles import Curvature, Profile, profile, ranges
from fastbranch.inference.search import Outcome, Search
from fastbranch.inference.uncertainty import Estimate
from fastbranch.inference.verdict.contest import Contest
from fastbranch.inference.verdict.hypotheses import INDUCTION, MIXTURE, NULL, ONE_TYPE
from fastbranch.kernels.tables import Floats
from fastbranch.model import derived

# In the nll, for a 95% interval. It is that for two parameters, since with 1.92, the rise for one,
# the intervals cover too seldom on simulated plates.
_RISE = 3.0
_SHARE_TIMES = 9
_TWO_TYPES = 16.0  # the likelihood ratio over one type: about the 95% point for 8 parameters
_WIDEST_SHARE = 0.95
_STALLED = 0.25  # of the controls' growth rate


@dataclass(frozen=True)
class Findings:
    estimates: dict[str, Estimate]
    shares: list[tuple[float, Estimate]]
    account: str  # the model that they come from
    two_types: bool  # whether the counts show a second type that the drug selects
    stalled: bool  # whether r survives the drug without growing


def measures(search: Search, theta: Floats) -> dict[str, float]:
    """What a biologist asks of a fit. Rates are at the highest dose, once the drug acts in full."""
    compiled, screen = search.space.compiled, search.objective.screen
    top = screen.doses[-1] * screen.schedule._peak
    free, treated = compiled.generator(theta, 0.0), compiled.generator(theta, top)
    times = np.linspace(0, screen.time.max(), _SHARE_TIMES)
    means = compiled.moments(theta, screen.doses[-1], times, screen.schedule)[0]
    control = compiled.moments(theta, 0.0, times[[0, -1]])[0]
    with np.errstate(all="ignore"):
        growth, shares = np.log(control[1].sum()) / times[-1], means[:, 0] / means.sum(1)
    return {
        "induction_rate": treated[1, 0] - free[1, 0],
        "induction_dose": derived.half_doses(compiled, theta, top).get("nu_s", np.nan),
        "growth_rate": growth,
    } | {f"share{i}": share for i, share in enumerate(shares)}


def with_induction(contest: Contest, dispersion: float) -> Findings:
    found, profiles = _intervals(contest, INDUCTION, ["p_r", "b_nu_s", "E_nu_s"], dispersion)
    found["induction_rate"] = found["induction_rate"]._replace(determined=profiles[1].closed[1])
    found["induction_dose"] = found["induction_dose"]._replace(determined=any(profiles[2].closed))
    return _findings(contest, found, INDUCTION, True, ["induction_rate", "induction_dose"])


def without_induction(contest: Contest, dispersion: float) -> Findings:
    """Estimates from the plain mixture, unless BIC prefers the general null.

    Transitions and unequal growth can trade against the starting share almost freely, so the
    general null's own estimate of it is erratic. The intervals span both models.
    """
    extra = len(contest.search(NULL).space.names) - len(contest.search(MIXTURE).space.names)
    penalty = extra * math.log(contest.search(NULL).objective._counts)
    account = MIXTURE if contest.ratio(MIXTURE, NULL) / dispersion < penalty else NULL
    found = _intervals(contest, NULL, ["p_r"], dispersion)[0]
    if account == MIXTURE:
        for name, plain in _intervals(contest, MIXTURE, ["p_r"], dispersion)[0].items():
            low, high = min(plain.low, found[name].low), max(plain.high, found[name].high)
            found[name] = Estimate(plain.value, low, high)
    found["largest_induction"] = _largest_induction(contest, dispersion)
    selected = found[f"share{_SHARE_TIMES - 1}"].value > found["share0"].value
    two_types = selected and contest.ratio(ONE_TYPE, NULL) / dispersion > _TWO_TYPES
    return _findings(contest, found, account, two_types, ["largest_induction"])


def _findings(
    contest: Contest, found: dict[str, Estimate], account: str, two_types: bool, leading: list[str]
) -> Findings:
    screen = contest.screen
    shares = []
    for i, time in enumerate(np.linspace(0, screen.time.max(), _SHARE_TIMES)):
        value, low, high = (float(np.clip(x, 0, 1).round(9)) for x in found[f"share{i}"][:3])
        low, high = (low, high) if two_types else (0.0, 1.0)
        shares.append((float(time), Estimate(value, low, high, high - low < _WIDEST_SHARE)))
    estimates = {}
    for name in [*leading, "growth_rate"]:
        dose, rate = screen.dose_unit or "dose units", f"per {screen.time_unit or 'time unit'}"
        estimates[name] = found[name]._replace(unit=dose if name == "induction_dose" else rate)
    estimates |= {"starting_share": shares[0][1], "final_share": shares[-1][1]}
    return Findings(estimates, shares, account, two_types, _stalled(contest, account))


def _stalled(contest: Contest, name: str) -> bool:
    """Whether r merely survives: late on, it hardly grows at any dose that stops s, or the top."""
    search, screen = contest.search(name), contest.screen
    compiled, theta = search.space.compiled, search.space.theta(contest.best(name).u)
    times = screen.time.max() * np.array([0, 2 / 3, 1])
    means = compiled.moments(theta, 0.0, times)[0].sum(axis=1)
    slow = (means[2] / means[1]) ** _STALLED
    steps = [compiled.moments(theta, dose, times, screen.schedule)[1][2] for dose in screen.doses]
    telling = [step for step in steps if step[1, 1] < slow or step is steps[-1]]
    return bool(slow > 1 and all(step[0, 0] < slow for step in telling))


def _intervals(
    contest: Contest, name: str, along: list[str], dispersion: float
) -> tuple[dict[str, Estimate], list[Profile]]:
    """The measures of one model, over the profiles `along` some of its parameters."""
    search, best, rise = contest.search(name), contest.best(name), _RISE * dispersion
    curvature = Curvature(search, best.u)

    def one(parameter: str) -> Profile:
        return profile(search, best, curvature, search.space.names.index(parameter), rise)

    def quantities(theta: Floats) -> dict[str, float]:
        return measures(search, theta)

    profiles = parallel.run(one, along, contest.n_jobs)
    # Other optima that fit as well belong in the interval too.
    rivals = Profile(contest.outcomes[name], (best.u, best.u), (True, True))
    bounds = ranges(search, curvature, [*profiles, rivals], best.nll + rise, rise, quantities)
    values = quantities(search.space.theta(best.u)).items()
    found = {
        key: Estimate(float(value), low, high)
        for (key, value), (low, high) in zip(values, bounds.tolist(), strict=True)
    }
    return found, profiles


def _largest_induction(contest: Contest, dispersion: float) -> Estimate:
    """The highest induction rate whose best fit is not significantly worse than the null's."""
    search, null = contest.search(INDUCTION), contest.best(NULL)
    i, rise = search.space.names.index("b_nu_s"), _RISE * dispersion

    def reach(u: Floats) -> tuple[float, bool]:
        start = Outcome(null.nll, u, True)
        found = profile(search, start, Curvature(search, u), i, rise, sides=(1,))
        allowed = [found.ends[1], *(p.u for p in found.points if p.nll <= null.nll + rise)]
        rates = [measures(search, search.space.theta(u))["induction_rate"] for u in allowed]
        return float(max(rates)), found.closed[1]

    starts = [contest.best(INDUCTION).u, search.space.nearest(contest.with_induction(1.0)[-1])]
    limits = parallel.run(reach, starts, contest.n_jobs)
    highest = max(rate for rate, _ in limits)
    return Estimate(highest, 0.0, highest, all(closed for _, closed in limits))
