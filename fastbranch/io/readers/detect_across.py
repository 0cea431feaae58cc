"""Detecting times across the header, and stacking the rows of wells into one long table."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastbranch.errors import InputError
from fastbranch.io.readers.captions import line_of
from fastbranch.io.readers.counts import check_counts
from fastbranch.io.readers.labels import has_dose
from fastbranch.io.readers.layout import Layout, LongLayout, TimeAxis
from fastbranch.io.readers.long_table import describe_long_table, roles_of_columns
from fastbranch.io.readers.numbers import ERROR_CELL, NUMBER, readings
from fastbranch.io.readers.options import ReadOptions, flag
from fastbranch.io.readers.platemap import PlateMap
from fastbranch.io.readers.roles import drug_named_in, find_roles, role_of, time_unit_in, unclaimed
from fastbranch.io.readers.sections import find_sections
from fastbranch.io.readers.summaries import is_statistic, split_metric
from fastbranch.io.readers.table import Cells, Column, Sheet, Table, fold, listing
from fastbranch.io.readers.times import is_elapsed_time
from fastbranch.io.readers.wells import is_well

KIND = "times-across"
# What may stand around a time in a header: "T24", "t = 24 h", "Time_24", and R's "X24.h".
_AROUND_TIME = re.compile(
    rf"(?P<lead>x|t|time(?:point)?|d(?=\d))?[ _=:]*(?P<number>{NUMBER})[ _.]?(?P<unit>[a-z]*)",
    re.IGNORECASE,
)
_DESCRIBING = ("well", "row", "dose", "drug", "replicate")
_ROWS_TO_JUDGE = 6  # that are looked at below a header


class TimesAcross(NamedTuple):
    """A row of times in a sheet's head. `times` has the text of each, by its column.

    `other_rows` are the rows of numbers between it and the wells, such as temperatures. `doubt`
    says what else the row might be.
    """

    row: int
    times: dict[int, str]
    other_rows: list[int]
    doubt: str


def find_times_across(sheet: Sheet, options: ReadOptions) -> TimesAcross | None:
    """The first row that holds a run of times, with wells described to the left below it."""
    for index, row in enumerate(sheet.head[:-1]):
        times = {place: time for place, cell in enumerate(row) if (time := _time_in(cell))}
        if (
            len(times) < 2
            or not min(times)
            or 2 * len(times) < len(row[min(times) :]) - row[min(times) :].count("")
        ):
            continue
        headings = row[: min(times)]
        below = sheet.head[index + 1 : index + 1 + _ROWS_TO_JUDGE]
        if not any(readings(own[place]) for own in below for place in times):
            continue
        labels = [own[: len(headings)] for own in below]
        named = any(role_of(c) in _DESCRIBING or drug_named_in(c) for c in headings)
        labelled = any(_is_well_label(cell) for own in labels for cell in own)
        titled = bool(index) and role_of(line_of(sheet.head[index - 1])) == "time"
        says_time = titled or any(role_of(cell) == "time" for cell in headings)
        spelled = not all(readings(row[place]) for place in times)
        if says_time and not titled and not named and not labelled:
            continue  # times run down that column
        if options.layout != KIND and not (named or labelled):
            continue
        if any(role_of(cell) == "time" for own in labels for cell in own):
            continue  # this row only counts the cycles, or heads a wide table
        doubt = ""
        if not says_time and not spelled:
            doubt = _doubt_about_bare_numbers(headings, labels, list(times.values()))
        other_rows: list[int] = []
        if labelled and not named:
            while not any(map(_is_well_label, labels[len(other_rows)])):
                other_rows.append(index + 1 + len(other_rows))
        return TimesAcross(index, times, other_rows, doubt)
    return None


def detect_across(
    sheet: Sheet, across: TimesAcross, options: ReadOptions, plate_map: PlateMap | None
) -> LongLayout:
    """The layout of a sheet with times across the header."""
    _refuse_doubts(sheet, across, options)
    header = range(across.row, max([across.row, *across.other_rows]) + 1)
    names = sheet.head[across.row]
    table = sheet.table(header.stop, names, options.decimal)
    timed = list(across.times)
    numbers = [np.isfinite(table.numbers(table.columns[place])) for place in timed]
    header_again = np.logical_and.reduce(
        [_holds(table.columns[place], names[place]) for place in timed]
    )
    sound = np.logical_or.reduce(numbers) & ~header_again
    sound &= ~_is_bookkeeping(table.columns[0])
    sections = find_sections(sheet, table, header, sound, timed[0] - 1, timed)
    sections.row_roles[sheet.row_numbers[across.row]] = "header: time"
    for index in across.other_rows:
        sections.row_roles[sheet.row_numbers[index]] = "instrument"
    table = sections.table
    check_counts(len(table.rows) * len(timed))

    describing = {
        place: column.filled_down()
        for place, column in enumerate(table.columns)
        if place not in across.times and (column.name or place < timed[0])
    }
    _name_the_labels(describing, timed[0], options)
    time_unit = (
        time_unit_in(line_of(names[: timed[0]])) if any(role_of(n) == "time" for n in names) else ""
    )
    if across.row and role_of(above := line_of(sheet.head[across.row - 1])) == "time":
        time_unit = time_unit_in(above)
    each_row = np.tile(np.arange(len(table.rows)), len(timed))
    stacked = {place: column.take(each_row) for place, column in describing.items()}
    free_names = unclaimed([column.name for column in stacked.values()], options)
    chosen = {role: name for role, name in options.columns.items() if role not in ("time", "count")}
    places = find_roles(free_names, chosen | {"time": "", "count": ""})
    roles = {role: list(stacked.values())[at] for role, at in places.items()}
    headers = np.repeat(np.array([names[place] for place in timed], object), len(table.rows))
    times = np.repeat(np.array(list(across.times.values()), object), len(table.rows))
    values = np.concatenate([table.columns[place].cells.astype(object) for place in timed])
    roles["time"] = Column(times, f"time ({time_unit})" if time_unit else "time", headers)
    roles["count"] = Column(values, "count", headers)
    if not roles.keys() & {"well", "row", "replicate"}:  # each row is a well
        roles["replicate"] = Column(table.rows[each_row], "replicate")
    columns = list(dict.fromkeys([roles["time"], *roles.values(), *stacked.values()]))
    from_captions = [column.take(each_row) for column in sections.caption_columns()]
    if line := sections.captions[0].line:
        from_captions.append(Column(np.full(len(each_row), line, object), "cell line"))
    outline = Layout(
        kind=KIND,
        sheet=sheet,
        table=Table(columns, table.rows[each_row], options.decimal, sheet.point_is_usual),
        row_roles=sections.row_roles,
        metric=sections.captions[0].metric or split_metric(names[timed[0]])[1],
        notes=["Read with times across the header, and a row for each well.", *sections.notes],
    )
    layout = describe_long_table(outline, TimeAxis(0), roles, from_captions, options, plate_map)
    known = dict(zip(stacked, roles_of_columns(layout, list(stacked.values())), strict=True))
    known |= dict.fromkeys(timed, "count")
    layout.column_roles = [known.get(place, "not used") for place in range(len(names))]
    if unused := [own.name for at, own in stacked.items() if own.name and known[at] == "not used"]:
        layout.notes.append(f"Columns that were not used: {listing(unused)}.")
    for place, column in enumerate(table.columns):
        if place not in known and np.isfinite(table.numbers(column)).any():
            raise InputError(f"column {place + 1} has numbers, but no time in its header")
    return layout


def _time_in(cell: str) -> str:
    """The time that a header gives, as a column of times would spell it, or ""."""
    if not any(map(str.isdigit, cell)):
        return ""
    if is_elapsed_time(cell):
        return cell
    text = split_metric(cell)[0].strip("()")
    if found := _AROUND_TIME.fullmatch(text):
        unit = found["unit"] or ("d" if fold(found["lead"] or "") == "d" else "")
        text = f"{found['number']} {unit}".strip()
    return text if is_elapsed_time(text.replace("_", " ")) else ""


def _is_well_label(cell: str) -> bool:
    """Whether a cell names a well or a treatment, and so is no time."""
    return not is_elapsed_time(cell) and not role_of(cell) and (is_well(cell) or has_dose(cell))


def _doubt_about_bare_numbers(
    headings: list[str], labels: list[list[str]], cells: list[str]
) -> str:
    """What bare numbers across a header might be, other than times, or "" if nothing."""
    values = [min(readings(cell).values()) for cell in cells]
    if any(later <= earlier for earlier, later in pairwise(values)):
        return "doses"
    if values == list(range(1, len(values) + 1)):
        return "replicates' numbers"
    roles = {role_of(cell) or ("dose" if drug_named_in(cell) else "") for cell in headings if cell}
    if roles <= {"dose"} and not any(_is_well_label(cell) for own in labels for cell in own):
        return "doses"  # above a column of times that has no header
    if not roles & {"dose", "well", "row"}:
        labelled = [any(map(_is_well_label, own)) for own in labels]
        return "" if 2 * sum(labelled) > len(labelled) else "doses"
    return ""


def _refuse_doubts(sheet: Sheet, across: TimesAcross, options: ReadOptions) -> None:
    number = sheet.row_numbers[across.row]
    if errors := list(filter(ERROR_CELL.fullmatch, sheet.head[across.row])):
        raise InputError(
            f"{len(errors)} of the headers are error cells, in row {number}: "
            f"{listing(errors, 4)}. Mend the formulas, or type the headers in"
        )
    if options.layout == KIND:
        return
    if across.doubt:
        raise InputError(
            f"the numbers across row {number} could be times or {across.doubt}. If times run "
            f"across the header, say so with {flag('layout')} {KIND}. Otherwise times must run "
            "down one column, under a header such as 'Time (h)'"
        )
    if across.other_rows:
        others = listing(
            line_of(sheet.head[index][: min(across.times)]) for index in across.other_rows
        )
        raise InputError(
            f"times run across the header in row {number}, but the numbers in the rows {others} "
            f"belong to no well. To leave those rows out, use {flag('layout')} {KIND}"
        )


def _holds(column: Column, text: str) -> Cells:
    """Which cells of a column hold this text."""
    codes, texts = column.labels()
    return np.array([fold(own) == fold(text) for own in texts])[codes]


def _is_bookkeeping(column: Column) -> Cells:
    """Which rows are marked as statistics or as times, and so are no wells."""
    codes, texts = column.labels()
    marked = [(is_statistic(own) and len(own) > 1) or role_of(own) == "time" for own in texts]
    return np.array(marked)[codes]


def _name_the_labels(describing: dict[int, Column], first_time: int, options: ReadOptions) -> None:
    """Name a column of wells or of treatments whose header does not say which it is."""
    roles = {role_of(column.name) for column in describing.values()} | options.columns.keys()
    for place, column in describing.items():
        if place > first_time or role_of(column.name) not in ("", "time"):
            continue
        if column.name in options.columns.values() or drug_named_in(column.name):
            continue
        texts = column.labels()[1]
        if "well" not in roles and 2 * sum(map(is_well, texts)) > len(texts):
            role = "well"
        elif not roles & {"drug", "dose"} and 2 * sum(map(has_dose, texts)) > len(texts):
            role = "drug"
        else:
            continue
        describing[place] = Column(column.cells, role)
        roles.add(role)
