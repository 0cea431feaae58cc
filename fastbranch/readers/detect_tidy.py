"""Detecting the tidy layout: a row for each count, as in Thunor and GR calculator files."""

from __future__ import annotations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.count_column import choose_count, count_candidates, missing_count_error
from fastbranch.readers.counts import check_counts
from fastbranch.readers.detect_time import detect_time_axis, time_column
from fastbranch.readers.headers import refuse_error_cells
from fastbranch.readers.layout import Layout, LongLayout
from fastbranch.readers.long_table import describe_long_table, roles_of_columns
from fastbranch.readers.marker_columns import FRACTION, find_marker_columns, settle_marker_roles
from fastbranch.readers.numbers import readings
from fastbranch.readers.options import ROLES, ReadOptions
from fastbranch.readers.platemap import PlateMap
from fastbranch.readers.roles import (
    dose_unit_in,
    find_roles,
    measure_in,
    refuse_logarithms,
    role_of,
    unclaimed,
)
from fastbranch.readers.sections import find_sections, preamble_of
from fastbranch.readers.summaries import MEAN, MEANS_NOTE, is_unit_of_values, statistic_in
from fastbranch.readers.table import Cells, CellTable, Column, Sheet, combined_codes, listing
from fastbranch.readers.times import is_elapsed_time, read_times

# The roles whose columns together tell wells apart.
_IDENTIFYING = (
    *("well", "row", "column", "replicate", "plate", "site"),
    *("cell_line", "drug", "dose", "schedule"),
)


def detect_tidy(
    sheet: Sheet, header: int, options: ReadOptions, plate_map: PlateMap | None
) -> LongLayout:
    """The layout of a tidy table whose columns are named in row `header` of the sheet's head."""
    names = sheet.head[header]
    refuse_error_cells(sheet, [header])
    free_names = unclaimed(names, options)
    places = find_roles(free_names, {"count": "", **options.chosen})
    time = places["time"] = time_column(free_names, places.get("time"), options)
    candidates = _count_candidates(free_names, places, options)
    markers = find_marker_columns(free_names, options.chosen, places.values())
    totals = [place for place in candidates if place not in markers.values()]
    if totals:  # otherwise a column such as "Resistant cells" is itself the count
        candidates = totals
        places = places | markers
    if not candidates:
        raise missing_count_error(names)

    # The rows of counts.
    has_units = header + 2 < len(sheet.head) and _is_row_of_units(sheet.head[header + 1], time)
    start = header + 2 if has_units else header + 1
    numeric = [*candidates, *_numeric_columns(sheet.head[start:], places)]
    headers = _with_units(names, sheet.head[header + 1]) if has_units else names
    table = sheet.table(start, headers, options.decimal, numeric)
    notes: list[str] = []
    axis = detect_time_axis(table, time, preamble_of(sheet, header), options, notes)
    sound = np.isfinite(read_times(table, axis)[0])
    _doubt_the_last_rows(table, sound, [candidates[0], places.get(FRACTION, candidates[0])])
    sections = find_sections(
        sheet, table, range(header, start), sound, key=time, values=candidates[:1]
    )
    if has_units:
        sections.row_roles[sheet.row_numbers[header + 1]] = "header: unit"
    table = sections.table
    check_counts(len(table.rows))
    _refuse_cells_past_the_header(table)

    # The column that plays each role.
    roles = {role: table.columns[place] for role, place in places.items()}
    roles["count"] = _count_column(table, candidates, roles, notes)
    if markers:
        settle_marker_roles(table, roles, read_times(table, axis)[0], options.chosen)
    if statistic_in(roles["count"].name) == MEAN and not roles.keys() & {"well", "row"}:
        notes.append(MEANS_NOTE)
    metric = roles["count"].name
    if not measure_in(metric) and sections.captions[0].metric:
        metric = sections.captions[0].metric
    outline = Layout(
        kind="tidy",
        sheet=sheet,
        table=table,
        row_roles=sections.row_roles,
        metric=metric,
        notes=notes + sections.notes,
    )
    layout = describe_long_table(
        outline, axis, roles, sections.caption_columns(), options, plate_map
    )
    _record_columns(layout, names)
    return layout


def _count_candidates(names: list[str], places: dict[str, int], options: ReadOptions) -> list[int]:
    """The columns that may hold the counts: the user's choice, or any that are named like them."""
    if "count" in options.chosen:
        return [places["count"]] if "count" in places else []
    return [place for place in count_candidates(names) if place not in places.values()]


def _record_columns(layout: LongLayout, names: list[str]) -> None:
    """Record and note which column plays each role, under the `names` that the file has."""
    table = layout.table
    layout.column_roles = roles_of_columns(layout, table.columns)
    name_of = dict(zip(table.columns, names, strict=True))
    used = {role: name_of[column] for role, column in layout.roles.items() if column in name_of}
    several_drugs = "dose2" in used  # which --column cannot name
    layout.chosen_columns = {
        role: name
        for role, name in used.items()
        if role in ROLES and not (several_drugs and role == "dose")
    }
    described = ", ".join(f"{role.replace('_', ' ')} = {name!r}" for role, name in used.items())
    layout.notes.insert(0, f"Read as a tidy table, with {described}.")
    pairs = zip(names, layout.column_roles, strict=True)
    if unused := [name for name, role in pairs if name and role == "not used"]:
        layout.notes.append(f"Columns that were not used: {listing(unused)}.")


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
        role_of(cell.strip("()[]")) == "time" or dose_unit_in(cell) or is_unit_of_values(cell)
        for cell in filled
    )
    return 2 * sum(map(bool, known)) >= len(filled)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    units = [unit.strip("()[]-") for unit in units]
    return [
        f"{name} ({unit})" if name and unit else name
        for name, unit in zip(names, units, strict=True)
    ]


def _numeric_columns(rows: list[list[str]], places: dict[str, int]) -> list[int]:
    """The columns besides the counts that may be parsed as numbers, which is faster."""
    numeric = [places[role] for role in ("time", "dose") if role in places]
    place = places.get("replicate")
    if place is not None and all(row[place].isdigit() and row[place][0] != "0" for row in rows):
        numeric.append(place)
    return numeric


def _count_column(
    table: CellTable, candidates: list[int], roles: dict[str, Column], notes: list[str]
) -> Column:
    """The candidate that holds the counts."""
    columns = [table.columns[place] for place in candidates]
    if len(columns) == 1:
        refuse_logarithms("count", columns[0].name)
        return columns[0]
    keys = [roles[role].labels()[0] for role in _IDENTIFYING if role in roles]
    return choose_count(table, columns, combined_codes(len(table.rows), *keys), notes)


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
