"""Changes that a laboratory can make to a design, and the search for the best of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastbranch.data.design import Design, wells_by_dose
from fastbranch.kernels.tables import Floats
from fastbranch.verdict.limits import MIN_DOSES, MIN_REPLICATES

# How far a change may go from the source. A model is not to be trusted much beyond its pilot.
_DOSE_FACTORS, _DURATION_FACTORS, _CELL_FACTORS = (4, 10), (2, 1.5, 2 / 3), (3, 1 / 3)
_MOST_DOSES = 24  # a row of a 384-well plate
_MOST_WELLS_TO_DOUBLE = 1536  # the largest plate
_EARLY = 1.5  # the power of time at which scans that come early are evenly spaced
_FEWEST_CELLS = 100  # seeded in a well; fewer leave too few resistant ones
_OF_DOSES = ("doses", "min_dose", "max_dose")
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


def recipe_of(design: Design) -> Recipe:
    dosed, times = [dose for dose in design.doses if dose > 0] or [1.0], design.times
    marker = tuple((time - times[0]) / (times[-1] - times[0]) for time in design.marker_times)
    wells, doses = int(wells_by_dose(design).sum()), len(design.doses)
    return Recipe(
        wells, doses, min(dosed), max(dosed), len(times), times[-1], design.cells, False, marker
    )


def design_of(recipe: Recipe, source: Design) -> Design:
    """The design of a recipe. It keeps the source's own doses or times where they still suit."""
    own = recipe_of(source)
    design = dataclasses.replace(source, cells=recipe.cells, marker_times=())
    same_doses = all(getattr(recipe, key) == getattr(own, key) for key in _OF_DOSES)
    if recipe.wells != own.wells or not same_doses:
        doses = list(source.doses)
        if not same_doses:
            series = np.geomspace(recipe.min_dose, recipe.max_dose, recipe.doses - 1)
            doses = [0.0, *_rounded(series, 3)]
        each, spare = divmod(recipe.wells, len(doses))
        replicates = np.full(len(doses), each)
        replicates[np.linspace(0, len(doses) - 1, spare).round().astype(int)] += 1
        design = dataclasses.replace(design, doses=doses, replicates=replicates.tolist())
    first = source.times[0]
    if (recipe.scans, recipe.duration, recipe.scans_early) != (own.scans, own.duration, False):
        along = np.linspace(0, 1, recipe.scans) ** (_EARLY if recipe.scans_early else 1)
        design = dataclasses.replace(
            design, times=_rounded(first + along * (recipe.duration - first), 2)
        )
    return with_marker(design, recipe.marker)


def with_marker(design: Design, parts: tuple[float, ...]) -> Design:
    """The design with a marker at the scans that are nearest to these parts of its span."""
    times = np.array(design.times)
    wanted = times[0] + np.array(parts) * (times[-1] - times[0])
    nearest = times[abs(np.subtract.outer(wanted, times)).argmin(axis=1)]
    return dataclasses.replace(design, marker_times=nearest.tolist())


def _rounded(values: Floats, digits: int) -> list[float]:
    """With as few digits as keep each step to within a fifth. The ends stay as they are."""
    for more in range(digits, 17):
        inner = [float(f"{value:.{more}g}") for value in values[1:-1]]
        rounded = [float(values[0]), *inner, float(values[-1])]
        if np.allclose(np.diff(rounded), np.diff(values), rtol=0.2, atol=0):
            break
    return rounded


def on_the_same_plate(start: Recipe, limits: Limits) -> Iterator[list[dict[str, Any]]]:
    """For each part of a recipe, the other values that need no more wells, scans or equipment."""
    counts = {min(start.wells // each, _MOST_DOSES) for each in (MIN_REPLICATES, 3, 6)}
    yield [{"doses": count} for count in sorted(counts - {start.doses}) if count >= MIN_DOSES]
    if limits.duration is None:
        yield [{"duration": _plain(start.duration * factor)} for factor in _DURATION_FACTORS]
    factors: list[float] = [*_DOSE_FACTORS] if limits.max_dose is None else []
    yield [
        {"max_dose": _plain(start.max_dose * factor)} for factor in [*factors, 1 / _DOSE_FACTORS[0]]
    ]
    factors = [1 / _DOSE_FACTORS[0]] if limits.min_dose is None else []
    yield [{"min_dose": _plain(start.min_dose * factor)} for factor in [*factors, _DOSE_FACTORS[0]]]
    yield [{"scans_early": True}]
    if limits.cells is None:
        numbers = (round(_plain(start.cells * factor)) for factor in _CELL_FACTORS)
        yield [{"cells": number} for number in numbers if number >= _FEWEST_CELLS]


def with_more_effort(start: Recipe, try_marker: bool) -> Iterator[Recipe]:
    """Recipes that need a second plate, or a marker at times when the source has none."""
    if start.wells <= _MOST_WELLS_TO_DOUBLE:
        yield start._replace(wells=2 * start.wells)
    for marker in ((0.0,), (0.0, 1.0), (0.0, 0.5, 1.0)) if try_marker else ():
        if len(marker) > len(start.marker):
            yield start._replace(marker=marker)


def changed(recipe: Recipe, change: dict[str, Any], first_scan: float) -> Recipe | None:
    """None if the change leaves no range of doses or of times."""
    found = recipe._replace(**change)
    has_doses, has_times = found.max_dose >= 2 * found.min_dose, found.duration > 1.1 * first_scan
    return found if has_doses and has_times else None


def climb(
    start: Recipe, limits: Limits, first_scan: float, merit: Callable[[Recipe], float]
) -> tuple[Recipe, list[Recipe]]:
    """The best combination that is found, and for each part its best change alone.

    Changes are tried alone, and then added to one another, the most useful first.
    """
    alone = []
    for changes in on_the_same_plate(start, limits):
        recipes = [(changed(start, change, first_scan), change) for change in changes]
        scored = [(merit(recipe), recipe, change) for recipe, change in recipes if recipe]
        alone += [sorted(scored, key=lambda one: -one[0])] if scored else []
    alone.sort(key=lambda scored: -scored[0][0])
    best = start
    for scored in alone:
        options = filter(None, (changed(best, change, first_scan) for _, _, change in scored[:2]))
        leader = max(options, key=merit, default=best)
        best = leader if merit(leader) > merit(best) + WORTHWHILE else best
    return best, [scored[0][1] for scored in alone]


def _plain(number: float) -> float:
    return float(f"{number:.3g}")
