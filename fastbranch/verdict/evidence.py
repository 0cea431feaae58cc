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
from fastbranch.data.schedule import peak_level
from fastbranch.verdict import marked
from fastbranch.verdict.contest import Contest
from fastbranch.verdict.hypotheses import INDUCTION, MIXTURE, NEUTRAL, NULL, ONE_TYPE, STIMULATED
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.rebound import rebound

# The p-value that must hold without any one dose. Each dose carries part of any real evidence, so
# the rest need not be significant alone, but must show more than chance gives on average.
LEVEL_WITHOUT_A_DOSE = 0.5
# About one dose in a hundred is mispipetted, so no dose can make the evidence more than a hundred
# times as sure as the other doses are.
CHANCE_OF_A_BAD_DOSE = 0.01
LEAST_REBOUND = 0.05  # in log counts; simulated plates with no resistant type stay below this
_WORTH_A_SECOND_LOOK = 0.7  # a p-value; above it, a better optimum would change no conclusion
_SECOND_LOOKS = 3
_SAME_RATIO = 0.1
_SMALLEST_P = 1e-300


class Evidence(NamedTuple):
    """What the fits say about induction."""

    wells_recover: bool
    resistance_emerges: bool  # whether the fits put that down to a less sensitive type
    likelihood_ratio: float
    p_value: float  # 1 unless resistance emerges
    marker_rises: bool = False  # whether the drug is seen to enrich marked cells


class WeakestCase(NamedTuple):
    """The dose without which the least evidence is left, and the p-value of the other doses."""

    dose: float
    p_value: float


def p_value(contest: Contest, simpler: str = NULL, fuller: str = INDUCTION) -> float:
    """The chi-squared tail of the likelihood ratio of two nested models."""
    degrees = contest.added_parameters(simpler, fuller)
    return max(float(chdtrc(degrees, contest.ratio(simpler, fuller))), _SMALLEST_P)


def weigh(contest: Contest) -> Evidence:
    """Test for induction, from totals alone."""
    if _rebounds(contest):
        _look_again(contest)
    contest.reconcile((MIXTURE, NULL))
    contest.reconcile()
    recover = _rebounds(contest)
    two_types = p_value(contest, ONE_TYPE, INDUCTION) < LEVEL
    emerges = recover and two_types and _induced_cells_are_resistant(contest)
    return Evidence(recover, emerges, contest.ratio(), p_value(contest) if emerges else 1.0)


def weigh_with_marker(contest: marked.MarkedContest, of_totals: Evidence) -> Evidence:
    """Test for induction. A marker can also show resistance that no well has yet recovered from."""
    _look_again(contest)
    contest.reconcile()
    rises = marked.enrichment(contest) > marked.LEAST_ENRICHMENT
    emerges = of_totals.resistance_emerges
    if rises and not emerges:  # a drug may switch on a reporter in cells that it kills as before
        contest.follow(NEUTRAL, contest.params(INDUCTION), contest.params(NULL))
        contest.explore(NEUTRAL, starts=8, kept=3)
        contest.reconcile((NEUTRAL, INDUCTION))
        contest.reconcile()
        emerges = p_value(contest, NEUTRAL, INDUCTION) < LEVEL
    emerges = emerges and _induced_cells_are_resistant(contest)
    p = p_value(contest) if emerges else 1.0
    return Evidence(of_totals.wells_recover, emerges, contest.ratio(), p, rises)


def _look_again(contest: Contest) -> None:
    """While there is any evidence, give both models further random starts."""
    if p_value(contest) >= _WORTH_A_SECOND_LOOK:
        return
    for _ in range(_SECOND_LOOKS):
        before = contest.ratio()
        contest.explore(NULL, starts=10, kept=4)
        contest.explore(INDUCTION, starts=6, kept=2)
        contest.reconcile()
        if abs(contest.ratio() - before) < _SAME_RATIO:
            break
    contest.explore(NULL, starts=6, kept=2, seeded=True)


def against_stimulation(contest: Contest) -> float:
    """The p-value of induction against one type of cell whose division the drug speeds up.

    Induction adds cells, so it can stand in for such a drug.
    """
    one_type = contest.params(ONE_TYPE) | {"b_nu_s": 1.01}
    contest.follow(STIMULATED, contest.params(INDUCTION), one_type)
    contest.explore(STIMULATED, starts=3, kept=1)
    return p_value(contest, STIMULATED, INDUCTION)


def weakest_case(contest: Contest) -> WeakestCase:
    """Repeat the test without each dose in turn."""

    def without(dose: float) -> WeakestCase:
        return WeakestCase(dose, p_value(contest.without_dose(dose)))

    cases = parallel.run(without, contest.screen.doses.tolist(), contest.n_jobs)
    return max(cases, key=lambda case: case.p_value)


def _rebounds(contest: Contest) -> bool:
    return rebound(*contest.estimate(INDUCTION), contest.screen) > LEAST_REBOUND


def _induced_cells_are_resistant(contest: Contest) -> bool:
    """The constraints make the drug hurt r less, but an r that hardly divides would meet them."""
    (compiled, theta), screen = contest.estimate(INDUCTION), contest.screen
    top, net_growth = screen.doses[-1] * peak_level(screen.schedule), {"r": 0.0, "s": 0.0}
    for reaction, rate in zip(compiled.model.reactions, compiled.rates(theta, top), strict=True):
        net_growth[reaction.type] += {"division": rate, "death": -rate}.get(reaction.kind, 0.0)
    return bool(net_growth["r"] > net_growth["s"])
