"""Does the drug induce resistance?"""

from __future__ import annotations

import dataclasses
import math

from fastbranch import parallel
from fastbranch.errors import InputError
from fastbranch.inference.fitting import data_warnings
from fastbranch.inference.verdict import checks, evidence, findings, screening, sentences
from fastbranch.inference.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NOT_DETECTED,
    Analysis,
    Check,
)
from fastbranch.inference.verdict.contest import Contest
from fastbranch.inference.verdict.hypotheses import INDUCTION, MIXTURE, NULL
from fastbranch.screen import Screen

_STAGES = 4


def analyze(
    screen: Screen, rng: parallel.Rng = None, n_jobs: int = 1, *, progress: parallel.Progress = None
) -> Analysis:
    """Test for induced resistance, with the checks that the answer rests on.

    Parameters
    ----------
    screen : Screen
        The counts of one cell line under one drug.
    rng : int, numpy.random.Generator or None
        The seed of the random starting points that the searches add to their fixed ones.
    n_jobs : int
        The number of threads, or -1 for every core. It does not change the result.
    progress : callable, optional
        Called with the stages done and their total.

    Returns
    -------
    Analysis
        Its verdict is "inconclusive" if the screen is too small or any check fails.

    Raises
    ------
    InputError
        If `screen` is not a `Screen`, or `rng` or `n_jobs` is not valid.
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

    contest = Contest(kept, seed, n_jobs)
    contest.fit_all()
    report(1, _STAGES)
    if not all(math.isfinite(contest.best(name).nll) for name in (NULL, INDUCTION)):
        failure = Check("not-converged", False, "No model could be fitted to these counts.")
        return _inconclusive(dataclasses.replace(analysis, checks=[*analysis.checks, failure]))
    weighed = evidence.weigh(contest)
    report(2, _STAGES)

    significant = weighed.p_value < evidence.LEVEL
    account = INDUCTION if significant else findings.account_without_induction(contest)
    all_checks, p_value = _checked(contest, account, weighed.p_value, analysis.checks)
    report(3, _STAGES)
    names = (NULL, INDUCTION, MIXTURE) if account == MIXTURE else (NULL, INDUCTION)
    analysis = dataclasses.replace(
        analysis,
        p_value=p_value,
        checks=all_checks,
        models=[contest.result(name) for name in names],
        likelihood_ratio=weighed.likelihood_ratio,
        dispersion=1.0,  # lack of fit is part of the model's noise, so nothing is rescaled
    )
    if not all(check.passed for check in all_checks):
        return _inconclusive(analysis)

    if significant:
        found = findings.with_induction(contest, weighed)
        verdict, summary = INDUCED, sentences.induced(kept, p_value, found)
    else:
        found = findings.without_induction(contest, account, weighed)
        verdict, summary = NOT_DETECTED, sentences.not_detected(kept, p_value, found)
    report(_STAGES, _STAGES)
    return dataclasses.replace(
        analysis,
        verdict=verdict,
        summary=summary,
        estimates=found.estimates,
        resistant_share=found.shares,
    )


def _checked(
    contest: Contest, account: str, p_value: float, design_checks: list[Check]
) -> tuple[list[Check], float]:
    """Every check, and the p-value: the largest against any explanation without induction."""
    done, fit_checks = list(design_checks), checks.fit_checks(contest, account)
    if account == INDUCTION or screening.grows_faster_than_controls(contest.screen):
        p_against_stimulation = evidence.against_stimulation(contest)
        done.append(checks.more_than_stimulation(p_against_stimulation))
        p_value = max(p_value, p_against_stimulation)
    done += fit_checks
    if account == INDUCTION and all(check.passed for check in done):
        weakest = evidence.weakest_case(contest)
        done.append(checks.survives_any_dose(weakest, contest.screen.dose_unit))
        credit = evidence.CHANCE_OF_A_BAD_DOSE if done[-1].passed else 1.0
        p_value = max(p_value, credit * weakest.p_value)
    return done, p_value


def _inconclusive(analysis: Analysis) -> Analysis:
    failed = [check for check in analysis.checks if not check.passed]
    return dataclasses.replace(
        analysis, reason=failed[0].name, summary=sentences.inconclusive(failed)
    )
