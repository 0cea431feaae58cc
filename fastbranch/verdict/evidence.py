"""The test of induction.

Induction is a claim about where resistance came from, so resistance must first emerge. If it does,
the statistic is the likelihood ratio of the models with and without induction, and its reference
is the chi-squared distribution for the parameters that induction adds: three, or with a marker
four. That is not the exact law, since under the null two of them are on a bound and the rest are
undefined; scripts/calibration.py measures how it holds.
"""

from __future__ import annotations

from typing import NamedTuple

from scipy.special import chdtrc

from fastbranch import parallel
from fastbranch.data.arms import Arm
from fastbranch.data.screen import arms_of
from fastbranch.model.model import types_with
from fastbranch.model.reactions import KINDS
from fastbranch.verdict import marked
from fastbranch.verdict.hypotheses import INDUCTION, MIXTURE, NEUTRAL, NULL, ONE_TYPE, STIMULATED
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.rebound import rebound
from fastbranch.verdict.rival_fits import SLIGHT_INDUCTION, RivalFits

# The p-value that must hold without any one dose. Each dose carries part of any real evidence, so
# the rest need not be significant alone, but must show more than chance gives on average.
LEVEL_WITHOUT_A_DOSE = 0.5
# About one dose in a hundred is mispipetted, so no dose can make the evidence more than a hundred
# times as sure as the other doses are.
CHANCE_OF_A_BAD_DOSE = 0.01
LEAST_REBOUND = 0.05  # in log counts; simulated plates with no resistant type stay below this
_WORTH_A_SECOND_LOOK = 0.7  # a p-value; above it, a better optimum would change no conclusion
_SECOND_LOOKS = 3  # at most; each further one may find a better optimum, but takes time
_SAME_RATIO = 0.1  # a look that moves the likelihood ratio by less is the last
_SMALLEST_P = 1e-300  # so that p does not underflow to 0


class Evidence(NamedTuple):
    """What the fits say about induction."""

    wells_recover: bool
    resistance_emerges: bool  # whether the fits put that down to a less sensitive type
    likelihood_ratio: float
    p_value: float  # 1 unless resistance emerges
    marker_rises: bool = False  # whether the drug is seen to enrich marked cells


class WeakestCase(NamedTuple):
    """The dose without which the least evidence is left, and the p-value of the other doses."""

    arm: Arm
    p_value: float


def p_value(rivals: RivalFits, simpler: str = NULL, fuller: str = INDUCTION) -> float:
    """The chi-squared tail of the likelihood ratio of two nested models."""
    degrees = rivals.added_parameters(simpler, fuller)
    return max(float(chdtrc(degrees, rivals.likelihood_ratio(simpler, fuller))), _SMALLEST_P)


def weigh(rivals: RivalFits) -> Evidence:
    """Test for induction, from totals alone."""
    if _rebounds(rivals):
        _look_again(rivals)
    rivals.reconcile((MIXTURE, NULL))
    rivals.reconcile()
    recover = _rebounds(rivals)
    two_types = p_value(rivals, ONE_TYPE, INDUCTION) < LEVEL
    emerges = recover and two_types and _induced_cells_are_resistant(rivals)
    return Evidence(
        wells_recover=recover,
        resistance_emerges=emerges,
        likelihood_ratio=rivals.likelihood_ratio(),
        p_value=p_value(rivals) if emerges else 1.0,
    )


def weigh_with_marker(rivals: marked.MarkedFits, of_totals: Evidence) -> Evidence:
    """Test for induction. A marker can also show resistance that no well has yet recovered from."""
    _look_again(rivals)
    rivals.reconcile()
    rises = marked.enrichment(rivals) > marked.LEAST_ENRICHMENT
    emerges = of_totals.resistance_emerges
    if rises and not emerges:  # a drug may switch on a reporter in cells that it kills as before
        rivals.fit_from(NEUTRAL, rivals.params(INDUCTION), rivals.params(NULL))
        rivals.fit_from_random(NEUTRAL, starts=8, kept=3)
        rivals.reconcile((NEUTRAL, INDUCTION))
        rivals.reconcile()
        emerges = p_value(rivals, NEUTRAL, INDUCTION) < LEVEL
    emerges = emerges and _induced_cells_are_resistant(rivals)
    return Evidence(
        wells_recover=of_totals.wells_recover,
        resistance_emerges=emerges,
        likelihood_ratio=rivals.likelihood_ratio(),
        p_value=p_value(rivals) if emerges else 1.0,
        marker_rises=rises,
    )


def _look_again(rivals: RivalFits) -> None:
    """While there is any evidence, give both models further random starts."""
    if p_value(rivals) >= _WORTH_A_SECOND_LOOK:
        return
    for _ in range(_SECOND_LOOKS):
        before = rivals.likelihood_ratio()
        rivals.fit_from_random(NULL, starts=10, kept=4)
        rivals.fit_from_random(INDUCTION, starts=6, kept=2)
        rivals.reconcile()
        if abs(rivals.likelihood_ratio() - before) < _SAME_RATIO:
            break
    rivals.fit_from_random(NULL, starts=6, kept=2, seeded=True)


def against_stimulation(rivals: RivalFits) -> float:
    """The p-value of induction against one type of cell whose division the drug speeds up.

    Induction adds cells, so it can stand in for such a drug.
    """
    one_type = rivals.params(ONE_TYPE) | {"b_nu_s": SLIGHT_INDUCTION}
    rivals.fit_from(STIMULATED, rivals.params(INDUCTION), one_type)
    rivals.fit_from_random(STIMULATED, starts=3, kept=1)
    return p_value(rivals, STIMULATED, INDUCTION)


def weakest_case(rivals: RivalFits) -> WeakestCase:
    """Repeat the test without each dose in turn."""

    def without(arm: Arm) -> WeakestCase:
        return WeakestCase(arm, p_value(rivals.without_arm(arm)))

    cases = parallel.run(without, arms_of(rivals.screen), rivals.n_jobs)
    return max(cases, key=lambda case: case.p_value)


def _rebounds(rivals: RivalFits) -> bool:
    return rebound(rivals.fitted(INDUCTION)) > LEAST_REBOUND


def _induced_cells_are_resistant(rivals: RivalFits) -> bool:
    """Whether r outgrows s at the highest dose.

    The constraints make the drug hurt r less, but an r that hardly divides would meet them.
    """
    fitted = rivals.fitted(INDUCTION)
    model, highest_dose = fitted.model, max(arm.peak for arm in arms_of(rivals.screen))
    lead = 0.0
    rates = fitted.compiled.rates(fitted.theta, highest_dose)
    for reaction, rate in zip(model.reactions, rates, strict=True):
        change = 0 if reaction.to else KINDS[reaction.kind].parent_change
        lead += rate * change * (1 if reaction.type in types_with(model, "resistant") else -1)
    return bool(lead > 0)
