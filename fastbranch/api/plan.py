"""`plan`: what the next experiment will show, and how to improve it."""

from __future__ import annotations

import dataclasses
from typing import Any

from fastbranch import parallel
from fastbranch.data.design import Design
from fastbranch.errors import InputError, suggest, whole_number
from fastbranch.model.model import is_number
from fastbranch.planning.changes import Limits
from fastbranch.planning.confirm import confirmed
from fastbranch.planning.forecast import Forecast, assess, has_induction
from fastbranch.planning.planner import Planner, first_recipe
from fastbranch.planning.result import AIMS, PARAMETERS, VERDICT, Plan, wells_in
from fastbranch.planning.search import Budget
from fastbranch.planning.sources import Source, basis_of
from fastbranch.report import plan_text
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.limits import MIN_DOSES, MIN_REPLICATES, MIN_TIMES

_MOST_HELPERS = 7  # with more, each would have under two of a pilot's truths
_MAX_SCANS = 250  # a forecast holds a matrix over all pairs of scans
_MAX_WELLS = 20_000  # 13 of the largest plates
_MAX_CONFIRMED = 100_000  # screens, each of which is simulated and fitted
_MANY_TOO_SMALL = 0.02  # a warning comes if more of the counts than this are too small to use
_DEFAULT_DOSE_RANGE = 16  # highest over lowest, if the source's lowest dose is too near the highest


def plan(
    source: Source,
    *,
    wells: int | None = None,
    scans: int | None = None,
    duration: float | None = None,
    cells: int | None = None,
    min_dose: float | None = None,
    max_dose: float | None = None,
    confirm: int = 0,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    progress: parallel.Progress = None,
    aim: str | None = None,
) -> Plan:
    """Forecast what the next experiment will show, and rank the changes that would improve it.

    Parameters
    ----------
    source : Analysis, FitResult, Intervals or Study
        A pilot, or the ranges of a study. It gives the plausible truths and the current design.
    wells, scans : int, optional
        The wells in all, and the times at which they are counted. By default, the source's.
    duration : float, optional
        The time of the last scan.
    cells : int, optional
        The cells in each well at time 0.
    min_dose, max_dose : float, optional
        The lowest dose above 0, and the highest, that may be used. Of these four, those that are
        not given are open to changes. A proposal for precise parameters still keeps the source's.
    confirm : int, default 0
        How many screens to simulate, analyse and fit under the current and the proposed design.
    rng : int, numpy.random.Generator or None
        The seed.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. It does not change the result.
    progress : callable, optional
        Called with the screens confirmed and their total.
    aim : {"verdict", "parameters"}, optional
        What to improve: the chance of an "induced" verdict, which is the default for an analysis,
        or the share of estimates within 20%.

    Returns
    -------
    Plan
        The ranked `changes`, and forecasts for the `current` and the `proposed` design.

    Raises
    ------
    InputError
        If the source has no usable fit, a limit is not valid, or the aim is the verdict and the
        source's model has no induction.
    """
    seed = parallel.seed_of(rng)
    confirm = whole_number("confirm", confirm, 0, _MAX_CONFIRMED)
    parallel.workers(n_jobs)  # which refuses a number that is not valid
    if aim is None:
        aim = VERDICT if isinstance(source, Analysis) else PARAMETERS
    if aim not in AIMS:
        raise InputError(suggest("aim", aim, AIMS))
    if aim == VERDICT:  # they load the libraries while the truths are drawn
        parallel.start_helpers(n_jobs, _MOST_HELPERS, "fastbranch.planning.detection")
    basis = basis_of(source, seed)
    if not 2 <= len(basis.design.times) <= _MAX_SCANS:
        raise InputError(f"a plan starts from a design with 2 to {_MAX_SCANS} scans of a well")
    model = basis.compiled.model
    if aim == VERDICT and not has_induction(model):
        raise InputError(
            f"{plan_text.no_forecast(model)} Plan from an analysis, or for the parameters"
        )

    budget = _budget(basis.design, wells, scans, duration, min_dose, max_dose)
    like = basis.design if cells is None else dataclasses.replace(basis.design, cells=cells)
    planner = Planner(basis, aim, first_recipe(like, budget), n_jobs)
    limits = Limits(duration=duration, cells=cells, min_dose=min_dose, max_dose=max_dose)
    proposed, options = planner.choices(budget, limits)
    ranked = plan_text.ranked_changes(options, aim, basis, planner.start)
    shared = plan_text.shared_by_changes(planner.start, planner.design(planner.start), basis)

    warnings = basis.warnings
    forecasts: list[Forecast] = []
    assessed = {one: assess(basis.scenarios(one.cells), one) for one in {basis.design, proposed}}
    for label, design in (("current", basis.design), ("proposed", proposed)):
        scenarios = basis.scenarios(design.cells)
        assessment, too_small = assessed[design]
        forecast = assessment.forecast(design, planner.detection(design))
        if too_small > _MANY_TOO_SMALL and aim == PARAMETERS:
            warnings.append(plan_text.too_few_cells(too_small, label))
        if confirm:
            report = _half_of_progress(progress, len(forecasts))
            forecast = confirmed(scenarios, forecast, assessment, confirm, seed, n_jobs, report)
        forecasts.append(forecast)
    current, better = forecasts
    if aim == PARAMETERS:
        warnings += plan_text.doubts_about_precision(model, current, better, bool(confirm))
    warnings += plan_text.extrapolations([proposed, *(row.design for row in ranked)], basis.design)
    dose_unit, time_unit = basis.units
    return Plan(
        current=current,
        proposed=better,
        test=plan_text.meaning(model),
        seed=seed,
        warnings=warnings,
        aim=aim,
        summary=plan_text.summary(aim, current, better, ranked) + shared,
        changes=ranked,
        dose_unit=dose_unit,
        time_unit=time_unit,
    )


def _budget(
    design: Design, wells: Any, scans: Any, duration: Any, min_dose: Any, max_dose: Any
) -> Budget:
    """The user's limits once they are checked, with the design's own for those that are None."""
    scans = max(len(design.times), MIN_TIMES) if scans is None else scans
    scans = whole_number("scans", scans, MIN_TIMES, _MAX_SCANS)

    plates = scans if design.endpoint else 1  # an end-point assay takes new wells for each scan
    fewest = MIN_DOSES * MIN_REPLICATES * plates
    wells = max(wells_in(design), fewest) if wells is None else wells
    wells = whole_number("wells", wells, fewest, _MAX_WELLS)

    duration = design.times[-1] if duration is None else duration
    if not (is_number(duration) and duration > design.times[0] * 1.001 + 1e-9):
        raise InputError(f"duration must be a time after the first scan, at {design.times[0]:g}")

    treated = [dose for dose in design.doses if dose > 0]
    max_dose = max(treated, default=None) if max_dose is None else max_dose
    if not (is_number(max_dose) and max_dose > 1e-100):
        raise InputError("max_dose must be a number above 0")
    if min_dose is None:
        lowest = min(treated, default=max_dose)
        min_dose = lowest if lowest <= max_dose / 2 else max_dose / _DEFAULT_DOSE_RANGE
    if not (is_number(min_dose) and max_dose / 1e12 <= min_dose <= max_dose / 2):
        raise InputError(f"min_dose must be from {max_dose / 1e12:g} to {max_dose / 2:g}")
    return Budget(
        wells=wells // plates,
        scans=scans,
        duration=float(duration),
        min_dose=float(min_dose),
        max_dose=float(max_dose),
    )


def _half_of_progress(progress: parallel.Progress, which: int) -> parallel.Progress:
    """Report one design's screens as the first (0) or the second (1) half of the work."""
    if progress is None:
        return None
    return lambda done, total: progress(which * total + done, 2 * total)
