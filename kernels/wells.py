"""Simulation of one whole well, for models whose divisions lag or crowd.

Crowded cells depend on one another, so such a well cannot be split as `gillespie` splits it. Both
kernels move `cells` [K] in place from `now` towards `end` under a constant dose, and return the
time reached. That is before `end` if the budget of steps ran out, so that Ctrl-C is heard.
"""

import math

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.growth import awake, is_division, room
from fastbranch.kernels.jit import helper, kernel
from fastbranch.kernels.rates import hill, onset, rate
from fastbranch.kernels.tables import Floats, ModelTable

# A leap times the fastest rate of one cell. Means are then right to about the square of this, and
# variances and the counts of very rare types to about 1%.
_LEAP = 0.02
_POISSON_LIMIT = 1e12  # above this mean, a Gaussian is as good and cannot overflow an integer


@helper
def _room_for(table: ModelTable, theta: Floats, cells: Floats) -> float:
    """The factor by which crowding slows division in a well with these cells."""
    if table.options[tb.CAPACITY] == tb.ZERO:
        return 1.0
    capacity = theta[table.options[tb.CAPACITY]] * theta[table.options[tb.SCALE]]
    return float(room(table, theta, math.log(cells.sum() / capacity)))


@helper
def _rate_at(
    table: ModelTable, theta: Floats, j: int, excess: Floats, now: float, added: float
) -> float:
    """The rate of reaction j at a time, in an empty well."""
    action = onset(table, theta, now - added) if table.options[tb.ONSET_K] != tb.ZERO else 1.0
    rho = rate(table, theta, j, excess[j] * action)
    if is_division(table, j):
        rho *= awake(table, theta, now)
    return float(rho)


@helper
def _ceilings(table: ModelTable, theta: Floats, dose: float, excess: Floats) -> Floats:
    """Fill `excess`, and return a rate that each reaction never passes at this dose."""
    hill(table, theta, dose, excess)
    ceilings = np.empty(len(excess))
    for j in range(len(excess)):
        ceilings[j] = max(rate(table, theta, j, 0.0), rate(table, theta, j, excess[j]))
    return ceilings


@kernel
def exact_steps(
    table: ModelTable,
    theta: Floats,
    dose: float,
    added: float,
    now: float,
    end: float,
    cells: Floats,
    rng: np.random.Generator,
    budget: int,
) -> float:
    """Gillespie's method. Candidates come at the ceilings, and are thinned to the true rates."""
    reactions = len(table.reactions)
    excess, propensities = np.empty(reactions), np.empty(reactions)
    ceilings = _ceilings(table, theta, dose, excess)
    for _ in range(budget):
        space, total = _room_for(table, theta, cells), 0.0
        for j in range(reactions):
            propensities[j] = ceilings[j] * cells[table.reactions[j, tb.PARENT]]
            if is_division(table, j):
                propensities[j] *= space
            total += propensities[j]
        if not total > 0.0:
            return end
        now += rng.standard_exponential() / total
        if now >= end:
            return end
        left = rng.random() * total
        for j in range(reactions):
            if left < propensities[j]:
                true_rate = _rate_at(table, theta, j, excess, now, added)
                if left * ceilings[j] < propensities[j] * true_rate:
                    for x in range(len(cells)):
                        cells[x] += table.change[j, x]
                break
            left -= propensities[j]
    return now


@kernel
def leaping_steps(
    table: ModelTable,
    theta: Floats,
    dose: float,
    added: float,
    now: float,
    end: float,
    cells: Floats,
    rng: np.random.Generator,
    budget: int,
) -> float:
    """Midpoint tau-leaping: a Poisson number of each reaction, at its rate half way along."""
    reactions, options = len(table.reactions), table.options
    excess, per_cell = np.empty(reactions), np.zeros(len(cells))
    ceilings = _ceilings(table, theta, dose, excess)
    for j in range(reactions):
        per_cell[table.reactions[j, tb.PARENT]] += ceilings[j]
    speed = per_cell.max() * max(1.0, theta[options[tb.CROWDING]])
    # The onset and the lag only shape rates, which the midpoint follows with longer steps.
    speed = max(speed, 0.1 * theta[options[tb.ONSET_K]], 1e-300)
    if options[tb.LAG] != tb.ZERO:
        speed = max(speed, 0.1 / (theta[options[tb.LAG_TIME]] + 0.5 * now))
    for _ in range(budget):
        h = min(_LEAP / speed, end - now)
        middle = cells.copy()
        for half in range(2):
            source, target = (cells, middle) if half == 0 else (middle, cells)
            space = _room_for(table, theta, source)
            for j in range(reactions):
                events = _rate_at(table, theta, j, excess, now + 0.5 * h * half, added)
                events *= h * source[table.reactions[j, tb.PARENT]]
                if is_division(table, j):
                    events *= space
                if half == 0:
                    events *= 0.5
                elif events < _POISSON_LIMIT:
                    events = float(rng.poisson(events))
                else:
                    events += math.sqrt(events) * rng.standard_normal()
                for x in range(len(cells)):
                    target[x] += events * table.change[j, x]
        for x in range(len(cells)):
            cells[x] = max(cells[x], 0.0)
        if h >= end - now:
            return end
        now += h
    return now
