"""Does the drug induce resistance?"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

from fastbranch import parallel
from fastbranch.errors import InputError
from fastbranch.inference.fitting import data_warnings
from fastbranch.inference.verdict import findings, screening, sentences
from fastbranch.inference.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NOT_DETECTED,
    Analysis,
    Check,
)
from fastbranch.inference.verdict.evidence import LEVEL, Evidence
from fastbranch.inference.verdict.hypotheses import (
    INDUCTION,
    MIXTURE,
    NO_EFFECT,
    NULL,
    ONE_TYPE,
    STIMULATED,
)
from fastbranch.inference.verdict.misfit import worst_fold
from fastbranch.screen import Screen

_STAGES = 5
# Likelihood ratios over no effect at all: near the 95% points for 5 and for 15 parameters.
_EFFECT_ON_ONE_TYPE, _EFFECT_ON_TWO_TYPES = 11.0, 25.0
_POOR_FIT = 6.0  # the misfit that replicates share, over their scatter
_FOLD = 2.5
_BEYOND_DOUBT = 0.01  # a p-value
_OVER_STIMULATION = 12.0  # near the 95% point for the 6 parameters of r
_NOISIEST = 0.3  # proportional counting noise


def analyze(
    screen: Screen, rng: parallel.Rng = None, n_jobs: int = 1, *, progress: parallel.Progress = None
) -> Analysis:
    """Test for induced resistance, with the checks that the answer rests on."""
    if not isinstance(screen, Screen):
        raise InputError("analyze takes a Screen; get one from read_screen")
    seed, report = parallel.seed_of(rng), progress or (lambda done, total: None)
    parallel.workers(n_jobs)
    kept, warnings = screening.clean(screen)
    warnings += data_warnings(kept)
    warnings += screening.cautions(kept)
    checks = screening.design_checks(kept)
    analysis = Analysis(
        screen, INCONCLUSIVE, None, "", [], {}, [], checks, [], None, None, seed, warnings
    )
    if not screening.can_be_fitted(kept, checks):
        return _inconclusive(analysis)

    evidence = Evidence(kept, seed, n_jobs)
    wells = evidence.wells
    for done, contest in enumerate((evidence.curves, wells), 1):
        evidence.gather(contest)
        report(done, _STAGES)
    if not all(math.isfinite(c.best(NULL).nll) for c in (evidence.curves, wells)):
        checks.append(Check("not-converged", False, "No model could be fitted to these counts."))
        return _inconclusive(analysis)
    for name, starts in ((NO_EFFECT, 1), (ONE_TYPE, 2), (MIXTURE, 4)):
        wells.explore(name, starts, (starts + 1) // 2)
    wells.follow(MIXTURE, wells.params(NULL))
    wells.follow(NULL, wells.params(MIXTURE))
    if wells.best(ONE_TYPE).nll < wells.best(NULL).nll:
        wells.follow(NULL, wells.params(ONE_TYPE))
    wells.reconcile()
    report(3, _STAGES)
    evidence.challenge()
    checks += _fit_checks(evidence)
    p, dispersion = evidence.p_value, evidence.dispersion
    if p < LEVEL and all(check.passed for check in checks):
        checks += _induction_checks(evidence)
    report(4, _STAGES)
    analysis = dataclasses.replace(
        analysis,
        p_value=p,
        models=[wells.result(NULL), wells.result(INDUCTION)],
        likelihood_ratio=evidence.statistic * dispersion,
        dispersion=dispersion,
    )
    if not all(check.passed for check in checks):
        return _inconclusive(analysis)
    if p < LEVEL:
        found = findings.with_induction(wells, dispersion)
        verdict, summary = INDUCED, sentences.induced(kept, p, found)
    else:
        found = findings.without_induction(wells, dispersion)
        verdict, summary = NOT_DETECTED, sentences.not_detected(kept, p, found)
    report(_STAGES, _STAGES)
    return dataclasses.replace(
        analysis,
        verdict=verdict,
        summary=summary,
        estimates=found.estimates,
        resistant_share=found.shares,
        models=analysis.models + [wells.result(MIXTURE)] * (found.account == MIXTURE),
    )


def _inconclusive(analysis: Analysis) -> Analysis:
    failed = [check for check in analysis.checks if not check.passed]
    return dataclasses.replace(
        analysis, reason=failed[0].name, summary=sentences.inconclusive(failed)
    )


def _check(name: str, passed: bool, good: str, bad: str) -> Check:
    return Check(name, bool(passed), good if passed else bad)


def _fit_checks(evidence: Evidence) -> Iterator[Check]:
    wells, (shared, within) = evidence.wells, evidence.misfit
    yield _check(
        "no-drug-effect",
        wells.ratio(NO_EFFECT, ONE_TYPE) > _EFFECT_ON_ONE_TYPE * evidence.dispersion
        or wells.ratio(NO_EFFECT, INDUCTION) > _EFFECT_ON_TWO_TYPES * evidence.dispersion,
        "The drug has a clear effect on growth.",
        "The drug has no clear effect on growth at these doses, so resistance cannot show.",
    )
    ratio = shared / max(within, 1e-9) if math.isfinite(within) else shared
    noise, space = wells.params(INDUCTION)["cv"], wells.search(INDUCTION).space
    fold = worst_fold(wells.screen, space.compiled, space.theta(wells.best(INDUCTION).u))
    measured = (
        f"The doses' curves stray from it with {ratio:.1f} times the variance that the scatter of "
        f"replicates explains (limit {_POOR_FIT:g}), and end up to {fold:.1f}-fold off (limit "
        f"{_FOLD:g}). Counting noise is put at {noise:.0%} (limit {_NOISIEST:.0%})."
    )
    yield _check(
        "poor-fit",
        ratio < _POOR_FIT and fold < _FOLD and noise < _NOISIEST,
        f"The model follows the counts. {measured}",
        f"Even the fullest model fits poorly. {measured}",
    )
    contests = evidence.curves, wells
    yield _check(
        "not-converged",
        all(contest.best(name).converged for contest in contests for name in (NULL, INDUCTION)),
        "The fits converged.",
        "A fit did not converge; another seed may help.",
    )


def _induction_checks(evidence: Evidence) -> Iterator[Check]:
    yield _check(
        "hangs-on-bound",
        evidence.widened().p_value < 2 * LEVEL,
        "The evidence for induction stands when the search bounds are widened.",
        "Induction fits better only while rates are kept within the usual bounds; with more "
        "extreme rates, selection does as well. More doses, or a longer experiment, may settle it.",
    )
    wells = evidence.wells
    beyond = wells.search(INDUCTION).space.on_bounds(wells.best(INDUCTION).u).get("E_nu_s")
    yield _check(
        "edge-of-doses",
        beyond != "upper" or evidence.p_value < _BEYOND_DOUBT,
        "The evidence does not rest on the edge of the dose range alone.",
        "Induction would only be setting in at the highest dose, where a misshapen dose response "
        "looks the same. Higher doses may settle it.",
    )
    wells.follow(STIMULATED, wells.params(INDUCTION), wells.params(ONE_TYPE) | {"b_nu_s": 1.01})
    wells.explore(STIMULATED, 2, 1)
    yield _check(
        "growth-stimulated",
        wells.ratio(STIMULATED, INDUCTION) > _OVER_STIMULATION * evidence.dispersion,
        "A drug that merely speeds the growth of all cells does not explain the counts.",
        "The counts fit about as well if the drug merely speeds the growth of all cells, with no "
        "resistant type.",
    )
