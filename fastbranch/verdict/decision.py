"""The steps from a screen to a verdict: clean, fit, weigh the rivals, test, check and estimate.

Start here to read the verdict. `api.analyze` turns the `Decision` into what users get.

Induction is a claim about where resistance came from, so resistance must first emerge. If it does,
the statistic is the likelihood ratio of the models with and without induction, and its reference
is the chi-squared distribution for the parameters that induction adds: three, or with a marker
four. That is not the exact law, since under the null two of them are on a bound and the rest are
undefined; scripts/calibration.py measures how it holds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from fastbranch import parallel
from fastbranch.data.screen import Screen, has_marker
from fastbranch.inference.fitting import data_warnings
from fastbranch.inference.result import FitResult
from fastbranch.verdict import estimation, gates, screening
from fastbranch.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NO_RESISTANCE,
    NOT_DETECTED,
    POSSIBLE_RESISTANCE,
    SELECTED_OR_INDUCED,
    Tested,
    Weighed,
)
from fastbranch.verdict.hypotheses import INDUCTION, MIXTURE, NEUTRAL, NULL
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.marked import MarkedFits
from fastbranch.verdict.rival_fits import RivalFits
from fastbranch.verdict.rows import Case, Contest, Gate, Outcome, Stage, contest
from fastbranch.verdict.table import rows_of

_STAGES = 4  # that progress is told of: fitted, tested, checked and estimated
_WORTH_A_SECOND_LOOK = 0.7  # a p-value; above it, a better optimum would change no conclusion
_SECOND_LOOKS = 3  # at most; each further one may find a better optimum, but takes time
_SAME_RATIO = 0.1  # a look that moves the likelihood ratio by less is the last


@dataclass(frozen=True)
class Decision:
    """What the verdict found. The later fields keep their defaults if it could not get that far."""

    screen: Screen  # the counts that were kept, with any marker if that was fitted
    warnings: list[str]
    checks: list[Tested]
    p_value: float | None = None
    likelihood_ratio: float | None = None
    fits: tuple[FitResult, ...] = ()  # in the order of `NamedFits`
    emergence: str = ""  # the finding, were there no test of induction and no check
    weighed: tuple[Weighed, ...] = ()
    rival_fits: tuple[FitResult, ...] = ()  # the simplest rival, and the strongest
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

    # The totals are always fitted and weighed alone.
    totals = RivalFits(kept, seed, n_jobs)
    unfitted = Decision(
        kept, warnings, [*design_checks, Tested("not-converged", False, cause="no-fit")]
    )
    if not _can_fit(totals):
        return unfitted
    reached(1)
    emergence, weighed = _weigh(totals)
    emerges = emergence == SELECTED_OR_INDUCED
    case = Case(totals, totals, totals_show_resistance=emerges, resistance_emerges=emerges)

    # The verdict rests on those fits, unless there is a marker to fit together with the counts.
    if has_marker(screen):
        case.fits = MarkedFits(screening.with_marker(kept, screen), totals)
        if not _can_fit(case.fits):
            return unfitted
        emergence, weighed = _weigh_marker(case, emergence, weighed)
    fits = case.fits
    reached(2)

    p_value = max(rival.p_value for rival in weighed) if case.resistance_emerges else 1.0
    for row in rows_of(Stage.INDUCTION):
        if case.resistance_emerges and row.applies(case):
            p_value = max(p_value, _p_value_of(row.test(case)))
        if p_value >= LEVEL:
            case.account = estimation.account_without_induction(fits)
    checks = list(design_checks)
    for row in rows_of(Stage.CHECK):
        if row.applies(case):
            outcome = row.test(case)
            checks.append(Tested(row.name, outcome.passed, outcome.facts, outcome.cause))
            if isinstance(row, Gate) and row.weight:
                p_value = max(p_value, _p_value_of(outcome) * (row.weight if outcome.passed else 1))
    reached(3)

    names = [NULL, INDUCTION, MIXTURE] if case.account == MIXTURE else [NULL, INDUCTION]
    strongest = max(weighed, key=lambda rival: (rival.p_value, -totals.best(rival.name).nll))
    results = tuple(map(fits.result, names))
    ratio = fits.likelihood_ratio()
    estimated = None
    if all(check.passed for check in checks):
        estimated = estimation.estimate(case, emergence)
        reached(_STAGES)
    return Decision(
        screen=fits.screen,
        warnings=warnings,
        checks=checks,
        p_value=p_value,
        likelihood_ratio=ratio,
        fits=results,
        emergence=emergence,
        weighed=tuple(weighed),
        rival_fits=tuple(map(totals.result, dict.fromkeys([weighed[0].name, strongest.name]))),
        estimated=estimated,
    )


def _p_value_of(outcome: Outcome) -> float:
    """A gate that has no p-value leaves no doubt if it passes, and no evidence if it fails."""
    return outcome.p_value if isinstance(outcome, Contest) else float(not outcome.passed)


def _can_fit(fits: RivalFits) -> bool:
    """Fit the models, and say whether they give the screen a likelihood at all."""
    fits.fit_all()
    return all(math.isfinite(fits.best(name).nll) for name in (NULL, INDUCTION))


def _weigh(totals: RivalFits) -> tuple[str, list[Weighed]]:
    """What the totals show of resistance, and how each rival fares."""
    case = Case(totals, totals)
    if all(row.test(case).passed for row in rows_of(Stage.BEND) if row.applies(case)):
        _look_again(totals)
    totals.reconcile((MIXTURE, NULL))
    totals.reconcile()
    case = Case(totals, totals)
    rows = [row for row in rows_of(Stage.BEND, Stage.EMERGENCE) if row.applies(case)]
    outcomes = {row.name: row.test(case) for row in rows}
    failed = [row for row in rows if not outcomes[row.name].passed]
    standing = {row.leaves_standing if isinstance(row, Gate) else row.name for row in failed}
    weighed = [
        Weighed(row.name, row.name not in standing, row.test(case).p_value)
        for row in rows
        if not isinstance(row, Gate)
    ]
    if any(row.stage is Stage.BEND for row in failed):
        return NO_RESISTANCE, weighed
    return POSSIBLE_RESISTANCE if failed else SELECTED_OR_INDUCED, weighed


def _weigh_marker(case: Case, emergence: str, weighed: list[Weighed]) -> tuple[str, list[Weighed]]:
    """A marker can show resistance that no well has yet recovered from, and so rule out rivals."""
    fits = case.fits
    _look_again(fits)
    fits.reconcile()
    if case.marker_rises and not case.resistance_emerges:
        # A drug may switch on a reporter in cells that it kills as before.
        fits.fit_from(NEUTRAL, fits.params(INDUCTION), fits.params(NULL))
        fits.fit_from_random(NEUTRAL, starts=8, kept=3)
        fits.reconcile((NEUTRAL, INDUCTION))
        fits.reconcile()
        shown = contest(fits, NEUTRAL, INDUCTION)
        if shown.passed and gates.resistant_cells_lead(fits).passed:
            case.resistance_emerges, emergence = True, SELECTED_OR_INDUCED
            weighed = [Weighed(name, True, min(p, shown.p_value)) for name, _, p in weighed]
    case.resistance_emerges &= gates.resistant_cells_lead(fits).passed
    return emergence, weighed


def _look_again(fits: RivalFits) -> None:
    """While there is any evidence of induction, give both models further random starts."""
    if contest(fits, NULL, INDUCTION).p_value >= _WORTH_A_SECOND_LOOK:
        return
    for _ in range(_SECOND_LOOKS):
        before = fits.likelihood_ratio()
        fits.fit_from_random(NULL, starts=10, kept=4)
        fits.fit_from_random(INDUCTION, starts=6, kept=2)
        fits.reconcile()
        if abs(fits.likelihood_ratio() - before) < _SAME_RATIO:
            break
    fits.fit_from_random(NULL, starts=6, kept=2, seeded=True)
