"""Where on the plate each dose goes.

Wells near an edge, or at one end, often grow differently. If a dose has a row or a column to
itself, that difference passes for an effect of the drug, so the doses are scattered instead.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbranch import parallel
from fastbranch.data.design import Design, arms_in, wells_by_dose
from fastbranch.data.schedule import exact_text
from fastbranch.kernels.tables import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ((8, 12), (16, 24), (32, 48))  # rows and columns of 96, 384 and 1,536 wells
_SWAPS = 4000  # trial exchanges of two wells; the imbalance has long stopped falling by then
_SHARED_LINE = 0.02  # the cost of two wells of one dose in one row or column, against a gradient
_PLACEMENT = 2  # the random stream of the plate map


class Placement(NamedTuple):
    """The wells of a plate that are in use. Rows and columns count from 0."""

    shape: tuple[int, int]
    row: Ints
    column: Ints
    dose: Floats


def row_name(row: int) -> str:
    """A to Z, and then AA to AF."""
    # `readers.words.wells.ROW_NAMES` has the same names, but importing it would load pandas.
    letter = chr(ord("A") + row % 26)
    return letter if row < 26 else "A" + letter


def well_name(row: int, column: int) -> str:
    """Such as B3, for row 1 and column 2."""
    return f"{row_name(row)}{column + 1}"


def place(design: Design, rng: np.random.Generator) -> list[Placement]:
    """The plates of a design: one, unless its wells fill more than the largest.

    In an end-point assay, each time needs these plates once.
    """
    doses = np.sort(np.repeat(design.doses, wells_by_dose(design)))
    plates = math.ceil(len(doses) / math.prod(FORMATS[-1]))
    return [_scatter(doses[number::plates], rng) for number in range(plates)]


def place_by_seed(design: Design, seed: int) -> list[Placement]:
    """The plates of a result's design, which are always the same for its seed."""
    return place(design, parallel.stream(seed, _PLACEMENT))


def table(design: Design, seed: int, unit: str, with_schedules: bool = False) -> pd.DataFrame:
    """Those plates as `read_screen` takes them, without the columns that would say nothing."""
    import pandas as pd

    # Arms may share a dose, so each is placed by its rank.
    arms = sorted(set(arms_in(design)), key=lambda arm: (arm.dose, arm.schedule.steps))
    ranked = dataclasses.replace(design, doses=[arms.index(arm) for arm in arms_in(design)])
    plates = place_by_seed(ranked, seed)
    rows = [
        (number, well_name(row, column), arms[rank].dose, unit, exact_text(arms[rank].schedule))
        for number, plate in enumerate(plates, 1)
        for row, column, rank in zip(plate.row, plate.column, plate.dose.astype(int), strict=True)
    ]
    needed = {"plate": len(plates) > 1, "unit": bool(unit), "schedule": with_schedules}
    frame = pd.DataFrame(rows, columns=["plate", "well", "dose", "unit", "schedule"])
    return frame.drop(columns=[name for name, is_needed in needed.items() if not is_needed])


def _scatter(doses: Floats, rng: np.random.Generator) -> Placement:
    """Fill the smallest plate that holds these wells from its centre, with the doses balanced."""
    shape = next(shape for shape in FORMATS if np.prod(shape) >= len(doses))
    row, column = np.indices(shape).reshape(2, -1)
    down, across = (row + 0.5) / shape[0] - 0.5, (column + 0.5) / shape[1] - 0.5
    from_centre = np.maximum(abs(down), abs(across))
    on_edge = np.isin(row, (0, shape[0] - 1)) | np.isin(column, (0, shape[1] - 1))
    used = np.sort(np.lexsort((np.hypot(down, across), from_centre, on_edge))[: len(doses)])

    # The ways in which growth may vary over a plate, each standardised.
    trends = np.column_stack([down, across, from_centre, on_edge])[used]
    trends = (trends - trends.mean(axis=0)) / np.maximum(trends.std(axis=0), 1e-9)
    levels, level = np.unique(doses, return_inverse=True)
    level = _balanced(rng.permutation(level), trends, row[used], column[used], rng)
    return Placement(shape, row[used], column[used], levels[level])


def _balanced(
    level: Ints, trends: Floats, row: Ints, column: Ints, rng: np.random.Generator
) -> Ints:
    """Exchange wells until each dose's are centred on every trend, and seldom share a line."""
    lines = np.column_stack([np.eye(row.max() + 1)[row], np.eye(column.max() + 1)[column]])
    features = np.column_stack([trends, np.sqrt(_SHARED_LINE * trends.shape[1]) * lines])
    sums = np.eye(level.max() + 1)[level].T @ features  # their squares are the imbalance
    for well, other in rng.integers(len(level), size=(_SWAPS, 2)).tolist():
        if level[well] == level[other]:
            continue
        change = features[other] - features[well]
        added_imbalance = change @ (sums[level[well]] - sums[level[other]] + change)  # half of it
        if added_imbalance < 0:
            sums[level[well]] += change
            sums[level[other]] -= change
            level[[well, other]] = level[[other, well]]
    return level
