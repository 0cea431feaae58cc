"""What must hold of the fits for a verdict. Each check is named after its failure."""

from __future__ import annotations

import math

from fastbranch.inference.log_curves import POOR_FIT, stray
from fastbranch.inference.verdict.analysis import Check
from fastbranch.inference.verdict.contest import Contest
from fastbranch.inference.verdict.evidence import LEVEL, LEVEL_WITHOUT_A_DOSE, WeakestCase, p_value
from fastbranch.inference.verdict.hypotheses import INDUCTION, NO_EFFECT, NULL, ONE_TYPE


def fit_checks(contest: Contest, reported: str) -> list[Check]:
    """The checks of every fitted screen. `reported` names the model that the verdict rests on."""
    return [_fits(contest, reported), _drug_acts(contest), _converged(contest)]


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
