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
from fastbranch.kernels.exposure import scratch_for
from fastbranch.kernels.jet import WIDTH, as_jets, value
from fastbranch.kernels.jit import helper, inline, inline_with_scratch, kernel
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
# The means [T, K], steps [T, K, K] and noises [T, K, K] that `moments.track` gives for one dose.
Track = tuple[Array, Array, Array]
# What the wells so far say of their dose's growth offset: its mean and its variance.
Offset = tuple[Number, Number]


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


@inline
def _predict(
    kind: Kind,
    along: Track,
    begin: int,
    end: int,
    cells: Number,
    cov: Array,
    move: Array,
    work: Array,
) -> None:
    """P ← Mᵀ P M + cells Σ_k m_k Ξ_k for each step of the grid, and move = the product of the M."""
    _, steps, noises = along
    if begin >= end:  # a marked fraction, at the time of a count
        diagonal(kind, 1.0, move)
    for t in range(begin + 1, end + 1):
        step = part(kind, steps, t)
        sandwich(kind, step, cov, work, cov)
        add_scaled(kind, cells, part(kind, noises, t), cov)
        if t == begin + 1:
            scale(kind, 1.0, step, move)
        else:
            product(kind, move, step, work)
            scale(kind, 1.0, work, move)


@inline
def _condition(kind: Kind, update: Update, noise: Number, cov: Array) -> tuple[Number, Number]:
    """For the view h: S = hᵀ P h + noise, gain = P h / S, P ← P - gain hᵀ P. Gives S and 1 / S."""
    _, marked, lens, gain, link = update
    for x in range(size(kind)):
        link[x] = _seen(kind, marked, lens, part(kind, cov, x))
    variance = noise + _seen(kind, marked, lens, link)
    precision = 1.0 / variance
    for x in range(size(kind)):
        gain[x] = link[x] * precision
        for y in range(x + 1):
            cov[x, y] = cov[y, x] = cov[x, y] - gain[x] * link[y]
    return variance, precision


@inline
def _dose_offset(
    innovation: Number, variance: Number, slope: Number, offset: Offset
) -> tuple[Number, Number, Offset]:
    """A scalar filter for u in: innovation = slope u + an error of this variance.

    Returns the innovation and its variance given the earlier wells, and the new belief about u.
    """
    mean, uncertainty = offset
    widened, left = variance + slope * slope * uncertainty, innovation - slope * mean
    share = uncertainty / widened
    return left, widened, (mean + share * slope * left, share * variance)


@inline_with_scratch
def _group(
    kind: Kind,
    table: ModelTable,
    data: Data,
    theta: Array,
    g: int,
    times: Floats,
    along: Track,
    offset: Offset,
    scratch: tuple[Array, Array],
    rows: Array,
    row: int,
) -> tuple[Number, Number, Offset, int]:
    """Filter group g. Returns Σ log 2πS and Σ v² / S, then its dose's offset and the next row.

    The filter runs on `active` series at once: the group's mean, and the rows of its scatter.
    """
    k, options, means, (states, well_offsets) = size(kind), table.options, along[0], scratch
    gain, lens = empty(kind, 1, 0), empty(kind, 1, 0)
    vector, slope_state = empty(kind, 1, 0), empty(kind, 1, 0)
    cov, move, work = empty(kind, 2, 0), empty(kind, 2, 0), empty(kind, 2, 0)
    c, cv, sd_well = theta[options[tb.C]], theta[options[tb.CV]], theta[options[tb.SD_WELL]]
    branching = (1.0 if data.likelihood == tb.CLT else 0.0) / theta[options[tb.SCALE]]
    random_growth = options[tb.SD_WELL] != tb.ZERO or options[tb.SD_DOSE] != tb.ZERO
    record = len(rows) > 1

    # A well starts from its first count, which may err by cv_first in all types alike.
    t, wells, at = data.groups[g, tb.FIRST], data.groups[g, tb.WELLS], data.groups[g, tb.VALUES_AT]
    first = theta[options[tb.N0]] if np.isnan(value(data.starts[g])) else data.starts[g]
    cells, began, root = first / total(kind, part(kind, means, t)), times[t], wells**0.5
    spread = cells * theta[options[tb.CV_FIRST]]
    for x in range(k):
        slope_state[x] = 0.0
        for y in range(k):
            cov[x, y] = (spread * means[t, x]) * (spread * means[t, y])
    well_variance, slope_offset, active = sd_well * sd_well, kind[0], 0
    # Logarithms are slow, so the variances S are multiplied up and share one.
    logs, squares, variances = kind[0], kind[0], kind[0] + 1.0
    sharing = wells - 1 if random_growth else wells

    begin, end = data.groups[g, tb.OBSERVED_AT], data.groups[g + 1, tb.OBSERVED_AT]
    for o in range(begin, end):
        _predict(kind, along, t, data.observed[o], cells * branching, cov, move, work)
        t, marked = data.observed[o], data.marked[o] != 0
        count = cells * total(kind, part(kind, means, t))
        expected, noise = count, c * c + (cv * count) * (cv * count)
        if marked:
            expected, noise = linearise(
                kind, table, theta, part(kind, means, t), count, branching, lens
            )
        update = move, marked, lens, gain, vector
        variance, precision = _condition(kind, update, noise, cov)
        if not smallest(variance) > 0.0:
            return kind[0] + np.inf, squares, offset, row
        while active < min(wells, o - begin + 2):  # the scatter's factor is triangular
            well_offsets[active] = 0.0
            for x in range(k):
                states[active, x] = 0.0
            active += 1

        # The group's mean, which alone sees the dose's offset.
        v = _innovate(kind, data.values[at] - root * expected, update, part(kind, states, 0))
        of_mean, slope, well_gain, own_squares = variance, kind[0], kind[0], v * v
        if random_growth:  # each well's offset has a scalar filter too, and all share its gain
            regressor = (0.0 if marked else times[t] - began) * count
            slope = _innovate(kind, regressor, update, slope_state)
            variance += slope * slope * well_variance
            precision = 1.0 / variance
            well_gain = well_variance * slope * precision
            well_variance *= of_mean * precision
            v -= slope * well_offsets[0]
            well_offsets[0] += well_gain * v
            dose_slope = slope - slope * slope_offset
            slope_offset += well_gain * dose_slope
            v, of_mean, offset = _dose_offset(v, variance, root * dose_slope, offset)
            logs, squares, own_squares = (
                logs + math.log(of_mean),
                squares + v * v / of_mean,
                kind[0],
            )
        if record:
            rows[row] = v * (1.0 / math.sqrt(value(of_mean)))
            rows[row + 1] = of_mean * (math.sqrt(0.5) / value(of_mean))
            row += 2

        # The scatter about that mean.
        weight = math.sqrt(value(precision)) if record else 0.0
        for r in range(1, active):
            v = _innovate(kind, data.values[at + r], update, part(kind, states, r))
            if random_growth:
                v -= slope * well_offsets[r]
                well_offsets[r] += well_gain * v
            own_squares += v * v
            if record:
                rows[row] = v * weight
                row += 1
        if record and wells > 1:
            rows[row] = variance * (math.sqrt(0.5 * (wells - 1)) * value(precision))
            row += 1

        squares, variances, at = (
            squares + own_squares * precision,
            variances * variance,
            at + active,
        )
        if not (smallest(variances) > _SMALL and largest(variances) < 1.0 / _SMALL):
            logs, variances = logs + sharing * math.log(variances), kind[0] + 1.0
    logs += sharing * math.log(variances) + (end - begin) * wells * _LOG_2PI
    return logs, squares, offset, row


@helper
def _nll(kind: Kind, table: ModelTable, data: Data, theta: Array, rows: Array) -> Number:
    """The negative log-likelihood: Σ (log 2πS + v² / S) / 2, for innovations v of variance S.

    If `rows` has one entry, that gets Σ v² / S. If it has more, they get v/√S and then
    S√(wells/2)/S for each innovation, where the divisors count as constants: their derivatives
    make up the Fisher information.
    """
    longest = 0
    for i in range(len(data.doses)):
        longest = max(longest, data.tracks[i + 1, tb.TIMES_AT] - data.tracks[i, tb.TIMES_AT])
    means, steps, noises = many(kind, 1, longest), many(kind, 2, longest), many(kind, 2, longest)
    most_series = 2 * longest + 1  # a group's mean, and one for each count and each fraction
    scratch, mix = (many(kind, 1, most_series), many(kind, 0, most_series)), empty(kind, 1, 0)
    arrays = means, steps, noises, scratch_for(kind, table)
    starting_mix(kind, table, theta, mix)

    sd_dose, averaged = theta[table.options[tb.SD_DOSE]], data.likelihood == tb.LLN_AVERAGED
    all_logs, all_squares, offset, row = kind[0], kind[0], (kind[0], kind[0]), 0
    for i in range(len(data.doses)):
        dose, schedule = data.doses[i], data.schedules[data.arms[i]]
        times = data.times[data.tracks[i, tb.TIMES_AT] : data.tracks[i + 1, tb.TIMES_AT]]
        if not track(kind, table, theta, schedule, dose, times, mix, averaged, *arrays):
            return kind[0] + np.inf
        add_drift(kind, table, theta, times, means, steps, noises)
        if i == 0 or data.arms[i] != data.arms[i - 1]:
            offset = kind[0], sd_dose * sd_dose
        for g in range(data.tracks[i, tb.GROUPS_AT], data.tracks[i + 1, tb.GROUPS_AT]):
            logs, squares, offset, row = _group(
                kind,
                table,
                data,
                theta,
                g,
                times,
                (means, steps, noises),
                offset,
                scratch,
                rows,
                row,
            )
            all_logs += data.weights[g] * logs
            all_squares += data.weights[g] * squares
    if len(rows) == 1:
        rows[0] = all_squares
    return 0.5 * (all_logs + all_squares)


@inline
def _row_count(data: Data) -> int:
    """How many `rows` `_nll` writes."""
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
def of_bundles(table: ModelTable, data: Data, theta: Floats, rows: Floats) -> float:
    """As `likelihood`, for the data that `bundles.bundled` gives. `rows` has at most one entry."""
    floats = np.empty((len(theta) + 2, LANES))  # the last two rows take the results
    numbers = side_by_side(floats)
    for slot in range(len(floats)):
        numbers[slot] = theta[slot] if slot < len(theta) else np.inf
    kind = (numbers[tb.ZERO], table.types)
    numbers[-2] = _nll(kind, table, data, numbers, numbers[-1:])
    nll, squares = 0.0, 0.0
    for lane in range(LANES):
        nll, squares = nll + floats[-2, lane], squares + floats[-1, lane]
    if len(rows):
        rows[0] = squares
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
