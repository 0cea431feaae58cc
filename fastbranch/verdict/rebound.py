"""Whether treated wells recover: the one sign of resistance that totals show directly.

As less sensitive cells take over, a treated well's growth rate rises, so its log curve sags below
a straight line. A drug that merely acts late, or wells that crowd, bend it the other way.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from fastbranch.inference.families.logs import LogCounts
from fastbranch.kernels.tables import Floats

# As shares of the screen's span. Cells spread and settle in their first hours, which bends curves
# briefly, so the slow and the fast stretch must both last, and the second must reach late times.
_SHORTEST_STRETCH = 1 / 8
_EARLIEST_END = 0.6


def rebound(fitted: LogCounts) -> float:
    """The deepest sag, in log counts, that a treated dose shows both as counted and as fitted.

    Whatever sag the controls have at the same times, such as from a lag, is taken off.
    """
    layout = fitted.layout()
    times = layout.data.times
    treated = layout.data.doses > 0
    span = times[-1] - times[0]
    triples = [
        (begin, middle, end)
        for begin, middle, end in combinations(range(len(times)), 3)
        if min(times[middle] - times[begin], times[end] - times[middle]) >= _SHORTEST_STRETCH * span
        and times[end] - times[0] >= _EARLIEST_END * span
    ]
    if not triples:
        return 0.0
    begin, middle, end = np.array(triples).T
    along = (times[middle] - times[begin]) / (times[end] - times[begin])

    def sags(curves: Floats) -> Floats:
        """[treated doses, triples]: how far the middle lies below the line between the ends."""
        sag = (1 - along) * curves[:, begin] + along * curves[:, end] - curves[:, middle]
        of_controls = 0.0 if treated[0] else np.fmax(sag[0], 0)
        return np.asarray(sag[treated] - of_controls)

    smaller_sag = np.minimum(sags(layout.curves), sags(fitted.curves_at_nodes))
    return float(np.nan_to_num(smaller_sag).max(initial=0.0))
