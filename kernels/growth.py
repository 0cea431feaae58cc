"""The mean growth curve of a well whose cells may lag after seeding, and crowd.

Every reaction that adds a cell is a division, and its rate is multiplied by

    f = (1 - lag exp(-t / lag_time)) (1 - (N / capacity)^γ)

where N counts the cells that take up room, γ is `crowding`, and the last factor is never below 0.
Wells that get any drug have a second such lag from then on, of the depth `lag_drug`.
So the generator is A = B + f D, for the divisions D and all else B. The equations are solved for
the shares x of the types and for the log of their sum, which keeps exponential growth exact and can
neither overflow nor underflow:

    (log N)' = x A 1        x' = x A - (x A 1) x
"""

import math

import numpy as np
from fastbranch.kernels import exposure
from fastbranch.kernels import tables as tb
from fastbranch.kernels.addresses import borrowed
from fastbranch.kernels.exposure import Medium, larger, scratch_for
from fastbranch.kernels.jet import value
from fastbranch.kernels.jit import borrowing, helper, inline, kernel
from fastbranch.kernels.rates import hill, log_drift, rate_given, response, starting_mix
from fastbranch.kernels.small import Array, Kind, Number, diagonal, empty, many, part, size
from fastbranch.kernels.tables import Floats, ModelTable

# A Runge-Kutta step times the fastest rate of change. At this length, a step's error in a growing
# share is below 0.05%, far less than the noise of any count.
_REACH = 0.6
_STABLE_REACH = 2.0  # the method is stable up to 2.78
_SMALL_SHARE = 0.05  # the relative error of a fading type matters little below this share
_FEWEST = 1e-100  # a share whose log is still finite
_MAX_STEPS = 20_000  # rates that need more than this are no cells' rates


@inline
def awake(table: ModelTable, theta: Array, time: Number, added: float) -> Number:
    """The factor by which the lags after seeding, and after the drug was `added`, slow division."""
    options = table.options
    if options[tb.LAG] == tb.ZERO:
        return theta[tb.ONE]
    fading = math.exp(-time / theta[options[tb.LAG_TIME]])
    factor = 1.0 - theta[options[tb.LAG]] * fading
    if options[tb.LAG_DRUG] != tb.ZERO and value(time) >= added:
        if added > 0.0:
            fading = math.exp((added - time) / theta[options[tb.LAG_TIME]])
        factor *= 1.0 - theta[options[tb.LAG_DRUG]] * fading
    return factor


@inline
def room(table: ModelTable, theta: Array, log_fullness: Number) -> Number:
    """The factor by which crowding slows division, from log(N / capacity)."""
    if table.options[tb.CAPACITY] == tb.ZERO:
        return theta[tb.ONE]
    if value(log_fullness) >= 0.0:
        return theta[tb.ZERO]
    return 1.0 - math.exp(theta[table.options[tb.CROWDING]] * log_fullness)


@inline
def _log_part(kind: Kind, table: ModelTable, trait: int, shares: Array) -> Number:
    """The log of the part of the cells that has a trait."""
    having, lacked = kind[0], False
    for i in range(size(kind)):
        having += table.traits[trait, i] * shares[i]
        lacked = lacked or table.traits[trait, i] == 0.0
    return math.log(having + _FEWEST) if lacked else kind[0]


@borrowing
def _generators(
    kind: Kind, table: ModelTable, theta: Array, action: Array, work: Array, out: Array
) -> None:
    """out [2, K, K] gets B and D under this action of the drug. work [J] is scratch."""
    per_time = 1.0 / theta[table.options[tb.EFFECT_TIME]]
    for j in range(len(work)):  # in a loop of their own, the slow logarithms overlap
        work[j] = response(table, theta, j, action[j])
    diagonal(kind, 0.0, part(kind, out, 0))
    diagonal(kind, 0.0, part(kind, out, 1))
    for j in range(len(table.reactions)):
        parent, which = table.reactions[j, tb.PARENT], table.reactions[j, tb.DIVIDES]
        rho = rate_given(table, theta, j, work[j], per_time)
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
            highest = larger(highest, generators[which, i, i])
            minus_lowest = larger(minus_lowest, -generators[which, i, i])
            row = kind[0]
            for j in range(size(kind)):
                if j != i:
                    row += generators[which, i, j]
            leaving = larger(leaving, row)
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
    medium: Medium,
) -> Number:
    """The longest accurate step.

    It is a continuous function of the parameters and carries their derivatives, so the computed
    curve has no jumps for a search to stumble on, and its gradient is exact.
    """
    # Shares at rest need only a stable step. Moving ones, and a rare type that gains, need more.
    moving = kind[0]
    for i in range(size(kind)):
        moving = larger(moving, larger(slopes[i], -slopes[i]) / (shares[i] + _SMALL_SHARE))
        moving = larger(moving, generators[0, i, i] + factor * generators[1, i, i] - growth)
    speed = larger(mixing * (_REACH / _STABLE_REACH), moving) + 1e-300
    # Steps of 1.2 / k while the drug's action bends at the rate k, and longer ones away from there.
    speed = larger(speed, 0.5 * exposure.pace_of_decay(table, theta, medium))
    speed = larger(speed, 0.5 * exposure.pace_of_memory(table, theta, medium, now))
    if exposure.is_setting_in(table, theta, medium, now):
        since_onset = exposure.since_onset(table, theta, now - medium[2])
        distance = larger(since_onset, -since_onset)
        speed = larger(speed, 0.5 * theta[table.options[tb.ONSET_K]] / (1.0 + 0.3 * distance))
    if table.options[tb.LAG] != tb.ZERO:  # one lag_time at first, and more as the lag fades
        is_set_back = table.options[tb.LAG_DRUG] != tb.ZERO and value(now) >= medium[2]
        lagged = now - medium[2] if is_set_back else now
        speed = larger(speed, _REACH / (theta[table.options[tb.LAG_TIME]] + 0.5 * lagged))
    if table.options[tb.CAPACITY] != tb.ZERO:  # a full well settles at γ times its division rate
        dividing = kind[0]
        for i in range(size(kind)):
            for j in range(size(kind)):
                dividing += shares[i] * generators[1, i, j]
        speed = larger(speed, theta[table.options[tb.CROWDING]] * dividing)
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
    scratch: Array,
) -> bool:
    """Follow a well from the shares `mix` at time 0. False if that fails.

    logs [T] gets the log of the count over that at time 0, with any drift and debris, and
    all_shares [T, K] the shares of the counted cells. The well has the log count `log_start` at
    times[first], or at time 0 if `first` is -1. Until then it is taken to be as crowded as it is
    at that time. A count at the time of a change of medium comes before the change.
    `scratch` is from `scratch_for`.
    """
    k, options, theta = size(kind), table.options, borrowed(theta)
    shares, trial = empty(kind, 1, 0), empty(kind, 1, 0)
    slopes, summed = empty(kind, 1, 0), empty(kind, 1, 0)
    generators, reactions = empty(kind, 2, 2), len(table.reactions)
    rest, length = borrowed(scratch), 2 * reactions
    in_full, drug, work = rest[:length], rest[length : 2 * length], rest[-reactions:]
    for j in range(length):
        drug[j] = 0.0
    for i in range(k):
        shares[i] = mix[i]
    counted_at_first = _log_part(kind, table, tb.COUNTED, shares)
    fullness = kind[0]  # log(N / capacity), if every cell took up room
    if options[tb.CAPACITY] != tb.ZERO:
        fullness = log_start - counted_at_first - math.log(theta[options[tb.CAPACITY]])
        if options[tb.DEBRIS] != tb.ZERO:  # which takes no room
            fullness += math.log(1.0 - theta[options[tb.DEBRIS]])
    _generators(kind, table, theta, drug, work, generators)
    mixing_without_drug = mixing = _mixing_speed(kind, generators)
    added = exposure.drug_added(schedule) if dose > 0.0 else tb.NEVER
    remembers = options[tb.K_ON] != tb.ZERO
    medium = kind[0], 0.0, added, in_full
    now, grown, pace = kind[0], kind[0], kind[0]
    phase, steps, dosed = -1, 0, tb.NEVER

    for t in range(len(times)):
        while value(now) < times[t]:
            if phase + 1 < len(schedule) and schedule[phase + 1, tb.BEGINS] <= value(now):
                phase += 1
                if phase > 0:
                    lost = exposure.washed_off(table, theta, drug)
                    grown -= lost
                    if t > first:
                        fullness -= lost
                present = kind[0] + dose * schedule[phase, tb.LEVEL]
                if schedule.shape[1] > tb.DOSE_SLOT:
                    present = kind[0] + theta[int(schedule[phase, tb.DOSE_SLOT])]
                dosed = added if value(now) >= added else tb.NEVER  # until the end of this step
                pace = awake(table, theta, now, dosed)
                medium = present, schedule[phase, tb.RENEWED], added, in_full
                hill(table, theta, present, in_full)
                _generators(kind, table, theta, in_full, work, generators)
                # A drug with a memory may still act as strongly as any earlier dose made it.
                earlier = mixing if remembers else mixing_without_drug
                mixing = larger(earlier, _mixing_speed(kind, generators))
                exposure.act(table, theta, medium, now, kind[0], drug, drug)
                _generators(kind, table, theta, drug, work, generators)
            end = times[t]
            if phase + 1 < len(schedule):
                end = min(end, schedule[phase + 1, tb.BEGINS])
            fades = (remembers or options[tb.K_DECAY] != tb.ZERO) and dosed < tb.NEVER
            varying = fades or exposure.is_setting_in(table, theta, medium, now)
            crowded = fullness + _log_part(kind, table, tb.TAKES_ROOM, shares)
            factor = pace * room(table, theta, crowded)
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
                medium,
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
                    if varying:
                        exposure.act(table, theta, medium, now + ahead, 0.5 * h, drug, drug)
                        _generators(kind, table, theta, drug, work, generators)
                    pace = awake(table, theta, now + ahead, dosed)
                for i in range(k):
                    trial[i] = shares[i] + ahead * slopes[i]
                crowded = fullness + ahead * growth if t > first else fullness
                crowded += _log_part(kind, table, tb.TAKES_ROOM, trial)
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

        counted = _log_part(kind, table, tb.COUNTED, shares)
        logs[t] = grown + counted - counted_at_first
        if options[tb.DEBRIS] != tb.ZERO:
            debris = theta[options[tb.DEBRIS]]
            logs[t] = math.log(debris + (1.0 - debris) * math.exp(logs[t]))
        logs[t] += log_drift(theta[options[tb.DRIFT1]], theta[options[tb.DRIFT2]], times[t])
        for i in range(k):
            all_shares[t, i] = shares[i] * table.traits[tb.COUNTED, i]
            if value(counted) != 0.0:
                all_shares[t, i] *= math.exp(-counted)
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
    arrays = mix, logs, shares, scratch_for(kind, table)
    if not follow(kind, table, theta, schedule, dose, times, first, log_start, *arrays):
        logs.fill(np.nan)
        shares.fill(np.nan)
    return logs, shares
