"""The optimum: the best level for every step.

A gradient moves the logs of the levels that are above 0. It cannot say whether a step should have
any drug at all: a Hill curve may be flat or jump at dose 0, and the first dose starts the clock of
a delayed onset. So each descent is followed by trying whole moves, such as leaving out one dose.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from fastbranch import parallel
from fastbranch.dosing import regular
from fastbranch.dosing.course import Course
from fastbranch.dosing.limits import Limits
from fastbranch.dosing.regular import TIE
from fastbranch.dosing.result import HIGHEST, OPTIMUM, PULSED, STEADY
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Floats

_RANDOM_STARTS = 4  # beside the simple schedules, which are the likeliest to lie near the optimum
_FINALISTS = 4  # the descents that go on to whole moves, which cost more
_ROUNDS = 25  # of a descent and then whole moves; a search seldom gains after five
_WORTH_A_ROUND = 1e-3  # a thousandth of the count or the time, which no plate could show
# A dose that is 1% off its best changes the log count by about 1e-5 for each step.
_OPTIONS: Any = {"ftol": 1e-7, "maxiter": 100}
_TRACE = 10  # times the least level, and so a tenth of the lowest dose of note
_HEADROOM = 0.005  # in the log count, so that rounding the doses does not take a well over


def candidates(course: Course, rng: np.random.Generator, n_jobs: int = 1) -> dict[str, Floats]:
    """The levels of each regimen by its name, the simplest first."""
    highest = regular.highest(course.limits)
    if not math.isfinite(course.cost(highest)):
        raise InputError(
            f"the model cannot be followed to time {course.limits.duration:g}; ask for less time"
        )
    steady = regular.steady(course)
    pulses = regular.pulses(course, steady[0])
    best = _optimum(course, [highest, steady, *pulses], rng, n_jobs)
    pulsed = {PULSED: pulses[0]} if pulses else {}
    return {HIGHEST: highest, STEADY: steady, **pulsed, OPTIMUM: best}


def _optimum(
    course: Course, simple: Sequence[Floats], rng: np.random.Generator, n_jobs: int
) -> Floats:
    """The best levels from several starts. A tie goes to the first of the `simple` schedules."""
    limits, steps = course.limits, len(simple[0])
    late = limits.allowed(simple[0][::-1])  # a ration may do most just before the count
    starts = [*simple, late]
    for number in range(_RANDOM_STARTS):  # half of them with a dose in every step
        levels = np.sqrt(limits.least) ** rng.random(steps)
        starts.append(limits.allowed(levels * (rng.random(steps) < (1, 0.5)[number % 2])))
    descended = parallel.run(partial(_descended, course), _distinct(starts), n_jobs)
    finalists = _distinct(sorted(descended, key=course.cost))[:_FINALISTS]
    best = min(parallel.run(partial(_improved, course), finalists, n_jobs), key=course.cost)
    best = _without_traces(course, _held_once_over(course, best))
    as_good = course.cost(best) + TIE
    return next((levels for levels in simple if course.cost(levels) <= as_good), best)


def _distinct(schedules: Sequence[Floats]) -> list[Floats]:
    return list({levels.tobytes(): levels for levels in schedules}.values())


def _improved(course: Course, levels: Floats) -> Floats:
    """Take turns at whole moves and descents, until neither gains."""
    limits, cost = course.limits, course.cost(levels)
    for _ in range(_ROUNDS):
        before = cost
        for step in range(len(levels)):
            for moved in map(limits.allowed, _moves(limits, levels, step)):
                if (found := course.cost(moved)) < cost - TIE:
                    levels, cost = moved, found
        levels = _descended(course, limits.rounded(levels))
        cost = course.cost(levels)
        if not cost < before - _WORTH_A_ROUND:
            break
    return levels


def _moves(limits: Limits, levels: Floats, step: int) -> Iterator[Floats]:
    """The levels with one step changed outright, or with all that follows it a step off."""
    usual = levels[levels > 0].mean() if levels.any() else math.sqrt(limits.least)
    for level in sorted({0.0, 1.0, usual} - {levels[step]}):
        yield np.r_[levels[:step], level, levels[step + 1 :]]
    if step + 1 < len(levels) and levels[step] != levels[step + 1]:
        yield np.r_[levels[:step], levels[step + 1], levels[step], levels[step + 2 :]]
        yield np.r_[levels[:step], levels[step + 1 :], levels[-1]]
        yield np.r_[levels[: step + 1], levels[step:-1]]
    if step == 0:
        yield np.r_[0.0, levels[:-1]]
    if limits.is_rationed and levels[step] == 0:  # take the drug from the first or the last dose
        for source in np.flatnonzero(levels)[[0, -1]] if levels.any() else ():
            moved = levels.copy()
            moved[[step, source]] = levels[source], 0.0
            yield moved


def _descended(course: Course, levels: Floats) -> Floats:
    """Follow the gradient. Once a well stays under its count for longer, do so again from there."""
    cost = course.cost(levels)
    for _ in range(_ROUNDS if course.limits.stay_under else 1):
        if not (levels.any() and math.isfinite(cost)):
            break
        lower = course.limits.rounded(course.limits.allowed(_lowest_count(course, levels)))
        if not (found := course.cost(lower)) < cost - TIE:
            break
        levels, cost = lower, found
    return levels


def _horizon(course: Course, levels: Floats) -> int:
    """The index of the first time at which a well is over its count, or else of the last time."""
    over = course.logs(levels) > math.log(course.limits.stay_under or math.inf)
    return int(over.argmax()) if over.any() else len(over) - 1


def _lowest_count(course: Course, start: Floats) -> Floats:
    """Lower the count at the horizon, within the ration and without going over before then."""
    limits, moving, horizon = course.limits, np.flatnonzero(start), _horizon(course, start)

    def levels_at(x: Floats) -> Floats:
        levels = np.zeros(len(start))
        levels[moving] = np.exp(x)
        return levels

    # The aim and the constraints ask for the same point in turn.
    logs = lru_cache(1)(lambda x: course.logs(levels_at(np.array(x))))
    slopes = lru_cache(1)(lambda x: course.slopes(levels_at(np.array(x)), moving))
    constraints: list[Any] = []
    if limits.is_rationed:
        shares = limits.lengths[moving] / limits.supply
        left = {"fun": lambda x: 1 - shares @ np.exp(x), "jac": lambda x: -shares * np.exp(x)}
        constraints.append({"type": "ineq", **left})
    if limits.stay_under and horizon > 1:
        ceiling = np.maximum(math.log(limits.stay_under) - _HEADROOM, course.logs(start))
        room = {
            "fun": lambda x: (ceiling - logs(tuple(x)))[1:horizon],
            "jac": lambda x: -slopes(tuple(x))[1:horizon],
        }
        constraints.append({"type": "ineq", **room})
    floors = np.minimum(limits.least, start[moving])

    def with_slopes(x: Floats) -> tuple[float, Floats]:
        return logs(tuple(x))[horizon], slopes(tuple(x))[horizon].copy()

    found = minimize(
        with_slopes,
        np.log(start[moving]),
        jac=True,
        method="SLSQP",
        bounds=[(math.log(floor), 0.0) for floor in floors],
        constraints=constraints,
        options=_OPTIONS,
    )
    return levels_at(found.x) if np.isfinite(found.x).all() else start


def _held_once_over(course: Course, levels: Floats) -> Floats:
    """Doses after a well has passed its count do nothing for the aim, so keep the last one."""
    limits = course.limits
    later = limits.begins >= course.times[_horizon(course, levels)]
    held = np.where(later, levels[~later][-1:], levels) if not later.all() else levels
    return limits.rounded(limits.while_it_lasts(held))


def _without_traces(course: Course, levels: Floats) -> Floats:
    """A descent only nears dose 0, so leave out each trace that does nothing."""
    as_good = course.cost(levels) + TIE
    for step in np.flatnonzero((levels > 0) & (levels < _TRACE * course.limits.least)):
        without = levels * (np.arange(len(levels)) != step)
        if course.cost(without) <= as_good:
            levels = without
    return levels
