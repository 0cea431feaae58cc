"""The statistics of the gates in `table.py`. The checks' sentences are in `report/`."""

from __future__ import annotations

import math

from scipy.special import chdtrc

from fastbranch.data import scans
from fastbranch.data.arms import arm_name
from fastbranch.data.screen import arms_of
from fastbranch.inference.families.logs import POOR_FIT, POOR_MARKER_FIT
from fastbranch.model.model import types_with
from fastbranch.model.reactions import KINDS
from fastbranch.verdict import arm_noise, descent
from fastbranch.verdict.hypotheses import INDUCTION, NO_EFFECT, NULL, ONE_TYPE, with_dead_cells
from fastbranch.verdict.marked import contradicts_stated_share, follows_treated_wells
from fastbranch.verdict.rival_fits import RivalFits
from fastbranch.verdict.rows import Case, Contest, Margin, contest

LEAST_REBOUND = 0.05  # in log counts; simulated plates with no resistant type stay below this
_REBOUND_SCATTER = 0.02  # between simulated screens of 24 to 220 wells
# The p-value that must hold without any one arm. Each arm carries part of any real evidence, so
# the rest need not be significant alone, but must show more than chance gives on average.
LEVEL_WITHOUT_A_DOSE = 0.5
# How rarely the totals may fit so much worse for having to agree with the marker. The marker bears
# on about eight things that they show: the share, two division rates, two transitions and three
# responses of r to the drug.
_LEVEL_OF_DISAGREEMENT = 0.001
_SHARED_PARAMETERS = 8
# A marker makes fits so precise that a dose response of another shape passes for some induction.
LEAST_INDUCED_SHARE = 0.1
_CLEARANCES = (3.0, 10.0, 35.0)  # of dead cells, over the duration; only starting values
_PASSED, _FAILED = 1.0, -1.0  # as the excess of a gate that has no statistic


def curves_bend(case: Case) -> Margin:
    """Whether some treated arm's curve sags."""
    return Margin(case.rebound.sag.max() - LEAST_REBOUND, _REBOUND_SCATTER)


def wells_regrow(case: Case) -> Margin:
    """Whether some treated arm's curve sags, then rises, and keeps its gain."""
    return Margin(case.rebound.regrowth.max() - LEAST_REBOUND, _REBOUND_SCATTER)


def two_types_fit_better(case: Case) -> Contest:
    """Whether there is anything to explain that one plain type does not."""
    return contest(case.totals, ONE_TYPE, INDUCTION)


def resistant_cells_lead(fits: RivalFits) -> Margin:
    """Whether the resistant type outgrows the other at the highest dose.

    The constraints make the drug hurt it less, but a type that hardly divides would meet them.
    """
    fitted = fits.fitted(INDUCTION)
    resistant = types_with(fitted.model, "resistant")
    rates = fitted.compiled.rates(fitted.theta, max(arm.peak for arm in arms_of(fits.screen)))
    lead = 0.0
    for reaction, rate in zip(fitted.model.reactions, rates, strict=True):
        if not reaction.to:
            lead += (
                rate
                * KINDS[reaction.kind].parent_change
                * (1 if reaction.type in resistant else -1)
            )
    return Margin(lead)


def induction_fits_better(case: Case) -> Contest:
    """The test of induction."""
    return contest(case.fits, NULL, INDUCTION)


def also_with_noisy_arms(case: Case) -> Contest:
    """The same test, if in both models the arms have all the noise that a fit may have hidden."""
    return contest(case.fits, *_with_noisy_arms(case.fits))


def _with_noisy_arms(fits: RivalFits) -> tuple[str, str]:
    """The names of those two models, which are fitted on first use."""
    names = f"{NULL}-with-noisy-arms", f"{INDUCTION}-with-noisy-arms"
    if not fits.outcomes[names[0]]:
        noise = arm_noise.plausible_bounds(fits.search(INDUCTION), fits.best(INDUCTION).u)
        if not noise:  # it is known, as in a plan
            return NULL, INDUCTION
        for plain, name in zip((NULL, INDUCTION), names, strict=True):
            model = fits.search(plain).problem.model.with_parameters(**noise)
            fits.add_model(name, model, fits.params(plain))
        fits.reconcile(names)
    return names


def also_with_dead_cells(case: Case) -> Contest:
    """That test again, if dead cells also stay countable for a while, beside debris.

    They hide the first deaths, as cells that turn resistant would. A third type is slow to fit, so
    they are left out until there is something to check.
    """
    fits, names = case.fits, (f"{NULL}-with-dead-cells", f"{INDUCTION}-with-dead-cells")
    without, duration = _with_noisy_arms(fits), scans.measures(fits.screen)["duration"]
    for plain, name, lasting in zip(without, names, (_CLEARANCES, _CLEARANCES[-1:]), strict=True):
        starts = [fits.params(plain) | {"beta_dead": rate / duration} for rate in lasting]
        fits.add_model(name, with_dead_cells(fits.search(plain).problem.model))
        fits.fit_from_best_of(name, starts, kept=2)
    fits.reconcile(names)
    # The fastest clearance is not quite none, so the models without may still fit better.
    null, induction = (
        min(fits.best(name).nll, fits.best(plain).nll)
        for name, plain in zip(names, without, strict=True)
    )
    return Contest(max(2 * (null - induction), 0.0), fits.added_parameters())


def follows_counts(case: Case) -> Margin:
    """Whether the arms' mean counts lie near the curves. The misfit is on the log scale."""
    fitted = case.fits.fitted(case.account)
    misfit = fitted.stray()
    facts = {
        "misfit": math.expm1(misfit),
        "limit": math.expm1(POOR_FIT),
        "model": fitted.model.name,
    }
    return Margin(POOR_FIT - misfit, facts=facts)


def drug_acts(case: Case) -> Contest:
    """Whether one type or two fit significantly better than a drug with no effect."""
    contests = (contest(case.totals, NO_EFFECT, name) for name in (ONE_TYPE, INDUCTION))
    return min(contests, key=lambda found: found.p_value)


def converged(case: Case) -> Margin:
    """Whether the searches for both models of the test came to their end."""
    finished = all(case.fits.best(name).converged for name in (NULL, INDUCTION))
    return Margin(_PASSED if finished else _FAILED, cause="unfinished")


def marker_agrees(case: Case) -> Margin:
    """Whether the marked cells can be the ones that the totals show to be resistant."""
    fits, totals = case.fits, case.totals
    if contradicts_stated_share(fits.screen):
        return Margin(_FAILED, cause="stated-share")
    should_rise = case.totals_show_resistance and follows_treated_wells(fits.screen, totals.screen)
    if should_rise and not case.marker_rises:
        return Margin(_FAILED, cause="no-rise")
    if (case.marker_rises or case.totals_show_resistance) and not case.resistance_emerges:
        return Margin(_FAILED, cause="as-sensitive")

    misfit = fits.fitted(INDUCTION).marker_stray()
    if not misfit < POOR_MARKER_FIT:
        facts = {"points": 100 * misfit, "limit": 100 * POOR_MARKER_FIT}
        return Margin(_FAILED, facts=facts, cause="off-curves")

    loss = totals.loss_at(fits.fitted(INDUCTION))
    p_value = float(chdtrc(_SHARED_PARAMETERS, max(loss, 0)))
    return Margin(p_value - _LEVEL_OF_DISAGREEMENT, cause="no-joint-fit")


def enough_induction(case: Case) -> Margin:
    """Whether the least induced share that a marker allows is more than faults could fake."""
    least = descent.least_share(case.fits)
    return Margin(least - LEAST_INDUCED_SHARE, facts={"least": least, "limit": LEAST_INDUCED_SHARE})


def survives_any_arm(case: Case) -> Contest:
    """The test of induction, without the arm that carries most of it."""
    screen = case.fits.screen
    arm, ratio = case.fits.weakest_case()
    weakest = Contest(ratio, case.fits.added_parameters(), LEVEL_WITHOUT_A_DOSE)
    name = arm_name(arm, arms_of(screen), 4, screen.dose_unit)
    return weakest._replace(facts={"arm": name, "p": weakest.p_value, "limit": weakest.level})
