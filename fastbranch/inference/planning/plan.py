"""Planning the next experiment."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any

from fastbranch import parallel
from fastbranch.errors import InputError, suggest, whole_number
from fastbranch.inference.planning import advice, changes
from fastbranch.inference.planning.changes import Limits, Recipe
from fastbranch.inference.planning.confirm import confirmed
from fastbranch.inference.planning.detection import Detector
from fastbranch.inference.planning.forecast import Forecast, assess, has_induction
from fastbranch.inference.planning.result import AIMS, PARAMETERS, VERDICT, Change, Plan, wells_in
from fastbranch.inference.planning.search import Budget, propose
from fastbranch.inference.planning.sources import Basis, Source, basis_of
from fastbranch.inference.verdict.analysis import Analysis
from fastbranch.inference.verdict.screening import MIN_DOSES, MIN_REPLICATES, MIN_TIMES
from fastbranch.model.model import is_number
from fastbranch.scans import FEW_CELLS
from fastbranch.simulation.design import Design

_MAX_SCANS, _MAX_WELLS = 250, 20_000
_LOOSE = 0.7  # of the estimates within 20%
# A search compares designs on the same few truths, so their chance differences mostly cancel.
_TRUTHS_IN_SEARCH = 16
_SINGLE_CHANGES = 3  # of those on the same plate, only the best few are worth a row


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
    seed, confirm = parallel.seed_of(rng), whole_number("confirm", confirm, 0, 100_000)
    parallel.workers(n_jobs)
    aim = (VERDICT if isinstance(source, Analysis) else PARAMETERS) if aim is None else aim
    if aim not in AIMS:
        raise InputError(suggest("aim", aim, AIMS))
    basis = basis_of(source, seed)
    if not 2 <= len(basis.design.times) <= _MAX_SCANS:
        raise InputError(f"a plan starts from a design with 2 to {_MAX_SCANS} scans of a well")
    model, warnings = basis.compiled.model, basis.warnings
    if aim == VERDICT and not has_induction(model):
        raise InputError(
            f"{advice.no_forecast(model)} Plan from an analysis, or for the parameters"
        )
    budget = _budget(basis.design, wells, scans, duration, min_dose, max_dose)
    like = basis.design if cells is None else dataclasses.replace(basis.design, cells=cells)
    planner = Planner(basis, aim, _first_recipe(like, budget), n_jobs)
    proposed, ranked = planner.choices(budget, Limits(duration, cells, min_dose, max_dose))

    forecasts: list[Forecast] = []
    for label, design in (("current", basis.design), ("proposed", proposed)):
        scenarios = basis.scenarios(design.cells)
        assessment, few = assess(scenarios, design)
        forecast = assessment.forecast(design, planner.detection(design))
        if few > 0.02 and aim == PARAMETERS:
            warnings.append(
                f"{few:.0%} of the {label} design's counts are expected below {FEW_CELLS} cells; "
                "the forecast of precision leaves them out"
            )
        if confirm:
            report = _half(progress, len(forecasts))
            forecast = confirmed(scenarios, forecast, assessment, confirm, seed, n_jobs, report)
        forecasts.append(forecast)
    current, better = forecasts
    if aim == PARAMETERS:
        warnings += _doubts_about_precision(basis, current, better, bool(confirm))
    if any(_goes_beyond(one, basis.design) for one in (proposed, *(row.design for row in ranked))):
        warnings.append(
            "some changes trust the model beyond the current doses, duration or density"
        )
    summary = advice.summary(aim, current, better, ranked)
    test = advice.meaning(model)
    return Plan(current, better, test, seed, warnings, aim, summary, ranked, *basis.units)


class Planner:
    """Weighs the designs that come of changing one `start`, which keeps to the user's budget."""

    def __init__(self, basis: Basis, aim: str, start: Recipe, n_jobs: int) -> None:
        self.basis, self.aim, self.start = basis, aim, start
        self.design: Callable[[Recipe], Design] = cache(
            lambda recipe: changes.design_of(recipe, basis.design)
        )
        assess(basis.scenarios(start.cells)[:1], self.design(start))  # refuses counts that overflow
        self._detector = Detector(basis.compiled, basis.thetas, self.design(start), n_jobs)

    def detection(self, design: Design, truths: int | None = None) -> float | None:
        if not has_induction(self.basis.compiled.model):
            return None
        return self._detector.chance(design, truths)

    def within_20(self, design: Design, truths: int | None = None) -> float:
        try:
            assessment = assess(self.basis.scenarios(design.cells)[:truths], design)[0]
        except InputError:  # a longer run would overflow
            return 0.0
        return assessment.forecast(design).within_20

    def merit(self, recipe: Recipe) -> float:
        measure = self.detection if self.aim == VERDICT else self.within_20
        return measure(self.design(recipe), _TRUTHS_IN_SEARCH) or 0.0

    def choices(self, budget: Budget, limits: Limits) -> tuple[Design, list[Change]]:
        """The proposed design, and the table of changes."""
        start, current, merit = self.start, self.basis.design, cache(self.merit)
        best, alone = changes.climb(start, limits, current.times[0], merit)
        useful = [one for one in alone if merit(one) > merit(start) + changes.WORTHWHILE]
        recipes = [start, best, *useful[:_SINGLE_CHANGES]]
        recipes += changes.with_more_effort(start, try_marker=self.aim == VERDICT)
        rows = [self._row(self.design(recipe), self._described(recipe)) for recipe in recipes]
        proposed = self.design(best)
        if self.aim == PARAMETERS:
            like = self.design(start)
            proposed = propose(self.basis.scenarios(like.cells), like, budget)
            proposed = changes.with_marker(proposed, start.marker)
            rows.append(self._row(proposed, "choose the doses and scans as proposed below"))
        rows.append(self._row(current, advice.REPEAT))
        distinct = list({row.design: row for row in rows}.values())
        return proposed, sorted(distinct, key=lambda row: advice.rank(self.aim, row))

    def _described(self, recipe: Recipe) -> str:
        source = changes.recipe_of(self.basis.design)
        return changes.describe(recipe, source, self.design(recipe), self.basis.units)

    def _row(self, design: Design, description: str) -> Change:
        precision = self.within_20(design) if self.aim == PARAMETERS else None
        needs = advice.needs(design, self.basis.design)
        return Change(description, needs, design, self.detection(design), precision)


def _first_recipe(like: Design, budget: Budget) -> Recipe:
    """The source's design, changed only as far as the budget and the verdict's minimums ask."""
    own = changes.recipe_of(like)
    doses = min(max(own.doses, MIN_DOSES), budget.wells // MIN_REPLICATES)
    return own._replace(doses=doses, **budget._asdict())


def _goes_beyond(design: Design, current: Design) -> bool:
    longer, denser = design.times[-1] > current.times[-1], design.cells > current.cells
    return longer or denser or max(design.doses) > max(current.doses)


def _doubts_about_precision(
    basis: Basis, current: Forecast, proposed: Forecast, confirmed: bool
) -> list[str]:
    doubts = []
    if proposed.within_20 <= current.within_20:
        doubts.append("the proposed design is not expected to do better than the current one")
    if not confirmed and min(current.within_20, proposed.within_20) < _LOOSE:
        doubts.append(
            "with parameters this loosely determined, the forecast of their precision is rough; "
            "check it by simulation, with --confirm 100"
        )
    if basis.compiled.model.likelihood == "log":
        doubts.append(
            "standard errors leave out the noise that all wells share, so they are too small for "
            "growth without drug, the lag and crowding"
        )
    if current.design.marker_times:
        doubts.append("standard errors are those from the totals, without the marker")
    return doubts


def _budget(
    design: Design, wells: Any, scans: Any, duration: Any, min_dose: Any, max_dose: Any
) -> Budget:
    scans = max(len(design.times), MIN_TIMES) if scans is None else scans
    scans = whole_number("scans", scans, MIN_TIMES, _MAX_SCANS)
    each = scans if design.endpoint else 1
    fewest = MIN_DOSES * MIN_REPLICATES * each
    wells = max(wells_in(design), fewest) if wells is None else wells
    wells = whole_number("wells", wells, fewest, _MAX_WELLS)
    duration = design.times[-1] if duration is None else duration
    if not (is_number(duration) and duration > design.times[0] * 1.001 + 1e-9):
        raise InputError(f"duration must be a time after the first scan, at {design.times[0]:g}")
    dosed = [dose for dose in design.doses if dose > 0]
    max_dose = max(dosed, default=None) if max_dose is None else max_dose
    if not (is_number(max_dose) and max_dose > 1e-100):
        raise InputError("max_dose must be a number above 0")
    if min_dose is None:
        lowest = min(dosed, default=max_dose)
        min_dose = lowest if lowest <= max_dose / 2 else max_dose / 16
    if not (is_number(min_dose) and max_dose / 1e12 <= min_dose <= max_dose / 2):
        raise InputError(f"min_dose must be from {max_dose / 1e12:g} to {max_dose / 2:g}")
    return Budget(wells // each, scans, float(duration), float(min_dose), float(max_dose))


def _half(progress: parallel.Progress, which: int) -> parallel.Progress:
    if progress is None:
        return None
    return lambda done, total: progress(which * total + done, 2 * total)
