"""The estimates that come with a verdict, each with a profile-likelihood interval."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from fastbranch import parallel
from fastbranch.data.scans import last_count, remembered
from fastbranch.data.schedule import level_at
from fastbranch.data.screen import Screen, arms_of, has_marker
from fastbranch.inference.families.logs import POOR_FIT, LogCounts
from fastbranch.inference.profiles import Curvature, Profile, profile, ranges
from fastbranch.inference.search import Outcome
from fastbranch.inference.uncertainty import Estimate
from fastbranch.kernels.tables import Floats
from fastbranch.model import derived
from fastbranch.verdict import descent
from fastbranch.verdict.analysis import INDUCED, SELECTED, SELECTED_OR_INDUCED
from fastbranch.verdict.hypotheses import (
    DISGUISED,
    INDUCTION,
    MIXTURE,
    NULL,
    ONE_TYPE,
    UNTOUCHED,
    disguised,
)
from fastbranch.verdict.marked import MarkedFits
from fastbranch.verdict.reporting import hidden_induction_start, interval_rise, reported_arm
from fastbranch.verdict.rival_fits import RivalFits
from fastbranch.verdict.rows import Case, contest

_SHARE_TIMES = 9  # evenly spaced times at which the resistant share is given
_SHARES = [f"share{i}" for i in range(_SHARE_TIMES)]  # their names among the `measures`
_WIDEST_SHARE = 0.95  # an interval wider than this says nothing
_STALLED = 0.25  # of the controls' growth rate
_INDUCTION_SIZES = ("b_nu_s", "b_mu_s")  # of bearing resistant daughters, and of switching
# Where induction is found, nothing shows the false positives, so intervals allow for this many.
_USUAL_FALSE_POSITIVES = 0.025
# A well starts with about a thousand cells, so a rarer type may be missing from it altogether.
_RAREST_SHARE = 0.001
# The usual rise. How fast a drug acts trades against the shares, and so gets their larger one.
_RISE_OF_WEARING_OFF = 1.92
# Resistance is called selected if at most this part of the final resistant cells can be induced.
SMALL_PART = 1 / 3


@dataclass(frozen=True)
class Estimated:
    """What a screen that passed every check has shown."""

    finding: str
    estimates: dict[str, Estimate]
    shares: list[tuple[float, Estimate]]  # times, each with the resistant share
    account: str  # the model that they come from
    stalled: bool  # whether r survives the drug without growing
    false_positives: float | None  # the most that the intervals allow, if the user gave no rate


def measures(fitted: LogCounts, theta: Floats) -> dict[str, float]:
    """What a biologist asks of a fit. Rates are those of an uncrowded well under the full drug."""
    compiled, resistant = fitted.compiled, fitted.compiled.resistant
    arm, times = reported_arm(fitted.screen), _share_times(fitted.screen)

    def curve(dose: float) -> tuple[Floats, Floats]:
        at_dose = arm._replace(dose=dose)
        return compiled.curve(theta, at_dose, times, *fitted.anchor(at_dose, theta))

    def rate_of_gaining_resistance(dose: float) -> float:
        return float((1 - resistant) @ compiled.generator(theta, dose) @ resistant)

    params = compiled.params(theta)
    half_doses = derived.half_doses(compiled, theta, arm.peak)
    stronger = max(_INDUCTION_SIZES, key=lambda name: params.get(name, 1.0))
    log_growth_without_drug, _ = curve(0.0)
    _, shares = curve(arm.dose)
    return {
        "induction_rate": rate_of_gaining_resistance(arm.peak) - rate_of_gaining_resistance(0.0),
        "induction_dose": half_doses.get(stronger.removeprefix("b_"), np.nan),
        "growth_rate": log_growth_without_drug[-1] / times[-1],
    } | dict(zip(_SHARES, shares @ resistant, strict=True))


def estimate(case: Case, emergence: str) -> Estimated:
    """The finding and the estimates, given what the screen shows apart from induction."""
    rivals, account, screen = case.fits, case.account, case.fits.screen
    is_induced = account == INDUCTION
    if is_induced:
        measured = _with_induction(rivals)
    elif case.resistance_emerges or has_marker(screen):
        measured = _without_induction(rivals, account)
    else:
        measured = _without_resistance(rivals, account)

    # Unless it is marked, an r that does not gain under the drug is not what users call resistant.
    gains = has_marker(screen) or measured[_SHARES[-1]].value > measured[_SHARES[0]].value
    has_shares = case.resistance_emerges and (gains or is_induced)
    measured["induced_share"] = descent.induced_share(rivals, account, has_shares)
    stalled = has_shares and _stalled(rivals, account)

    false_positives = rivals.most_false_positives if isinstance(rivals, MarkedFits) else None
    if is_induced and false_positives is not None:
        false_positives = max(false_positives, _USUAL_FALSE_POSITIVES)
        measured = _widened(measured, _with_false_positives(rivals, false_positives))

    shares = [
        (float(time), _as_share(measured[name], is_known=has_shares or has_marker(screen)))
        for name, time in zip(_SHARES, _share_times(screen), strict=True)
    ]
    estimates = _with_units(measured, screen, is_induced)
    estimates["starting_share"] = shares[0][1]
    estimates["final_share"] = shares[-1][1]
    estimates["induced_share"] = _as_share(measured["induced_share"], is_known=True)
    if not case.resistance_emerges:
        estimates["largest_resistant_share"] = _largest_resistant_share(case.totals)
    estimates |= _half_times(rivals, account)
    return Estimated(
        finding=_finding(account, emergence, estimates["induced_share"]),
        estimates=estimates,
        shares=shares,
        account=account,
        stalled=stalled,
        false_positives=false_positives,
    )


def _finding(account: str, emergence: str, induced_share: Estimate) -> str:
    if account == INDUCTION:
        return INDUCED
    is_selected = emergence == SELECTED_OR_INDUCED and induced_share.high <= SMALL_PART
    return SELECTED if is_selected else emergence


@remembered
def _share_times(screen: Screen) -> Floats:
    return np.linspace(0, last_count(screen), _SHARE_TIMES)


def _with_units(
    measured: dict[str, Estimate], screen: Screen, is_induced: bool
) -> dict[str, Estimate]:
    """The estimates that are not shares, in the order in which they are shown."""
    per_time = f"per {screen.time_unit or 'time unit'}"
    if is_induced:
        units = {"induction_rate": per_time, "induction_dose": screen.dose_unit or "dose units"}
    else:
        units = {"largest_induction": per_time}
    units["growth_rate"] = per_time
    return {name: measured[name]._replace(unit=unit) for name, unit in units.items()}


def _with_false_positives(rivals: RivalFits, highest_rate: float) -> dict[str, Estimate]:
    """The intervals if the marker has up to this rate of false positives. It refits `rivals`."""
    rivals.refit_with_bounds(false_positive=(0.0, highest_rate))
    measured, _ = _intervals(rivals, INDUCTION, ["p_r"])
    greatest = descent.greatest_share(rivals, interval_rise(rivals, INDUCTION))
    return measured | {"induced_share": Estimate(greatest, greatest, greatest)}


def _widened(estimates: dict[str, Estimate], others: dict[str, Estimate]) -> dict[str, Estimate]:
    """The estimates, with intervals that hold those of `others` too."""
    widened = dict(estimates)
    for name, other in others.items():
        low = min(estimates[name].low, other.low)
        high = max(estimates[name].high, other.high)
        widened[name] = estimates[name]._replace(low=low, high=high)
    return widened


def _as_share(share: Estimate, is_known: bool) -> Estimate:
    """The estimate held between 0 and 1. That is its whole interval unless it `is_known`."""
    value, low, high = (
        float(np.clip(x, 0, 1).round(9)) for x in (share.value, share.low, share.high)
    )
    if not is_known:
        low, high = 0.0, 1.0
    return Estimate(value, low, high, determined=high - low < _WIDEST_SHARE)


def _with_induction(rivals: RivalFits) -> dict[str, Estimate]:
    """The estimates of the model with induction."""
    measured, profiles = _intervals(rivals, INDUCTION, ["p_r", *_INDUCTION_SIZES, "E_nu_s"])
    has_upper_limit = all(profiles[name].closed[1] for name in _INDUCTION_SIZES)
    measured["induction_rate"] = measured["induction_rate"]._replace(determined=has_upper_limit)
    has_a_limit = any(profiles["E_nu_s"].closed)
    measured["induction_dose"] = measured["induction_dose"]._replace(determined=has_a_limit)
    return measured


def account_without_induction(rivals: RivalFits) -> str:
    """The model to estimate from: the plain mixture, if it describes the counts as the null does.

    Transitions and unequal growth trade against the starting share almost freely, so the general
    null's own estimate of it is erratic.
    """
    if has_marker(rivals.screen):  # which settles the share
        return NULL
    follows_counts = rivals.fitted(MIXTURE).stray() < POOR_FIT
    return MIXTURE if follows_counts and not contest(rivals, MIXTURE, NULL).passed else NULL


def _without_induction(rivals: RivalFits, account: str) -> dict[str, Estimate]:
    """The estimates of `account`, with intervals that allow for induction that did not show."""
    measured, _ = _intervals(rivals, account, ["p_r"])
    if has_marker(rivals.screen):
        if_induced, _ = _intervals(rivals, INDUCTION, ["p_r"])
        measured = _widened(measured, if_induced)
    elif account == MIXTURE:
        mixture = rivals.params(MIXTURE)
        rivals.add_model(DISGUISED, disguised(mixture, rivals.screen), mixture)
        if_induced, _ = _intervals(rivals, DISGUISED, ["p_r"])
        measured = _widened(measured, if_induced)
    return measured | {"largest_induction": _largest_induction(rivals)}


def _without_resistance(rivals: RivalFits, account: str) -> dict[str, Estimate]:
    """The estimates if no type is less sensitive. Nothing then limits a flow between the two."""
    measured, _ = _intervals(rivals, account, [])
    fitted = rivals.fitted(INDUCTION)
    fastest = sum(np.log(fitted.model.parameters[name][1]) for name in _INDUCTION_SIZES)
    fastest = float(fastest / fitted.model.effect_time)
    return measured | {"largest_induction": Estimate(fastest, 0.0, fastest, determined=False)}


def _stalled(rivals: RivalFits, name: str) -> bool:
    """Whether r merely survives: late on, it hardly grows at any dose that stops s, or the top."""
    fitted, screen = rivals.fitted(name), rivals.screen
    compiled, theta = fitted.compiled, fitted.theta
    slow = _STALLED * compiled.mix(theta) @ compiled.generator(theta, 0.0).sum(axis=1)
    late_doses = [arm.dose * level_at(arm.schedule, screen.time.max()) for arm in arms_of(screen)]
    growth = np.array([compiled.generator(theta, dose).diagonal() for dose in late_doses])
    counts = growth @ (1 - compiled.resistant) < slow
    counts[np.argmax(late_doses)] = True
    return bool(slow > 0 and (growth @ compiled.resistant)[counts].max() < slow)


def _intervals(
    rivals: RivalFits, name: str, along: list[str]
) -> tuple[dict[str, Estimate], dict[str, Profile]]:
    """The measures of one model, over the profiles `along` some of its parameters."""
    search = rivals.search(name)
    best, fitted = rivals.best(name), rivals.fitted(name)
    rise = interval_rise(rivals, name)
    curvature = Curvature(search, best.u)

    def profile_of(parameter: str) -> Profile:
        return profile(search, best, curvature, search.space.names.index(parameter), rise)

    def quantities(theta: Floats) -> dict[str, float]:
        return measures(fitted, theta)

    along = [parameter for parameter in along if parameter in search.space.names]
    profiles = parallel.run(profile_of, along, rivals.n_jobs)
    # Other optima that fit as well belong in the interval too.
    optima = Profile(points=rivals.outcomes[name], ends=(best.u, best.u), closed=(True, True))
    bounds = ranges(search, curvature, [*profiles, optima], best.nll + rise, rise, quantities)
    values = quantities(search.space.theta(best.u)).items()
    measured = {
        key: Estimate(float(value), low, high)
        for (key, value), (low, high) in zip(values, bounds.tolist(), strict=True)
    }
    return measured, dict(zip(along, profiles, strict=True))


def _largest_induction(rivals: RivalFits) -> Estimate:
    """The highest induction rate whose best fit is not significantly worse than the null's."""
    search = rivals.search(INDUCTION)
    null, fitted = rivals.best(NULL), rivals.fitted(INDUCTION)
    rise = interval_rise(rivals, INDUCTION)

    def upper_limit(task: tuple[Floats, str]) -> tuple[float, bool]:
        """The highest rate as one kind of induction grows, and whether the data stopped it."""
        u, size = task
        start = Outcome(nll=null.nll, u=u, converged=True)  # so the rise counts from the null
        index = search.space.names.index(size)
        upwards = profile(search, start, Curvature(search, start.u), index, rise, sides=(1,))
        allowed = [upwards.ends[1]]
        allowed += [point.u for point in upwards.points if point.nll <= null.nll + rise]
        rates = [measures(fitted, search.space.theta(u))["induction_rate"] for u in allowed]
        return float(max(rates)), upwards.closed[1]

    starts = rivals.best(INDUCTION).u, hidden_induction_start(rivals)
    limits = parallel.run(upper_limit, list(product(starts, _INDUCTION_SIZES)), rivals.n_jobs)
    highest = max(rate for rate, _ in limits)
    return Estimate(highest, low=0.0, high=highest, determined=all(closed for _, closed in limits))


def _largest_resistant_share(totals: RivalFits) -> Estimate:
    """The upper limit on a starting share of cells that the drug does not touch."""
    fitted = [totals.params(name) | {"p_r": 0.01} for name in (ONE_TYPE, MIXTURE)]
    totals.fit_from_best_of(UNTOUCHED, [*fitted, totals.params(MIXTURE)], kept=2)
    search, best = totals.search(UNTOUCHED), totals.best(UNTOUCHED)
    place, rise = search.space.names.index("p_r"), interval_rise(totals, UNTOUCHED)
    upwards = profile(search, best, Curvature(search, best.u), place, rise, sides=(1,))
    limit = search.space.compiled.params(search.space.theta(upwards.ends[1]))["p_r"]
    limit = max(limit, _RAREST_SHARE)
    return Estimate(limit, low=0.0, high=limit, determined=limit < _WIDEST_SHARE)


def _half_times(rivals: RivalFits, name: str) -> dict[str, Estimate]:
    """How fast the drug acts and wears off, if the screen lowers a dose and so can show it."""
    search, best = rivals.search(name), rivals.best(name)
    compiled, unit = search.space.compiled, rivals.screen.time_unit or "time units"
    if "k_on" not in search.space.names:
        return {}
    curvature, estimates = Curvature(search, best.u), {}
    for key, rate, rise in (
        ("half_time_on", "k_on", interval_rise(rivals, name)),
        ("half_time_off", "k_off", interval_rise(rivals, name, _RISE_OF_WEARING_OFF)),
    ):
        found = profile(search, best, curvature, search.space.names.index(rate), rise)
        value, *ends = (
            derived.half_times(compiled, search.space.theta(u))[key] for u in (best.u, *found.ends)
        )
        low, high = min(value, *ends), max(value, *ends)
        # Beyond a bound that the data did not stop the profile at, anything is possible.
        low, high = (low if found.closed[1] else 0.0), (high if found.closed[0] else np.inf)
        is_known = low > 0 or high < last_count(rivals.screen)
        estimates[key] = Estimate(value, low, high, is_known, unit)
    return estimates
