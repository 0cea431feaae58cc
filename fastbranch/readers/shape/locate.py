"""Which sheets hold counts, and in which layout."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from fastbranch.errors import InputError
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.shape.across import across_layout, find_times_across
from fastbranch.readers.shape.grids import may_hold_grids
from fastbranch.readers.shape.header import find_header
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.shape.matrix import find_matrix, matrix_layout
from fastbranch.readers.shape.tidy import tidy_layout
from fastbranch.readers.shape.timed_grids import grids_layout, holds_timed_grids
from fastbranch.readers.shape.wide import replicate_columns, wide_layout
from fastbranch.readers.words.dates import is_clock_time, is_date
from fastbranch.readers.words.marks import split_mark
from fastbranch.readers.words.roles import role_of
from fastbranch.readers.words.times import is_elapsed_time
from fastbranch.readers.words.wells import split_well

_ROWS_TO_QUOTE_FROM = 20  # when no table is found, the error quotes a wide one among these

# A table that was found in a sheet's head. Calling it reads the rest of the sheet.
Found = Callable[[], Layout]


def locate(sheets: list[Sheet], options: ReadOptions) -> dict[str, Found]:
    """The table in each sheet that has one, by the sheet's name."""
    matrix = options.doses is not None or options.times is not None or options.layout == "matrix"
    searches = (
        [_find_untimed, _find_matrix] if matrix else [_find_table, _find_odd_table, _find_untimed]
    )
    tables: dict[str, Found] = {}
    for search in searches:
        lacking = [sheet for sheet in sheets if sheet.name not in tables]
        if tables and not options.sheets:  # beside a sure table, only a replicate's is looked for
            lacking = [sheet for sheet in lacking if split_mark(sheet.name, "run")[1]]
        tables |= {own.name: table for own in lacking if (table := search(own, options))}
    lacking = [sheet for sheet in sheets if sheet.name not in tables]
    if lacking and (options.sheets or not tables):
        raise _nothing_found(lacking)
    if not tables:
        raise InputError("the file is empty")
    return tables


def _find_matrix(sheet: Sheet, options: ReadOptions) -> Found | None:
    """A block of numbers with no header."""
    misused = f"{flag('doses')} and {flag('times')} are for a matrix"
    if options.layout not in (None, "matrix"):
        raise InputError(f"{misused}, not the {options.layout} layout")
    has_header = find_header(sheet, "time", options.chosen.get("time")) is not None
    if has_header and options.layout is None:
        raise InputError(f"{misused}, but the file has a header")
    start = find_matrix(sheet)
    return None if start is None else partial(matrix_layout, sheet, start, options)


def _find_untimed(sheet: Sheet, options: ReadOptions) -> Found | None:
    """A table of the GR calculator's, with counts at the start and at the end, and no times."""
    header = find_header(sheet, "count")
    if header is None or options.doses or options.layout not in (None, "tidy"):
        return None
    roles = set(map(role_of, sheet.head[header]))
    is_untimed = "initial_count" in roles and "time" not in roles
    return partial(tidy_layout, sheet, header, options, timed=False) if is_untimed else None


def _find_table(sheet: Sheet, options: ReadOptions) -> Found | None:
    """A table whose times are plain to see: in grids' titles, or down a column."""
    if options.layout == "plate-grids":
        return partial(grids_layout, sheet, options) if may_hold_grids(sheet.head) else None
    if options.layout is None and holds_timed_grids(sheet):
        return partial(grids_layout, sheet, options)
    if options.layout == "times-across":
        return None
    return _times_down(
        sheet, find_header(sheet, "time", options.chosen.get("time"), _is_time), options
    )


def _find_odd_table(sheet: Sheet, options: ReadOptions) -> Found | None:
    """A table with dates alone, or with times across, or with times that cannot be read."""
    down_a_column = options.layout in (None, "tidy", "wide")
    header = None
    if down_a_column and "time" not in options.chosen:
        header = find_header(sheet, "clock", None, is_date)
    across = find_times_across(sheet, options) if options.layout in (None, "times-across") else None
    # Beside times across a tidy header, a column of dates says when each well's experiment was.
    if across and (
        header is None or (header == across.row and _is_tidy(sheet.head[header], options))
    ):
        return partial(across_layout, sheet, across, options)
    if down_a_column and header is None:
        header = find_header(sheet, "time", options.chosen.get("time"))
    if down_a_column and header is None:
        header = _time_alone_below_the_header(sheet)
    return _times_down(sheet, header, options)


def _times_down(sheet: Sheet, header: int | None, options: ReadOptions) -> Found | None:
    """The tidy or wide table whose time is named in this row of the head."""
    if header is None:
        return None
    tidy = options.layout == "tidy" if options.layout else _is_tidy(sheet.head[header], options)
    return partial(tidy_layout if tidy else wide_layout, sheet, header, options)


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


def _is_tidy(names: list[str], options: ReadOptions) -> bool:
    """Whether a header with a column of times is that of a tidy table, and not of a wide one."""
    roles = set(map(role_of, names))
    tidy_roles = {"count", "dose", "well"}
    if "count" not in options.chosen and replicate_columns(names):
        return False
    if tidy_roles & set(options.chosen):
        return True
    # "Dose 1", "Dose 2" and so on head the columns of a wide table, as do wells.
    wells = sum(bool(split_well(name)[1]) for name in names)
    numbered = {"dose2", "dose5"} & roles and not {"count", "well"} & roles
    # So does "Count", if it is the lowest row of the header and stands above every well.
    counts = [fold(name) for name in names if role_of(name) == "count"]
    repeated = len(set(counts)) < len(counts) and not {"dose", "well", "drug"} & roles
    return bool(tidy_roles & roles) and not (wells > 1 or numbered or repeated)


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
