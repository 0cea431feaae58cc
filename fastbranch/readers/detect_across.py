"""Detecting times across the header, and stacking the rows of wells into one long table."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.captions import line_of
from fastbranch.readers.counts import check_counts
from fastbranch.readers.dates import is_date
from fastbranch.readers.detect_time import detect_time_axis
from fastbranch.readers.headers import refuse_error_cells
from fastbranch.readers.labels import has_dose, has_dose_with_unit, is_control
from fastbranch.readers.layout import Layout, LongLayout
from fastbranch.readers.long_table import describe_long_table, roles_of_columns
from fastbranch.readers.numbers import NUMBER, readings
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.platemap import PlateMap
from fastbranch.readers.roles import drug_named_in, find_roles, role_of, unclaimed
from fastbranch.readers.sections import Sections, find_sections, preamble_of
from fastbranch.readers.summaries import is_statistic, split_metric, statistic_in
from fastbranch.readers.table import Cells, CellTable, Column, Sheet, fold, listing
from fastbranch.readers.times import is_elapsed_time
from fastbranch.readers.wells import is_well

KIND = "times-across"
# What may stand around a time in a header: "T24", "t = 24 h", "Time_24", and R's "X24.h".
_AROUND_TIME = re.compile(
    rf"(?P<lead>x|t|time(?:point)?|d(?=\d))?[ _=:]*(?P<number>{NUMBER})[ _.]?(?P<unit>[a-z]*)",
    re.IGNORECASE,
)
# The roles of columns that say which well a row is.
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
        if len(times) < 2:
            continue
        first_time = min(times)
        headings = row[:first_time]
        if not headings or any(_is_well_label(cell) or is_date(cell) for cell in headings):
            return None  # the counts have begun, and no row of times stood above them
        mostly_times = 2 * len(times) >= sum(map(bool, row[first_time:]))
        below = sheet.head[index + 1 : index + 1 + _ROWS_TO_JUDGE]
        has_counts = any(readings(cells[place]) for cells in below for place in times)
        labels = [cells[:first_time] for cells in below]
        # A row that numbers the cycles, or the upper row of a wide header, has the time below it.
        time_below = any(role_of(cell) == "time" for cells in labels for cell in cells)
        if not mostly_times or not has_counts or time_below:
            continue
        named = any(role_of(cell) in _DESCRIBING or drug_named_in(cell) for cell in headings)
        labelled = [any(map(_is_well_label, cells)) for cells in labels]
        if not (named or any(labelled) or options.layout == KIND):
            continue
        doubt = ""
        bare_numbers = all(readings(row[place]) for place in times)
        if bare_numbers and not _time_heading(sheet, index, headings):
            doubt = _doubt_about_bare_numbers(headings, labelled, list(times.values()))
        before_the_wells = labelled.index(True) if any(labelled) and not named else 0
        other_rows = list(range(index + 1, index + 1 + before_the_wells))
        return TimesAcross(row=index, times=times, other_rows=other_rows, doubt=doubt)
    return None


def _time_heading(sheet: Sheet, index: int, headings: list[str]) -> str:
    """A name such as "Time (h)" to the left of a row of times or just above it, or ""."""
    above = [line_of(sheet.head[index - 1])] if index else []
    return next((name for name in [*headings, *above] if role_of(name) == "time"), "")


def detect_across(
    sheet: Sheet, across: TimesAcross, options: ReadOptions, plate_map: PlateMap | None
) -> LongLayout:
    """The layout of a sheet with times across the header."""
    _refuse_doubts(sheet, across, options)
    sections = _rows_of_wells(sheet, across, options)
    table = sections.table
    check_counts(len(table.rows) * len(across.times))

    # Stack the table: all its rows for the first time, then all for the second, and so on.
    source_row = np.tile(np.arange(len(table.rows)), len(across.times))
    describing = {
        place: column.take(source_row)
        for place, column in _describing_columns(table, across, options).items()
    }
    stacked = list(describing.values())
    names = unclaimed([column.name for column in stacked], options)
    places = find_roles(names, {**options.chosen, "time": "", "count": ""})
    roles = _times_and_counts(sheet, table, across)
    roles |= {role: stacked[place] for role, place in places.items()}
    if not roles.keys() & {"well", "row", "replicate"}:  # each row is a well
        roles["replicate"] = Column(table.rows[source_row], "replicate")

    first_header = sheet.head[across.row][min(across.times)]
    columns = list(dict.fromkeys([*roles.values(), *stacked]))
    outline = Layout(
        kind=KIND,
        sheet=sheet,
        table=CellTable(
            columns=columns,
            rows=table.rows[source_row],
            decimal=options.decimal,
            point_is_usual=sheet.point_is_usual,
        ),
        row_roles=sections.row_roles,
        metric=sections.captions[0].metric or split_metric(first_header)[1],
        notes=["Read with times across the header, and a row for each well.", *sections.notes],
    )
    from_captions = [column.take(source_row) for column in sections.caption_columns(lone_line=True)]
    preamble = preamble_of(sheet, across.row)
    axis = detect_time_axis(
        outline.table, place=0, preamble=preamble, options=options, notes=outline.notes
    )
    layout = describe_long_table(outline, axis, roles, from_captions, options, plate_map)
    _record_column_roles(layout, describing, across, width=len(table.columns))
    return layout


def _record_column_roles(
    layout: LongLayout, describing: dict[int, Column], across: TimesAcross, width: int
) -> None:
    """Record the role of each of the sheet's columns, as they were before they were stacked."""
    roles = dict(zip(describing, roles_of_columns(layout, list(describing.values())), strict=True))
    unused = [
        column.name
        for place, column in describing.items()
        if column.name and roles[place] == "not used"
    ]
    if unused:
        layout.notes.append(f"Columns that were not used: {listing(unused)}.")
    roles |= dict.fromkeys(across.times, "count")
    layout.column_roles = [roles.get(place, "not used") for place in range(width)]


def _rows_of_wells(sheet: Sheet, across: TimesAcross, options: ReadOptions) -> Sections:
    """Tell the rows of wells from the titles, headers and statistics among them."""
    header = range(across.row, across.row + 1 + len(across.other_rows))
    names = sheet.head[across.row]
    table = sheet.table(header.stop, names, options.decimal)
    timed = list(across.times)
    has_counts = np.any(
        [np.isfinite(table.numbers(table.columns[place])) for place in timed], axis=0
    )
    header_again = np.all([_holds(table.columns[place], names[place]) for place in timed], axis=0)
    sound = has_counts & ~header_again & ~_is_no_well(table.columns[0], names[0])
    for row in np.flatnonzero(~has_counts).tolist():  # a well may have lost all its counts
        headings = table.texts(row)[: timed[0]]
        tests = is_well, is_control, has_dose_with_unit, readings
        names_a_well = any(test(cell) for cell in headings for test in tests)
        sound[row] = all(headings) and names_a_well and not header_again[row]
    sections = find_sections(sheet, table, header, sound, key=timed[0] - 1, values=timed)
    sections.row_roles[sheet.row_numbers[across.row]] = "header: time"
    for index in across.other_rows:
        sections.row_roles[sheet.row_numbers[index]] = "instrument"
    return sections


def _describing_columns(
    table: CellTable, across: TimesAcross, options: ReadOptions
) -> dict[int, Column]:
    """The columns that say what each row is, by their place."""
    first_time = min(across.times)
    describing = {}
    for place, column in enumerate(table.columns):
        if place in across.times:
            continue
        has_numbers = np.isfinite(table.numbers(column)).any()
        if place > first_time and has_numbers and (not column.name or place < max(across.times)):
            if not statistic_in(column.name, beside_statistics=True):
                raise InputError(
                    f"column {place + 1} has numbers, but no time in its header {column.name!r}. "
                    "Give each column its time, and each well a row of its own"
                )
        elif place < first_time or column.name:
            describing[place] = column.filled_down()
    _name_the_labels(describing, first_time, options)
    return describing


def _times_and_counts(sheet: Sheet, table: CellTable, across: TimesAcross) -> dict[str, Column]:
    """The columns of counts, one below another, and beside each count its time."""
    names = sheet.head[across.row]
    heading = _time_heading(sheet, across.row, names[: min(across.times)])
    headers = np.repeat(np.array([names[place] for place in across.times], object), len(table.rows))
    times = np.repeat(np.array(list(across.times.values()), object), len(table.rows))
    counts = np.concatenate([table.columns[place].cells.astype(object) for place in across.times])
    return {
        "time": Column(times, heading or "time", headers),
        "count": Column(counts, "count", headers),
    }


def _time_in(cell: str) -> str:
    """The time that a header gives, as a column of times would spell it, or ""."""
    if not any(map(str.isdigit, cell)):
        return ""
    if is_elapsed_time(cell) or is_date(cell):
        return cell
    text = split_metric(cell)[0].strip("()").replace("_", " ")
    if match := _AROUND_TIME.fullmatch(text):
        unit = match["unit"]
        if not unit and fold(match["lead"] or "") == "d":  # "D3" is day 3
            unit = "d"
        text = f"{match['number']} {unit}".strip()
    return text if is_elapsed_time(text) else ""


def _is_well_label(cell: str) -> bool:
    """Whether a cell names a well or a treatment, and so is no time."""
    return not is_elapsed_time(cell) and not role_of(cell) and (is_well(cell) or has_dose(cell))


def _doubt_about_bare_numbers(headings: list[str], labelled: list[bool], cells: list[str]) -> str:
    """What bare numbers across a header might be, other than times, or "" if nothing.

    `labelled` says which of the first rows below them name a well or a treatment.
    """
    values = [min(readings(cell).values()) for cell in cells]
    if any(later <= earlier for earlier, later in pairwise(values)):
        return "doses"
    if values == list(range(1, len(values) + 1)):
        return "replicates' numbers"
    if 2 * sum(labelled) > len(labelled):
        return ""
    roles = [role_of(cell) or ("dose" if drug_named_in(cell) else "") for cell in headings]
    # A lone "Dose" may head the numbers to its right, above a column of times that has no header.
    if sum(map(bool, headings)) > 1 and {"dose", "well", "row"} & set(roles):
        return ""
    return "doses"


def _refuse_doubts(sheet: Sheet, across: TimesAcross, options: ReadOptions) -> None:
    """Refuse a header that could be read another way, unless the user has named the layout."""
    number = sheet.row_numbers[across.row]
    refuse_error_cells(sheet, [across.row])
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
    return np.array([fold(label) == fold(text) for label in texts])[codes]


def _is_no_well(column: Column, header: str) -> Cells:
    """Which rows are marked as statistics or as headers. A lone "N" is a row of a plate."""
    codes, texts = column.labels()
    marked = [
        (is_statistic(text) and len(text) > 1) or role_of(text) == (role_of(header) or "time")
        for text in texts
    ]
    return np.array(marked)[codes]


def _name_the_labels(describing: dict[int, Column], first_time: int, options: ReadOptions) -> None:
    """Name a column of wells or of treatments whose header does not say which it is."""
    roles = {role_of(column.name) for column in describing.values()} | options.chosen.keys()
    for place, column in describing.items():
        if place > first_time or role_of(column.name) not in ("", "time"):
            continue
        if column.name in options.chosen.values() or drug_named_in(column.name):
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
