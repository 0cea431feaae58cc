"""The check of predictions, as sentences, a table and a picture."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fastbranch.data.arms import arm_name
from fastbranch.data.screen import Screen, arms_of, rows_of_arm
from fastbranch.report import axes
from fastbranch.report.plots import Counts, thinned
from fastbranch.report.sections import Section
from fastbranch.verdict.hindcast import Hindcast


def section(screen: Screen, hindcasts: list[Hindcast]) -> Section:
    """How far off the predictions were, in all and for each arm."""
    if not hindcasts:
        return Section(
            ["Predictions could not be checked: too little is left to fit once counts are hidden."]
        )

    def off(error: float) -> str:
        return "-" if np.isnan(error) else f"{np.expm1(error):.0%}"

    error, line_error, held = np.mean([one[-3:] for one in hindcasts], axis=0)
    hidden = "The last third of the counts" if screen.schedule else "Each further schedule in turn"
    beside = "" if np.isnan(line_error) else f", and a straight line by {off(line_error)}"
    lead = (
        f"{hidden} was hidden, and predicted from the rest. The predictions were typically off by "
        f"{off(error)}{beside}. Their 95% ranges held {held:.0%} of the hidden counts."
    )
    rows = [
        (
            arm_name(one.arm, arms_of(screen), 4, screen.dose_unit),
            off(one.error),
            off(one.line_error),
            f"{one.held:.0%}",
        )
        for one in hindcasts
    ]
    return Section([lead], ("Dose", "Prediction off by", "Line off by", "In the range"), rows)


def panels(screen: Screen, hindcasts: list[Hindcast]) -> list[Callable[[Axes], object]]:
    """A panel for each arm: its counts, the prediction with its range, and the straight line."""
    counts = Counts(screen)

    def draw(one: Hindcast, ax: Axes) -> None:
        counts.panel(one.arm, ax, with_curves=False)
        hidden = thinned(rows_of_arm(screen, one.arm) & (screen.time > one.hidden_from))
        x, y = screen.time[hidden], screen.count[hidden]
        ax.plot(
            x, y, "o", color=axes.INK, markersize=2.2, markeredgewidth=0, alpha=0.6, label="hidden"
        )
        later = one.times >= one.times[one.times <= one.hidden_from].max()
        ax.fill_between(
            one.times, one.low, one.high, later.tolist(), color=axes.BLUE, alpha=0.15, linewidth=0
        )
        ax.plot(one.times, one.estimate, color=axes.BLUE, linewidth=2, label="prediction")
        if not np.isnan(one.line).all():
            ax.plot(
                one.times, one.line, "--", color=axes.ORANGE, linewidth=2, label="straight line"
            )
        if one is hindcasts[0]:
            axes.legend(ax, beside=False)

    return [partial(draw, one) for one in hindcasts]
