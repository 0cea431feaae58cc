"""Simulation of one whole well, for the models that `gillespie` cannot take.

Crowded cells depend on one another, so such a well cannot be split into pieces. A drug with a
memory, or that decays, is followed here too. Both kernels move `cells` [K] and `drug` [2 J] in
place from `now` towards `end` within one step of the schedule, and return the time reached. That
is before `end` if the budget of steps ran out, so that Ctrl-C is heard.
"""

import math

import numpy as np
from fastbranch.kernels import exposure
from fastbranch.kernels import tables as tb
from fastbranch.kernels.exposure import Medium
from fastbranch.kernels.growth import awake, room
from fastbranch.kernels.jit import borrowing, helper, kernel
from fastbranch.kernels.rates import hill, rate
from fastbranch.kernels.tables import Floats, ModelTable

# A leap times the fastest rate of one cell. Means are then right to about the square of this, and
# variances and the counts of very rare types to about 1%.
_LEAP = 0.02
_POISSON_LIMIT = 1e12  # above this mean, a Gaussian is as good and cannot overflow an integer


@borrowing
def _room_for(table: ModelTable, theta: Floats, cells: Floats) -> float:
    """The factor by which crowding slows division in a well with these cells."""
    if table.options[tb.CAPACITY] == tb.ZERO:
        return 1.0
    capacity = theta[table.options[tb.CAPACITY]] * theta[table.options[tb.SCALE]]
    crowd = 0.0
    for i in range(len(cells)):
        crowd += cells[i] * table.traits[tb.TAKES_ROOM, i]
    return float(room(table, theta, math.log(crowd / capacity)))


@borrowing
def _rate_at(
    table: ModelTable, theta: Floats, j: int, drug: Floats, now: float, added: float
) -> float:
    """The rate of reaction j at a time, in an empty well."""
    rho = rate(table, theta, j, drug[j])
    if table.reactions[j, tb.DIVIDES]:
        rho *= awake(table, theta, now, added)
    return float(rho)


@helper
def _ceilings(table: ModelTable, theta: Floats, medium: Medium, drug: Floats) -> Floats:
    """A rate that each reaction does not pass until the medium is changed."""
    in_full = medium[3]
    ceilings = np.empty(len(table.reactions))
    for j in range(len(ceilings)):
        strongest = max(in_full[j], drug[j])
        ceilings[j] = max(rate(table, theta, j, 0.0), rate(table, theta, j, strongest))
    return ceilings


@kernel
def change_medium(
    table: ModelTable, theta: Floats, medium: Medium, now: float, drug: Floats
) -> float:
    """Fill the aims of a new medium, and return the chance that a cell stays through the change."""
    staying = math.exp(-exposure.washed_off(table, theta, drug))
    hill(table, theta, medium[0], medium[3])
    exposure.act(table, theta, medium, now, 0.0, drug, drug)
    return staying


@kernel
def exact_steps(
    table: ModelTable,
    theta: Floats,
    medium: Medium,
    now: float,
    end: float,
    cells: Floats,
    drug: Floats,
    rng: np.random.Generator,
    budget: int,
) -> float:
    """Gillespie's method. Candidates come at the ceilings, and are thinned to the true rates."""
    reactions = len(table.reactions)
    propensities = np.empty(reactions)
    ceilings = _ceilings(table, theta, medium, drug)
    for _ in range(budget):
        space, total = _room_for(table, theta, cells), 0.0
        for j in range(reactions):
            propensities[j] = ceilings[j] * cells[table.reactions[j, tb.PARENT]]
            if table.reactions[j, tb.DIVIDES]:
                propensities[j] *= space
            total += propensities[j]
        # Waiting has no memory, so it can be cut short to bring the drug up to date.
        pause = min(end, now + exposure.straight_span(table, theta, medium, now))
        later = min(pause, now + rng.standard_exponential() / total) if total > 0.0 else pause
        exposure.act(table, theta, medium, later, later - now, drug, drug)
        now = later
        if now >= end:
            return end
        if now >= pause:
            continue
        left = rng.random() * total
        for j in range(reactions):
            if left < propensities[j]:
                true_rate = _rate_at(table, theta, j, drug, now, medium[2])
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
    medium: Medium,
    now: float,
    end: float,
    cells: Floats,
    drug: Floats,
    rng: np.random.Generator,
    budget: int,
) -> float:
    """Midpoint tau-leaping: a Poisson number of each reaction, at its rate half way along."""
    reactions, options = len(table.reactions), table.options
    per_cell = np.zeros(len(cells))
    ceilings = _ceilings(table, theta, medium, drug)
    for j in range(reactions):
        per_cell[table.reactions[j, tb.PARENT]] += ceilings[j]
    speed = per_cell.max() * max(1.0, theta[options[tb.CROWDING]])
    # The drug's course and the lag only shape rates, which the midpoint follows with longer steps.
    shaping = theta[options[tb.ONSET_K]] + exposure.pace_of_decay(table, theta, medium)
    shaping += exposure.pace_of_memory(table, theta, medium, now)
    speed = max(speed, 0.1 * shaping, 1e-300)
    if options[tb.LAG] != tb.ZERO:
        speed = max(speed, 0.1 / (theta[options[tb.LAG_TIME]] + 0.5 * now))
    for _ in range(budget):
        h = min(_LEAP / speed, end - now)
        middle = cells.copy()
        for half in range(2):
            source, target = (cells, middle) if half == 0 else (middle, cells)
            space = _room_for(table, theta, source)
            for j in range(reactions):
                events = _rate_at(table, theta, j, drug, now + 0.5 * h * half, medium[2])
                events *= h * source[table.reactions[j, tb.PARENT]]
                if table.reactions[j, tb.DIVIDES]:
                    events *= space
                if half == 0:
                    events *= 0.5
                elif events < _POISSON_LIMIT:
                    events = float(rng.poisson(events))
                else:
                    events += math.sqrt(events) * rng.standard_normal()
                for x in range(len(cells)):
                    target[x] += events * table.change[j, x]
            reached = now + 0.5 * h * (half + 1)
            exposure.act(table, theta, medium, reached, 0.5 * h, drug, drug)
        for x in range(len(cells)):
            cells[x] = max(cells[x], 0.0)
        if h >= end - now:
            return end
        now += h
    return now
