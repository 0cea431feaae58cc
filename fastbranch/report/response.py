"""DIP rates and GR values as tables, plots and sentences. They need a screen, and no fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes

from fastbranch.data.arms import usual_schedule
from fastbranch.data.response import Response, Window, responses
from fastbranch.data.response_curve import FEWEST_DOSES, Measure, curve
from fastbranch.data.schedule import exact_text
from fastbranch.data.screen import Screen, arms_of
from fastbranch.data.well_scatter import Interval
from fastbranch.report import axes
from fastbranch.report.sections import Section
from fastbranch.report.spreadsheet import csv_text
from fastbranch.text import dose_text

_NAMES: dict[Measure, str] = {"dip_rate": "DIP rate", "gr": "GR value"}
_ENDINGS = ("", "_low", "_high", "_from", "_to")  # of each measure's columns
_CURVE_COLUMNS = (
    "half_effect_dose",
    "low",
    "high",
    "determined",
    "no_drug",
    "full_effect",
    "slope",
)
_WIDEST_BAR = 0.5  # of the values' range; an interval from two wells could flatten all the rest


def table(screen: Screen) -> str:
    """The text of response.csv.

    Parameters
    ----------
    screen : Screen
        The counts.

    Returns
    -------
    str
        A row for each arm. Each measure has its 95% interval (`_low`, `_high`) and its window
        (`_from`, `_to`). What is not defined is empty.
    """
    differ = screen.schedule is None
    header = ["dose", *["schedule"] * differ, *(name + end for name in _NAMES for end in _ENDINGS)]
    rows = (
        [arm.dose, *[exact_text(arm.schedule)] * differ, *dip, *dip_window, *gr, *gr_window]
        for arm, dip, dip_window, gr, gr_window in responses(screen)
    )
    return csv_text(header, rows)


def curves_table(screen: Screen) -> str:
    """The text of response_curves.csv.

    Parameters
    ----------
    screen : Screen
        The counts.

    Returns
    -------
    str
        A row for each measure's Hill curve. It has numbers only if the half-effect dose is
        determined, since the full effect and the slope are otherwise as uncertain.
    """
    rows: list[list[object]] = []
    for measure in _NAMES:
        fit = curve(screen, measure)
        if fit and not math.isnan(fit.half_effect_dose.value):
            rows.append(
                [measure, *fit.half_effect_dose, True, fit.no_drug, fit.full_effect, fit.slope]
            )
        else:
            rows.append([measure, *Interval(), False, None, None, None])
    return csv_text(("measure", *_CURVE_COLUMNS), rows)


def section(screen: Screen) -> Section:
    """Both measures in words, for the terminal and the page.

    Parameters
    ----------
    screen : Screen
        The counts.

    Returns
    -------
    Section
        The half-effect doses, a row for each arm, and notes on what is missing and why.
    """
    found = responses(screen)
    if not (_has(screen, "dip_rate") or _has(screen, "gr")):
        return Section(["There is no DIP rate or GR value: they need cells counted at two times."])
    differ = screen.schedule is None
    header = ["Dose", *["Schedule"] * differ, "DIP rate (95% interval)", "DIP window"]
    rows = [
        [
            dose_text(arm.dose, screen.dose_unit),
            *[str(arm.schedule) if arm.dose else "-"] * differ,
            _with_ends(dip_rate, "{:.3g}".format),
            _span(window, screen),
            _with_ends(gr if arm.dose else Interval(gr.value), "{:z.2f}".format),
        ]
        for arm, dip_rate, window, gr, _ in found
    ]
    lead = [
        f"Growth at each dose, from the counts alone. The DIP rate is in {_rate_unit(screen)}.",
        *(_half_effect(screen, measure) for measure in _NAMES if _has(screen, measure)),
    ]
    return Section(lead, [*header, "GR value (95% interval)"], rows, notes=list(_notes(screen)))


def dip_rate(screen: Screen, ax: Axes | None = None) -> Axes:
    """Each arm's DIP rate against its dose, with 95% intervals and the fitted curve.

    Parameters
    ----------
    screen : Screen
        The counts.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return _plot(screen, ax, "dip_rate", f"DIP rate ({_rate_unit(screen)})")


def gr(screen: Screen, ax: Axes | None = None) -> Axes:
    """Each arm's GR value against its dose, with 95% intervals and the fitted curve.

    Parameters
    ----------
    screen : Screen
        The counts.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return _plot(screen, ax, "gr", _NAMES["gr"])


def _plot(screen: Screen, ax: Axes | None, measure: Measure, label: str) -> Axes:
    ax = axes.prepare(ax, axes.dose_label(screen), label)
    along = axes.dose_scale(ax, screen.doses)
    if not _has(screen, measure):
        axes.title(ax, f"These counts give no {_NAMES[measure]}")
        return ax
    found, usual = responses(screen), usual_schedule(arms_of(screen))
    doses = np.array([response.arm.dose for response in found])
    is_usual = np.array([response.arm.schedule == usual for response in found])
    value, low, high = np.array([getattr(response, measure) for response in found]).T
    for rows, colour, marker, name in (
        (is_usual, axes.BLUE, "o", f"schedule {usual}"),
        (~is_usual, axes.ORANGE, "D", "other schedules"),
    ):
        ax.vlines(doses[rows], low[rows], high[rows], color=colour, linewidth=1, alpha=0.6)
        ax.plot(doses[rows], value[rows], marker, color=colour, markersize=4, label=name)
    ax.axhline(0, color=axes.GREY, linewidth=0.8)

    fit = curve(screen, measure)
    half, half_low, half_high = fit.half_effect_dose if fit else Interval()
    if fit:
        along = along if doses[0] == 0 else along[along >= doses[0]]
        ax.plot(along, fit.at(along), "--" if math.isnan(half) else "-", color=axes.BLUE)
    if math.isnan(half):
        axes.title(ax, "Half-effect dose not determined")
    else:
        ax.axvspan(half_low, half_high, color=axes.GREY, alpha=0.15, linewidth=0)
        ax.axvline(half, color=axes.GREY, linewidth=0.8, linestyle=":")
        axes.title(ax, f"Half-effect dose {dose_text(half, screen.dose_unit)}")

    shown = np.append(value[np.isfinite(value)], 0)
    margin = _WIDEST_BAR * (np.ptp(shown) or 1.0)
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, shown.min() - margin), min(top, shown.max() + margin))
    if not is_usual.all():
        axes.legend(ax)
    return ax


def _has(screen: Screen, measure: Measure) -> bool:
    """Whether any arm has this measure."""
    return any(not math.isnan(getattr(one, measure).value) for one in responses(screen))


def _half_effect(screen: Screen, measure: Measure) -> str:
    """A sentence on one measure's half-effect dose."""
    fit = curve(screen, measure)
    subject = f"The half-effect dose for the {_NAMES[measure]}"
    if screen.schedule is None:
        subject += f" on the schedule {usual_schedule(arms_of(screen))}"
    if fit is None:
        return f"{subject} is not determined: it needs {FEWEST_DOSES} doses, any control included."
    if math.isnan(fit.half_effect_dose.value):
        return f"{subject} is not determined: it may lie outside the doses that were tested."
    half, low, high = (dose_text(dose, screen.dose_unit) for dose in fit.half_effect_dose)
    return f"{subject} is {half} (95% interval {low} to {high})."


def _notes(screen: Screen) -> Iterator[str]:
    """The GR window, and whatever limits the measures on this screen."""
    found = responses(screen)
    if _has(screen, "gr"):
        yield (
            f"GR compares growth from {_span(found[0].gr_window, screen)} with the controls': 1 is "
            "no effect, 0 is no net growth, and -1 is no cells left."
        )
    elif found[0].arm.dose == 0:
        yield "There is no GR value, since the controls were not seen to grow enough."
    else:
        yield "There is no GR value, since there are no controls."
    if any(one.dip_window[0] <= screen.times[0] for one in found if one.arm.dose):
        yield "A DIP window that begins at the first count includes any delay in the drug's effect."
    if any(map(_changes_dose, found)):
        yield "Where the drug is withdrawn or changed, a measure describes only its own window."
    if any(math.isnan(one.dip_rate.low) and not math.isnan(one.dip_rate.value) for one in found):
        yield "An interval needs two or more wells."
    if screen.measure != "count":
        yield f"Both measures take the {screen.measure} as proportional to the number of cells."


def _changes_dose(response: Response) -> bool:
    """Whether the dose changes between its first addition and the end of the DIP window."""
    steps = response.arm.schedule.steps
    levels = [level for time, level in steps if time < response.dip_window[1]]
    return response.arm.dose > 0 and len(set(np.trim_zeros(levels, "f"))) > 1


def _with_ends(interval: Interval, number: Callable[[float], str]) -> str:
    """A value for a table, with the ends of its interval if it has them."""
    value, low, high = map(number, interval)
    if math.isnan(interval.value):
        return "-"
    return value if math.isnan(interval.low) else f"{value} ({low} to {high})"


def _span(window: Window, screen: Screen) -> str:
    if math.isnan(window[0]):
        return "-"
    return f"{window[0]:.4g} to {window[1]:.4g} {screen.time_unit}".strip()


def _rate_unit(screen: Screen) -> str:
    return f"doublings per {screen.time_unit or 'time unit'}"
