"""How a growth curve changes with the dose in each step of its schedule."""

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.exposure import scratch_for
from fastbranch.kernels.growth import follow
from fastbranch.kernels.jet import WIDTH, as_jets, value
from fastbranch.kernels.jit import kernel
from fastbranch.kernels.rates import starting_mix
from fastbranch.kernels.small import empty, many
from fastbranch.kernels.tables import Floats, Ints, ModelTable


@kernel
def curve_and_slopes(
    table: ModelTable,
    theta: Floats,
    schedule: Floats,
    moving: Ints,
    times: Floats,
    log_start: float,
) -> tuple[Floats, Floats]:
    """log N(t) / N(0) [T], and its derivatives [T, P] by the logs of theta[moving]; NaN on failure.

    The schedule [steps, 4] takes its doses from theta, as `tables.DOSE_SLOT` describes. Its levels
    only say when the drug is first added. The well has the log count `log_start` at time 0.
    """
    seeds, out = np.zeros((len(theta), 1 + WIDTH)), np.zeros((len(times), 1 + WIDTH))
    kind = (as_jets(np.zeros((1, 1 + WIDTH)))[0], table.types)
    jets, logs = as_jets(seeds), as_jets(out)
    mix, shares = empty(kind, 1, 0), many(kind, 1, len(times))
    curve, slopes = np.empty(len(times)), np.empty((len(times), len(moving)))
    for begin in range(0, max(len(moving), 1), WIDTH):
        directions = min(WIDTH, len(moving) - begin)
        seeds.fill(0.0)
        for slot in range(len(theta)):
            seeds[slot, 0] = theta[slot]
        for n in range(directions):
            seeds[moving[begin + n], 1 + n] = theta[moving[begin + n]]
        starting_mix(kind, table, jets, mix)
        start = jets[tb.ZERO] + log_start
        arrays = mix, logs, shares, scratch_for(kind, table)
        if not follow(kind, table, jets, schedule, 1.0, times, -1, start, *arrays):
            out.fill(np.nan)
        for t in range(len(times)):
            curve[t] = value(logs[t])
            for n in range(directions):
                slopes[t, begin + n] = out[t, 1 + n]
    return curve, slopes
