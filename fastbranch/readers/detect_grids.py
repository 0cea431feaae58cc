"""Detecting a plate grid for each time, and stacking the grids into one long table."""

from __future__ import annotations

import re

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.captions import read_captions
from fastbranch.readers.counts import check_counts
from fastbranch.readers.detect_time import detect_time_axis
from fastbranch.readers.grids import Grid, find_grids, may_hold_grids
from fastbranch.readers.layout import Layout, LongLayout
from fastbranch.readers.long_table import describe_long_table
from fastbranch.readers.numbers import NUMBER
from fastbranch.readers.options import ReadOptions
from fastbranch.readers.platemap import NEEDS_MAP, PlateMap
from fastbranch.readers.sections import Sections
from fastbranch.readers.summaries import SPREAD, statistic_in
from fastbranch.readers.table import CellTable, Column, Sheet
from fastbranch.readers.units import TIME_UNITS

_UNIT = "|".join(sorted(TIME_UNITS, key=len, reverse=True))
_DURATION = r"(?:\d+\.)?\d+:\d\d(?::\d\d)?(?![\d:]| ?[ap]m)"
# The ways in which a title gives the time, from the surest to the least sure.
_TIME_IN_TITLE = tuple(
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"\b(?:elapsed(?: time)?|time ?point|time|t)(?: ?[(\[](?P<before>{_UNIT})[)\]])?[ :=_]*"
        rf"(?P<number>{_DURATION}|{NUMBER}(?![\d:/.-]))(?: ?(?P<unit>{_UNIT})\b)?",
        rf"(?<![\w.,:/-])(?P<number>{NUMBER}) ?(?P<unit>{_UNIT})\b(?P<before>)",
        rf"\b(?P<unit>day|hour)[ :_]*(?P<number>{NUMBER})(?P<before>)",
    )
)
_PLATE = re.compile(r"\bplate[ _#:]*(\w{1,2})\b", re.IGNORECASE)
_TIME_STAMP = re.compile(r"(time ?stamp|date( ?time)?):?[\d /.:T-]*([ap]m)?", re.IGNORECASE)


def holds_timed_grids(sheet: Sheet) -> bool:
    """Whether the top of a sheet has grids of numbers for two times or more."""
    if not may_hold_grids(sheet.head):
        return False
    grids = find_grids(sheet.head, sheet.row_numbers)
    return sum(grid.holds_numbers() and bool(_time_of(grid)[0]) for grid in grids) > 1


def detect_grids(sheet: Sheet, options: ReadOptions, plate_map: PlateMap | None) -> LongLayout:
    """The layout of a sheet that has a plate grid for each time."""
    rows, numbers = sheet.all_rows()
    found = find_grids(rows, numbers)
    if not found:
        raise InputError("found no grid with columns 1, 2, ... and rows A, B, ...")
    if plate_map is None:
        raise InputError(NEEDS_MAP)
    row_roles = dict.fromkeys(numbers, "title")
    grids: list[Grid] = []
    times: list[str] = []
    plates: list[str] = []
    lines: dict[int, list[str]] = {}
    size = 0
    for grid in found:
        is_statistic = statistic_in(grid.title) == SPREAD
        row_roles[grid.header_row] = "header: plate column"
        for number in grid.rows.values():
            if is_statistic:
                row_roles[number] = "statistic"
            else:
                row_roles.pop(number, None)
        if is_statistic:
            continue
        time, lines[size] = _time_of(grid)
        if not time:
            raise InputError(
                f"the grid in row {grid.header_row} has no time above it. "
                "Give it a title such as '24 h', or delete it"
            )
        named = _PLATE.search(" ".join(grid.lines))
        plates.append(named[1] if named else plates[-1] if plates else "")
        grids.append(grid)
        times.append(time)
        size += len(grid.cells)
    if not grids:
        raise InputError("the grids hold only statistics, and no counts")
    check_counts(size)

    sizes = [len(grid.cells) for grid in grids]
    wells = np.array([well for grid in grids for well in grid.cells], object)
    values = np.array([cell for grid in grids for cell in grid.cells.values()], object)
    elapsed = any("elapsed" in line.casefold() for line in grids[0].lines)
    roles = {
        "time": Column(np.repeat(np.array(times, object), sizes), "Elapsed" if elapsed else "time"),
        "well": Column(wells, "well"),
        "count": Column(values, "count", origins=wells),
        # Unlike a column named "plate", a barcode is never taken for the number of a scan.
        "plate": Column(np.repeat(np.array(plates, object), sizes), "barcode"),
    }
    table = CellTable(
        list(roles.values()),
        np.array([number for grid in grids for number in grid.rows.values()]),
        options.decimal,
        sheet.point_is_usual,
    )
    sections = Sections(table, read_captions(lines), set(), row_roles, [])
    from_captions = sections.caption_columns(lone_line=True)
    notes = [f"Read as {len(grids)} plate grids, each with its time above it."]
    if len(grids) < len(found):
        notes.append(f"Left out {len(found) - len(grids)} grid(s) of statistics.")
    column_roles = ["not used"] * len(rows[0])
    for grid in grids:
        column_roles[min(grid.columns) - 1] = "plate row"
        for place in grid.columns:
            column_roles[place] = "well"
    outline = Layout(
        kind="plate-grids",
        sheet=sheet,
        table=table,
        row_roles=row_roles,
        column_roles=column_roles,
        metric=sections.captions[0].metric,
        notes=notes,
    )
    axis = detect_time_axis(table, 0, [], options, notes)
    return describe_long_table(outline, axis, roles, from_captions, options, plate_map)


def _time_of(grid: Grid) -> tuple[str, list[str]]:
    """The time that the lines above a grid give, or "", and the lines without it."""
    lines = [_TIME_STAMP.sub("", line).strip() for line in grid.lines]
    for form in _TIME_IN_TITLE:
        for at in reversed(range(len(lines))):
            if found := form.search(lines[at]):
                unit = "" if ":" in found["number"] else found["unit"] or found["before"] or ""
                lines[at] = lines[at].replace(found[0], " ").strip(" ,;:-_()")
                return f"{found['number']} {unit}".strip(), list(filter(None, lines))
    return "", lines
