"""The steps from a screen to a verdict: clean, fit, test, check and estimate.

Start here to read the verdict. `api.analyze` turns the `Decision` into what users get.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from fastbranch import parallel
from fastbranch.data.screen import Screen, has_marker
from fastbranch.inference.fitting import data_warnings
from fastbranch.inference.result import FitResult
from fastbranch.verdict import checks, descent, estimation, evidence, screening, sudden_drops
from fastbranch.verdict.analysis import INCONCLUSIVE, INDUCED, NOT_DETECTED, Tested
from fastbranch.verdict.hypotheses import INDUCTION, MIXTURE, NULL
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.marked import MarkedFits
from fastbranch.verdict.rival_fits import RivalFits

_STAGES = 4  # that progress is told of: fitted, tested, checked and estimated


@dataclass(frozen=True)
class Decision:
    """What the verdict found. The later fields keep their defaults if it could not get that far."""

    screen: Screen  # the counts that were kept, with any marker if that was fitted
    warnings: list[str]
    checks: list[Tested]
    p_value: float | None = None
    likelihood_ratio: float | None = None
    fits: tuple[FitResult, ...] = ()  # in the order of `NamedFits`
    estimated: estimation.Estimated | None = None  # only if every check passed

    @property
    def verdict(self) -> str:
        """The outcome of the test of induction."""
        if self.estimated is None:
            return INCONCLUSIVE
        return INDUCED if self.estimated.account == INDUCTION else NOT_DETECTED


def decide(
    screen: Screen, seed: int, n_jobs: int = 1, progress: parallel.Progress = None
) -> Decision:
    """Test a screen for induced resistance."""

    def reached(stage: int) -> None:
        if progress:
            progress(stage, _STAGES)

    kept, left_out = screening.clean(screen)
    warnings = left_out + data_warnings(kept) + screening.cautions(kept)
    design_checks = screening.design_checks(kept)
    if not screening.can_be_fitted(kept, design_checks):
        return Decision(kept, warnings, design_checks)

    # The totals are always fitted and tested alone.
    totals = RivalFits(kept, seed, n_jobs)
    unfitted = Decision(kept, warnings, [*design_checks, checks.NO_FIT])
    if not _can_fit(totals):
        return unfitted
    reached(1)
    of_totals = evidence.weigh(totals)

    # The verdict rests on those fits, unless there is a marker to fit together with the counts.
    rivals, weighed = totals, of_totals
    if has_marker(screen):
        rivals = MarkedFits(screening.with_marker(kept, screen), totals)
        if not _can_fit(rivals):
            return unfitted
        weighed = evidence.weigh_with_marker(rivals, of_totals)
    reached(2)

    # The account is the model that the verdict rests on, and that the estimates come from.
    is_significant = weighed.p_value < LEVEL
    account = INDUCTION if is_significant else estimation.account_without_induction(rivals)
    tested, p_value = _checked(rivals, totals, account, weighed, of_totals, design_checks)
    reached(3)
    names = [NULL, INDUCTION]
    if account == MIXTURE:
        names.append(MIXTURE)
    fits = tuple(rivals.result(name) for name in names)

    estimated = None
    if all(check.passed for check in tested):
        estimated = estimation.estimate(rivals, account, weighed)
        reached(_STAGES)
    return Decision(
        screen=rivals.screen,
        warnings=warnings,
        checks=tested,
        p_value=p_value,
        likelihood_ratio=weighed.likelihood_ratio,
        fits=fits,
        estimated=estimated,
    )


def _can_fit(rivals: RivalFits) -> bool:
    """Fit the models, and say whether they give the screen a likelihood at all."""
    rivals.fit_all()
    return all(math.isfinite(rivals.best(name).nll) for name in (NULL, INDUCTION))


def _checked(
    rivals: RivalFits,
    totals: RivalFits,
    account: str,
    weighed: evidence.Evidence,
    of_totals: evidence.Evidence,
    design_checks: list[Tested],
) -> tuple[list[Tested], float]:
    """Every check, and the p-value: the largest against any explanation without induction.

    The order of the list matters, since the first failure in it is the verdict's `reason`.
    """
    tested = list(design_checks)
    p_value = weighed.p_value
    fit_checks = checks.fit_checks(rivals, totals, account)
    rests_on_totals = account == INDUCTION and not weighed.marker_rises
    if rests_on_totals or screening.grows_faster_than_controls(totals.screen):
        p_against_stimulation = evidence.against_stimulation(totals)
        tested.append(checks.more_than_stimulation(p_against_stimulation))
        p_value = max(p_value, p_against_stimulation)
    tested += fit_checks
    if rests_on_totals:
        tested.append(checks.no_sudden_drop(sudden_drops.largest_drop(totals.screen)))
    if isinstance(rivals, MarkedFits):
        tested.append(checks.marker_agrees(rivals, weighed, of_totals))
        if account == INDUCTION:
            tested.append(checks.enough_induction(descent.least_share(rivals)))
    if account == INDUCTION and all(check.passed for check in tested):
        weakest = evidence.weakest_case(rivals)
        survives = checks.survives_any_dose(weakest)
        tested.append(survives)
        if survives.passed:
            p_value = max(p_value, evidence.CHANCE_OF_A_BAD_DOSE * weakest.p_value)
        else:
            p_value = max(p_value, weakest.p_value)
    return tested, p_value
