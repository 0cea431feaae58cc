"""Whether treated wells recover: the one sign of resistance that totals show directly.

As less sensitive cells take over, a treated well's growth rate rises, so its log curve sags below
a straight line. A drug that merely acts late, or wells that crowd, bend it the other way.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from fastbranch.inference.families.logs import LogCounts
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats

# As shares of the screen's span. Cells spread and settle in their first hours, which bends curves
# briefly, so the slow and the fast stretch must both last, and the second must reach late times.
_SHORTEST_STRETCH = 1 / 8
_EARLIEST_END = 0.6
_LAST_STRETCH = 1 / 4
# Resistance shows where the drug acts: in arms that it moves off the controls' curve, either way,
# by this part of the most that it moves any.
_STRONG = 0.5


class Rebound(NamedTuple):
    """How each arm recovers [arms], in log counts, both as counted and as fitted; 0 for controls.

    Whatever sag the controls have at the same times, such as from a lag, is taken off.
    """

    sag: Floats  # the deepest
    # Half of a sag, or the rise after it if that is less. It is 0 unless the drug acts on the
    # arm strongly, and the curve at its end still grows faster than on its way into the sag.
    regrowth: Floats


def rebound(fitted: LogCounts) -> Rebound:
    """The recovery of the screen's arms, in the order of the fit's `layout`."""
    layout = fitted.layout()
    times, treated = layout.data.times, layout.data.doses > 0
    span = times[-1] - times[0]
    triples = [
        (begin, middle, end)
        for begin, middle, end in combinations(range(len(times)), 3)
        if min(times[middle] - times[begin], times[end] - times[middle]) >= _SHORTEST_STRETCH * span
        and times[end] - times[0] >= _EARLIEST_END * span
    ]
    if not triples:
        return Rebound(*np.zeros((2, len(treated))))
    begin, middle, end = np.array(triples).T

    along = (times[middle] - times[begin]) / (times[end] - times[begin])
    late = int(np.flatnonzero(times <= times[-1] - _LAST_STRETCH * span)[-1])

    def measures(curves: Floats) -> Floats:
        """[sag and regrowth, arms, triples]"""
        sag = (1 - along) * curves[:, begin] + along * curves[:, end] - curves[:, middle]
        slow = (curves[:, middle] - curves[:, begin]) / (times[middle] - times[begin])
        lasting = curves[:, -1:] - curves[:, [late]] - slow * (times[-1] - times[late])
        if not treated[0]:
            sag, lasting = sag - np.fmax(sag[0], 0), lasting - np.fmax(lasting[0], 0)
        rise = curves[:, end] - curves[:, middle]
        return np.array([sag, np.where(lasting <= 0, 0, np.minimum(sag / 2, rise))])

    # Cells that are washed off leave a dent in a curve, which is no change in how they grow.
    unwashed = fitted.theta.copy()
    unwashed[fitted.compiled.table.options[[tb.WASH, tb.WASH_DRUG]]] = 0
    grown = LogCounts(fitted.compiled, unwashed, fitted.screen, fitted.likelihood).curves_at_nodes
    both = np.minimum(measures(layout.curves), measures(fitted.curves_at_nodes))
    both = np.minimum(both, measures(grown))
    sag, regrowth = np.nan_to_num(both).max(axis=-1, initial=0.0) * treated
    growth = fitted.curves_at_nodes - fitted.curves_at_nodes[:, :1]
    effect = abs(growth - growth[0]).mean(axis=1)
    return Rebound(sag, regrowth * (effect >= _STRONG * effect.max()))
