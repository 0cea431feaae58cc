"""A plate grid for each time."""

from __future__ import annotations

import re

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.options import ReadOptions
from fastbranch.readers.shape.clock import read_clock
from fastbranch.readers.shape.grids import Grid, find_grids, may_hold_grids
from fastbranch.readers.shape.layout import Layout, check_counts, titles_column
from fastbranch.readers.words.marks import titles_a_spread
from fastbranch.readers.words.times import time_in_title
from fastbranch.readers.words.transforms import split_transform

_TIME_STAMP = re.compile(r"(time ?stamp|date( ?time)?):?[\d /.:T-]*([ap]m)?", re.IGNORECASE)


def holds_timed_grids(sheet: Sheet) -> bool:
    """Whether the top of a sheet has grids of numbers for two times or more."""
    if not may_hold_grids(sheet.head):
        return False
    grids = find_grids(sheet.head, sheet.row_numbers)
    return len({_split_time(grid)[1] for grid in grids if grid.holds_numbers()} - {""}) > 1


def grids_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """The layout of a sheet that has a plate grid for each time."""
    rows, row_numbers = sheet.all_rows()
    grids = find_grids(rows, row_numbers)
    if not grids:
        raise InputError("found no grid with columns 1, 2, ... and rows A, B, ...")
    sizes = [len(grid.cells) for grid in grids]
    check_counts(sum(sizes))
    titles, times = [], ["0"]
    numbers = [number for grid in grids for number in grid.rows.values()]
    table = CellTable([], np.array(numbers), options.decimal, sheet.point_is_usual)
    notes = [f"Read as {len(grids)} plate grids, each with its time above it."]
    layout = Layout("plate-grids", sheet, table, notes)
    layout.row_roles = dict.fromkeys(sorted(set(row_numbers) - set(numbers)), "title")
    for grid in grids:
        lines, time = _split_time(grid)
        if not (time or titles_a_spread(grid.title) or split_transform(grid.title)[2]):
            raise InputError(
                f"the grid in row {grid.header_row} has no time above it. Give it a title such as "
                "'24 h', or delete it. If it is another read of the wells, export one at a time"
            )
        titles.append(lines)
        times.append(time or times[-1])  # a grid of spreads goes with the one before
        if grid.header_row in layout.row_roles:  # a further grid may have no header of its own
            layout.row_roles[grid.header_row] = "header: plate column"
        layout.column_roles[min(grid.columns) - 1] = "plate row"
        for place in grid.columns:
            layout.column_roles[place] = "well"

    grid_of_row = np.repeat(np.arange(len(grids)), sizes)
    elapsed = any("elapsed" in line.casefold() for line in grids[0].lines)
    wells = Column.of((well for grid in grids for well in grid.cells), "well", None, role="well")
    cells = (cell for grid in grids for cell in grid.cells.values())
    starts = np.cumsum([0, *sizes[:-1]]).tolist()
    table.columns += [
        Column.of(times[1:], "Elapsed" if elapsed else "time", grid_of_row),
        wells,
        Column.of(cells, "count", None, role="count", origins=wells),
        titles_column(dict(zip(starts, titles, strict=True)), len(grid_of_row)),
    ]
    layout.time_unit = read_clock(table, 0, titles[0], options, notes)
    return layout


def _split_time(grid: Grid) -> tuple[list[str], str]:
    """The lines above a grid without its time; and that time, or ""."""
    lines = [_TIME_STAMP.sub("", line).strip() for line in reversed(grid.lines)]
    rest, time = time_in_title("\n".join(lines))  # of equally sure times, the nearest comes first
    lines = [line.strip(" ,;:-_") for line in reversed(rest.split("\n"))]
    return list(filter(None, lines)), time
