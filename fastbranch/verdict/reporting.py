"""What all of a verdict's estimates share: their arm, and where their intervals end."""

from __future__ import annotations

import numpy as np

from fastbranch.data.arms import Arm, strongest_arm
from fastbranch.data.scans import last_count, remembered
from fastbranch.data.screen import Screen, arms_of, arms_with, has_marker
from fastbranch.kernels.tables import Floats
from fastbranch.model.roles import DEVIATIONS
from fastbranch.verdict.hypotheses import (
    DISGUISED,
    INDUCTION,
    MIXTURE,
    NULL,
    UNTOUCHED,
    in_proportion_to_killing,
)
from fastbranch.verdict.rival_fits import RivalFits

# The rise in the nll at which a 95% interval ends. The usual 1.92 covers too seldom on simulated
# plates, since the noise of doses is estimated from few doses. Transitions also leave long ridges,
# along which a quantity moves with two parameters at once, so those models get the rise for two.
_RISE = {UNTOUCHED: 1.92, MIXTURE: 2.5, DISGUISED: 2.5, NULL: 3.0, INDUCTION: 3.0}
_RISE_WITH_MARKER = 1.92  # a marker cuts those ridges short, and its noise has floors
_MOST_WIDENING = 10.0  # of that rise, for a screen with no more values than parameters
_LATE = 0.75  # of the duration; the rest is short enough to extrapolate over


@remembered
def reported_arm(screen: Screen) -> Arm:
    """The most strongly dosed arm that was still counted late on, and not left out as empty."""
    late = ~np.isnan(screen.count) & (screen.time >= _LATE * last_count(screen))
    treated = arms_with(screen, late & (screen.dose > 0))
    return strongest_arm(treated or arms_of(screen), last_count(screen))


def interval_rise(rivals: RivalFits, name: str, usual: float | None = None) -> float:
    """Where intervals end. Curves that use up most of the values make the noise look too small."""
    if has_marker(rivals.screen):
        return _RISE_WITH_MARKER
    search = rivals.search(name)
    n_values = search.problem.n_counts
    residual_degrees = n_values - sum(role not in DEVIATIONS for role in search.space.roles)
    return (usual or _RISE[name]) * n_values / max(residual_degrees, n_values / _MOST_WIDENING)


def hidden_induction_start(rivals: RivalFits) -> Floats:
    """The null's optimum, ready for induction where it hides best: at the doses that kill."""
    values = in_proportion_to_killing(rivals.params(NULL), 0)
    return rivals.search(INDUCTION).space.nearest(values)
