"""The simple schedules: the highest dose, the best steady dose and the best regular pulse."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from fastbranch.dosing.course import Course
from fastbranch.dosing.limits import Limits
from fastbranch.kernels.tables import Floats

TIE = 1e-5  # in the log of a count or a time; a smaller gain is the error of integration
_LEVELS = 30  # tried before the best is refined; a dose response has no narrower dip
# Pulses and rests of every length up to two weeks of daily steps, and then each a quarter longer.
_LENGTHS = (*range(1, 15), *(round(14 * 1.25**n) for n in range(1, 12)))
_REFINED = 5  # patterns of pulses; their order changes little once their levels are refined


def highest(limits: Limits) -> Floats:
    """The highest dose throughout, or from the start until the drug runs out."""
    return limits.rounded(limits.while_it_lasts(np.ones(len(limits.begins))))


def steady(course: Course) -> Floats:
    """The best dose to give throughout."""
    limits = course.limits
    shape = partial(np.full, len(limits.begins))
    return _at_best_level(course, shape, limits.supply / limits.duration)


def pulses(course: Course, steady_level: float) -> list[Floats]:
    """The best few regular pulses, the best first. None fit into under three steps.

    They begin at time 0, and come at least twice: to the end, or until the drug runs out.
    """
    limits = course.limits
    tried = []
    for pattern in _patterns(len(limits.begins)):
        shape = partial(_pulsed, limits, pattern)
        # Above this level, the drug would run out before a second pulse is given in full.
        first_two = pattern * (np.cumsum(np.diff(pattern, prepend=0) > 0) <= 2)
        top = min(1.0, limits.supply / float(first_two @ limits.lengths))
        same_total = min(top, steady_level * limits.duration / float(pattern @ limits.lengths))
        levels = {top, same_total, math.sqrt(top * same_total)}
        tried.append((min(course.cost(shape(level)) for level in levels), top, shape))
    tried.sort(key=lambda entry: entry[0])
    refined = [_at_best_level(course, shape, top) for _, top, shape in tried[:_REFINED]]
    return sorted(refined, key=course.cost)


def _patterns(steps: int) -> Iterator[Floats]:
    """1 in the steps with drug, for each length of pulse and of rest."""
    for on, off in product(_LENGTHS, _LENGTHS):
        if on + off < steps:
            yield (np.arange(steps) % (on + off) < on).astype(float)


def _pulsed(limits: Limits, pattern: Floats, level: float) -> Floats:
    return limits.while_it_lasts(level * pattern)


def _at_best_level(course: Course, shape: Callable[[float], Floats], top: float) -> Floats:
    """The levels that `shape` gives for the best level up to `top`. A tie goes to the top."""

    def cost(log_level: float) -> float:
        return course.cost(shape(math.exp(log_level)))

    grid = np.linspace(math.log(top), math.log(2 * course.limits.least), _LEVELS)
    costs = np.array([cost(log_level) for log_level in grid])
    best = int(costs.argmin())
    bounds = grid[min(best + 1, _LEVELS - 1)], grid[max(best - 1, 0)]
    with np.errstate(invalid="ignore"):  # a cost may be infinite
        found = minimize_scalar(cost, bounds=bounds, method="bounded")
    log_level, lowest = (
        (found.x, found.fun) if found.fun < costs[best] else (grid[best], costs[best])
    )
    level = math.exp(log_level) if lowest < costs[0] - TIE else top
    return course.limits.rounded(shape(level))
