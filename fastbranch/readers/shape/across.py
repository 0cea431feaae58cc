"""Times across the header, and a row for each well."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells
from fastbranch.readers.cells.numbers import NUMBER, readings
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import fold, line_of, listing
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.shape.clock import read_clock
from fastbranch.readers.shape.header import SHARED_HEADERS, HeaderRow, header_around
from fastbranch.readers.shape.layout import Layout, filled_down
from fastbranch.readers.shape.sections import find_sections, preamble_of
from fastbranch.readers.words.dates import is_date
from fastbranch.readers.words.headers import as_written
from fastbranch.readers.words.labels import has_dose, has_dose_with_unit, heads_doses, is_control
from fastbranch.readers.words.marks import is_replicate_name, is_statistic, split_mark, unmarked
from fastbranch.readers.words.roles import drug_named_in, role_of
from fastbranch.readers.words.times import is_elapsed_time
from fastbranch.readers.words.transforms import split_transform
from fastbranch.readers.words.wells import is_well

KIND = "times-across"
# What may stand around a time in a header: "T24", "t = 24 h", "Time_24", and R's "X24.h". After
# it, as in "24 h (2)" or "T24_b", may come a replicate.
_AROUND_TIME = re.compile(
    rf"(?P<lead>x|t|time(?:point)?|day|d(?=\d))?[ =:]*(?P<number>{NUMBER})[ .]?(?P<unit>[a-z]*)"
    r"(?:[ -]\(?(?P<replicate>[r#]?\d\d?|[a-c])\)?)?",
    re.IGNORECASE,
)
_AFTER_BAR = re.compile(r"^(?:[a-z]+_?)?\d+_(\d\d?)$", re.IGNORECASE)  # the 5 of "T0_5"
# The roles of columns that, like one of doses, say which well a row is.
_DESCRIBING = ("well", "row", "drug", "replicate")
_ROWS_TO_JUDGE = 6  # that are looked at below a header


class TimesAcross(NamedTuple):
    """A row of times in a sheet's head, of which the first is in column `first`.

    `other_rows` are the rows of numbers between it and the wells, such as temperatures. `doubt`
    says what else the row might be.
    """

    row: int
    first: int
    other_rows: list[int]
    doubt: str


def find_times_across(sheet: Sheet, options: ReadOptions) -> TimesAcross | None:
    """The first row that holds a run of times, with wells described to the left below it."""
    for index, row in enumerate(sheet.head[:-1]):
        timed = [place for place, cell in enumerate(row) if _split_time(cell)[1]]
        if len(timed) < 2:
            continue
        headings = row[: timed[0]]
        if not headings or any(_is_well_label(cell) or is_date(cell) for cell in headings):
            return None  # the counts have begun, and no row of times stood above them
        filled = [cell for cell in row[timed[0] :] if cell and not is_statistic(cell)]
        below = sheet.head[index + 1 : index + 1 + _ROWS_TO_JUDGE]
        has_counts = any(readings(cells[place]) for cells in below for place in timed)
        labels = [cells[: timed[0]] for cells in below]
        # A row that numbers the cycles, or the upper row of a wide header, has the time below it.
        time_below = any(role_of(cell) == "time" for cells in labels for cell in cells)
        if 2 * len(timed) < len(filled) or not has_counts or time_below:
            continue
        named = any(map(_names_labels, headings if any(headings) else labels[0]))
        labelled = [any(map(_is_well_label, cells)) for cells in labels]
        if not (named or any(labelled) or options.layout == KIND):
            continue
        times = [row[place] for place in timed]
        are_bare = all(map(readings, times)) and not _time_heading(sheet, index, timed[0])
        doubt = _doubt_about_bare_numbers(headings, labelled, times) if are_bare else ""
        before_the_wells = labels[: labelled.index(True)] if any(labelled) and not named else []
        other_rows = [
            index + offset
            for offset, cells in enumerate(before_the_wells, 1)
            if any(cells) and any(map(readings, below[offset - 1]))
        ]
        return TimesAcross(index, timed[0], other_rows, doubt)
    return None


def across_layout(sheet: Sheet, across: TimesAcross, options: ReadOptions) -> Layout:
    """The layout of a sheet with times across the header."""
    _refuse_doubts(sheet, across, options)
    first = across.first
    names = list(as_written(sheet.head[across.row], framed=False))
    headed = list(range(first, len(names)))

    def is_data(cells: list[str]) -> bool:
        labels = list(filter(None, cells[:first]))
        return bool(across.other_rows) or (bool(labels) and not any(map(_names_labels, labels)))

    header, span = header_around(sheet, across.row, range(first), headed, is_data, doses_given=True)
    for lower in sheet.head[across.row + 1 : span.stop]:  # it may name the first columns
        names[:first] = [name or cell for name, cell in zip(names[:first], lower, strict=False)]
    span = range(span.start, max([span.stop - 1, *across.other_rows]) + 1)
    # Times that are evenly spaced out head replicates, unless each row is one named well.
    gaps = set(np.diff([*(place for place in headed if names[place]), len(names)]))
    spaced = len(gaps) == 1 and gaps != {1} and {"well", "row"}.isdisjoint(map(role_of, names))
    times = _times_of_columns(header, sheet.row_numbers[across.row], spaced)
    timed = [place for place, time in zip(headed, times, strict=True) if time]
    numeric = [] if any("." in names[place] for place in timed) else timed  # 24.0 would become 24
    notes = ["Read with times across the header, and a row for each well."]
    table = sheet.table(span.stop, names, options.decimal, numeric)
    layout = Layout(KIND, sheet, table, notes, header=header)
    titles = find_sections(layout, span, _rows_of_wells(layout, span, timed), timed[0] - 1, timed)
    layout.row_roles[sheet.row_numbers[across.row]] = "header: time"
    layout.row_roles |= {sheet.row_numbers[row]: "instrument" for row in across.other_rows}
    table = layout.table
    values = [place for place in timed if names[place] or any(table.columns[place].texts)]
    if spaced and len(header) == 1:
        notes.append(SHARED_HEADERS)
    layout.stack([*_labels(table, timed), titles], values, headed, role="count")

    heading = _time_heading(sheet, across.row, first) or "time"
    clock = Column.of(times, heading, None, origins=Column.of(names[first:], "", None))
    above = table.derived([clock], table.rows)
    layout.time_unit = read_clock(above, 0, preamble_of(sheet, span.start), options, notes)
    position = np.repeat(np.array(values) - first, len(table.rows))
    layout.table.columns.append(above.columns[0].take(position))
    return layout


def _times_of_columns(header: list[HeaderRow], number: int, spaced: bool) -> list[str]:
    """Take the times out of the header's row of this number, and give each column's, or "".

    A column has the time to its left if the times are `spaced` out, or if the header names it
    as a replicate or a statistic.
    """
    (row,) = (row for row in header if row.number == number)
    after_bar = {cell: end[1] for cell in row.cells if (end := _AFTER_BAR.search(cell))}
    if after_bar and {"1", "2", "01", "02"}.isdisjoint(after_bar.values()):
        raise InputError(
            f"{listing(after_bar, 4)} may be times with decimals, or times and replicates. Write "
            "them as in '0.5 h', or as in '24 h rep 1'"
        )
    times, marks = [""], []
    for position, cell in enumerate(row.cells):
        rest, time = _split_time(cell)
        named_below = not cell and any(own.cells[position] for own in header if own.number > number)
        if not time and (spaced or named_below or is_statistic(cell) or is_replicate_name(cell)):
            time = next(filter(None, reversed(times)))
        marks.append(rest if time else "")
        times.append(time)
    row.heading, row.cells, row.role = "", times[1:], "time"
    if any(marks):
        header.append(HeaderRow(number, "", marks, "marks"))
    return row.cells


def _rows_of_wells(layout: Layout, header: range, timed: list[int]) -> Cells:
    """Tell the rows of wells from the titles, headers and statistics among them."""
    table = layout.table
    repeated = {fold(layout.sheet.head[row][timed[0]]) for row in header} - {""}
    has_counts = np.any([np.isfinite(table.numbers(table.columns[p])) for p in timed], axis=0)
    header_again = table.columns[timed[0]].holds(lambda text: fold(text) in repeated)
    first_role = role_of(table.columns[0].name) or "time"
    is_no_well = table.columns[0].holds(  # a lone "N" is a row of a plate
        lambda text: (is_statistic(text) and len(text) > 1) or role_of(text) == first_role
    )
    sound = has_counts & ~header_again & ~is_no_well
    for row in np.flatnonzero(~has_counts & ~header_again).tolist():  # a well with no counts
        headings = table.texts(row)[: timed[0]]
        tests = is_well, is_control, has_dose_with_unit, readings
        sound[row] = all(headings) and any(test(cell) for cell in headings for test in tests)
    return np.asarray(sound)


def _labels(table: CellTable, timed: list[int]) -> list[Column]:
    """The columns that say what each row is."""
    labels = []
    for place in sorted(set(range(len(table.columns))) - set(timed)):
        column = table.columns[place]
        is_among_times = place > timed[0] and (not column.name or place < timed[-1])
        if is_among_times and np.isfinite(table.numbers(column)).any():
            raise InputError(
                f"column {place + 1} has numbers, but no time in its header {column.name!r}. "
                "Give each column its time, and each well a row of its own"
            )
        if role_of(column.name) == "time":  # it heads the row of times, and not its column
            column = replace(column, name="")
        if place < timed[0] or column.name:
            labels.append(filled_down(column))
    return labels


@lru_cache(maxsize=1024)
def _split_time(cell: str) -> tuple[str, str]:
    """A header without its time, and that time as a column of times would spell it, or ""."""
    if not any(map(str.isdigit, cell)):
        return cell, ""
    if is_elapsed_time(cell) or is_date(cell):
        return "", cell
    text, transform, _ = split_transform(cell)
    marks = [transform]
    for kind in ("statistic", "sample size", "metric", "run", "well number", "site", "raw"):
        text, mark = split_mark(text, kind)
        marks.append(mark)
    text = text.replace("_", " ")
    text = text[1:-1] if text.startswith("(") else text
    if match := _AROUND_TIME.fullmatch(text):
        in_days = fold(match["lead"] or "") in ("d", "day")  # "D3" is day 3
        text = line_of([match["number"], match["unit"] or ("d" if in_days else "")])
        marks.append(match["replicate"] and f"rep {match['replicate'].lstrip('rR#')}")
    return (line_of(marks), text) if is_elapsed_time(text) else (cell, "")


def _time_heading(sheet: Sheet, index: int, first: int) -> str:
    """A name such as "Time (h)" to the left of a row of times or just above it, or ""."""
    above = [line_of(sheet.head[index - 1])] if index else []
    names = [*sheet.head[index][:first], *above]
    return next((name for name in names if role_of(name) == "time"), "")


def _names_labels(cell: str) -> bool:
    """Whether a cell is the name of a column that says which well a row is."""
    return role_of(cell) in _DESCRIBING or heads_doses(cell)


def _is_well_label(cell: str) -> bool:
    """Whether a cell names a well or a treatment, and so is no time."""
    if is_elapsed_time(cell) or role_of(cell):
        return False
    return is_well(cell) or has_dose(cell) or has_dose(unmarked(cell))


def _doubt_about_bare_numbers(headings: list[str], labelled: list[bool], cells: list[str]) -> str:
    """What bare numbers across a header might be, other than times, or "" if nothing.

    `labelled` says which of the first rows below them name a well or a treatment.
    """
    values = list(dict.fromkeys(min(readings(cell).values()) for cell in cells))
    if len(values) < 2 or any(later < earlier for earlier, later in pairwise(values)):
        return "doses"
    if values == list(range(1, len(values) + 1)):
        return "replicates' numbers"
    if 2 * sum(labelled) > len(labelled):
        return ""
    roles = [role_of(cell) or ("dose" if drug_named_in(cell) else "") for cell in headings]
    # A lone "Dose" may head the numbers to its right, above a column of times that has no header.
    return "" if sum(map(bool, headings)) > 1 and {"dose", "well", "row"} & set(roles) else "doses"


def _refuse_doubts(sheet: Sheet, across: TimesAcross, options: ReadOptions) -> None:
    """Refuse a header that could be read another way, unless the user has named the layout."""
    number = sheet.row_numbers[across.row]
    if across.doubt and options.layout != KIND:
        raise InputError(
            f"the numbers across row {number} could be times or {across.doubt}. If times run "
            f"across the header, say so with {flag('layout')} {KIND}. Otherwise times must run "
            "down one column, under a header such as 'Time (h)'"
        )
    if across.other_rows and options.layout != KIND:
        others = listing(line_of(sheet.head[row][: across.first]) for row in across.other_rows)
        raise InputError(
            f"times run across the header in row {number}, but the numbers in the rows {others} "
            f"belong to no well. To leave those rows out, use {flag('layout')} {KIND}"
        )
