"""The mean curves of a screen's arms, as the likelihood of log counts compares them.

These kernels are compiled for two types and for any number. `log_counts` calls them by address, so
that its own algebra, which knows nothing of types, is compiled once.
"""

import math

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.addresses import borrowed
from fastbranch.kernels.exposure import scratch_for
from fastbranch.kernels.growth import follow
from fastbranch.kernels.jet import WIDE, as_wide_jets
from fastbranch.kernels.jit import borrowing, inline_with_scratch, kernel
from fastbranch.kernels.marker import log_odds, marked_fraction
from fastbranch.kernels.rates import starting_mix
from fastbranch.kernels.small import Array, Kind, empty, many, part
from fastbranch.kernels.tables import NODES, Curves, Floats, Ints, ModelTable


@inline_with_scratch
def _follow_arms(kind: Kind, table: ModelTable, data: Curves, theta: Array, out: Array) -> float:
    """out [D NODES] gets each arm's curve. Returns 0, or infinity if that fails."""
    mix, shares, out = empty(kind, 1, 0), many(kind, 1, NODES), borrowed(out)
    scratch = scratch_for(kind, table)
    starting_mix(kind, table, theta, mix)
    for d in range(len(data.doses)):
        logs, first, start = out[d * NODES : (d + 1) * NODES], data.first[d], kind[0]
        start += math.log(theta[table.options[tb.N0]]) if first < 0 else kind[0] + data.starts[d]
        dose, schedule, times = data.doses[d], data.schedules[d], data.times
        arrays = mix, logs, shares, scratch
        if not follow(kind, table, theta, schedule, dose, times, first, start, *arrays):
            return np.inf
        for t in range(len(times)):
            if data.marked:
                logs[t] = log_odds(marked_fraction(kind, table, theta, part(kind, shares, t)))
            elif first < 0:  # only here do the values keep the level
                logs[t] += start
    return 0.0


@borrowing
def _unpack(jets: Floats, times: int, begin: int, count: int, out: Floats, slopes: Floats) -> None:
    """Copy the values, and `count` derivatives into the columns from `begin` on."""
    for d in range(len(out)):
        for t in range(times):
            jet, target = jets[d * NODES + t], slopes[d, t, begin:]
            out[d, t] = jet[0]
            for n in range(count):
                target[n] = jet[1 + n]


@kernel
def curves(table: ModelTable, data: Curves, theta: Floats, out: Floats) -> float:
    """out [D, NODES] gets each arm's curve. Returns 0, or infinity if that fails."""
    return _follow_arms((0.0, table.types), table, data, theta, out.reshape(out.size))


@kernel
def curves_and_slopes(
    table: ModelTable, data: Curves, theta: Floats, slots: Ints, out: Floats, slopes: Floats
) -> float:
    """The same, and slopes [D, NODES, P or more] gets the derivatives by theta[slots]."""
    seeds, found = np.empty((len(theta), 1 + WIDE)), np.empty((out.size, 1 + WIDE))
    kind = (as_wide_jets(np.zeros((1, 1 + WIDE)))[0], table.types)
    for begin in range(0, max(len(slots), 1), WIDE):
        directions = min(WIDE, len(slots) - begin)
        seeds.fill(0.0)
        for slot in range(len(theta)):
            seeds[slot, 0] = theta[slot]
        for n in range(directions):
            seeds[slots[begin + n], 1 + n] = 1.0
        if _follow_arms(kind, table, data, as_wide_jets(seeds), as_wide_jets(found)) != 0.0:
            return np.inf
        _unpack(found, len(data.times), begin, directions, out, slopes)
    return 0.0
