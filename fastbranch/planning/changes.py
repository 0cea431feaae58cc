"""Changes that a laboratory can make to a design, and the search for the best of them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastbranch.data.design import Design, wells_by_dose
from fastbranch.kernels.tables import Floats
from fastbranch.verdict.limits import MIN_DOSES, MIN_REPLICATES

# How far a change may go from the source. A model is not to be trusted much beyond its pilot.
_DOSE_STEP = 4  # either end of the range of doses may go up or down by this factor
_LARGE_DOSE_STEP = 10  # the highest dose may also go up by this
_DURATION_FACTORS = (2, 1.5, 2 / 3)
_CELL_FACTORS = (3, 1 / 3)
_REPLICATES = (MIN_REPLICATES, 3, 6)  # at each dose; fewer leave wells for more doses
_MARKER_TIMES = ((0.0,), (0.0, 1.0), (0.0, 0.5, 1.0))  # as parts of the duration
_MOST_DOSES = 24  # a row of a 384-well plate
_MOST_WELLS_TO_DOUBLE = 1536  # the largest plate
_EARLY = 1.5  # the power of time at which scans that come early are evenly spaced
_FEWEST_CELLS = 100  # seeded in a well; fewer leave too few resistant ones
_COMBINED = 2  # of each part's best changes are tried with the others; each costs a forecast
_AMOUNTS = ("min_dose", "max_dose", "duration", "cells")  # the parts of a recipe that are measured
_SAME_AMOUNT = 0.02  # no one pipettes, seeds or times a plate more closely than this
WORTHWHILE = 0.01  # a smaller gain is within the error of a forecast


class Recipe(NamedTuple):
    """A design as a laboratory would state it."""

    wells: int  # in an end-point assay, for each scan
    doses: int  # with the control
    min_dose: float
    max_dose: float
    scans: int
    duration: float
    cells: int
    scans_early: bool = False
    marker: tuple[float, ...] = ()  # parts of the duration, from 0 to 1


class Limits(NamedTuple):
    """What the user has settled. None leaves that part open to changes."""

    duration: float | None = None
    cells: int | None = None
    min_dose: float | None = None
    max_dose: float | None = None


class _Trial(NamedTuple):
    """One change, tried alone."""

    change: dict[str, Any]
    recipe: Recipe
    merit: float


def recipe_of(design: Design) -> Recipe:
    """A design's sizes and ranges, without the spacing of its doses and scans."""
    treated = [dose for dose in design.doses if dose > 0] or [1.0]
    first, last = design.times[0], design.times[-1]
    return Recipe(
        wells=int(wells_by_dose(design).sum()),
        doses=len(design.doses),
        min_dose=min(treated),
        max_dose=max(treated),
        scans=len(design.times),
        duration=last,
        cells=design.cells,
        marker=tuple((time - first) / (last - first) for time in design.marker_times),
    )


def differences(recipe: Recipe, other: Recipe) -> list[str]:
    """The parts in which two recipes differ by enough for a laboratory to tell."""
    return [
        part
        for part, one, two in zip(Recipe._fields, recipe, other, strict=True)
        if one != two
        and not (part in _AMOUNTS and is_about(getattr(recipe, part), getattr(other, part)))
    ]


def is_about(amount: float, other: float) -> bool:
    """Whether two doses, times or numbers of cells are the same in practice."""
    return math.isclose(amount, other, rel_tol=_SAME_AMOUNT)


def design_of(recipe: Recipe, source: Design) -> Design:
    """The design of a recipe. It keeps the source's own doses or times where they still suit."""
    original = recipe_of(source)
    design = dataclasses.replace(source, cells=recipe.cells, marker_times=())

    same_doses = (
        recipe.doses == original.doses
        and recipe.min_dose == original.min_dose
        and recipe.max_dose == original.max_dose
    )
    if recipe.wells != original.wells or not same_doses:
        doses = list(source.doses)
        if not same_doses:
            series = np.geomspace(recipe.min_dose, recipe.max_dose, recipe.doses - 1)
            doses = [0.0, *_rounded(series, digits=3)]
        per_dose, spare = divmod(recipe.wells, len(doses))
        replicates = np.full(len(doses), per_dose)
        replicates[np.linspace(0, len(doses) - 1, spare).round().astype(int)] += 1
        design = dataclasses.replace(design, doses=doses, replicates=replicates.tolist())

    same_times = recipe.scans == original.scans and recipe.duration == original.duration
    if recipe.scans_early or not same_times:
        first = source.times[0]
        along = np.linspace(0, 1, recipe.scans) ** (_EARLY if recipe.scans_early else 1)
        times = _rounded(first + along * (recipe.duration - first), digits=2)
        design = dataclasses.replace(design, times=times)
    return with_marker(design, recipe.marker)


def with_marker(design: Design, parts: tuple[float, ...]) -> Design:
    """The design with a marker at the scans that are nearest to these parts of its span."""
    times = np.array(design.times)
    wanted = times[0] + np.array(parts) * (times[-1] - times[0])
    nearest = times[abs(np.subtract.outer(wanted, times)).argmin(axis=1)]
    return dataclasses.replace(design, marker_times=nearest.tolist())


def _rounded(values: Floats, digits: int) -> list[float]:
    """With as few digits as keep each step to within a fifth. The ends stay as they are."""
    for shown_digits in range(digits, 17):  # a float holds about 16
        inner = [float(f"{value:.{shown_digits}g}") for value in values[1:-1]]
        rounded = [float(values[0]), *inner, float(values[-1])]
        if np.allclose(np.diff(rounded), np.diff(values), rtol=0.2, atol=0):
            break
    return rounded


def on_the_same_plate(start: Recipe, limits: Limits) -> Iterator[list[dict[str, Any]]]:
    """For each part of a recipe, the other values that need no more wells, scans or equipment."""
    dose_counts = {min(start.wells // replicates, _MOST_DOSES) for replicates in _REPLICATES}
    yield [{"doses": count} for count in sorted(dose_counts - {start.doses}) if count >= MIN_DOSES]

    if limits.duration is None:
        yield [{"duration": _three_digits(start.duration * factor)} for factor in _DURATION_FACTORS]

    # A limit on the doses only keeps their range from widening.
    factors = [1 / _DOSE_STEP]
    if limits.max_dose is None:
        factors = [_DOSE_STEP, _LARGE_DOSE_STEP, *factors]
    yield [{"max_dose": _three_digits(start.max_dose * factor)} for factor in factors]

    factors = [_DOSE_STEP]
    if limits.min_dose is None:
        factors = [1 / _DOSE_STEP, *factors]
    yield [{"min_dose": _three_digits(start.min_dose * factor)} for factor in factors]

    yield [{"scans_early": True}]

    if limits.cells is None:
        numbers = (round(_three_digits(start.cells * factor)) for factor in _CELL_FACTORS)
        yield [{"cells": number} for number in numbers if number >= _FEWEST_CELLS]


def with_more_effort(start: Recipe, try_marker: bool) -> Iterator[Recipe]:
    """Recipes that need a second plate, or a marker at times when the source has none."""
    if start.wells <= _MOST_WELLS_TO_DOUBLE:
        yield start._replace(wells=2 * start.wells)
    if not try_marker:
        return
    for marker in _MARKER_TIMES:
        if len(marker) > len(start.marker):
            yield start._replace(marker=marker)


def changed(recipe: Recipe, change: dict[str, Any], first_scan: float) -> Recipe | None:
    """The recipe after a change; None if that leaves no range of doses or of times."""
    result = recipe._replace(**change)
    has_doses = result.max_dose >= 2 * result.min_dose
    has_times = result.duration > 1.1 * first_scan
    return result if has_doses and has_times else None


def climb(
    start: Recipe, limits: Limits, first_scan: float, merit: Callable[[Recipe], float]
) -> tuple[Recipe, list[Recipe]]:
    """The best combination that is found, and for each part its best change alone.

    Changes are tried alone, and then added to one another, the most useful first.
    """
    by_part: list[list[_Trial]] = []  # the trials of each part, the best first
    for changes in on_the_same_plate(start, limits):
        trials = []
        for change in changes:
            recipe = changed(start, change, first_scan)
            if recipe is not None:
                trials.append(_Trial(change, recipe, merit(recipe)))
        if trials:
            by_part.append(sorted(trials, key=lambda trial: -trial.merit))
    by_part.sort(key=lambda trials: -trials[0].merit)

    best = start
    for trials in by_part:
        combined = [changed(best, trial.change, first_scan) for trial in trials[:_COMBINED]]
        leader = max(filter(None, combined), key=merit, default=best)
        if merit(leader) > merit(best) + WORTHWHILE:
            best = leader
    return best, [trials[0].recipe for trials in by_part]


def _three_digits(number: float) -> float:
    return float(f"{number:.3g}")
