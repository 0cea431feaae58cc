"""A picture of a proposal: the cells under each schedule, above the doses over time."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastbranch.dosing.result import (
    HIGHEST,
    OPTIMUM,
    PULSED,
    STEADY,
    Proposal,
    Regimen,
    recommended_regimen,
)
from fastbranch.errors import InputError
from fastbranch.report import axes
from fastbranch.report.proposal_text import LABELS, UNRELIABLE
from fastbranch.text import dose_text

SIZE = (7.2, 4.8)  # inches
# The lines differ in width and dashes too, since several schedules may be the same.
_LINES: dict[str, dict[str, Any]] = {
    HIGHEST: {"color": axes.GREY, "linewidth": 3.2},
    STEADY: {"color": axes.BLUE, "linewidth": 1.8},
    PULSED: {"color": axes.ORANGE, "linewidth": 1.5},
    OPTIMUM: {"color": axes.INK, "linewidth": 1.3, "linestyle": "--"},
}
_STRIP = 0.085  # the part of the height that one schedule's doses take, with the gap above them
_FILLED = 0.75  # the part of that which the highest dose fills
_BAR_GAP = 0.018  # of the duration, between the bars of the ranges
_DEEPEST = 1e-3  # of the lowest curve; a range that reaches lower would flatten the curves


def schedules(proposal: Proposal, ax: Axes | None = None) -> Axes:
    """The predicted cells under each schedule, with the final 95% ranges, and its doses beneath.

    Parameters
    ----------
    proposal : Proposal
        What `best_schedule` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the result is no proposal.
    """
    if not isinstance(proposal, Proposal):
        raise InputError("this plot needs the result of best_schedule")
    counted = "Cells" if proposal.measure == "count" else proposal.measure.capitalize()
    ax = axes.prepare(ax, axes.with_unit("Time", proposal.time_unit), counted)
    end, regimens = proposal.design.times[-1], proposal.regimens
    for number, regimen in enumerate(regimens, 1):
        line = _LINES[regimen.name]
        mark = " (recommended)" * (regimen is recommended_regimen(proposal))
        ax.plot(*np.array(regimen.curve).T, label=LABELS[regimen.name] + mark, **line)
        place = end * (1 + _BAR_GAP * number)
        ax.plot([place] * 2, [regimen.low, regimen.high], color=line["color"], linewidth=1.3)
        ax.plot(place, regimen.final, "o", color=line["color"], markersize=3.5)
    ax.plot([], [], "|", color=axes.INK, markersize=9, label="95% range at the end")
    counts = [count for regimen in regimens for _, count in regimen.curve]
    if proposal.stay_under:
        ax.axhline(proposal.stay_under, color=axes.RED, linestyle=":", label="count to stay under")
        counts.append(proposal.stay_under)
    ends = np.clip([(one.low, one.high) for one in regimens], _DEEPEST * min(counts), None)
    axes.count_scale(ax, np.append(counts, ends))

    _make_room(ax, _STRIP * len(regimens))
    for row, regimen in enumerate(reversed(regimens)):
        _strip(ax, proposal, regimen, bottom=_STRIP * row + 0.01)
    ax.set_xlim(0, end * (1 + _BAR_GAP * (len(regimens) + 1)))
    axes.legend(ax)
    axes.title(ax, "A hypothesis for cells in a dish")
    axes.stamp(ax, UNRELIABLE if UNRELIABLE in proposal.summary else "")
    return ax


def _make_room(ax: Axes, share: float) -> None:
    """Leave this share of the height empty and without ticks, below the curves."""
    scale, (bottom, top) = ax.yaxis.get_transform(), ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    low, high = scale.transform(np.array([bottom, top]))
    ax.set_ylim(scale.inverted().transform(np.array([high - (high - low) / (1 - share)]))[0], top)


def _strip(ax: Axes, proposal: Proposal, regimen: Regimen, bottom: float) -> None:
    """A schedule's doses, in a pale band that is as high as the highest dose allowed."""
    begins, levels = np.array(regimen.schedule.steps).T
    times, height = np.append(begins, proposal.design.times[-1]), _FILLED * _STRIP
    colour = _LINES[regimen.name]["color"]
    where: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "step": "post", "color": colour}
    ax.fill_between(times, bottom, bottom + height, alpha=0.1, linewidth=0, **where)
    ax.fill_between(times, bottom, bottom + height * np.append(levels, 0), linewidth=0, **where)
    peak = dose_text(proposal.dose * levels.max(), axes.short(proposal.dose_unit, 10))
    label = f"{LABELS[regimen.name]}: {'up to ' * (len(set(levels) - {0}) > 1)}{peak}"
    ax.text(
        1.02,
        bottom + height / 2,
        label,
        transform=ax.transAxes,
        va="center",
        fontsize=8.5,
        color=colour,
        **axes.LITERAL,
    )
