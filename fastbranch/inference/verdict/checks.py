"""What must hold of the fits for a verdict. Each check is named after its failure."""

from __future__ import annotations

import math

from scipy.special import chdtrc

from fastbranch.inference.log_curves import POOR_FIT, POOR_MARKER_FIT, marker_stray, stray
from fastbranch.inference.objective import Objective
from fastbranch.inference.verdict.analysis import Check
from fastbranch.inference.verdict.contest import Contest
from fastbranch.inference.verdict.evidence import (
    LEVEL,
    LEVEL_WITHOUT_A_DOSE,
    Evidence,
    WeakestCase,
    p_value,
)
from fastbranch.inference.verdict.hypotheses import INDUCTION, NO_EFFECT, NULL, ONE_TYPE
from fastbranch.inference.verdict.marked import (
    MarkedContest,
    contradicts_stated_share,
    follows_treated_wells,
)

# How rarely the totals may fit so much worse for having to agree with the marker. The marker bears
# on about eight things that they show: the share, two division rates, two transitions and three
# responses of r to the drug.
_LEVEL_OF_DISAGREEMENT, _SHARED_PARAMETERS = 0.001, 8
# A marker makes fits so precise that a dose response of another shape passes for some induction.
LEAST_INDUCED_SHARE = 0.1


def fit_checks(contest: Contest, totals: Contest, reported: str) -> list[Check]:
    """The checks of every fitted screen.

    `reported` names the model that the verdict rests on. Without a marker, `totals` is `contest`.
    """
    return [_fits(contest, reported), _drug_acts(totals), _converged(contest)]


def marker_agrees(contest: MarkedContest, weighed: Evidence, of_totals: Evidence) -> Check:
    """Whether the marked cells can be the ones that the totals show to be resistant."""
    detail = _disagreement(contest, weighed, of_totals)
    passed = "The counts and the measured shares fit together."
    return Check("marker-disagrees", not detail, detail or passed)


def _disagreement(contest: MarkedContest, weighed: Evidence, of_totals: Evidence) -> str:
    screen, totals = contest.screen, contest.totals
    if contradicts_stated_share(screen):
        return "The marked fractions at time 0 contradict the starting share that was given."
    should_rise = of_totals.resistance_emerges and follows_treated_wells(screen, totals.screen)
    if should_rise and not weighed.marker_rises:
        return "Treated wells recover, but the drug does not raise their marked fraction."
    if (weighed.marker_rises or of_totals.resistance_emerges) and not weighed.resistance_emerges:
        return "The counts do not show that the cells measured as resistant are less sensitive."
    if not (error := marker_stray(*contest.estimate(INDUCTION), screen)) < POOR_MARKER_FIT:
        return (
            f"The marked fractions are typically {100 * error:.0f} points off even the fullest "
            f"model's curves (limit {100 * POOR_MARKER_FIT:.0f})."
        )
    together = Objective(contest.search(INDUCTION).objective.model, totals.screen)
    loss = 2 * (together(contest.params(INDUCTION)) - totals.best(INDUCTION).nll)
    if chdtrc(_SHARED_PARAMETERS, max(loss, 0)) < _LEVEL_OF_DISAGREEMENT:
        return "No model gives both the counts and the resistant shares that were measured."
    return ""


def enough_induction(least_share: float) -> Check:
    """The check of a significant test with a marker, given the least induced share it allows."""
    if least_share > LEAST_INDUCED_SHARE:
        detail = "Too many of the resistant cells are induced for a small fault to explain them."
        return Check("too-little-induction", True, detail)
    detail = (
        f"The data favour some induction, but it may account for as little as {least_share:.0%} of "
        f"the final resistant cells. A plate's small faults can fake {LEAST_INDUCED_SHARE:.0%}."
    )
    return Check("too-little-induction", False, detail)


def more_than_stimulation(p_against_stimulation: float) -> Check:
    """The check of a screen whose test is significant, or whose highest dose speeds growth."""
    if p_against_stimulation < LEVEL:
        detail = "A drug that merely speeds the growth of all cells does not explain the counts."
        return Check("growth-stimulated", True, detail)
    detail = (
        "The counts fit about as well if the drug merely speeds the growth of all cells at some "
        "doses, with no resistant type."
    )
    return Check("growth-stimulated", False, detail)


def survives_any_dose(case: WeakestCase, dose_unit: str) -> Check:
    """The check of a screen whose test is significant."""
    dose = f"{case.dose:g} {dose_unit}".strip()
    passed = case.p_value < LEVEL_WITHOUT_A_DOSE
    if passed:
        detail = (
            "Some evidence for induction remains whichever dose is set aside. The least is left "
            f"without the dose {dose} (p = {case.p_value:.2g})."
        )
    else:
        detail = (
            f"The evidence for induction rests on one dose: with the dose {dose} set aside, none "
            f"is left (p = {case.p_value:.2g}). One mispipetted dose would look the same."
        )
    return Check("hangs-on-one-dose", passed, detail)


def _drug_acts(contest: Contest) -> Check:
    if any(p_value(contest, NO_EFFECT, name) < LEVEL for name in (ONE_TYPE, INDUCTION)):
        return Check("no-drug-effect", True, "The drug has a clear effect on growth.")
    detail = "The drug has no clear effect on growth at these doses, so resistance cannot show."
    return Check("no-drug-effect", False, detail)


def _fits(contest: Contest, reported: str) -> Check:
    error = stray(*contest.estimate(reported), contest.screen)
    measured = (
        f"The doses' mean counts are typically {math.expm1(error):.0%} off the curves of the model "
        f"{reported!r} (limit {math.expm1(POOR_FIT):.0%})."
    )
    if error < POOR_FIT:
        return Check("poor-fit", True, f"The model follows the counts. {measured}")
    return Check("poor-fit", False, f"The model does not follow the counts. {measured}")


def _converged(contest: Contest) -> Check:
    if all(contest.best(name).converged for name in (NULL, INDUCTION)):
        return Check("not-converged", True, "The fits converged.")
    return Check("not-converged", False, "A fit did not converge.")
