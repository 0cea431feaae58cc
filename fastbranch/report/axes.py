"""What all the plots share: colours, scales, and labels that keep users' text literal."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import colormaps, style, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from fastbranch.data.arms import Arm, arm_name, usual_schedule
from fastbranch.data.screen import Screen
from fastbranch.kernels.tables import Floats
from fastbranch.text import printable

SIZE = (5.4, 3.7)  # inches
INK, GREY, BLUE, ORANGE, RED = "#1f2933", "#8793a0", "#1f6fb2", "#d1600f", "#b3261e"
_DARK = 0.44  # the brightness below which a colour needs white text
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # so a user's $ is no formula
_LEGEND_ROWS = 13  # more show more doses, but may not fit beside a plot
_LABEL_WIDTH = 30  # characters; a long schedule would leave no room for the plot
_STRIP = 0.08  # the part of a panel's height that shows the dosing
_TITLES_ON_TOP = {"axes.titley": 1.0}  # which saves a search for a free place at every drawing


@contextmanager
def own_settings() -> Iterator[None]:
    """Draw files with Matplotlib's defaults. A user's settings may need an absent LaTeX."""
    with style.context(["default", _TITLES_ON_TOP]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def prepare(ax: Axes | None, x: str, y: str) -> Axes:
    """Label the axes. Only if there are none does pyplot come into it."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.set_xlabel(short(x), **LITERAL)
    ax.set_ylabel(short(y), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    ax.grid(color="#eceff2", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def short(text: str, width: int = 48) -> str:
    """The text made printable, and cut to `width` characters."""
    text = printable(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def title(ax: Axes, text: str, gap: float | None = None) -> None:
    """Put a plain title above the plot, by `gap` points if given. A later `stamp` replaces it."""
    ax.set_title(short(text), loc="left", pad=gap, fontsize=10, color=INK, **LITERAL)


def stamp(ax: Axes, text: str) -> None:
    """Put a caution above the plot, where it stays when the picture is passed on."""
    if text:
        lines = textwrap.fill(printable(text), 56)
        ax.set_title(lines, loc="left", fontsize=9.5, color=RED, fontweight="bold", **LITERAL)


def with_unit(label: str, unit: str) -> str:
    """A label such as "Time (h)", or the bare label if there is no unit."""
    return f"{label} ({short(unit, 20)})" if unit else label


def time_label(screen: Screen) -> str:
    """The label of a time axis, with the screen's unit."""
    return with_unit("Time", screen.time_unit)


def dose_label(screen: Screen) -> str:
    """The label of a dose axis or legend, with the screen's unit."""
    return with_unit("Dose", screen.dose_unit)


def count_label(screen: Screen) -> str:
    """The label of a count axis: cells, or whatever the screen measured instead."""
    return "Cells" if screen.measure == "count" else screen.measure.capitalize()


def dose_colours(doses: Floats) -> dict[float, Any]:
    """Grey for the control, then from yellow-green to violet as the dose rises."""
    treated = doses[doses > 0].tolist()
    positions = np.linspace(0.86, 0.0, len(treated)) if len(treated) > 1 else np.array([0.3])
    shades = colormaps["viridis"](positions)
    return {0.0: GREY} | dict(zip(treated, map(tuple, shades), strict=False))


def ink_on(colour: Any) -> str:
    """The colour of text that can be read on this one."""
    return "white" if np.mean(to_rgb(colour)) < _DARK else INK


def arm_styles(arms: Sequence[Arm]) -> dict[Arm, dict[str, Any]]:
    """Each arm's colour and label: by its dose, and warm if it is off the usual schedule."""
    usual = usual_schedule(arms)
    others = [arm for arm in arms if arm.schedule != usual]
    by_dose = dose_colours(np.array([arm.dose for arm in arms if arm not in others]))
    warm = colormaps["YlOrRd"](np.linspace(0.4, 1, len(others)))
    styles = {}
    for arm in arms:
        colour = tuple(warm[others.index(arm)]) if arm in others else by_dose[arm.dose]
        styles[arm] = {"color": colour, "label": short(arm_name(arm, arms, 4), _LABEL_WIDTH)}
    return styles


def dosing(ax: Axes, arm: Arm, end: float, highest: float) -> None:
    """Make room under the curves, and draw there how much drug is present, up to time `end`."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ticks = [tick for tick in ax.get_yticks() if ax.get_ylim()[0] <= tick <= ax.get_ylim()[1]]
    ax.set_yticks(ticks)
    ax.set_ylim(scale.inverted().transform(np.array([low - _STRIP * 1.4 * (high - low)]))[0], None)
    steps = [(time, level) for time, level in arm.schedule.steps if time < end] or [(0, 0)]
    begins, levels = np.array(steps).T
    # A root keeps the low doses of a dilution series in sight.
    heights = _STRIP * (arm.dose * levels / (highest or 1)) ** (1 / 3)
    where: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "step": "post", "linewidth": 0}
    label = "drug present"
    ax.fill_between(np.r_[begins, end], 0, np.r_[heights, 0], color=INK, label=label, **where)


def legend(
    ax: Axes, heading: str = "", beside: bool = True, most: int = _LEGEND_ROWS, below: bool = False
) -> None:
    """A legend of the labelled artists, thinned evenly if there are too many."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    kept = np.unique(np.linspace(0, len(labels) - 1, most).round().astype(int))
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    if below:  # in one row, which may run on under the panels beside it
        place = {"loc": "upper left", "bbox_to_anchor": (-0.1, -0.2), "ncols": len(labels)}
    box = ax.legend(
        [handles[i] for i in kept],
        [short(labels[i]) for i in kept],
        title=short(heading) or None,
        frameon=False,
        fontsize=8.5,
        title_fontsize=9,
        handlelength=2.5 if below else 1.5,
        alignment="left",
        **place,
    )
    for text in (box.get_title(), *box.get_texts()):
        text.set(**LITERAL)


def count_scale(ax: Axes, values: Floats) -> None:
    """A logarithmic y axis that fits the values, with a linear foot if any is zero."""
    positive = values[values > 0]
    least, most = (positive.min(), positive.max()) if len(positive) else (1.0, 1.0)
    if (values == 0).any():
        foot = 10 ** np.floor(np.log10(least))
        ax.set_yscale("symlog", linthresh=foot, linscale=0.4)
        ax.set_ylim(-0.2 * foot, most * 1.3)
    else:
        margin = max(most / least, 2) ** 0.06
        ax.set_yscale("log")
        ax.set_ylim(least / margin, most * margin)
        # Over a narrow range, powers of ten alone would give too few ticks.
        if most / least < 6:
            ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        elif most / least < 300:
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(_tick))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def dose_scale(ax: Axes, doses: Floats) -> Floats:
    """Make the x axis logarithmic with room for dose 0, and return doses to draw a curve at."""
    treated = doses[doses > 0] if doses.max() > 0 else np.ones(1)
    least, most = treated.min(), treated.max()
    span = np.log10(most / least)
    ax.set_xscale("symlog", linthresh=least, linscale=max(0.3, span / 6))
    ticks = [most]
    for dose in treated[::-1]:  # the tested doses, as far as their labels have room
        if np.log10(ticks[-1] / dose) > span / 5:
            ticks.append(dose)
    ax.set_xticks(
        [0, *ticks],
        [f"{x:.2g}" if x < 1e-3 else f"{x:.3g}" if x < 100 else _tick(x) for x in (0, *ticks)],
    )
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlim(-0.1 * least, most * 1.15)
    return np.append(np.linspace(0, least, 12, endpoint=False), np.geomspace(least, most, 60))


def percent_scale(ax: Axes) -> None:
    """A y axis for shares, from 0% to 100%."""
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))


def _tick(value: float, _position: object = None) -> str:
    """A tick's label: with commas from a thousand to ten million, and else to four digits."""
    return f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:.4g}"
