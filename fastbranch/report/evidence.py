"""The picture of an analysis' evidence: the arms that decide, the best fit and its rivals."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastbranch.data.arms import Arm
from fastbranch.data.screen import rows_of_arm
from fastbranch.inference.families.logs import LogCounts
from fastbranch.inference.result import FitResult, fitted_model
from fastbranch.report import axes, rival_sentences
from fastbranch.report.plots import Counts
from fastbranch.verdict.analysis import INDUCED, Analysis, named_fits
from fastbranch.verdict.rebound import rebound

SIZE = (3.6, 3.3)  # inches, of each panel
_PANELS = 3
_CURVE_POINTS = 120  # enough to show a step
_BEST: dict[str, Any] = {"color": axes.BLUE, "linestyle": "-"}
_SELECTION = {"color": axes.INK, "linestyle": ":"}
_RIVAL = {"color": axes.ORANGE, "linestyle": "--"}


def panels(analysis: Analysis) -> list[Callable[[Axes], object]]:
    """A panel for each arm that decides; none if the analysis weighed no rival."""
    if not analysis.rivals:
        return []
    fits, rival = named_fits(analysis), analysis.rivals[-1]
    lines = [("Resistance", _of_logs(fits.null), _BEST)]
    if analysis.verdict == INDUCED:
        lines = [("Induction", _of_logs(fits.induction), _BEST)]
        lines.append(("Selection alone", _of_logs(fits.null), _SELECTION))
    lines.append((rival_sentences.title(rival.name).capitalize(), _of_logs(rival), _RIVAL))
    is_beaten = all(explanation.ruled_out for explanation in analysis.explanations)
    arms = _deciding_arms(lines[0][1], lines[1][1] if is_beaten else None)
    counts = Counts(analysis)

    def draw(arm: Arm, ax: Axes) -> None:
        counts.panel(arm, ax, with_curves=False)
        for label, fitted, style in lines:
            seen = fitted.screen.time[rows_of_arm(fitted.screen, arm)]
            if len(seen):
                times = np.linspace(
                    0 if fitted.screen.endpoint else seen.min(), seen.max(), _CURVE_POINTS
                )
                ax.plot(
                    times, fitted.band(arm, times)[0], linewidth=2, label=label, zorder=4, **style
                )
        if arm == arms[0]:
            axes.legend(ax, below=True)

    return [partial(draw, arm) for arm in arms]


def _of_logs(fit: FitResult) -> LogCounts:
    fitted = fitted_model(fit)
    assert isinstance(fitted, LogCounts)  # as all are, in an analysis that has rivals
    return fitted


def _deciding_arms(best: LogCounts, beaten: LogCounts | None) -> list[Arm]:
    """Those where a beaten rival misses most; if none is beaten, those that bend most."""
    layout = best.layout()
    if beaten is None:
        merit = rebound(best).sag
    else:
        misses = [
            np.nansum((layout.curves - one.curves_at_nodes) ** 2, 1) for one in (beaten, best)
        ]
        merit = misses[0] - misses[1]
    treated = [place for place, arm in enumerate(layout.arms) if arm.dose > 0]
    chosen = sorted(treated, key=lambda place: (merit[place], place))[-_PANELS:]
    return [layout.arms[place] for place in sorted(chosen)]
