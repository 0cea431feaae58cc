"""Reading screens from files and DataFrames."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

from fastbranch.errors import InputError
from fastbranch.io.readers.assembly import Assembler
from fastbranch.io.readers.counts import Counts
from fastbranch.io.readers.grouping import Group, find_groups
from fastbranch.io.readers.matrix import find_matrix, read_matrix
from fastbranch.io.readers.options import ReadOptions, column_flag, flag
from fastbranch.io.readers.platemap import read_plate_map
from fastbranch.io.readers.roles import find_header, find_roles, measure_in, role_of
from fastbranch.io.readers.sources import Source, open_source
from fastbranch.io.readers.table import Sheet, listing
from fastbranch.io.readers.tidy import read_tidy
from fastbranch.io.readers.times import is_time_of_day
from fastbranch.io.readers.wells import split_well
from fastbranch.io.readers.wide import read_wide
from fastbranch.screen import Screen
from fastbranch.text import printable


@dataclass(frozen=True)
class Reading:
    """The good screens of a file, and the name and message of each bad one."""

    screens: list[Screen]
    problems: list[tuple[str, str]]


def read_screen(source: Source, **options: Any) -> Screen:
    """Read the one screen in a CSV, TSV, text or Excel file, or in a DataFrame.

    The layout is detected, and the screen's `notes` say what was assumed or left out. The
    options, described in docs/input-files.md, are `layout`, `sheet`, `columns`, `plate_map`,
    `endpoint`, `doses`, `times`, `drug`, `cell_line`, `condition`, `pool`, `time_window`,
    `drug_added`, `schedule`, `encoding`, `decimal`, `time_unit`, `dose_unit`, `measure` and
    `scale`. Raises `InputError` if the file cannot be read, or holds several screens.
    """
    return read_one(source, ReadOptions(**options))


def read_screens(source: Source, **options: Any) -> list[Screen]:
    """Read a screen for each cell line, drug and condition, with the options of `read_screen`.

    A screen that cannot be read is left out with a warning.
    """
    reading = read_file(source, ReadOptions(**options))
    for name, message in reading.problems:
        warnings.warn(printable(f"left out {name}: {message}"), stacklevel=2)
    return reading.screens


def read_one(source: Source, options: ReadOptions) -> Screen:
    """Read a file that must hold exactly one screen."""
    assembler, groups = _prepare(source, options)
    if len(groups) > 1:
        keys = {"cell_line": "line", "drug": "drug", "condition": "conditions"}
        varied = [key for key, part in keys.items() if len({getattr(g, part) for g in groups}) > 1]
        raise InputError(
            f"the file holds {len(groups)} screens: {listing(group.name for group in groups)}. "
            f"Pick one with {' and '.join(map(flag, varied))}, or read all with read_screens()"
        )
    return assembler.build(groups[0])


def read_file(source: Source, options: ReadOptions) -> Reading:
    """Read every screen. A bad one does not stop the rest, but at least one must be good."""
    assembler, groups = _prepare(source, options)
    reading = Reading([], [])
    for group in groups:
        try:
            reading.screens.append(assembler.build(group))
        except InputError as error:
            reading.problems.append((group.name, str(error)))
    if not reading.screens:
        name, message = reading.problems[0]
        lead = f"none of the {len(groups)} screens can be read. {name}: " if groups[1:] else ""
        raise InputError(lead + message)
    return reading


def _prepare(source: Source, options: ReadOptions) -> tuple[Assembler, list[Group]]:
    counts = _read_counts(source, options)
    counts.drop_background()
    groups = find_groups(counts.treatments, options)
    if not groups:
        reasons = sorted(
            {own.omit or "with several drugs" for own in counts.treatments if own.omit or own.doses}
        )
        raise InputError(f"no wells hold a single drug; the wells are {' or '.join(reasons)}")
    return Assembler(counts, options), groups


def _read_counts(source: Source, options: ReadOptions) -> Counts:
    sheets = open_source(source, options.encoding, options.sheet)
    if isinstance(sheets, str):
        raise InputError(f"the file is XML, not counts. A plate map goes in {flag('plate_map')}")
    sheet, layout, row = _locate(sheets, options)
    if layout == "matrix":
        if options.plate_map is not None:
            raise InputError("a matrix names no wells, so a plate map cannot be used with it")
        counts = read_matrix(sheet, row, options)
    else:
        if "time" not in options.columns:
            _refuse_time_of_day(sheet, row)
        reader = read_tidy if layout == "tidy" else read_wide
        plate_map = read_plate_map(options)
        counts = reader(sheet, row, options, plate_map)
        counts.notes += plate_map.notes if plate_map else []
    counts.notes += sheet.notes
    if sheet.name:
        counts.notes.append(f"Read from the sheet {sheet.name!r}.")
    if not counts.metric and measure_in(sheet.name):
        counts.metric = sheet.name
    if not (counts.time_unit or options.time_unit) and "elapsed" in str(sheet.head[row]).lower():
        counts.time_unit = "h"
        counts.notes.append("Elapsed time was taken to be in hours (see --time-unit).")
    return counts


def _refuse_time_of_day(sheet: Sheet, header: int) -> None:
    """Beside a date, 09:30:00 is the time of day, though alone it may be a duration."""
    names = sheet.head[header]
    if not any(role_of(name) == "clock" for name in names):
        return
    time = find_roles([name if role_of(name) == "time" else "" for name in names], {})["time"]
    if is_time_of_day([row[time] for row in sheet.head[header + 1 :]]):
        raise InputError(
            f"column {names[time]!r} seems to hold the time of day. Name the column of elapsed "
            f"times with {column_flag('time')}"
        )


def _locate(sheets: list[Sheet], options: ReadOptions) -> tuple[Sheet, str, int]:
    """The sheet with the counts, its layout, and the row of its header or first numbers."""
    matrix = options.doses is not None or options.times is not None
    if matrix and options.layout not in (None, "matrix"):
        raise InputError(f"--doses and --times are for a matrix, not the {options.layout} layout")
    matrix = matrix or options.layout == "matrix"
    found = []
    for sheet in sheets:
        header = find_header(sheet, "time", options.columns.get("time"))
        if matrix and header is not None and options.layout is None:
            raise InputError("--doses and --times are for a matrix, but the file has a header")
        if matrix and (start := find_matrix(sheet)) is not None:
            found.append((sheet, "matrix", start))
        elif not matrix and header is not None:
            found.append((sheet, options.layout or _layout(sheet.head[header], options), header))
    if len(found) > 1:
        names = listing(sheet.name for sheet, _, _ in found)
        raise InputError(f"the sheets {names} each hold data. Pick one with {flag('sheet')}")
    if found:
        return found[0]
    rows = [row for sheet in sheets for row in sheet.head[:20]]
    if not rows:
        raise InputError("the file is empty")
    widths = [len(row) - row.count("") for row in rows]
    top = next(row for row, width in zip(rows, widths, strict=True) if width >= max(widths) - 1)
    raise InputError(
        f"found no time column with numbers; the table begins {listing(filter(None, top), 8)}. "
        "Times must run down one column, as numbers and not dates, under a header such as "
        f"'Time (h)'. Name another header with {column_flag('time')}, or for a matrix with no "
        f"header give {flag('doses')} and {flag('times')}"
    )


def _layout(names: list[str], options: ReadOptions) -> str:
    roles = [role_of(name) for name in names]
    tidy = {"count", "dose", "well"}
    if tidy & set(options.columns):
        return "tidy"
    # "Dose 1", "Dose 2" and so on head the columns of a wide table, as do wells.
    wells = sum(bool(split_well(name)[1]) for name in names)
    numbered = {"dose2", "dose5"} & set(roles) and not {"count", "well"} & set(roles)
    return "tidy" if tidy & set(roles) and wells < 2 and not numbered else "wide"
