"""What must hold of the fits for a verdict. Each check is named after its failure.

The sentences of the checks are in `report.check_sentences`.
"""

from __future__ import annotations

import math

from scipy.special import chdtrc

from fastbranch.inference.families.logs import POOR_FIT, POOR_MARKER_FIT
from fastbranch.inference.problem import Problem
from fastbranch.verdict.analysis import Tested
from fastbranch.verdict.evidence import LEVEL_WITHOUT_A_DOSE, Evidence, WeakestCase, p_value
from fastbranch.verdict.hypotheses import INDUCTION, NO_EFFECT, NULL, ONE_TYPE
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.marked import MarkedFits, contradicts_stated_share, follows_treated_wells
from fastbranch.verdict.rival_fits import RivalFits
from fastbranch.verdict.sudden_drops import SuddenDrop

# How rarely the totals may fit so much worse for having to agree with the marker. The marker bears
# on about eight things that they show: the share, two division rates, two transitions and three
# responses of r to the drug.
_LEVEL_OF_DISAGREEMENT = 0.001
_SHARED_PARAMETERS = 8
# A marker makes fits so precise that a dose response of another shape passes for some induction.
LEAST_INDUCED_SHARE = 0.1

# For a screen to which the models give no finite likelihood.
NO_FIT = Tested("not-converged", False, cause="no-fit")


def fit_checks(rivals: RivalFits, totals: RivalFits, reported: str) -> list[Tested]:
    """The checks of every fitted screen.

    `reported` names the model that the verdict rests on. Without a marker, `totals` is `rivals`.
    """
    return [_follows_counts(rivals, reported), _drug_acts(totals), _converged(rivals)]


def marker_agrees(rivals: MarkedFits, weighed: Evidence, of_totals: Evidence) -> Tested:
    """Whether the marked cells can be the ones that the totals show to be resistant."""
    name = "marker-disagrees"
    screen = rivals.screen
    totals = rivals.totals
    if contradicts_stated_share(screen):
        return Tested(name, False, cause="stated-share")

    should_rise = of_totals.resistance_emerges and follows_treated_wells(screen, totals.screen)
    if should_rise and not weighed.marker_rises:
        return Tested(name, False, cause="no-rise")
    if (weighed.marker_rises or of_totals.resistance_emerges) and not weighed.resistance_emerges:
        return Tested(name, False, cause="as-sensitive")

    misfit = rivals.fitted(INDUCTION).marker_stray()
    if not misfit < POOR_MARKER_FIT:
        facts = {"points": 100 * misfit, "limit": 100 * POOR_MARKER_FIT}
        return Tested(name, False, facts, cause="off-curves")

    # The likelihood ratio, on the totals alone, of their own best fit to the joint one.
    nll_of_totals = Problem(rivals.search(INDUCTION).problem.model, totals.screen)
    loss = 2 * (nll_of_totals(rivals.params(INDUCTION)) - totals.best(INDUCTION).nll)
    if chdtrc(_SHARED_PARAMETERS, max(loss, 0)) < _LEVEL_OF_DISAGREEMENT:
        return Tested(name, False, cause="no-joint-fit")
    return Tested(name, True)


def enough_induction(least_share: float) -> Tested:
    """The check of a significant test with a marker, given the least induced share it allows."""
    facts = {"least": least_share, "limit": LEAST_INDUCED_SHARE}
    return Tested("too-little-induction", least_share > LEAST_INDUCED_SHARE, facts)


def more_than_stimulation(p_against_stimulation: float) -> Tested:
    """The check of a screen whose test is significant, or whose highest dose speeds growth."""
    return Tested("growth-stimulated", p_against_stimulation < LEVEL)


def no_sudden_drop(drop: SuddenDrop | None) -> Tested:
    """The check of a significant test that rests on the totals."""
    if drop is None:
        return Tested("sudden-drop", True)
    return Tested("sudden-drop", False, drop._asdict())


def survives_any_dose(case: WeakestCase) -> Tested:
    """The check of a screen whose test is significant."""
    facts = {"dose": case.arm.dose, "p": case.p_value, "limit": LEVEL_WITHOUT_A_DOSE}
    return Tested("hangs-on-one-dose", case.p_value < LEVEL_WITHOUT_A_DOSE, facts)


def _drug_acts(rivals: RivalFits) -> Tested:
    """Whether one type or two fit significantly better than a drug with no effect."""
    acts = any(p_value(rivals, NO_EFFECT, name) < LEVEL for name in (ONE_TYPE, INDUCTION))
    return Tested("no-drug-effect", acts)


def _follows_counts(rivals: RivalFits, reported: str) -> Tested:
    """Whether the doses' mean counts lie near the curves. The misfit is on the log scale."""
    misfit = rivals.fitted(reported).stray()
    facts = {"misfit": math.expm1(misfit), "limit": math.expm1(POOR_FIT), "model": reported}
    return Tested("poor-fit", misfit < POOR_FIT, facts)


def _converged(rivals: RivalFits) -> Tested:
    converged = all(rivals.best(name).converged for name in (NULL, INDUCTION))
    return Tested("not-converged", converged, cause="unfinished")
