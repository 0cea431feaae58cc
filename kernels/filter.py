"""The Gaussian likelihood of a screen, by a Kalman filter.

The state is a well's deviation from its mean. It moves by M, gains the branching noise, and is
seen through its sum plus counting noise. A growth offset u of the well or of its dose adds
u (t - t_first) times the mean; each is filtered in turn from the innovations of the stage before.
The filter is linear in the counts, so it runs on a group's mean and scatter, not on each well.
A marked fraction is a second view of the same state, to first order. Growth offsets scale all
types alike, so they do not move it.
"""

import math

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.jet import WIDTH, as_jets, value
from fastbranch.kernels.jit import helper, inline, kernel
from fastbranch.kernels.lanes import LANES
from fastbranch.kernels.marker import linearise
from fastbranch.kernels.moments import add_drift, track
from fastbranch.kernels.rates import starting_mix
from fastbranch.kernels.side_by_side import largest, side_by_side, smallest
from fastbranch.kernels.small import (
    Array,
    Kind,
    Number,
    add_scaled,
    apply,
    diagonal,
    empty,
    many,
    part,
    product,
    sandwich,
    scale,
    size,
    total,
)
from fastbranch.kernels.tables import Data, Floats, Ints, ModelTable

_LOG_2PI = math.log(2.0 * math.pi)
_SMALL = 1e-60  # a product between this and its inverse can take any likely variance as a factor
# One step of the filter: its M, the two arguments of `_seen`, its gain, and scratch [K].
Update = tuple[Array, bool, Array, Array, Array]


@inline
def _seen(kind: Kind, marked: bool, lens: Array, state: Array) -> Number:
    """What an observation shows of a state: its sum, or for a marker its product with `lens`."""
    if not marked:
        return total(kind, state)
    seen = kind[0]
    for i in range(size(kind)):
        seen += lens[i] * state[i]
    return seen


@inline
def _innovate(kind: Kind, y: Number, update: Update, state: Array) -> Number:
    """Move a state, correct it by the deviation y, and return the innovation."""
    move, marked, lens, gain, work = update
    apply(kind, state, move, work)
    innovation = y - _seen(kind, marked, lens, work)
    for i in range(size(kind)):
        state[i] = work[i] + gain[i] * innovation
    return innovation


@helper
def _nll(kind: Kind, table: ModelTable, data: Data, theta: Array, rows: Array) -> Number:
    """The negative log-likelihood.

    If `rows` is not empty, it gets v/√S and then S√(wells/2)/S for each innovation v of variance
    S, where the divisors count as constants: their derivatives make up the Fisher information.
    """
    k, options, groups = size(kind), table.options, data.groups
    longest = 0
    for i in range(len(data.doses)):
        longest = max(longest, data.tracks[i + 1, tb.TIMES_AT] - data.tracks[i, tb.TIMES_AT])
    means, steps, noises = many(kind, 1, longest), many(kind, 2, longest), many(kind, 2, longest)
    most_rows = 2 * longest + 1  # a group's mean, and one for each count and each fraction
    states, offsets = many(kind, 1, most_rows), many(kind, 0, most_rows)
    mix, gain, link = empty(kind, 1, 0), empty(kind, 1, 0), empty(kind, 1, 0)
    vector, slope_state, lens = empty(kind, 1, 0), empty(kind, 1, 0), empty(kind, 1, 0)
    cov, move, work = empty(kind, 2, 0), empty(kind, 2, 0), empty(kind, 2, 0)
    starting_mix(kind, table, theta, mix)

    c, cv, cv_first = theta[options[tb.C]], theta[options[tb.CV]], theta[options[tb.CV_FIRST]]
    sd_well, sd_dose = theta[options[tb.SD_WELL]], theta[options[tb.SD_DOSE]]
    branching = (1.0 if data.likelihood == tb.CLT else 0.0) / theta[options[tb.SCALE]]
    random_growth = options[tb.SD_WELL] != tb.ZERO or options[tb.SD_DOSE] != tb.ZERO
    averaged, record = data.likelihood == tb.LLN_AVERAGED, len(rows) > 0
    whole, dose_offset, dose_var, row = kind[0], kind[0], kind[0], 0

    for i in range(len(data.doses)):
        dose = data.doses[i]
        times = data.times[data.tracks[i, tb.TIMES_AT] : data.tracks[i + 1, tb.TIMES_AT]]
        if not track(
            kind, table, theta, data.schedule, dose, times, mix, averaged, means, steps, noises
        ):
            return kind[0] + np.inf
        add_drift(kind, table, theta, times, means, steps, noises)
        if i == 0 or value(dose) != value(data.doses[i - 1]):
            dose_offset, dose_var = kind[0], sd_dose * sd_dose

        for g in range(data.tracks[i, tb.GROUPS_AT], data.tracks[i + 1, tb.GROUPS_AT]):
            t, wells, at = groups[g, tb.FIRST], groups[g, tb.WELLS], groups[g, tb.VALUES_AT]
            first = theta[options[tb.N0]] if np.isnan(value(data.starts[g])) else data.starts[g]
            cells, began, root = first / total(kind, part(kind, means, t)), times[t], wells**0.5
            spread, noise_scale = cells * cv_first, cells * branching
            for x in range(k):
                slope_state[x] = 0.0
                for y in range(k):
                    cov[x, y] = (spread * means[t, x]) * (spread * means[t, y])
            well_var, slope_offset, active = sd_well * sd_well, kind[0], 0
            twice = kind[0]
            # Logarithms are slow, so the variances are multiplied up and share one.
            variances, others = kind[0] + 1.0, wells - 1 if random_growth else wells

            for o in range(groups[g, tb.OBSERVED_AT], groups[g + 1, tb.OBSERVED_AT]):
                previous = t
                if t >= data.observed[o]:  # a marked fraction, at the time of a count
                    diagonal(kind, 1.0, move)
                while t < data.observed[o]:
                    t += 1
                    step = part(kind, steps, t)
                    sandwich(kind, step, cov, work, cov)
                    add_scaled(kind, noise_scale, part(kind, noises, t), cov)
                    if t == previous + 1:
                        scale(kind, 1.0, step, move)
                    else:
                        product(kind, move, step, work)
                        scale(kind, 1.0, work, move)
                mean, marked = cells * total(kind, part(kind, means, t)), data.marked[o] != 0
                expected, s = mean, c * c + (cv * mean) * (cv * mean)
                if marked:
                    expected, s = linearise(
                        kind, table, theta, part(kind, means, t), mean, branching, lens
                    )
                for x in range(k):
                    link[x] = _seen(kind, marked, lens, part(kind, cov, x))
                s += _seen(kind, marked, lens, link)
                if not smallest(s) > 0.0:
                    return kind[0] + np.inf
                precision = 1.0 / s
                for x in range(k):
                    gain[x] = link[x] * precision
                    for y in range(x + 1):
                        cov[x, y] = cov[y, x] = cov[x, y] - gain[x] * link[y]
                while active < min(wells, o - groups[g, tb.OBSERVED_AT] + 2):
                    offsets[active] = 0.0
                    for x in range(k):
                        states[active, x] = 0.0
                    active += 1

                # The group's mean, which alone sees the dose's offset.
                update = move, marked, lens, gain, vector
                v = _innovate(
                    kind, data.values[at] - root * expected, update, part(kind, states, 0)
                )
                s_mean, slope, well_gain = s, kind[0], kind[0]
                if random_growth:
                    regressor = (0.0 if marked else times[t] - began) * mean
                    slope = _innovate(kind, regressor, update, slope_state)
                    s += slope * slope * well_var
                    precision = 1.0 / s
                    well_gain = well_var * slope * precision
                    well_var *= s_mean * precision
                    v -= slope * offsets[0]
                    offsets[0] += well_gain * v
                    dose_slope = slope - slope * slope_offset
                    slope_offset += well_gain * dose_slope
                    dose_slope *= root
                    s_mean = s + dose_slope * dose_slope * dose_var
                    v -= dose_slope * dose_offset
                    dose_gain = dose_var / s_mean
                    dose_offset += dose_gain * dose_slope * v
                    dose_var = dose_gain * s
                    twice += math.log(s_mean) + v * v / s_mean
                if record:
                    rows[row] = v * (1.0 / math.sqrt(value(s_mean)))
                    rows[row + 1] = s_mean * (math.sqrt(0.5) / value(s_mean))
                    row += 2

                # The scatter about that mean.
                squares = kind[0] if random_growth else v * v
                weight = math.sqrt(value(precision)) if record else 0.0
                for r in range(1, active):
                    v = _innovate(kind, data.values[at + r], update, part(kind, states, r))
                    if random_growth:
                        v -= slope * offsets[r]
                        offsets[r] += well_gain * v
                    squares += v * v
                    if record:
                        rows[row] = v * weight
                        row += 1
                if record and wells > 1:
                    rows[row] = s * (math.sqrt(0.5 * (wells - 1)) * value(precision))
                    row += 1
                twice += squares * precision
                variances *= s
                if not (smallest(variances) > _SMALL and largest(variances) < 1.0 / _SMALL):
                    twice, variances = twice + others * math.log(variances), kind[0] + 1.0
                twice += wells * _LOG_2PI
                at += active
            whole += data.weights[g] * (twice + others * math.log(variances))
    return 0.5 * whole


@inline
def _row_count(data: Data) -> int:
    count = len(data.values) + len(data.observed)
    for g in range(len(data.starts)):
        if data.groups[g, tb.WELLS] > 1:
            count += data.groups[g + 1, tb.OBSERVED_AT] - data.groups[g, tb.OBSERVED_AT]
    return count


@kernel
def likelihood(table: ModelTable, data: Data, theta: Floats, rows: Floats) -> float:
    """The negative log-likelihood, or infinity. `rows` is empty, or as `_nll` describes."""
    nll = _nll((0.0, table.types), table, data, theta, rows)
    return float(nll) if abs(nll) < np.inf else np.inf


@kernel
def of_bundles(table: ModelTable, data: Data, theta: Floats, no_rows: Floats) -> float:
    """As `likelihood`, for the data that `bundles.bundled` gives."""
    in_lanes = Data(
        data.schedule,
        side_by_side(data.doses),
        data.tracks,
        data.times,
        data.groups,
        side_by_side(data.starts),
        side_by_side(data.weights),
        data.observed,
        data.marked,
        side_by_side(data.values),
        data.likelihood,
    )
    floats = np.empty(LANES * len(theta))
    numbers = side_by_side(floats)
    for slot in range(len(theta)):
        numbers[slot] = theta[slot]
    kind = (numbers[tb.ZERO], table.types)
    numbers[0] = _nll(kind, table, in_lanes, numbers, side_by_side(no_rows))
    nll = 0.0
    for lane in range(LANES):
        nll += floats[lane]
    return nll if abs(nll) < np.inf else np.inf


@kernel
def derivatives(
    table: ModelTable, data: Data, theta: Floats, free: Ints, gradient: Floats, information: Floats
) -> float:
    """The negative log-likelihood, with its exact gradient [P] in the slots `free`.

    Unless it is empty, information [P, P] gets the innovations' estimate of the Fisher
    information, Σ dv dvᵀ / S + dS dSᵀ / 2S².
    """
    p = len(free)
    passes, count = (p + WIDTH - 1) // WIDTH, _row_count(data) if len(information) else 0
    rows = np.empty((passes, count, 1 + WIDTH))
    seeds, sums = np.empty((len(theta), 1 + WIDTH)), np.zeros((3, 1 + WIDTH))
    jets = as_jets(sums)
    kind, nll = (jets[0], table.types), 0.0
    for n in range(passes):
        seeds.fill(0.0)
        for i in range(len(theta)):
            seeds[i, 0] = theta[i]
        block = range(n * WIDTH, min(p, (n + 1) * WIDTH))
        for i in block:
            seeds[free[i], 1 + i % WIDTH] = 1.0
        jets[0] = _nll(kind, table, data, as_jets(seeds), as_jets(rows[n]))
        nll = sums[0, 0]
        for i in block:
            gradient[i] = sums[0, 1 + i % WIDTH]
            if not (abs(nll) < np.inf and abs(gradient[i]) < np.inf):
                gradient.fill(np.nan)
                return np.inf
    for n in range(passes if count else 0):
        right = as_jets(rows[n])
        for i in range(n * WIDTH, p, 3):  # three rows of the matrix at a time, to fill registers
            left, column = rows[i // WIDTH], 1 + i % WIDTH
            x = y = z = kind[0]
            for r in range(count):
                x += left[r, column] * right[r]
                y += left[r, column + 1] * right[r]
                z += left[r, column + 2] * right[r]
            jets[0], jets[1], jets[2] = x, y, z
            for a in range(i, min(p, i + 3)):
                for b in range(n * WIDTH, min(p, (n + 1) * WIDTH)):
                    information[a, b] = information[b, a] = sums[a - i, 1 + b % WIDTH]
    return nll
