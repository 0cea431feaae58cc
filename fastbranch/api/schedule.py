"""`best_schedule`: the dosing schedule to test next."""

from __future__ import annotations

import math

import numpy as np

from fastbranch import parallel
from fastbranch.data.arms import Arm
from fastbranch.data.scans import shows_washout
from fastbranch.data.schedule import first_lowered
from fastbranch.dosing.comparison import Comparison, is_primed
from fastbranch.dosing.course import Course, time_under
from fastbranch.dosing.limits import checked_limits
from fastbranch.dosing.plate import design_for
from fastbranch.dosing.result import HIGHEST, OPTIMUM, Proposal, Regimen
from fastbranch.dosing.search import candidates
from fastbranch.errors import FitError
from fastbranch.inference.plausible import Plausible
from fastbranch.inference.ranges import Forecaster
from fastbranch.inference.result import fitted_model
from fastbranch.kernels.tables import Floats
from fastbranch.report import fit_text, proposal_doubts, proposal_text
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.any_result import Result, fit_of, plausible_values

_LEVEL = 0.95  # of the ranges, as in `predict`
_STARTS = 3  # the random stream of the search; the draws, ranges and plate map have those before


def best_schedule(
    result: Result,
    *,
    max_dose: float | None = None,
    duration: float | None = None,
    step: float | None = None,
    total_dose: float | None = None,
    stay_under: float | None = None,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
) -> Proposal:
    """Find the schedule that leaves the fewest cells, and say whether it is worth testing.

    The answer is a hypothesis for cells in a dish, and no advice for a patient. The optimum at the
    best fit is set beside the highest dose, the best steady dose and the best regular pulse, over
    the values and the rivals that the data allow. Every schedule changes the medium at every step,
    so all get the same feedings and the same washes.

    Parameters
    ----------
    result : FitResult, Intervals or Analysis
        What is known of the cells and the drug.
    max_dose : float, optional
        The highest dose allowed. By default, the screen's.
    duration : float, optional
        The length of the treatment. By default, the screen's.
    step : float, optional
        The time between changes of dose; there may be up to 200 steps. By default a day, or a
        tenth of the duration if the unit of time is not known.
    total_dose : float, optional
        A limit on the sum of dose × time: two pulses of 5 µM for 24 h are 240.
    stay_under : float, optional
        Aim for the longest time under this count instead, in the screen's own measure.
    rng : int, numpy.random.Generator or None
        The seed. The result records the one that was used.
    n_jobs : int, default 1
        The number of threads, or -1 for every core. It does not change the result.

    Returns
    -------
    Proposal
        The optimum as `dose` and `schedule`, the `recommended` schedule, and the `design` of a
        plate that would test them.

    Raises
    ------
    InputError
        If a limit is not valid, there are too many steps, or the counts would overflow.
    FitError
        If the fit did not converge or is poor.

    Examples
    --------
    >>> import fastbranch as fb
    >>> model = fb.preset("free-initial").with_parameters(cv=(0, 0.2))
    >>> result = fb.fit(model, fb.example("simulated"), starts=4, rng=0)
    >>> best = fb.best_schedule(result, duration=48, step=12, rng=0)
    >>> [time for time, level in best.schedule.steps]
    [0.0, 12.0, 24.0, 36.0]
    """
    _check_fit(result)
    fitted = fitted_model(fit_of(result))
    screen, seed = fitted.screen, parallel.seed_of(rng)
    parallel.workers(n_jobs)  # which refuses a number that is not valid
    cells = fitted.usual_cells()
    limits = checked_limits(
        screen,
        fitted.last_time,
        cells,
        max_dose=max_dose,
        duration=duration,
        step=step,
        total_dose=total_dose,
        stay_under=stay_under,
    )

    plausible = plausible_values(result, _LEVEL, n_jobs)
    fits = [values.fitted for values in plausible.estimates]
    course = Course(fits, limits, cells)
    levels = candidates(course, parallel.stream(seed, _STARTS), n_jobs)
    arms = {name: limits.arm(own) for name, own in levels.items()}
    # A model of the user's own says what they assume. An analysis must not assume it for them.
    is_untested = isinstance(result, Analysis) and not shows_washout(screen)
    lowered = {arm for arm in arms.values() if first_lowered(arm.schedule) < math.inf}
    may_linger = lowered if is_untested else set()

    ranges = Forecaster(plausible, limits.times[-1:], cells, _LEVEL, seed)
    finals = {arm: next(ranges.rows(arm, arm in may_linger)) for arm in set(arms.values())}
    curves = {arm: _curve(plausible, arm, limits.times, cells) for arm in finals}
    comparison = Comparison(finals, plausible, course, cells, bool(may_linger))
    regimens = []
    for name, arm in arms.items():
        final, count = finals[arm], limits.stay_under
        time = time_under(count, course.times, course.logs(levels[name])) if count else None
        chance = None if name == HIGHEST else comparison.chance(arm, arms[HIGHEST])
        counts = final.estimate, final.low, final.high
        regimens.append(Regimen(name, arm.schedule, *counts, time, chance, curves[arm]))

    primed = is_primed(arms[OPTIMUM], limits, fits)
    sound = {name: arm for name, arm in arms.items() if not (primed and name == OPTIMUM)}
    chosen = comparison.recommended(sound)
    warnings = proposal_doubts.doubts(result, fitted, limits, arms, bool(may_linger), step is None)
    warnings += [proposal_doubts.PRIMED] * primed + [fit_text.ROUGH_RANGES] * (not ranges.has_mixed)
    return Proposal(
        dose=limits.max_dose,
        schedule=arms[OPTIMUM].schedule,
        recommended=arms[chosen].schedule,
        regimens=regimens,
        design=design_for(arms.values(), limits, fitted, cells),
        stay_under=limits.stay_under,
        summary=proposal_text.summary(result, limits, arms, chosen, comparison),
        seed=seed,
        warnings=warnings,
        dose_unit=screen.dose_unit,
        time_unit=screen.time_unit,
        measure=screen.measure,
    )


def _check_fit(result: Result) -> None:
    """An optimiser seeks out a model's errors, so a doubtful fit gets more than a warning."""
    fit = fit_of(result)
    checks = result.checks if isinstance(result, Analysis) else []
    failed = {check.name: check.detail for check in checks if not check.passed}
    if not fit.converged or "not-converged" in failed:
        raise FitError("the fit did not converge, so it proposes no schedule")
    if "poor-fit" in failed:
        raise FitError(f"no schedule is proposed, because the fit is poor. {failed['poor-fit']}")
    if misfits := fitted_model(fit).misfits():
        raise FitError(f"no schedule is proposed, because {misfits[0]}")


def _curve(
    plausible: Plausible, arm: Arm, times: Floats, cells: float
) -> list[tuple[float, float]]:
    """Each time, with the geometric mean of the totals that the accounts expect then."""
    totals = np.array([one.courses(arm, times, cells).means[0, 0] for one in plausible.estimates])
    mean = (totals ** (1 / len(totals))).prod(axis=0)
    return list(zip(times.tolist(), mean.tolist(), strict=True))
