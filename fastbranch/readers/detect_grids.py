"""Detecting a plate grid for each time, and stacking the grids into one long table."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.captions import Caption, read_captions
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
# As in "36:00" or "1.12:00:00", unlike a time of day with AM or PM.
_DURATION = r"(?:\d+\.)?\d+:\d\d(?::\d\d)?(?![\d:]| ?[ap]m)"
# The ways in which a title gives the time, from the surest to the least sure: "Time (h): 24",
# "24 h" and "Day 1". Each has the same groups, of which only the first fills `before`.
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


class _Scan(NamedTuple):
    """A grid of counts, with the time and the plate in its title, and the title's other lines."""

    grid: Grid
    time: str
    plate: str
    lines: list[str]


def holds_timed_grids(sheet: Sheet) -> bool:
    """Whether the top of a sheet has grids of numbers for two times or more."""
    if not may_hold_grids(sheet.head):
        return False
    grids = find_grids(sheet.head, sheet.row_numbers)
    return sum(grid.holds_numbers() and bool(_time_of(grid)[0]) for grid in grids) > 1


def detect_grids(sheet: Sheet, options: ReadOptions, plate_map: PlateMap | None) -> LongLayout:
    """The layout of a sheet that has a plate grid for each time."""
    rows, row_numbers = sheet.all_rows()
    grids = find_grids(rows, row_numbers)
    if not grids:
        raise InputError("found no grid with columns 1, 2, ... and rows A, B, ...")
    if plate_map is None:
        raise InputError(NEEDS_MAP)
    scans = _read_titles([grid for grid in grids if not _holds_statistics(grid)])
    if not scans:
        raise InputError("the grids hold only statistics, and no counts")
    check_counts(sum(len(scan.grid.cells) for scan in scans))

    roles = _stacked_columns(scans)
    table = CellTable(
        columns=list(roles.values()),
        rows=np.array([number for scan in scans for number in scan.grid.rows.values()]),
        decimal=options.decimal,
        point_is_usual=sheet.point_is_usual,
    )
    row_roles = _row_roles(grids, row_numbers)
    sections = Sections(
        table=table, captions=_captions(scans), headers=set(), row_roles=row_roles, notes=[]
    )
    from_captions = sections.caption_columns(lone_line=True)
    notes = [f"Read as {len(scans)} plate grids, each with its time above it."]
    if len(scans) < len(grids):
        notes.append(f"Left out {len(grids) - len(scans)} grid(s) of statistics.")
    outline = Layout(
        kind="plate-grids",
        sheet=sheet,
        table=table,
        row_roles=row_roles,
        column_roles=_column_roles(scans, width=len(rows[0])),
        metric=sections.captions[0].metric,
        notes=notes,
    )
    axis = detect_time_axis(table, place=0, preamble=[], options=options, notes=notes)
    return describe_long_table(outline, axis, roles, from_captions, options, plate_map)


def _holds_statistics(grid: Grid) -> bool:
    return statistic_in(grid.title) == SPREAD


def _read_titles(grids: list[Grid]) -> list[_Scan]:
    """Each grid with its time and its plate. A plate holds until another is named."""
    scans = []
    plate = ""
    for grid in grids:
        time, lines = _time_of(grid)
        if not time:
            raise InputError(
                f"the grid in row {grid.header_row} has no time above it. "
                "Give it a title such as '24 h', or delete it"
            )
        if named := _PLATE.search(" ".join(grid.lines)):
            plate = named[1]
        scans.append(_Scan(grid=grid, time=time, plate=plate, lines=lines))
    return scans


def _stacked_columns(scans: list[_Scan]) -> dict[str, Column]:
    """The columns of a long table with a row for each cell of each grid, by their roles."""
    sizes = [len(scan.grid.cells) for scan in scans]
    times = np.repeat(np.array([scan.time for scan in scans], object), sizes)
    plates = np.repeat(np.array([scan.plate for scan in scans], object), sizes)
    wells = np.array([well for scan in scans for well in scan.grid.cells], object)
    counts = np.array([cell for scan in scans for cell in scan.grid.cells.values()], object)
    elapsed = any("elapsed" in line.casefold() for line in scans[0].grid.lines)
    return {
        "time": Column(times, "Elapsed" if elapsed else "time"),
        "well": Column(wells, "well"),
        "count": Column(counts, "count", origins=wells),
        # Unlike a column named "plate", a barcode is never taken for the number of a scan.
        "plate": Column(plates, "barcode"),
    }


def _captions(scans: list[_Scan]) -> dict[int, Caption]:
    """Each grid's caption, by the row of the long table at which the grid begins."""
    lines = {}
    first_row = 0
    for scan in scans:
        lines[first_row] = scan.lines
        first_row += len(scan.grid.cells)
    return read_captions(lines)


def _row_roles(grids: list[Grid], row_numbers: list[int]) -> dict[int, str]:
    """The role of each row that holds no counts, by its number in the file."""
    roles = dict.fromkeys(row_numbers, "title")
    for grid in grids:
        roles[grid.header_row] = "header: plate column"
        if _holds_statistics(grid):
            roles |= dict.fromkeys(grid.rows.values(), "statistic")
        else:
            for number in grid.rows.values():
                roles.pop(number, None)
    return roles


def _column_roles(scans: list[_Scan], width: int) -> list[str]:
    roles = ["not used"] * width
    for scan in scans:
        roles[min(scan.grid.columns) - 1] = "plate row"
        for place in scan.grid.columns:
            roles[place] = "well"
    return roles


def _time_of(grid: Grid) -> tuple[str, list[str]]:
    """The time that the lines above a grid give, or "", and the lines without it."""
    lines = [_TIME_STAMP.sub("", line).strip() for line in grid.lines]
    for form in _TIME_IN_TITLE:
        for index in reversed(range(len(lines))):
            if match := form.search(lines[index]):
                unit = match["unit"] or match["before"] or ""
                if ":" in match["number"]:  # a duration such as 36:00 needs no unit
                    unit = ""
                lines[index] = lines[index].replace(match[0], " ").strip(" ,;:-_()")
                return f"{match['number']} {unit}".strip(), list(filter(None, lines))
    return "", lines
