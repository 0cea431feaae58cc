"""The detect step of reading: which sheet holds the counts, and in which layout."""

from __future__ import annotations

from typing import NamedTuple

from fastbranch.errors import InputError
from fastbranch.readers.dates import is_clock_time, is_date
from fastbranch.readers.detect_across import TimesAcross, detect_across, find_times_across
from fastbranch.readers.detect_grids import detect_grids, holds_timed_grids
from fastbranch.readers.detect_tidy import detect_tidy
from fastbranch.readers.detect_wide import detect_wide
from fastbranch.readers.grids import may_hold_grids
from fastbranch.readers.layout import Layout
from fastbranch.readers.matrix import detect_matrix, find_matrix
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.platemap import read_plate_map
from fastbranch.readers.roles import find_header, measure_in, role_of
from fastbranch.readers.table import Sheet, fold, listing
from fastbranch.readers.times import is_elapsed_time
from fastbranch.readers.wells import split_well

_ROWS_TO_QUOTE_FROM = 20  # when no table is found, the error quotes a wide one among these


class _TableInSheet(NamedTuple):
    """A table in a sheet. `row` is where its header or its first numbers are, in the head."""

    sheet: Sheet
    kind: str
    row: int = 0
    across: TimesAcross | None = None


def detect_layout(sheets: list[Sheet], options: ReadOptions) -> Layout:
    """The record of the layout of the one sheet that holds counts."""
    sheet, kind, row, across = _locate(sheets, options)
    if kind == "matrix" and options.plate_map is not None:
        raise InputError("a matrix names no wells, so a plate map cannot be used with it")
    if kind == "matrix" and options.start:
        raise InputError(f"a matrix has no dates, so {flag('drug_added')} must be a number")
    plate_map = read_plate_map(options)
    layout: Layout
    if kind == "matrix":
        layout = detect_matrix(sheet, row, options)
    elif kind == "plate-grids":
        layout = detect_grids(sheet, options, plate_map)
    elif across:
        layout = detect_across(sheet, across, options, plate_map)
    elif kind == "tidy":
        layout = detect_tidy(sheet, row, options, plate_map)
    else:
        layout = detect_wide(sheet, row, options, plate_map)
    if plate_map:
        layout.notes += plate_map.notes
    layout.notes += _notes_on_sheets(sheet, sheets)
    if not layout.metric and measure_in(sheet.name):
        layout.metric = sheet.name
    names = sheet.head[row] if kind in ("tidy", "wide") else [layout.table.columns[0].name]
    layout.usual_time_unit = "h" if any("elapsed" in fold(name) for name in names) else ""
    return layout


def _notes_on_sheets(chosen: Sheet, sheets: list[Sheet]) -> list[str]:
    """The chosen sheet's name and its notes, and which sheets could not be looked at."""
    notes = list(chosen.notes)
    if chosen.name:
        notes.append(f"Read from the sheet {chosen.name!r}.")
    for sheet in sheets:
        if sheet.not_loaded:
            notes.append(f"The sheet {sheet.name!r} was not looked at: {sheet.not_loaded}.")
    return notes


def _locate(sheets: list[Sheet], options: ReadOptions) -> _TableInSheet:
    """The one table of counts. Each search tries every sheet before a less sure one begins."""
    matrix = options.doses is not None or options.times is not None
    if matrix and options.layout not in (None, "matrix"):
        raise InputError(f"--doses and --times are for a matrix, not the {options.layout} layout")
    searches = [_find_table, _find_table_with_odd_times]
    if matrix or options.layout == "matrix":
        searches = [_find_matrix]
    for search in searches:
        tables = [table for sheet in sheets if (table := search(sheet, options))]
        if len(tables) > 1:
            names = listing(table.sheet.name for table in tables)
            raise InputError(f"the sheets {names} each hold data. Pick one with {flag('sheet')}")
        if tables:
            return tables[0]
    raise _nothing_found(sheets)


def _find_matrix(sheet: Sheet, options: ReadOptions) -> _TableInSheet | None:
    """A block of numbers with no header."""
    header = find_header(sheet, "time", options.chosen.get("time"))
    if header is not None and options.layout is None:
        raise InputError("--doses and --times are for a matrix, but the file has a header")
    start = find_matrix(sheet)
    return None if start is None else _TableInSheet(sheet, "matrix", start)


def _find_table(sheet: Sheet, options: ReadOptions) -> _TableInSheet | None:
    """A table whose times are plain to see: in grids' titles, or down a column."""
    if options.layout == "plate-grids":
        return _TableInSheet(sheet, "plate-grids") if may_hold_grids(sheet.head) else None
    if options.layout is None and holds_timed_grids(sheet):
        return _TableInSheet(sheet, "plate-grids")
    if options.layout != "times-across":
        header = find_header(sheet, "time", options.chosen.get("time"), _is_time)
        if header is not None:
            return _TableInSheet(
                sheet, options.layout or _tidy_or_wide(sheet.head[header], options), header
            )
    return None


def _find_table_with_odd_times(sheet: Sheet, options: ReadOptions) -> _TableInSheet | None:
    """A table with dates alone, or with times across, or with times that cannot be read."""
    down_a_column = options.layout in (None, "tidy", "wide")
    header = None
    if down_a_column and "time" not in options.chosen:
        header = find_header(sheet, "clock", None, is_date)
    across = find_times_across(sheet, options) if options.layout in (None, "times-across") else None
    # Beside times across a tidy header, a column of dates says when each well's experiment was.
    dated_wells = header is not None and _tidy_or_wide(sheet.head[header], options) == "tidy"
    if across and (header is None or (dated_wells and header == across.row)):
        return _TableInSheet(sheet, "times-across", across.row, across)
    if down_a_column and header is None:
        header = find_header(sheet, "time", options.chosen.get("time"))
    if down_a_column and header is None:
        header = _time_alone_below_the_header(sheet)
    if header is None:
        return None
    return _TableInSheet(
        sheet, options.layout or _tidy_or_wide(sheet.head[header], options), header
    )


def _time_alone_below_the_header(sheet: Sheet) -> int | None:
    """A row that holds only the name of the time, between a wide header and its first counts."""
    for index in range(1, len(sheet.head) - 1):
        above, row, below = sheet.head[index - 1 : index + 2]
        name, *rest = row
        if role_of(name) == "time" and not any(rest) and any(above[1:]) and _is_time(below[0]):
            return index
    return None


def _is_time(cell: str) -> bool:
    return is_elapsed_time(cell) or is_clock_time(cell) or is_date(cell)


def _tidy_or_wide(names: list[str], options: ReadOptions) -> str:
    """Whether a header with a column of times is that of a tidy table or of a wide one."""
    roles = [role_of(name) for name in names]
    tidy_roles = {"count", "dose", "well"}
    if tidy_roles & set(options.chosen):
        return "tidy"
    # "Dose 1", "Dose 2" and so on head the columns of a wide table, as do wells.
    wells = sum(bool(split_well(name)[1]) for name in names)
    numbered = {"dose2", "dose5"} & set(roles) and not {"count", "well"} & set(roles)
    # So does "Count", if it is the lowest row of the header and stands above every well.
    counts = [fold(name) for name in names if role_of(name) == "count"]
    repeated = len(set(counts)) < len(counts)
    if repeated and not {"dose", "well", "drug"} & set(roles):
        return "wide"
    if wells > 1 or numbered:
        return "wide"
    return "tidy" if tidy_roles & set(roles) else "wide"


def _nothing_found(sheets: list[Sheet]) -> InputError:
    """The error that best says why no sheet holds a table of counts."""
    for sheet in sheets:
        if sheet.not_loaded:
            return InputError(f"the sheet {sheet.name!r} cannot be read: {sheet.not_loaded}")
        last = sheet.head[-1] if sheet.head else []
        if sum(map(bool, last)) > 1 and any(role_of(name) == "time" for name in last):
            return InputError(
                "found no time column with numbers: there are no counts below the header in row "
                f"{sheet.row_numbers[-1]}"
            )
    rows = [row for sheet in sheets for row in sheet.head[:_ROWS_TO_QUOTE_FROM]]
    if not rows:
        return InputError("the file is empty")
    widths = [len(row) - row.count("") for row in rows]
    top = next(row for row, width in zip(rows, widths, strict=True) if width >= max(widths) - 1)
    return InputError(
        f"found no time column with numbers; the table begins {listing(filter(None, top), 8)}. "
        "Times must run down one column under a header such as 'Time (h)', or across the header "
        f"as in '24 h'. Name another header with {column_flag('time')}, or for a matrix with no "
        f"header give {flag('doses')} and {flag('times')}"
    )
