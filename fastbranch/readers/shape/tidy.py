"""The tidy layout: a row for each count, as in Thunor and GR calculator files."""

from __future__ import annotations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import listing
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.shape.clock import read_clock, time_column
from fastbranch.readers.shape.layout import Layout, check_counts, filled_down
from fastbranch.readers.shape.sections import find_sections, preamble_of
from fastbranch.readers.words.marks import is_unit_of_values
from fastbranch.readers.words.roles import chosen_place, dose_unit_in, role_of, tie_error, unclaimed
from fastbranch.readers.words.times import is_elapsed_time
from fastbranch.readers.words.transforms import split_transform
from fastbranch.readers.words.value_names import MARKER_ROLES, count_candidates, marker_role


def tidy_layout(sheet: Sheet, header: int, options: ReadOptions, timed: bool = True) -> Layout:
    """The layout of a tidy table whose columns are named in row `header` of the sheet's head.

    The GR calculator's files may not be `timed`, as all their rows are from the end of the assay.
    """
    names = sheet.head[header]
    sheet.refuse_error_cells([header], range(len(names)), "headers")
    roles = _columns_of_values(unclaimed(names, options), options)
    values = list(roles)
    time = time_column(sheet, header, options) if timed else values[0]
    has_units = header + 2 < len(sheet.head) and _is_row_of_units(sheet.head[header + 1], time)
    start = header + 1 + has_units
    if has_units:
        units = (unit.strip("()[]-") for unit in sheet.head[header + 1])
        pairs = zip(names, units, strict=True)
        names = [f"{name} ({unit})" if name and unit else name for name, unit in pairs]
    counts = [place for place in values if roles[place] == "count"]
    numeric = [time, *counts, *_numeric(sheet, header, start)]
    table = sheet.table(start, names, options.decimal, numeric)
    for place, role in roles.items():
        table.columns[place].role = role

    layout = Layout("tidy", sheet, table, names=sheet.head[header])
    if timed:
        preamble = preamble_of(sheet, header)
        layout.time_unit = read_clock(table, time, preamble, options, layout.notes)
    sound = np.isfinite(table.numbers(table.columns[time]))
    _doubt_the_last_rows(table, sound, values)
    titles = find_sections(layout, range(header, start), sound, key=time, values=values[:1])
    if has_units:
        layout.row_roles[sheet.row_numbers[header + 1]] = "header: unit"
    table = layout.table
    check_counts(len(table.rows))
    _refuse_cells_past_the_header(table)
    if not timed:
        table.columns.append(_end_of_assay(len(table.rows), options, layout.notes))
    times = table.numbers(table.roles["time"])
    labels = [own if own.role else filled_down(own, times) for own in table.columns]
    layout.table = table.derived([*labels, titles], table.rows)
    return layout


def _columns_of_values(names: list[str], options: ReadOptions) -> dict[int, str]:
    """The role of each column that may hold the counts, and then of any with a marker's reading."""
    chosen = {
        role: chosen_place(names, role, name) for role, name in options.chosen.items() if name != ""
    }
    free = ["" if place in chosen.values() else name for place, name in enumerate(names)]
    markers = {chosen[role]: role for role in MARKER_ROLES if role in chosen}
    for role in (role for role in MARKER_ROLES if role not in options.chosen):
        places = [place for place, name in enumerate(free) if marker_role(name) == role]
        if len(places) > 1:
            raise tie_error(role, [names[place] for place in places])
        markers |= dict.fromkeys(places, role)
    counts = [chosen["count"]] if "count" in chosen else []
    if "count" not in options.chosen:
        counts = count_candidates(free)
    if not counts:
        raise InputError(
            f"no count column among {listing(filter(None, names))}. Name it with "
            f"{column_flag('count')}, or name a column for each replicate as in 'Rep 1'"
        )
    if totals := [place for place in counts if place not in markers]:
        return dict.fromkeys(totals, "count") | markers
    return dict.fromkeys(counts, "count")  # a column such as "Resistant cells" is itself the count


def _end_of_assay(height: int, options: ReadOptions, notes: list[str]) -> Column:
    """A column of times for a table that has none."""
    times = [time for time in options.times or [1.0] if time]
    if len(times) != 1:
        raise InputError(f"the table has no times, so {flag('times')} must be one: when it ended")
    if options.times is None:
        notes.append(
            "The table has no times, so the assay's length is the unit of time. Give the time "
            "at which it ended with --times."
        )
    return Column(np.full(height, times[0]), role="time")


def _doubt_the_last_rows(table: CellTable, sound: Cells, values: list[int]) -> None:
    """A footer may happen to have a number in the time column, but it has few other cells."""
    for row in reversed(range(len(sound))):
        cells = table.texts(row)
        has_value = any(readings(cells[place]) for place in values)
        sparse = not has_value and 2 * sum(map(bool, cells)) <= len(cells)
        if sparse or cells[0].endswith(":"):
            sound[row] = False
        elif sound[row]:
            return


def _is_row_of_units(cells: list[str], time: int) -> bool:
    """Whether the row below the header mostly gives units, such as h, nM and cells."""
    filled = list(filter(None, cells))
    if is_elapsed_time(cells[time]) or any(map(readings, filled)):
        return False
    known = (
        role_of(cell.strip("()[]")) == "time"
        or dose_unit_in(cell)
        or is_unit_of_values(cell)
        or split_transform(cell)[2]
        for cell in filled
    )
    return 2 * sum(map(bool, known)) >= len(filled)


def _numeric(sheet: Sheet, header: int, start: int) -> list[int]:
    """The columns of doses and replicates that may be parsed as numbers, which is faster."""
    rows = sheet.head[start:]

    def is_numeric(place: int, role: str) -> bool:
        if role == "replicate":
            return all(cell.isdigit() and cell[0] != "0" for cell in {row[place] for row in rows})
        return role.startswith("dose")

    roles = map(role_of, sheet.head[header])
    return [place for place, role in enumerate(roles) if is_numeric(place, role)]


def _refuse_cells_past_the_header(table: CellTable) -> None:
    """Refuse numbers beyond the last named column, which show that a row's cells have shifted."""
    last = max(place for place, column in enumerate(table.columns) if column.name)
    for column in table.columns[last + 1 :]:
        spilled = table.numbers(column) >= 0
        if spilled.any():
            raise InputError(
                f"row {table.rows[spilled.argmax()]} has more numbers than the header has names. "
                "Numbers that hold the separator, such as 1,5, must be in quotes"
            )
