"""The estimates that come with a verdict, each with a profile-likelihood interval."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from fastbranch import parallel
from fastbranch.data.scans import last_count
from fastbranch.data.schedule import level_at, peak_level
from fastbranch.data.screen import has_marker
from fastbranch.inference.log_curves import POOR_FIT, crowding_anchor, stray
from fastbranch.inference.profiles import Curvature, Profile, profile, ranges
from fastbranch.inference.search import Outcome, Search
from fastbranch.inference.uncertainty import Estimate
from fastbranch.kernels.tables import Floats
from fastbranch.model import derived
from fastbranch.verdict import descent
from fastbranch.verdict.analysis import INDUCED, NO_RESISTANCE, SELECTED, SELECTED_OR_INDUCED
from fastbranch.verdict.evidence import Evidence, p_value
from fastbranch.verdict.hypotheses import DISGUISED, INDUCTION, MIXTURE, NULL, disguised
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.marked import MarkedFits
from fastbranch.verdict.reporting import hidden_induction_start, interval_rise, reported_dose
from fastbranch.verdict.rival_fits import RivalFits

_SHARE_TIMES = 9
_WIDEST_SHARE = 0.95  # an interval wider than this says nothing
_STALLED = 0.25  # of the controls' growth rate
_INDUCTION_SIZES = ("b_nu_s", "b_mu_s")
# Where induction is found, nothing shows the false positives, so intervals allow for this many.
_USUAL_FALSE_POSITIVES = 0.025
# Resistance is called selected if at most this part of the final resistant cells can be induced.
SMALL_PART = 1 / 3


@dataclass(frozen=True)
class Estimated:
    """What a screen that passed every check has shown."""

    finding: str
    estimates: dict[str, Estimate]
    shares: list[tuple[float, Estimate]]
    account: str  # the model that they come from
    evidence: Evidence
    stalled: bool  # whether r survives the drug without growing
    false_positives: float | None  # the most that the intervals allow, if the user gave no rate


def measures(search: Search, theta: Floats) -> dict[str, float]:
    """What a biologist asks of a fit. Rates are those of an uncrowded well under the full drug."""
    compiled, screen = search.space.compiled, search.problem.screen
    top = reported_dose(screen) * peak_level(screen.schedule)
    times = np.linspace(0, last_count(screen), _SHARE_TIMES)

    def curve(dose: float) -> tuple[Floats, Floats]:
        anchor = crowding_anchor(compiled, theta, screen, dose)
        return compiled.curve(theta, dose, times, screen.schedule, *anchor)

    induced = compiled.generator(theta, top)[1, 0] - compiled.generator(theta, 0.0)[1, 0]
    params, half_doses = compiled.params(theta), derived.half_doses(compiled, theta, top)
    stronger = max(_INDUCTION_SIZES, key=lambda name: params.get(name, 1.0))
    return {
        "induction_rate": induced,
        "induction_dose": half_doses.get(stronger.removeprefix("b_"), np.nan),
        "growth_rate": curve(0.0)[0][-1] / times[-1],
    } | {f"share{i}": share for i, share in enumerate(curve(reported_dose(screen))[1][:, 0])}


def estimate(rivals: RivalFits, account: str, evidence: Evidence) -> Estimated:
    """The finding and the estimates, from the model `account`."""
    screen = rivals.screen
    false_positives = rivals.most_false_positives if isinstance(rivals, MarkedFits) else None
    if account == INDUCTION:
        found, leading = _with_induction(rivals), ["induction_rate", "induction_dose"]
    else:
        found, leading = _without_induction(rivals, account), ["largest_induction"]

    # Unless it is marked, an r that does not gain under the drug is not what users call resistant.
    gains = has_marker(screen) or found[f"share{_SHARE_TIMES - 1}"].value > found["share0"].value
    has_shares = evidence.resistance_emerges and (gains or account == INDUCTION)
    found["induced_share"] = descent.induced_share(rivals, account, has_shares)
    stalled = has_shares and _stalled(rivals, account)
    if account == INDUCTION and false_positives is not None:
        false_positives = max(false_positives, _USUAL_FALSE_POSITIVES)
        rivals.refit_with_bounds(false_positive=(0.0, false_positives))
        with_errors = _intervals(rivals, INDUCTION, ["p_r"])[0]
        most = descent.greatest_share(rivals, interval_rise(rivals, INDUCTION))
        found = _widened(found, with_errors | {"induced_share": Estimate(most, most, most)})

    shares = [
        (float(time), _as_share(found[f"share{i}"], has_shares or has_marker(screen)))
        for i, time in enumerate(np.linspace(0, last_count(screen), _SHARE_TIMES))
    ]
    estimates = {}
    for name in [*leading, "growth_rate"]:
        dose, rate = screen.dose_unit or "dose units", f"per {screen.time_unit or 'time unit'}"
        estimates[name] = found[name]._replace(unit=dose if name == "induction_dose" else rate)
    estimates |= {"starting_share": shares[0][1], "final_share": shares[-1][1]}
    estimates["induced_share"] = _as_share(found["induced_share"], True)

    if account == INDUCTION:
        finding = INDUCED
    elif not evidence.resistance_emerges:
        finding = NO_RESISTANCE
    else:
        finding = SELECTED if estimates["induced_share"].high <= SMALL_PART else SELECTED_OR_INDUCED
    return Estimated(finding, estimates, shares, account, evidence, stalled, false_positives)


def _widened(found: dict[str, Estimate], others: dict[str, Estimate]) -> dict[str, Estimate]:
    """The estimates, with intervals that hold those of `others` too."""
    return found | {
        name: found[name]._replace(low=min(found[name].low, low), high=max(found[name].high, high))
        for name, (_, low, high, _, _) in others.items()
    }


def _as_share(found: Estimate, is_known: bool) -> Estimate:
    value, low, high = (float(np.clip(x, 0, 1).round(9)) for x in found[:3])
    low, high = (low, high) if is_known else (0.0, 1.0)
    return Estimate(value, low, high, high - low < _WIDEST_SHARE)


def _with_induction(rivals: RivalFits) -> dict[str, Estimate]:
    found, profiles = _intervals(rivals, INDUCTION, ["p_r", *_INDUCTION_SIZES, "E_nu_s"])
    has_upper_limit = all(profiles[name].closed[1] for name in _INDUCTION_SIZES)
    found["induction_rate"] = found["induction_rate"]._replace(determined=has_upper_limit)
    has_a_limit = any(profiles["E_nu_s"].closed)
    found["induction_dose"] = found["induction_dose"]._replace(determined=has_a_limit)
    return found


def account_without_induction(rivals: RivalFits) -> str:
    """The model to estimate from: the plain mixture, if it describes the counts as the null does.

    Transitions and unequal growth trade against the starting share almost freely, so the general
    null's own estimate of it is erratic.
    """
    if has_marker(rivals.screen):  # which settles the share
        return NULL
    follows_counts = stray(*rivals.estimate(MIXTURE), rivals.screen) < POOR_FIT
    return MIXTURE if follows_counts and p_value(rivals, MIXTURE, NULL) >= LEVEL else NULL


def _without_induction(rivals: RivalFits, account: str) -> dict[str, Estimate]:
    """The estimates of `account`, with intervals that allow for induction that did not show."""
    found, rival = _intervals(rivals, account, ["p_r"])[0], None
    if has_marker(rivals.screen):
        rival = INDUCTION
    elif account == MIXTURE:
        rival = DISGUISED
        rivals.add_model(DISGUISED, disguised(rivals.params(MIXTURE)), rivals.params(MIXTURE))
    if rival:
        found = _widened(found, _intervals(rivals, rival, ["p_r"])[0])
    return found | {"largest_induction": _largest_induction(rivals)}


def _stalled(rivals: RivalFits, name: str) -> bool:
    """Whether r merely survives: late on, it hardly grows at any dose that stops s, or the top."""
    (compiled, theta), screen = rivals.estimate(name), rivals.screen
    level = level_at(screen.schedule, screen.time.max())
    slow = _STALLED * compiled.mix(theta) @ compiled.generator(theta, 0.0).sum(axis=1)
    growth = [compiled.generator(theta, dose * level).diagonal() for dose in screen.doses]
    telling = [growth[-1][0], *(of_r for of_r, of_s in growth if of_s < slow)]
    return bool(slow > 0 and max(telling) < slow)


def _intervals(
    rivals: RivalFits, name: str, along: list[str]
) -> tuple[dict[str, Estimate], dict[str, Profile]]:
    """The measures of one model, over the profiles `along` some of its parameters."""
    search, best, rise = rivals.search(name), rivals.best(name), interval_rise(rivals, name)
    curvature = Curvature(search, best.u)

    def one(parameter: str) -> Profile:
        return profile(search, best, curvature, search.space.names.index(parameter), rise)

    def quantities(theta: Floats) -> dict[str, float]:
        return measures(search, theta)

    along = [parameter for parameter in along if parameter in search.space.names]
    profiles = parallel.run(one, along, rivals.n_jobs)
    # Other optima that fit as well belong in the interval too.
    optima = Profile(rivals.outcomes[name], (best.u, best.u), (True, True))
    bounds = ranges(search, curvature, [*profiles, optima], best.nll + rise, rise, quantities)
    values = quantities(search.space.theta(best.u)).items()
    found = {
        key: Estimate(float(value), low, high)
        for (key, value), (low, high) in zip(values, bounds.tolist(), strict=True)
    }
    return found, dict(zip(along, profiles, strict=True))


def _largest_induction(rivals: RivalFits) -> Estimate:
    """The highest induction rate whose best fit is not significantly worse than the null's."""
    search, null, rise = (
        rivals.search(INDUCTION),
        rivals.best(NULL),
        interval_rise(rivals, INDUCTION),
    )

    def reach(task: tuple[Floats, str]) -> tuple[float, bool]:
        u, size = task
        start = Outcome(null.nll, u, True)
        index = search.space.names.index(size)
        found = profile(search, start, Curvature(search, start.u), index, rise, sides=(1,))
        allowed = [found.ends[1], *(p.u for p in found.points if p.nll <= null.nll + rise)]
        rates = [measures(search, search.space.theta(u))["induction_rate"] for u in allowed]
        return float(max(rates)), found.closed[1]

    starts = rivals.best(INDUCTION).u, hidden_induction_start(rivals)
    limits = parallel.run(reach, list(product(starts, _INDUCTION_SIZES)), rivals.n_jobs)
    highest = max(rate for rate, _ in limits)
    return Estimate(highest, 0.0, highest, all(closed for _, closed in limits))
