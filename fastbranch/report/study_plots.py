"""Plots of a study's summary."""

from __future__ import annotations

import io
import math
import textwrap
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import betaincinv

from fastbranch.planning.forecast import CLOSE
from fastbranch.report.axes import BLUE, LITERAL, own_settings, short
from fastbranch.report.study_text import StudyRow
from fastbranch.storage.atomic import write_atomically

Painter = Callable[[Axes, list[StudyRow]], None]
# A picture leaves out what is beyond these, so that a large study's stays of a readable size.
_MAX_PANELS = 24
_MAX_ROWS = 60  # in one panel
_ERROR_TICKS = np.array([-100, -10, -1, -0.2, 0, 0.2, 1, 10, 100])


def write_plots(summary: Mapping[str, Any], level: float, folder: Path) -> None:
    """A PNG for each part of the summary that has rows."""
    painters: dict[str, Painter] = {
        "error": errors,
        "coverage": partial(coverage, level),
        "detection": detection,
    }
    for part, paint in painters.items():
        path = folder / f"{part}.png"
        if summary[part]:
            image = io.BytesIO()
            with own_settings():
                panels(summary[part], paint).savefig(image, format="png", dpi=110)
            write_atomically(path, image.getvalue())
        else:
            path.unlink(missing_ok=True)


def panels(rows: list[StudyRow], paint: Painter) -> Figure:
    """A panel for each generating model and way of fitting, with a line for each row."""
    groups = defaultdict(list)
    for row in rows:
        method = f"by {row['rule']}" if "rule" in row else f"fitted with {short(row['model'])}"
        groups[row["generator"], row.get("model"), method].append(row)
    shown = [(key, group[:_MAX_ROWS]) for key, group in groups.items()][:_MAX_PANELS]
    columns = min(len(shown), 2)
    grid_rows = math.ceil(len(shown) / columns)
    height = 1.4 + 0.24 * max(len(group) for _, group in shown)  # of a panel, in inches
    figure = Figure((6 * columns, height * grid_rows), layout="constrained")
    for number, ((generator, _, method), group) in enumerate(shown, 1):
        axes = figure.add_subplot(grid_rows, columns, number)
        paint(axes, group)
        labels = [short(row["outcome" if "rule" in row else "quantity"], 30) for row in group]
        axes.set_yticks(range(len(group)), labels, **LITERAL)
        axes.set_ylim(len(group) - 0.5, -0.5)
        title = textwrap.fill(f"Simulated from {short(generator)}, {method}", 60)
        axes.set_title(title, fontsize="medium", **LITERAL)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def errors(axes: Axes, rows: list[StudyRow]) -> None:
    """Each quantity's relative errors as a box plot, over a band for those that are close."""
    y = np.arange(len(rows))
    q05, q25, median, q75, q95 = (
        np.array([row[key] for row in rows]) for key in ("q05", "q25", "bias", "q75", "q95")
    )
    axes.axvspan(-CLOSE, CLOSE, color="0.9")
    axes.axvline(0, color="0.5", linewidth=0.8)
    axes.hlines(y, q05, q95, color=BLUE, linewidth=1)
    axes.hlines(y, q25, q75, color=BLUE, linewidth=6)
    axes.plot(median, y, "o", color="white", markeredgecolor="black", markersize=5)
    axes.set_xscale("symlog", linthresh=CLOSE, linscale=0.7)
    axes.set_xticks(_ERROR_TICKS, [f"{tick:.0%}" for tick in _ERROR_TICKS])
    axes.set_xlim(min(-1.2, 1.2 * q05.min()), max(1.2, 1.2 * q95.max()))
    axes.set_xlabel("Relative error: median, middle 50% and 90%")
    shares = axes.secondary_yaxis("right")
    shares.set_yticks(y, [f"{row['within_20']:.0%}" for row in rows])
    shares.set_ylabel("Within 20%")


def coverage(level: float, axes: Axes, rows: list[StudyRow]) -> None:
    """How often each quantity's interval held the truth, beside the `level` that it should."""
    axes.axvline(level, color="0.5", linestyle="--", linewidth=1)
    _shares(axes, rows, "coverage")
    axes.set_xlabel(f"Share of {100 * level:g}% intervals that hold the truth")


def detection(axes: Axes, rows: list[StudyRow]) -> None:
    """The share of screens with each outcome."""
    _shares(axes, rows, "share")
    axes.set_xlim(-0.02, 1.02)
    axes.set_xlabel("Share of screens")


def _shares(axes: Axes, rows: list[StudyRow], key: str) -> None:
    """Each share with its 95% Jeffreys interval."""
    share = np.array([row[key] for row in rows])
    n = np.array([row["n"] for row in rows])
    low, high = (betaincinv(share * n + 0.5, n - share * n + 0.5, q) for q in (0.025, 0.975))
    axes.hlines(range(len(rows)), np.minimum(low, share), np.maximum(high, share), color=BLUE)
    axes.plot(share, range(len(rows)), "o", color=BLUE)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
