"""The wide layout: a time column, then a column for each well, as Incucyte writes."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells
from fastbranch.readers.cells.numbers import MISSING, readings
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import fold, line_of, listing
from fastbranch.readers.options import ReadOptions, column_flag
from fastbranch.readers.shape.clock import read_clock, time_column
from fastbranch.readers.shape.header import SHARED_HEADERS, HeaderRow, header_around
from fastbranch.readers.shape.layout import Layout, filled_down
from fastbranch.readers.shape.sections import find_sections, preamble_of
from fastbranch.readers.words.headers import before_r
from fastbranch.readers.words.labels import has_dose, heads_doses
from fastbranch.readers.words.marks import is_read_name, is_replicate_name, split_mark, statistic_in
from fastbranch.readers.words.roles import DESCRIBING, role_of
from fastbranch.readers.words.times import is_elapsed_time
from fastbranch.readers.words.wells import split_well

_ROWS_TO_JUDGE = 10  # that show whether a column holds text


def wide_layout(sheet: Sheet, named: int, options: ReadOptions) -> Layout:
    """The layout of a wide table whose time column is named in row `named` of the sheet's head."""
    names = list(sheet.head[named])
    time = time_column(sheet, named, options)
    headed = _columns_under_the_header(sheet, named, time, options)
    others = sorted(set(range(len(names))) - set(headed))
    header, span = header_around(
        sheet,
        named,
        leading=[place for place in others if place <= time],
        places=headed,
        is_data=lambda cells: is_elapsed_time(cells[time]),
        doses_given=options.plate_map is not None,
    )
    units = [row[time] for row in sheet.head[named + 1 : span.stop]]
    units += [row[time] for row in sheet.head[span.stop :][:1] if ":ss" in row[time]]
    names[time] = line_of([names[time], *(unit for unit in units if role_of(unit) in ("", "time"))])
    notes = [f"Read as a wide table, with time = {names[time]!r} and a column for each well."]
    may_be_from_r = len(header) == 1 and options.plate_map is None  # with a map, X10 is a well
    if may_be_from_r and (restored := before_r([names[place] for place in headed])):
        header[0].cells = restored
        notes.append("The headers were taken as R writes them, so that X10 is the dose 10.")
    for position, place in enumerate(headed):
        names[place] = line_of(row.cells[position] for row in header)

    table = sheet.table(span.stop, names, options.decimal, numeric=[time, *headed])
    layout = Layout("wide", sheet, table, notes, header=header, names=sheet.head[named])
    layout.time_unit = read_clock(table, time, preamble_of(sheet, span.start), options, notes)
    titles = find_sections(layout, span, _rows_of_counts(table, time, headed), time, headed)
    table = layout.table
    values = _columns_of_values(table, headed, notes)
    merged = {
        place
        for number, first, last in sheet.merged
        if number in sheet.row_numbers[span.start : span.stop] and first in headed
        for place in range(first + 1, last + 1)
    }
    if _share_headers(table, header, headed, values, merged):
        notes.append(SHARED_HEADERS)
    labels = [table.columns[place] for place in others if names[place]]
    labels = [label if label.role else filled_down(label) for label in labels]
    layout.stack([*labels, titles], values, headed, role="well")
    return layout


def replicate_columns(names: list[str]) -> list[int]:
    """The places of headers such as "Rep 1", "Count 2" or "3", if another column has doses."""
    if not any(map(heads_doses, names)):
        return []
    split = (split_mark(name, "metric") for name in names)
    places = [
        place
        for place, (rest, metric) in enumerate(split)
        if is_replicate_name(rest) or (rest.isdecimal() and (metric or {"1", "2"} <= {*names}))
    ]
    has_one_count = any(
        role_of(name) == "count" for name in set(names) - {names[p] for p in places}
    )
    return places if len(places) > 1 and not has_one_count else []


def _columns_under_the_header(
    sheet: Sheet, named: int, time: int, options: ReadOptions
) -> list[int]:
    """The columns that may hold values: those after the time, or else all before it.

    A column that describes whole rows, such as the drug or a remark, has a name of its own.
    """
    names = sheet.head[named]
    if replicates := replicate_columns(names):
        return sorted({*replicates, *(p for p, name in enumerate(names) if statistic_in(name))})
    chosen = {fold(str(name)) for name in options.chosen.values()} - {""}
    timed = (row for row in sheet.head[named + 1 :] if is_elapsed_time(row[time]))
    sample = list(islice(timed, _ROWS_TO_JUDGE))

    def describes_rows(place: int) -> bool:
        name, role = names[place], role_of(names[place])
        if place == time or role in ("clock", "time") or fold(name) in chosen:
            return True
        if role in DESCRIBING and not re.search(r"\d", name):
            return True
        if any(readings(row[place]) for row in sample) or _names_a_well(name):
            return False
        return role == "remark" or any(row[place].casefold() not in MISSING for row in sample)

    free = [place for place in range(len(names)) if not describes_rows(place)]
    if not free or free[-1] < time:
        return free
    return [place for place in free if place > time or _names_a_well(names[place])]


def _names_a_well(name: str) -> bool:
    return has_dose(name) or bool(split_well(split_mark(name, "metric")[0].lstrip(": "))[1])


def _rows_of_counts(table: CellTable, time: int, wells: list[int]) -> Cells:
    """Which rows are plainly counts.

    Instruments fill a run that was stopped early with rows that have a time of 0 and no counts.
    A plate reader titles each of its reads with a wavelength, which looks like a time.
    """
    times = table.numbers(table.columns[time])
    sound = np.isfinite(times)
    not_later = np.r_[False, times[1:] <= np.fmax.accumulate(times)[:-1]]
    before_text = np.r_[~sound[1:], False]
    for row in np.flatnonzero(not_later | before_text & sound)[::-1]:
        ends_block = row + 1 == len(sound) or not sound[row + 1]
        is_odd = not_later[row] or is_read_name(table.columns[time].text(row))
        if ends_block and is_odd:
            sound[row] &= any(readings(table.columns[place].text(row)) for place in wells)
    return sound


def _columns_of_values(table: CellTable, headed: list[int], notes: list[str]) -> list[int]:
    """The columns that have numbers, and wells whose numbers cannot be read, such as "9%"."""

    def holds_values(column: Column) -> bool:
        if np.isfinite(table.numbers(column)).any():
            return True
        return _names_a_well(column.name) and any(text[:1].isdigit() for text in column.texts)

    holding = {place: holds_values(table.columns[place]) for place in headed}
    empty = [table.columns[place].name for place in headed if not holding[place]]
    if any(empty):
        notes.append(f"Left out columns with no numbers: {listing(filter(None, empty), 4)}.")
    if not any(holding.values()):
        raise InputError(
            f"no column of counts found. For a row for each count, use {column_flag('count')}"
        )
    return [place for place in headed if holding[place]]


def _share_headers(
    table: CellTable,
    header: list[HeaderRow],
    headed: list[int],
    values: list[int],
    merged: set[int],
) -> bool:
    """Give columns with no header that of the column to their left, where the file shows that.

    It does so by `merged` cells, or by having the same number of columns under every header.
    Returns whether there were any.
    """
    above = dict(zip(headed, zip(*(row.cells for row in header), strict=True), strict=True))
    starts: list[int] = []
    start_of = {}  # for each column that adds nothing to the header on its left
    for place, cells in above.items():
        left = above[starts[-1]] if starts else ("",) * len(header)
        repeats = all(cell in ("", same) for cell, same in zip(cells, left, strict=True))
        if any(cells) and not (repeats and left[-1] and not cells[-1]):
            starts.append(place)
        elif starts:
            start_of[place] = starts[-1]
    edges = [*starts, values[-1] + 1]
    # An empty column may be a missing replicate, or may only set two tables apart.
    spans = edges, np.searchsorted(values, edges).tolist()
    of_wells = np.array([not statistic_in(line_of(above[place])) for place in starts], bool)
    regular = len(starts) > 1 and any(len(set(np.diff(own)[of_wells])) == 1 for own in spans)
    shared = {place: start for place, start in start_of.items() if regular or place in merged}
    for place in (place for place in values if place not in shared and not any(above[place])):
        row = table.rows[np.isfinite(table.numbers(table.columns[place])).argmax()]
        raise InputError(
            f"row {row}, column {place + 1}: a number with no header. If the column is a "
            "replicate, repeat the header above it"
        )
    for level, own in enumerate(header):
        own.cells = [above[shared.get(place, place)][level] for place in headed]
    return not shared.keys().isdisjoint(values)
