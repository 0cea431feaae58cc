"""A verdict in words."""

from __future__ import annotations

from fastbranch._version import __version__
from fastbranch.inference.uncertainty import Estimate
from fastbranch.inference.verdict.analysis import Analysis, Check
from fastbranch.inference.verdict.findings import Findings, reported_dose
from fastbranch.inference.verdict.hypotheses import MIXTURE
from fastbranch.screen import Screen

_METHOD = (
    "Sensitive and resistant cells were modelled as a two-type branching process with crowding, a "
    "lag after seeding, and Hill dose responses of division and death with a delayed onset. Log "
    "counts were taken to be Gaussian, with noise of wells (estimated from replicates), doses and "
    "scans, and the models were fitted by maximum likelihood. The null model allowed resistant "
    "cells from the start and spontaneous transitions; the alternative added drug-induced "
    "switching and asymmetric division. If treated wells recovered, two types fitted better than "
    "one and the resistant type outgrew the other under the drug, the likelihood ratio was "
    "referred to a chi-squared distribution with three degrees of freedom. A significant p-value "
    "was raised, where that was larger, to the one against a single type whose growth the drug "
    "stimulates, or to a hundredth of the largest without one dose. Induction was called at "
    "p < 0.05, provided that p < 0.5 without any one dose. Intervals are 95% profile-likelihood "
    "intervals, widened for the number of fitted parameters."
)
# For each check, what to do when it fails.
_ADVICE = {
    "too-few-doses": "a wider dilution series, with a drug-free control",
    "too-few-times": "more scans, until treated wells regrow",
    "too-few-replicates": "the counts of the single wells, with at least two at each dose",
    "too-few-cells": "more cells in each well or, if these are not counts, the option --measure",
    "growth-stimulated": "higher doses, and a check that the values are live cells",
    "no-drug-effect": "higher doses, or a longer experiment",
    "poor-fit": (
        "a look at where the curves miss. If that is late, as when full wells shed cells, analyse "
        "the earlier times with --time-window; if the drug was washed out, give --schedule"
    ),
    "not-converged": "another --seed, or a look at the counts for a fault",
    "hangs-on-one-dose": "a repeat with fresh dilutions, and more doses near that one",
}


def inconclusive(failed: list[Check]) -> list[str]:
    lead = "Inconclusive: these data cannot show whether the drug induces resistance."
    advice = f"What would help: {_ADVICE[failed[0].name]}."
    return [lead, *(check.detail for check in failed), advice]


def induced(screen: Screen, p: float, found: Findings) -> list[str]:
    rate, dose = found.estimates["induction_rate"], found.estimates["induction_dose"]
    bounded = (
        _interval(rate) if rate.determined else f"at least {rate.low:.2g}, with no upper limit"
    )
    acts = f"Induction is half as strong at {_round(dose.value)} {dose.unit} ({_interval(dose)})."
    return [
        f"The drug induces resistance ({_p(p)}): selection of cells that were already resistant "
        "does not explain these counts.",
        f"At {_dose(screen)}, each sensitive cell in an uncrowded well gives rise to "
        f"{rate.value:.2g} resistant cells {rate.unit} because of the drug ({bounded}).",
        acts if dose.determined else "The data do not show at which dose induction sets in.",
        *_shares(screen, found),
    ]


def not_detected(screen: Screen, p: float, found: Findings) -> list[str]:
    if not found.evidence.resistance_emerges:
        if found.evidence.wells_recover:
            seen = "Treated wells recover somewhat, but not clearly through a less sensitive type."
        else:
            seen = "Treated wells show no clear recovery."
        return [
            "No induced resistance was detected: no resistance clearly emerges in this screen.",
            f"{seen} A longer experiment, or more replicates, may reveal resistant cells.",
        ]
    limit = found.estimates["largest_induction"]
    if limit.determined:
        allowed = (
            f"That does not rule it out: at {_dose(screen)}, the data still allow up to "
            f"{limit.high:.2g} new resistant cells from each sensitive cell {limit.unit}."
        )
    else:
        allowed = (
            f"That does not rule it out: the data allow even {limit.high:.2g} new resistant cells "
            f"from each sensitive cell {limit.unit}, the most that was tried, so they set no limit."
        )
    lead = f"No induced resistance was detected ({_p(p)}): the counts can be explained without it."
    return [lead, allowed, *_shares(screen, found)]


def _shares(screen: Screen, found: Findings) -> list[str]:
    first, last = found.estimates["starting_share"], found.estimates["final_share"]
    if not (first.determined or last.determined):
        return ["The data do not show how many cells are resistant."]
    if found.stalled:
        lines = [
            "The less sensitive cells survive the drug but hardly grow under it. They began as "
            f"{_share(first)} of all cells. Counts alone cannot tell "
            "such tolerant cells from arrested or dead ones that are still counted."
        ]
    elif not first.determined:
        lines = ["The data do not show whether resistant cells were there from the start."]
    else:
        lines = [
            f"{_share(first)} of the cells were resistant from the start, or look so. Totals "
            "cannot tell these from cells that the drug makes resistant at the very doses at "
            "which it kills, so fewer or none may have been there before."
        ]
    if last.determined and not found.stalled:
        end = f"{found.shares[-1][0]:.4g}"
        end = f"{end} {screen.time_unit}" if screen.time_unit else f"time {end}"
        lines.append(f"By {end} at {_dose(screen)}, they make up {_share(last)}.")
    if found.account == MIXTURE:
        lines.append(
            "These shares and their intervals assume that the two types do not turn into one "
            "another, and that without drug they divide at rates within 50% of each other."
        )
    return lines


def method_paragraph(analysis: Analysis) -> str:
    """A description of the analysis, to adapt for a paper."""
    screen = analysis.screen
    is_earlier = any(fit.likelihood != "log" for fit in analysis.models)
    version = "0.2 or earlier" if is_earlier else __version__
    text = (
        f"Cell numbers in {screen.wells} wells at {len(screen.doses)} doses were analysed with "
        f"fastbranch {version} (seed {analysis.seed}), which builds on the branching-process "
        "framework of Wu, Gunnarsson, Foo and Leder. "
    )
    if analysis.reason:
        return text + f"The screen did not allow a sound test of induction ({analysis.reason})."
    if not is_earlier:
        return text + _METHOD
    return text + (  # an analysis that was saved by release 0.2
        "Sensitive and resistant cells were modelled as a two-type branching process with Hill "
        "dose responses, delayed drug onset, a drift in growth common to all doses, random growth "
        "effects of wells and doses, and counting noise, and fitted by Gaussian maximum "
        "likelihood. The null model allowed resistant cells from the start and spontaneous "
        "transitions; the alternative added drug-induced production of resistant cells. The "
        "likelihood ratio was computed on the wells and on the summed curve of each dose. That "
        "on the curves was corrected for sample size, averaged with that on the wells if this was "
        f"smaller, divided by a dispersion of {analysis.dispersion:.2f} for lack of fit, and "
        "referred to a chi-squared distribution "
        "with two degrees of freedom, or four if resistant cells revert in the null's fit. "
        "Intervals are 95% profile-likelihood intervals on two degrees of freedom, widened by "
        "the same dispersion."
    )


def _dose(screen: Screen) -> str:
    dose = f"{reported_dose(screen):g}"
    return f"{dose} {screen.dose_unit}" if screen.dose_unit else f"dose {dose}"


def _round(x: float) -> str:
    return f"{float(f'{x:.2g}'):g}"


def _p(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def _interval(estimate: Estimate) -> str:
    return f"95% interval {_round(estimate.low)} to {_round(estimate.high)}"


def _share(share: Estimate) -> str:
    def percent(x: float) -> str:
        return f"{x:.1%}" if 0.0005 < x < 0.0095 else f"{x:.0%}"

    return f"{percent(share.value)} (95% interval {percent(share.low)} to {percent(share.high)})"
