"""A drawing of the plate that a plan proposes."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from fastbranch.errors import InputError
from fastbranch.planning.plate_map import row_name
from fastbranch.planning.result import Plan, plates_of
from fastbranch.report import axes

SIZE = (8.6, 5.2)  # inches
_TITLE_GAP = 20  # points, which clear the numbers of the columns
_RADIUS = 0.45  # of a well, where wells are 1 apart
_MOST_NUMBERED = 384  # on a larger plate, a well is too small for its number


def plate_map(plan: Plan, ax: Axes | None = None) -> Axes:
    """The wells of a plan's proposed design, coloured and numbered by dose.

    Parameters
    ----------
    plan : Plan
        What `plan` returned. If its design fills several plates, the first is drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(plan, Plan):
        raise InputError("this plot needs the result of plan")
    plate, *others = plates_of(plan)
    rows, columns = plate.shape
    doses = np.unique(plate.dose)
    colours = axes.dose_colours(doses)
    ax = axes.prepare(ax, "", "")
    contents = dict(zip(zip(plate.row, plate.column, strict=True), plate.dose, strict=True))
    for row, column in np.ndindex(plate.shape):
        dose = contents.get((row, column))
        colour = "white" if dose is None else colours[dose]
        well = Circle((column, row), _RADIUS, facecolor=colour, edgecolor=axes.GREY, linewidth=0.5)
        ax.add_patch(well)
        if dose is not None and rows * columns <= _MOST_NUMBERED:
            ink = axes.ink_on(colour)
            label = str(np.searchsorted(doses, dose))
            ax.text(column, row, label, color=ink, ha="center", va="center", fontsize=110 / columns)
    for number, dose in enumerate(doses):  # empty lines, for the legend
        ax.plot([], [], "o", color=colours[dose], label=f"{number}: {dose:.4g}")
    ax.set(xlim=(-0.6, columns - 0.4), ylim=(rows - 0.4, -0.6), aspect="equal")
    ax.set_xticks(range(columns), [str(column + 1) for column in range(columns)])
    ax.set_yticks(range(rows), [row_name(row) for row in range(rows)])
    ax.tick_params(
        top=False, labeltop=True, labelbottom=False, length=0, labelsize=min(9, 240 / columns)
    )
    ax.spines[:].set_visible(False)
    ax.grid(False)
    axes.legend(ax, axes.with_unit("Dose", plan.dose_unit), most=len(doses))
    title = f"The first of {1 + len(others)} proposed plates" if others else "Proposed plate"
    axes.title(ax, title, _TITLE_GAP)
    return ax
