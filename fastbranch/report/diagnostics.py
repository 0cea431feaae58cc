"""Plots that show whether a fit can be trusted."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from fastbranch.data.screen import arms_of, rows_of_arm
from fastbranch.errors import InputError, suggest
from fastbranch.inference.profiles import rise_for
from fastbranch.inference.result import fitted_model
from fastbranch.inference.uncertainty import Intervals
from fastbranch.report import axes
from fastbranch.report.plots import caution, medians, thinned
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.any_result import Result, fit_of


def residuals(result: Result, ax: Axes | None = None) -> Axes:
    """Each count's error given the counts before it, in standard deviations; medians by dose.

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
    fit = fit_of(result)
    screen = fit.screen
    errors = fitted_model(fit).residuals()
    ax = axes.prepare(ax, axes.time_label(screen), "Residual (standard deviations)")
    ax.axhspan(-1.96, 1.96, color=axes.GREY, alpha=0.12, linewidth=0)  # 95% of a normal
    ax.axhline(0, color=axes.INK, linewidth=0.8)
    shown = thinned(np.isfinite(errors))
    for arm, style in axes.arm_styles(arms_of(screen)).items():
        rows, colour = shown & rows_of_arm(screen, arm), style["color"]
        if rows.any():
            x, y = screen.time[rows], errors[rows]
            ax.plot(x, y, "o", color=colour, markersize=2.5, markeredgewidth=0, alpha=0.5)
            ax.plot(*medians(x, y), linewidth=1.1, zorder=3, **style)
    limit = 1.05 * np.abs(errors[shown]).max(initial=3)
    ax.set_ylim(-limit, limit)
    axes.legend(ax, axes.dose_label(screen))
    axes.stamp(ax, caution(result))
    return ax


def profile(result: Intervals, name: str, ax: Axes | None = None) -> Axes:
    """The profile likelihood of one parameter.

    Parameters
    ----------
    result : Intervals
        What `intervals(fit, "profile")` returned.
    name : str
        The parameter.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the result has no such profile.
    """
    if not (isinstance(result, Intervals) and result.profiles):
        raise InputError('this plot needs the result of intervals(fit, "profile")')
    if name not in result.profiles:
        raise InputError(suggest("parameter", name, result.profiles))
    estimate = result[name]
    limit = rise_for(result.level)
    ax = axes.prepare(ax, axes.with_unit(name, estimate.unit), "Fall in log-likelihood")
    ax.plot(*np.array(result.profiles[name]).T, "o-", color=axes.BLUE, markersize=3.5)
    ax.axhline(limit, color=axes.GREY, linestyle="--", linewidth=1)
    ax.set_ylim(-0.05 * limit, 1.6 * limit)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    if estimate.determined:
        ax.axvspan(estimate.low, estimate.high, color=axes.BLUE, alpha=0.1, linewidth=0)
    else:
        axes.stamp(ax, "Not determined")
    return ax


def waterfall(result: Result, ax: Axes | None = None) -> Axes:
    """Where each search ended, best first. A long first step means a well-found optimum.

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
    chosen = fit_of(result)
    fits = result.models if isinstance(result, Analysis) else [chosen]
    ax = axes.prepare(ax, "Search, best first", "Log-likelihood below the model's best")
    for fit, colour in zip(fits, (axes.BLUE, axes.ORANGE, axes.GREY), strict=False):
        gaps = (np.array(fit.start_nlls) - fit.nll).clip(0)
        label = f"{fit.name}: {fit.n_best} of {len(gaps)} at the best"
        ax.plot(np.arange(len(gaps)) + 1, gaps, "o-", color=colour, markersize=3.5, label=label)
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.set_ylim(-0.02, max(1, 3 * ax.dataLim.ymax))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.legend(ax, beside=False)
    axes.stamp(ax, caution(result))
    return ax
