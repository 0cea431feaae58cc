"""Does the drug induce resistance?"""

from __future__ import annotations

import dataclasses
import math

from fastbranch import parallel
from fastbranch.errors import InputError
from fastbranch.inference.fitting import data_warnings
from fastbranch.inference.verdict import checks, descent, estimation, evidence, screening, sentences
from fastbranch.inference.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NOT_DETECTED,
    Analysis,
    Check,
)
from fastbranch.inference.verdict.contest import Contest
from fastbranch.inference.verdict.hypotheses import INDUCTION, MIXTURE, NULL
from fastbranch.inference.verdict.marked import MarkedContest
from fastbranch.screen import Screen

_STAGES = 4
_NO_FIT = Check("not-converged", False, "No model could be fitted to these counts.")


def analyze(
    screen: Screen, rng: parallel.Rng = None, n_jobs: int = 1, *, progress: parallel.Progress = None
) -> Analysis:
    """Test for induced resistance, with the checks that the answer rests on.

    Parameters
    ----------
    screen : Screen
        The counts of one cell line under one drug, with any marker of resistant cells.
    rng : int, numpy.random.Generator or None
        The seed of the random starting points that the searches add to their fixed ones.
    n_jobs : int
        The number of threads, or -1 for every core. It does not change the result.
    progress : callable, optional
        Called with the stages done and their total.

    Returns
    -------
    Analysis
        Its `finding` says what the screen showed. Its verdict is "inconclusive" if the screen is
        too small or any check fails.

    Raises
    ------
    InputError
        If `screen` is not a `Screen`, or `rng` or `n_jobs` is not valid.

    Examples
    --------
    >>> import fastbranch as fb
    >>> fb.analyze(fb.example("simulated"), rng=0).finding
    'induced'
    """
    if not isinstance(screen, Screen):
        raise InputError("analyze takes a Screen; get one from read_screen")
    seed = parallel.seed_of(rng)
    report = progress or (lambda done, total: None)
    parallel.workers(n_jobs)
    kept, left_out = screening.clean(screen)
    analysis = Analysis(
        screen=screen,
        verdict=INCONCLUSIVE,
        p_value=None,
        reason="",
        summary=[],
        estimates={},
        resistant_share=[],
        checks=screening.design_checks(kept),
        models=[],
        likelihood_ratio=None,
        dispersion=None,
        seed=seed,
        warnings=left_out + data_warnings(kept) + screening.cautions(kept),
    )
    if not screening.can_be_fitted(kept, analysis.checks):
        return _inconclusive(analysis)

    contest = totals = Contest(kept, seed, n_jobs)
    if not _can_fit(totals):
        return _inconclusive(analysis, _NO_FIT)
    report(1, _STAGES)
    weighed = of_totals = evidence.weigh(totals)
    if screen._has_marker:
        contest = MarkedContest(screening.with_marker(kept, screen), totals)
        if not _can_fit(contest):
            return _inconclusive(analysis, _NO_FIT)
        weighed = evidence.weigh_with_marker(contest, of_totals)
    report(2, _STAGES)

    significant = weighed.p_value < evidence.LEVEL
    account = INDUCTION if significant else estimation.account_without_induction(contest)
    done, p_value = _checked(contest, totals, account, weighed, of_totals, analysis.checks)
    report(3, _STAGES)
    names = (NULL, INDUCTION, MIXTURE) if account == MIXTURE else (NULL, INDUCTION)
    analysis = dataclasses.replace(
        analysis,
        p_value=p_value,
        checks=done,
        models=[contest.result(name) for name in names],
        likelihood_ratio=weighed.likelihood_ratio,
        dispersion=1.0,  # lack of fit is part of the model's noise, so nothing is rescaled
    )
    if not all(check.passed for check in done):
        return _inconclusive(analysis)

    found = estimation.estimate(contest, account, weighed)
    report(_STAGES, _STAGES)
    return dataclasses.replace(
        analysis,
        verdict=INDUCED if significant else NOT_DETECTED,
        finding=found.finding,
        summary=sentences.summary(contest.screen, p_value, found),
        estimates=found.estimates,
        resistant_share=found.shares,
    )


def _can_fit(contest: Contest) -> bool:
    """Fit the models, and say whether they give the screen a likelihood at all."""
    contest.fit_all()
    return all(math.isfinite(contest.best(name).nll) for name in (NULL, INDUCTION))


def _checked(
    contest: Contest,
    totals: Contest,
    account: str,
    weighed: evidence.Evidence,
    of_totals: evidence.Evidence,
    design_checks: list[Check],
) -> tuple[list[Check], float]:
    """Every check, and the p-value: the largest against any explanation without induction."""
    done, p_value = list(design_checks), weighed.p_value
    fit_checks = checks.fit_checks(contest, totals, account)
    rests_on_totals = account == INDUCTION and not weighed.marker_rises
    if rests_on_totals or screening.grows_faster_than_controls(totals.screen):
        p_against_stimulation = evidence.against_stimulation(totals)
        done.append(checks.more_than_stimulation(p_against_stimulation))
        p_value = max(p_value, p_against_stimulation)
    done += fit_checks
    if isinstance(contest, MarkedContest):
        done.append(checks.marker_agrees(contest, weighed, of_totals))
        if account == INDUCTION:
            done.append(checks.enough_induction(descent.least_share(contest)))
    if account == INDUCTION and all(check.passed for check in done):
        weakest = evidence.weakest_case(contest)
        done.append(checks.survives_any_dose(weakest, contest.screen.dose_unit))
        credit = evidence.CHANCE_OF_A_BAD_DOSE if done[-1].passed else 1.0
        p_value = max(p_value, credit * weakest.p_value)
    return done, p_value


def _inconclusive(analysis: Analysis, *further: Check) -> Analysis:
    done = [*analysis.checks, *further]
    failed = [check for check in done if not check.passed]
    summary = sentences.inconclusive(failed)
    return dataclasses.replace(analysis, checks=done, reason=failed[0].name, summary=summary)
