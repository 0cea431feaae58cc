"""Plots of screens and fits. Each draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastbranch.data import scans
from fastbranch.data.arms import Arm, nearest_arm, usual_schedule
from fastbranch.data.schedule import CONSTANT
from fastbranch.data.screen import Screen, arms_of, checked_numbers, marked_fractions, rows_of_arm
from fastbranch.errors import InputError, suggest
from fastbranch.inference.families.family import Family
from fastbranch.inference.prediction import Prediction
from fastbranch.inference.result import fitted_model
from fastbranch.inference.uncertainty import Intervals
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import Model
from fastbranch.model.reactions import Reaction
from fastbranch.report import axes
from fastbranch.report.fit_text import RESISTANCE_NOT_SHOWN, UNRELIABLE
from fastbranch.text import dose_text
from fastbranch.verdict.analysis import INCONCLUSIVE, SELECTED_OR_INDUCED, Analysis
from fastbranch.verdict.any_result import Result, bootstrap_samples, fit_of

MAX_POINTS = 20_000  # about the most that one plot draws; more are slow and hide each other
UNSOUND = "Inconclusive: this fit is not reliable"
_CURVE_POINTS = 80  # more give a smoother curve, more slowly
_MOST_BANDS = 3  # with more doses, a band for each would hide the data
_MANY_POINTS = 300  # from here on, points are drawn smaller
_MOST_SAMPLES = 200  # of a bootstrap, for a band; each costs a curve
_OTHER_COLOURS = ("#7a5ea8", "#2a9d8f", "#8c6d31", "#c2549d", "#5b8c2a")
_EFFECT_COLOURS = {"death": axes.BLUE, "asymmetric": axes.ORANGE, "switch": "#8a3b00"}


def counts(
    result: Screen | Result, ax: Axes | None = None, *, doses: Sequence[float] | None = None
) -> Axes:
    """Counts against time, with the fitted curves and the band expected to hold 95% of them.

    A bare screen gets the median at each dose. Counts that an analysis left out are crosses. With
    over three doses, only the lowest and the highest get a band.

    Parameters
    ----------
    result : Screen, FitResult, Intervals or Analysis
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    doses : sequence of float, optional
        The doses to draw. By default, all.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the screen has no such dose.
    """
    screen = screen_of(result)
    chosen = screen.doses.tolist() if doses is None else checked_numbers("doses", doses).tolist()
    unknown = set(chosen) - set(screen.doses.tolist())
    if unknown:
        raise InputError(f"the screen has no dose {unknown.pop():g}")
    ax = axes.prepare(ax, axes.time_label(screen), axes.count_label(screen))
    arms = [arm for dose in chosen for arm in arms_of(screen) if arm.dose == dose]
    Counts(result).draw(ax, arms)
    axes.legend(ax, axes.dose_label(screen))
    axes.title(ax, screen.name)
    axes.stamp(ax, caution(result))
    return ax


def screen_of(result: Screen | Result) -> Screen:
    """All the counts that a result was given, with any that an analysis left out."""
    screen = result.screen if isinstance(result, Analysis) else result
    return screen if isinstance(screen, Screen) else fit_of(screen).screen


class Counts:
    """A result's counts and curves, ready to be drawn on any number of panels."""

    def __init__(self, result: Screen | Result) -> None:
        self.screen = screen_of(result)
        is_bare = isinstance(result, Screen) or (isinstance(result, Analysis) and not result.models)
        self.fitted = None if is_bare else fitted_model(fit_of(result))
        self.is_doubtful = bool(caution(result))
        self._counted = ~np.isnan(self.screen.count)
        self._kept = (
            scans.rows_in(self.screen, self.fitted.screen) if self.fitted else self._counted
        )

    def draw(self, ax: Axes, arms: Sequence[Arm], with_curves: bool = True) -> None:
        """The points of these arms, each with its fitted curve or else its medians."""
        screen, fitted = self.screen, self.fitted
        counted = self._counted & np.any([rows_of_arm(screen, arm) for arm in arms], axis=0)
        shown = thinned(counted)
        styles = axes.arm_styles(arms_of(screen))
        size = 3.5 if shown.sum() < _MANY_POINTS else 2.2
        in_view = [screen.count[counted]]  # what the y axis must cover
        for arm in arms:
            rows = rows_of_arm(screen, arm) & counted & self._kept
            colour = styles[arm]["color"] if with_curves else axes.GREY
            x, y = screen.time[rows & shown], screen.count[rows & shown]
            ax.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, alpha=0.55)
            if not (rows.any() and with_curves):
                continue
            line: dict[str, Any] = styles[arm] | {"linewidth": 1.5, "zorder": 3}
            if len(arms) == 1 and shown.sum() >= _MANY_POINTS:  # which would hide their own colour
                line["color"] = axes.INK
            x, y = screen.time[rows], screen.count[rows]
            if fitted:
                times = np.linspace(0 if screen.endpoint else x.min(), x.max(), _CURVE_POINTS)
                own = arms_of(fitted.screen)[nearest_arm(arms_of(fitted.screen), arm)]
                mean, low, high = fitted.band(own, times)
                ax.plot(times, mean, linestyle="--" if self.is_doubtful else "-", **line)
                in_view.append(mean[mean >= 1e-3 * y.max()])
                if len(arms) <= _MOST_BANDS or arm.dose in (arms[0].dose, arms[-1].dose):
                    ax.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
            else:
                ax.plot(*medians(x, y), **line)
        left_out = shown & ~self._kept
        if left_out.any():
            x, y = screen.time[left_out], screen.count[left_out]
            ax.plot(
                x, y, "x", color=axes.RED, markersize=3.5, markeredgewidth=0.7, label="left out"
            )
        axes.count_scale(ax, np.concatenate(in_view))

    def panel(self, arm: Arm, ax: Axes, with_curves: bool = True) -> None:
        """One arm alone, with a title in place of a legend, and any changes of dose beneath."""
        screen = self.screen
        axes.prepare(ax, axes.time_label(screen), axes.count_label(screen))
        self.draw(ax, [arm], with_curves)
        dose = dose_text(arm.dose, axes.short(screen.dose_unit, 10), 4)
        axes.title(ax, dose if screen.dose_unit else f"Dose {dose}")
        if screen.schedule != CONSTANT:
            axes.dosing(ax, arm, screen.time.max(), max(arm.peak for arm in arms_of(screen)))
        if self.is_doubtful:
            ax.set_title("unreliable", loc="right", fontsize=8, color=axes.RED)


def dose_response(result: Result, ax: Axes | None = None, *, effect: str | None = None) -> Axes:
    """How far the drug, once it acts in full, changes each rate that it acts on.

    Parameters
    ----------
    result : FitResult, Intervals or Analysis
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    effect : str, optional
        One effect, by the ending of its parameters' names, such as "beta_s". By default, all.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the model has no such effect, or the result holds no fit.
    """
    fitted = fitted_model(fit_of(result))
    screen, model = fitted.screen, fitted.model
    effects = {str(r.drug): r for r in reversed(model.reactions) if r.drug}
    if not effects:
        raise InputError(f"model {model.name} has no drug effect")
    if effect is not None and effect not in effects:
        raise InputError(suggest("effect", effect, effects))
    label = f"Change in rate (per cell per {screen.time_unit or 'time unit'})"
    ax = axes.prepare(ax, axes.dose_label(screen), label)
    doses = axes.dose_scale(ax, screen.doses)
    compiled = fitted.compiled
    # [the estimate and any samples, doses, reactions]
    rates = np.array(
        [[compiled.rates(theta, dose) for dose in doses] for theta in _thetas(result, fitted)]
    )
    for stem in sorted(effects) if effect is None else [effect]:
        reaction = effects[stem]
        slots = [compiled.slots[reaction.rate], compiled.slots[f"b_{stem}"]]
        row = (compiled.table.reactions[:, [tb.RATE, tb.HILL_B]] == slots).all(axis=1).argmax()
        change = rates[:, :, row] - rates[:, :1, row]
        if effect or change.any():
            if reaction.type == model.types[-1]:
                colour = _EFFECT_COLOURS.get(reaction.kind, axes.INK)
            else:
                colour = _OTHER_COLOURS[row % len(_OTHER_COLOURS)]
            _curve(ax, doses, change, result, color=colour, label=_describe(reaction, model))
    ax.axhline(0, color=axes.GREY, linewidth=0.8)
    axes.legend(ax, beside=False)
    axes.stamp(ax, caution(result))
    return ax


def share_by_dose(result: Result, ax: Axes | None = None) -> Axes:
    """The resistant share against dose: at the start, half way, and at the last count.

    Parameters
    ----------
    result : FitResult, Intervals or Analysis
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the result holds no fit.
    """
    fitted = fitted_model(fit_of(result))
    screen = fitted.screen
    times = np.linspace(0, fitted.last_time, 3)
    ax = _share_axes(ax, axes.dose_label(screen), result)
    doses = axes.dose_scale(ax, screen.doses)
    schedule = usual_schedule(arms_of(screen))
    shares = np.stack([_shares(result, fitted, Arm(dose, schedule), times) for dose in doses], 1)
    for t, colour in enumerate((axes.GREY, "#e8a869", axes.ORANGE)):
        _curve(ax, doses, shares[:, :, t], result, color=colour, label=f"{times[t]:.4g}")
    axes.legend(ax, axes.time_label(screen))
    return ax


def share_by_time(result: Result, ax: Axes | None = None) -> Axes:
    """The resistant share against time at each dose. An analysis adds its intervals as bars.

    A marker's fractions are points, corrected for the fit's false positives and negatives.

    Parameters
    ----------
    result : FitResult, Intervals or Analysis
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the result holds no fit.
    """
    fitted = fitted_model(fit_of(result))
    screen = fitted.screen
    times = np.linspace(0, fitted.last_time, _CURVE_POINTS)
    ax = _share_axes(ax, axes.time_label(screen), result)
    false_positive = fitted.option(tb.FALSE_POSITIVE)
    false_negative = fitted.option(tb.FALSE_NEGATIVE)
    contrast = max(1 - false_positive - false_negative, 1e-9)
    measured = ((marked_fractions(screen) - false_positive) / contrast).clip(0, 1)
    shown = thinned(~np.isnan(measured))
    for arm, style in axes.arm_styles(arms_of(screen)).items():
        colour = style["color"]
        _curve(ax, times, _shares(result, fitted, arm, times), result, **style)
        rows = shown & rows_of_arm(screen, arm)
        if rows.any():
            x, y = screen.time[rows], measured[rows]
            ax.plot(
                x, y, "o", color=colour, markersize=3.5, markeredgewidth=0, alpha=0.65, zorder=3
            )
    if isinstance(result, Analysis) and not caution(result):
        for time, share in result.resistant_share:
            if share.determined:
                ax.plot([time] * 2, [share.low, share.high], "_-", color=axes.INK, linewidth=0.9)
    axes.legend(ax, axes.dose_label(screen))
    return ax


def prediction(result: Prediction, ax: Axes | None = None) -> Axes:
    """Predicted total and resistant cells: dark bands for the mean, light ones for one well.

    Parameters
    ----------
    result : Prediction
        What `predict` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the result is no prediction.
    """
    if not isinstance(result, Prediction):
        raise InputError("this plot needs the result of predict")
    screen = result.fit.screen
    frame = result.to_frame().query("quantity != 'resistant_share'")
    ax = axes.prepare(ax, axes.time_label(screen), axes.count_label(screen))
    doses = np.unique(frame["dose"])
    quantities = (("total", axes.BLUE, "-"), ("resistant", axes.ORANGE, "--"))
    for dose, dose_colour in axes.dose_colours(doses).items():
        for name, quantity_colour, dashes in quantities:
            rows = frame[(frame["dose"] == dose) & (frame["quantity"] == name)]
            if rows.empty:
                continue
            x = rows["time"]
            colour = dose_colour if len(doses) > 1 else quantity_colour
            label = f"{dose:.4g}, {name}"
            marker = "o" if len(x) < 15 else ""
            ax.plot(x, rows["estimate"], dashes + marker, color=colour, markersize=3, label=label)
            if name == "resistant" and RESISTANCE_NOT_SHOWN in result.warnings:
                continue  # its ranges reach down to 0, and would hide the rest
            for low, high, alpha in (("low", "high", 0.28), ("well_low", "well_high", 0.12)):
                ax.fill_between(x, rows[low], rows[high], color=colour, alpha=alpha, linewidth=0)
    end = frame["time"].max()
    end_of_data = fitted_model(result.fit).last_time
    if end > end_of_data:
        ax.axvline(end_of_data, color=axes.GREY, linestyle=":", label="end of data")
    values = frame[["estimate", "low", "high", "well_high"]].to_numpy().ravel()
    axes.count_scale(ax, np.where(values < 1e-4 * result.cells, 0, values))
    highest = Arm(doses[-1], result.schedule)
    axes.dosing(ax, highest, end, highest.peak)
    for alpha, band in ((0.4, "range of the mean"), (0.15, "range of one well")):  # for the legend
        ax.fill_between([], [], color=axes.GREY, alpha=alpha, linewidth=0, label=band)
    axes.legend(ax, axes.dose_label(screen))
    axes.title(ax, screen.name)
    axes.stamp(ax, UNSOUND if UNRELIABLE in result.warnings else "")
    return ax


def caution(result: object) -> str:
    """Why a result must not be taken at face value, or ""."""
    if isinstance(result, Analysis) and result.verdict == INCONCLUSIVE:
        return UNSOUND if result.models else ""
    sound = isinstance(result, Screen) or fit_of(result).converged
    return "" if sound else "Not converged: this fit is not reliable"


def thinned(rows: np.ndarray) -> np.ndarray:
    """The chosen rows, or a fixed random part of them if they are too many to draw."""
    return np.asarray(rows & (np.random.default_rng(0).random(len(rows)) * rows.sum() < MAX_POINTS))


def medians(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The median at each time. Wells scanned moments apart count as scanned together."""
    order = np.argsort(times)
    cuts = np.flatnonzero(np.diff(times[order]) > np.ptp(times) / 200) + 1
    if len(cuts) == 0:  # no gap parts the scans, so cut time into a hundred equal bins
        cuts = np.flatnonzero(np.diff(times[order] // (np.ptp(times) / 100 or 1))) + 1
    groups = np.split(order, cuts)
    median_times = np.array([np.median(times[rows]) for rows in groups])
    median_values = np.array([np.median(values[rows]) for rows in groups])
    return median_times, median_values


def _thetas(result: Result, fitted: Family) -> Floats:
    """The estimate, and then any bootstrap samples."""
    if isinstance(result, Intervals) and result.samples:
        return np.vstack([fitted.theta, fitted.thetas(bootstrap_samples(result)[:_MOST_SAMPLES])])
    return fitted.theta[None]


def _shares(result: Result, fitted: Family, arm: Arm, times: Floats) -> Floats:
    """The resistant share [n, T] at the estimate, and then at any bootstrap samples."""
    thetas = _thetas(result, fitted)
    courses = np.array(
        [fitted.well_moments(arm, times, theta=theta, known_at=times[-1]) for theta in thetas]
    )
    total, resistant = courses[:, 0], courses[:, 1]
    with np.errstate(all="ignore"):
        return np.asarray(resistant / total)


def _share_axes(ax: Axes | None, x_label: str, result: Result) -> Axes:
    """Axes for shares, stamped with any reason to doubt them."""
    ax = axes.prepare(ax, x_label, "Resistant share of cells")
    axes.percent_scale(ax)
    if isinstance(result, Analysis) and result.finding == SELECTED_OR_INDUCED:
        axes.stamp(ax, "Assumes no induction, but induction is not ruled out")
    elif isinstance(result, Analysis) and not all(
        share.determined for _, share in result.resistant_share
    ):
        axes.stamp(ax, "Best fit only: the data do not determine every share")
    axes.stamp(ax, caution(result))
    return ax


def _curve(ax: Axes, x: Floats, values: Floats, result: Result, **style: Any) -> None:
    """Draw the first row, with a band for the spread of the rest."""
    (line,) = ax.plot(x, values[0], "--" if caution(result) else "-", linewidth=1.8, **style)
    if isinstance(result, Intervals) and len(values) > 1:
        low, high = np.quantile(values[1:], [0.5 - result.level / 2, 0.5 + result.level / 2], 0)
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def _describe(reaction: Reaction, model: Model) -> str:
    """A reaction in words, for a legend."""
    types = model.types
    names = dict(zip(types, ("resistant", "sensitive"), strict=True)) if len(types) == 2 else {}
    parent, child = (names.get(name, name) for name in (reaction.type, reaction.to))
    if not child:
        return f"{reaction.kind} of {parent} cells"
    ways = sum((other.type, other.to) == (reaction.type, reaction.to) for other in model.reactions)
    how = ", by switching" if reaction.kind == "switch" else ", by division"
    return f"{parent} → {child}{how if ways > 1 else ''}"
