"""Plots as picture files, made without pyplot or a display."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fastbranch.data.screen import Screen, arms_of
from fastbranch.errors import InputError
from fastbranch.inference.uncertainty import Intervals
from fastbranch.report import axes, diagnostics, evidence, plots, response
from fastbranch.report.names import PICTURES
from fastbranch.storage.atomic import check_output
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.any_result import Result, fit_of

Draw = Callable[[Axes], object]

_MOST_SCREENS = 24  # in one picture
_MOST_ARMS = 50  # a screen with more gets no picture with a panel for each
_FORMATS = ("png", "svg", "pdf")
_DPI = 170
# Inches to the left of a panel's labels, below, to the right and above. On the left is room for one
# more digit, since a panel may get other ticks once it has its final size.
_PADDING = (0.12, 0.05, 0.08, 0.05)
_QUICK_PNG = {"compress_level": 3}  # half the time of the default, for slightly larger files


def check_picture(path: Path, force: bool) -> str:
    """The format that a file's name asks for. Refuses a file that cannot or may not be written."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path}")
    check_output(path, force, flag="--plot")
    return kind


def picture(
    panels: Sequence[Draw],
    kind: str = "png",
    columns: int = 1,
    size: tuple[float, float] = axes.SIZE,
) -> bytes:
    """A grid of panels, each of `size` inches."""
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    file = io.BytesIO()
    with axes.own_settings():
        figure = Figure((size[0] * columns, size[1] * rows), _DPI)
        FigureCanvasAgg(figure)
        for i, draw in enumerate(panels):
            draw(figure.add_subplot(rows, columns, i + 1))
        _fit_margins(figure, rows, columns)
        options: dict[str, Any] = {"pil_kwargs": _QUICK_PNG} if kind == "png" else {}
        figure.savefig(file, format=kind, facecolor="white", **options)
    return file.getvalue()


def counts_of(screens: Sequence[Screen], kind: str = "png") -> tuple[bytes, list[str]]:
    """A panel for the counts of each screen, and a warning if they are too many."""
    panels = [partial(plots.counts, screen) for screen in screens[:_MOST_SCREENS]]
    warning = f"only the first {len(panels)} screens are drawn; see --drug"
    return picture(panels, kind, columns=3), [warning] * (len(panels) < len(screens))


def small_panels(panels: Sequence[Draw]) -> bytes:
    """A grid with a small panel for each arm, in more columns if there are many."""
    return picture(panels, columns=3 + (len(panels) > 6) + (len(panels) > 16), size=(2.7, 2.1))


def _fit_margins(figure: Figure, rows: int, columns: int) -> None:
    """Give every panel the room that the widest labels and legend need.

    Matplotlib's layout engines measure each label several times, which doubles a picture's cost.
    """
    overhangs = []
    for ax in figure.axes:
        inner = ax.get_window_extent()
        outer = ax.get_tightbbox(for_layout_only=True) or inner
        overhangs.append(abs(np.subtract(outer.extents, inner.extents)))
        legend = ax.get_legend()
        if legend and legend.get_window_extent().y1 < inner.y0:  # it runs on under other panels
            overhangs[-1][2] = 0
    width, height = figure.bbox.size
    left, bottom, right, top = np.max(overhangs, axis=0) + np.multiply(_PADDING, _DPI)
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        bottom=bottom / height,
        top=1 - top / height,
        wspace=(left + right) / (width / columns - left - right),
        hspace=(bottom + top) / (height / rows - bottom - top),
    )


def pictures(result: Result, names: Collection[str] = PICTURES) -> dict[str, bytes]:
    """Those of these plots that suit a result, as PNG. An unsound fit gets no interpretation."""
    return {name: draw() for name, draw in _drawings(result, names) if name in names}


def _drawings(result: Result, names: Collection[str]) -> Iterator[tuple[str, Callable[[], bytes]]]:
    """The name of each plot that suits a result, and what draws it.

    Those that are slow to prepare come only if they are among the `names`.
    """
    yield "counts", partial(picture, [partial(plots.counts, result)])
    if isinstance(result, Analysis):
        measures = [partial(draw, result.screen) for draw in (response.dip_rate, response.gr)]
        yield "response", partial(picture, measures, columns=2)
        if "evidence" in names and (deciding := evidence.panels(result)):
            yield "evidence", partial(picture, deciding, columns=3, size=evidence.SIZE)
        if not result.models:
            return
    fit = fit_of(result)
    chosen: list[Callable[[Result, Axes], Axes]] = [diagnostics.residuals, diagnostics.waterfall]
    if not plots.caution(result):
        if any(reaction.drug for reaction in fit.model.reactions):
            chosen.append(plots.dose_response)
        if len(fit.model.types) > 1 and _shows_shares(result):
            chosen += [plots.share_by_dose, plots.share_by_time]
    if fit.screen.resistant_fraction is not None and plots.share_by_time not in chosen:
        chosen.append(plots.share_by_time)  # it holds data, so it is always shown
    for plot in chosen:
        yield plot.__name__, partial(picture, [partial(plot, result)])
    arms = arms_of(plots.screen_of(result))
    if "counts_by_dose" in names and 1 < len(arms) <= _MOST_ARMS:
        counts = plots.Counts(result)
        yield "counts_by_dose", partial(small_panels, [partial(counts.panel, arm) for arm in arms])
    if isinstance(result, Intervals) and result.profiles:
        panels = [partial(diagnostics.profile, result, name) for name in result.profiles]
        yield "profiles", partial(picture, panels, columns=4, size=(2.9, 2.4))


def _shows_shares(result: Result) -> bool:
    """If an analysis determines no share, its fit's two types may not be what their names say."""
    if not isinstance(result, Analysis):
        return True
    return any(share.determined for _, share in result.resistant_share)
