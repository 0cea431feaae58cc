"""The mean growth curve of a well whose cells may lag after seeding, and crowd.

Every reaction that adds a cell is a division, and its rate is multiplied by

    f = (1 - lag exp(-t / lag_time)) (1 - (N / capacity)^γ)

where γ is `crowding`, and the last factor is never below 0. So the generator is A = B + f D, for
the divisions D and all else B. The equations are solved for the shares x of the
types and for log N, which keeps exponential growth exact and can neither overflow nor underflow:

    (log N)' = x A 1        x' = x A - (x A 1) x
"""

import math

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.jet import value
from fastbranch.kernels.jit import borrowing, helper, inline, kernel
from fastbranch.kernels.rates import (
    ONSET_COMPLETE,
    drug_added,
    hill,
    log_drift,
    onset,
    rate,
    starting_mix,
)
from fastbranch.kernels.small import Array, Kind, Number, diagonal, empty, many, part, size
from fastbranch.kernels.tables import Floats, ModelTable

# A Runge-Kutta step times the fastest rate of change. At this length, a step's error in a growing
# share is below 0.05%, far less than the noise of any count.
_REACH = 0.6
_STABLE_REACH = 2.0  # the method is stable up to 2.78
_SMALL_SHARE = 0.05  # the relative error of a fading type matters little below this share
_MAX_STEPS = 20_000  # rates that need more than this are no cells' rates


@inline
def is_division(table: ModelTable, j: int) -> bool:
    """Whether reaction j adds a cell."""
    added = 0.0
    for x in range(table.change.shape[1]):
        added += table.change[j, x]
    return added > 0.0


@inline
def awake(table: ModelTable, theta: Array, time: Number) -> Number:
    """The factor by which the lag after seeding slows division."""
    depth = theta[table.options[tb.LAG]]
    if table.options[tb.LAG] == tb.ZERO:
        return 1.0 - depth
    return 1.0 - depth * math.exp(-time / theta[table.options[tb.LAG_TIME]])


@inline
def room(table: ModelTable, theta: Array, log_fullness: Number) -> Number:
    """The factor by which crowding slows division, from log(N / capacity)."""
    if table.options[tb.CAPACITY] == tb.ZERO:
        return theta[tb.ONE]
    if value(log_fullness) >= 0.0:
        return theta[tb.ZERO]
    return 1.0 - math.exp(theta[table.options[tb.CROWDING]] * log_fullness)


@inline
def _larger(a: Number, b: Number) -> Number:
    return b if value(b) > value(a) else a


@borrowing
def _generators(
    kind: Kind, table: ModelTable, theta: Array, excess: Array, action: Number, out: Array
) -> None:
    """out [2, K, K] gets B and D, when the drug has come into action this far."""
    diagonal(kind, 0.0, part(kind, out, 0))
    diagonal(kind, 0.0, part(kind, out, 1))
    for j in range(len(table.reactions)):
        parent, which = table.reactions[j, tb.PARENT], 1 if is_division(table, j) else 0
        rho = rate(table, theta, j, excess[j] * action)
        for x in range(size(kind)):
            if table.change[j, x] != 0.0:
                out[which, parent, x] += rho * table.change[j, x]


@borrowing
def _mixing_speed(kind: Kind, generators: Array) -> Number:
    """How fast the shares can change: the range of the diagonal plus the fastest transitions."""
    speed = kind[0]
    for which in range(2):
        highest, minus_lowest, leaving = generators[which, 0, 0], -generators[which, 0, 0], kind[0]
        for i in range(size(kind)):
            highest = _larger(highest, generators[which, i, i])
            minus_lowest = _larger(minus_lowest, -generators[which, i, i])
            row = kind[0]
            for j in range(size(kind)):
                if j != i:
                    row += generators[which, i, j]
            leaving = _larger(leaving, row)
        speed += highest + minus_lowest + leaving
    return speed


@inline
def _step_length(
    kind: Kind,
    table: ModelTable,
    theta: Array,
    generators: Array,
    factor: Number,
    shares: Array,
    slopes: Array,
    growth: Number,
    mixing: Number,
    now: Number,
    since_onset: Number,
    varying: bool,
) -> Number:
    """The longest accurate step.

    It is a continuous function of the parameters and carries their derivatives, so the computed
    curve has no jumps for a search to stumble on, and its gradient is exact.
    """
    # Shares at rest need only a stable step. Moving ones, and a rare type that gains, need more.
    moving = kind[0]
    for i in range(size(kind)):
        moving = _larger(moving, _larger(slopes[i], -slopes[i]) / (shares[i] + _SMALL_SHARE))
        moving = _larger(moving, generators[0, i, i] + factor * generators[1, i, i] - growth)
    speed = _larger(mixing * (_REACH / _STABLE_REACH), moving) + 1e-300
    if varying:  # steps of 1.2 / k while the onset bends, and longer ones away from there
        distance = _larger(since_onset, -since_onset)
        speed = _larger(speed, 0.5 * theta[table.options[tb.ONSET_K]] / (1.0 + 0.3 * distance))
    if table.options[tb.LAG] != tb.ZERO:  # one lag_time at first, and more as the lag fades
        speed = _larger(speed, _REACH / (theta[table.options[tb.LAG_TIME]] + 0.5 * now))
    if table.options[tb.CAPACITY] != tb.ZERO:  # a full well settles at γ times its division rate
        dividing = kind[0]
        for i in range(size(kind)):
            for j in range(size(kind)):
                dividing += shares[i] * generators[1, i, j]
        speed = _larger(speed, theta[table.options[tb.CROWDING]] * dividing)
    return _REACH / speed


@inline
def _slopes(kind: Kind, generators: Array, factor: Number, shares: Array, out: Array) -> Number:
    """Write x' into out, and return (log N)'."""
    growth = kind[0]
    for j in range(size(kind)):
        other, born = kind[0], kind[0]
        for i in range(size(kind)):
            other += shares[i] * generators[0, i, j]
            born += shares[i] * generators[1, i, j]
        out[j] = other + factor * born
        growth += out[j]
    for j in range(size(kind)):
        out[j] -= growth * shares[j]
    return growth


@helper
def follow(
    kind: Kind,
    table: ModelTable,
    theta: Array,
    schedule: Floats,
    dose: float,
    times: Floats,
    first: int,
    log_start: Number,
    mix: Array,
    logs: Array,
    all_shares: Array,
) -> bool:
    """Follow a well from the shares `mix` at time 0. False if that fails.

    logs [T] gets log N(t) / N(0) with any drift, and all_shares [T, K] the shares. The well has
    the log count `log_start` at times[first], or at time 0 if `first` is -1. Until then it is
    taken to be as crowded as it is at that time.
    """
    k, options = size(kind), table.options
    shares, trial = empty(kind, 1, 0), empty(kind, 1, 0)
    slopes, summed = empty(kind, 1, 0), empty(kind, 1, 0)
    generators, full = empty(kind, 2, 2), empty(kind, 2, 2)
    excess = many(kind, 0, len(table.reactions))
    for i in range(k):
        shares[i] = mix[i]
    fullness = kind[0]  # log(N / capacity)
    if options[tb.CAPACITY] != tb.ZERO:
        fullness = log_start - math.log(theta[options[tb.CAPACITY]])
    delayed, added = options[tb.ONSET_K] != tb.ZERO, drug_added(schedule)
    now, grown, mixing, pace = kind[0], kind[0], kind[0], kind[0]
    phase, present, steps = 0, -1.0, 0

    for t in range(len(times)):
        while value(now) < times[t]:
            while phase + 1 < len(schedule) and schedule[phase + 1, 0] <= value(now):
                phase += 1
            end = min(times[t], schedule[phase + 1, 0]) if phase + 1 < len(schedule) else times[t]
            if dose * schedule[phase, 1] != present:
                present = dose * schedule[phase, 1]
                hill(table, theta, present, excess)
                _generators(kind, table, theta, excess, kind[0], generators)
                _generators(kind, table, theta, excess, kind[0] + 1.0, full)
                mixing = _larger(_mixing_speed(kind, generators), _mixing_speed(kind, full))
                action = kind[0] + 1.0
                if delayed and present > 0.0:
                    action = onset(table, theta, now - added)
                _generators(kind, table, theta, excess, action, generators)
                pace = awake(table, theta, now)
            since_onset = theta[options[tb.ONSET_K]] * (now - added - theta[options[tb.ONSET_T0]])
            varying = delayed and present > 0.0 and value(since_onset) < ONSET_COMPLETE
            factor = pace * room(table, theta, fullness)
            growth = _slopes(kind, generators, factor, shares, slopes)
            h = _step_length(
                kind,
                table,
                theta,
                generators,
                factor,
                shares,
                slopes,
                growth,
                mixing,
                now,
                since_onset,
                varying,
            )
            steps += 1
            if not value(h) > 0.0 or steps > _MAX_STEPS + len(times):
                return False
            last = value(now) + value(h) >= end
            if last:
                h = end - now

            # The classical Runge-Kutta step. Stage 0 is done, stages 1 and 2 share their time, and
            # stage 3 leaves the rates as the next step needs them.
            gain = growth / 6.0
            for i in range(k):
                summed[i] = slopes[i] / 6.0
            for stage in range(1, 4):
                ahead = h if stage == 3 else 0.5 * h
                if stage == 1 or stage == 3:
                    action = kind[0] + 1.0
                    if varying:
                        action = onset(table, theta, now + ahead - added)
                        _generators(kind, table, theta, excess, action, generators)
                    pace = awake(table, theta, now + ahead)
                for i in range(k):
                    trial[i] = shares[i] + ahead * slopes[i]
                crowded = fullness + ahead * growth if t > first else fullness
                factor = pace * room(table, theta, crowded)
                growth = _slopes(kind, generators, factor, trial, slopes)
                weight = 1.0 / 6.0 if stage == 3 else 1.0 / 3.0
                gain += weight * growth
                for i in range(k):
                    summed[i] += weight * slopes[i]
            whole = kind[0]
            for i in range(k):
                shares[i] += h * summed[i]
                whole += shares[i]
            for i in range(k):  # in a shrinking well, rounding errors in the sum would grow
                shares[i] /= whole
            grown += h * gain
            if t > first:
                fullness += h * gain
            now = kind[0] + end if last else now + h

        logs[t] = grown + log_drift(theta[options[tb.DRIFT1]], theta[options[tb.DRIFT2]], times[t])
        for i in range(k):
            all_shares[t, i] = shares[i]
    return bool(abs(value(grown)) < np.inf)


@kernel
def growth_curve(
    table: ModelTable,
    theta: Floats,
    schedule: Floats,
    dose: float,
    times: Floats,
    first: int,
    log_start: float,
) -> tuple[Floats, Floats]:
    """The logs [T] and shares [T, K] of `follow` from the model's mix; NaN if that fails."""
    kind = (0.0, table.types)
    mix, logs, shares = np.empty(size(kind)), np.empty(len(times)), many(kind, 1, len(times))
    starting_mix(kind, table, theta, mix)
    if not follow(kind, table, theta, schedule, dose, times, first, log_start, mix, logs, shares):
        logs.fill(np.nan)
        shares.fill(np.nan)
    return logs, shares
