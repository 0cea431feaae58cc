"""The mean curves of a screen's arms, as the likelihood of log counts compares them.

These kernels are compiled for two types and for any number. `log_counts` calls them by address, so
that its own algebra, which knows nothing of types, is compiled once.
"""

import math

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.growth import follow
from fastbranch.kernels.jet import WIDE, as_wide_jets
from fastbranch.kernels.jit import inline_with_scratch, kernel
from fastbranch.kernels.marker import log_odds, marked_fraction
from fastbranch.kernels.rates import starting_mix
from fastbranch.kernels.small import Array, Kind, empty, many, part
from fastbranch.kernels.tables import NODES, Curves, Floats, Ints, ModelTable


@inline_with_scratch
def _follow_arms(kind: Kind, table: ModelTable, data: Curves, theta: Array, out: Array) -> float:
    """out [D NODES] gets each arm's curve. Returns 0, or infinity if that fails."""
    mix, shares = empty(kind, 1, 0), many(kind, 1, NODES)
    starting_mix(kind, table, theta, mix)
    for d in range(len(data.doses)):
        logs, first, start = out[d * NODES : (d + 1) * NODES], data.first[d], kind[0]
        start += math.log(theta[table.options[tb.N0]]) if first < 0 else kind[0] + data.starts[d]
        dose, schedule, times = data.doses[d], data.schedules[d], data.times
        if not follow(kind, table, theta, schedule, dose, times, first, start, mix, logs, shares):
            return np.inf
        for t in range(len(times)):
            if data.marked:
                logs[t] = log_odds(marked_fraction(kind, table, theta, part(kind, shares, t)))
            elif first < 0:  # only here do the values keep the level
                logs[t] += start
    return 0.0


@kernel
def curves(table: ModelTable, data: Curves, theta: Floats, out: Floats) -> float:
    """out [D, NODES] gets each arm's curve. Returns 0, or infinity if that fails."""
    return _follow_arms((0.0, table.types), table, data, theta, out.reshape(out.size))


@kernel
def curves_and_slopes(
    table: ModelTable, data: Curves, theta: Floats, slots: Ints, out: Floats, slopes: Floats
) -> float:
    """The same, and slopes [D, NODES, P or more] gets the derivatives by theta[slots]."""
    seeds, found = np.empty((len(theta), 1 + WIDE)), np.zeros((out.size, 1 + WIDE))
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
        for row in range(out.size):
            out[row // NODES, row % NODES] = found[row, 0]
            source, target = found[row, 1:], slopes[row // NODES, row % NODES, begin:]
            for n in range(directions):
                target[n] = source[n]
    return 0.0
