"""Detecting the wide layout: a time column, then a column for each well, as Incucyte writes."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.blocks import Block, find_blocks
from fastbranch.readers.captions import METRIC, line_of
from fastbranch.readers.counts import Treatment, check_counts
from fastbranch.readers.detect_header import HeaderRow, detect_header
from fastbranch.readers.detect_time import detect_time_axis, time_column
from fastbranch.readers.headers import before_r
from fastbranch.readers.labels import has_dose, read_labels
from fastbranch.readers.layout import TimeAxis, WideLayout, WideWell
from fastbranch.readers.numbers import MISSING, readings
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.platemap import NEEDS_MAP, PlateMap
from fastbranch.readers.roles import ROW_ROLES, find_roles, role_of
from fastbranch.readers.sections import Sections, find_sections, preamble_of
from fastbranch.readers.table import CellTable, Column, Sheet, fold, listing
from fastbranch.readers.times import is_elapsed_time, read_times
from fastbranch.readers.wells import split_well, well_key, wells_last
from fastbranch.readers.wide_columns import HeadedColumn, find_wells, headed_columns

_ROWS_TO_JUDGE = 10  # that show whether a column holds text


def detect_wide(
    sheet: Sheet, named: int, options: ReadOptions, plate_map: PlateMap | None
) -> WideLayout:
    """The layout of a wide table whose time column is named in row `named` of the sheet's head."""
    names = list(sheet.head[named])
    places = _places_of_roles(names, options)
    time = places["time"]
    column_roles = ["date" if role_of(name) == "clock" else "not used" for name in names]
    for role, place in places.items():
        column_roles[place] = role.replace("_", " ")
    free = [
        place
        for place, name in enumerate(names)
        if place not in places.values() and role_of(name) not in ("clock", "time")
    ]

    # The header, and what it says about each column that has no role.
    headed = _columns_under_the_header(sheet, named, time, free)
    header = detect_header(sheet, named, time, headed, has_plate_map=plate_map is not None)
    header_rows = range(header[0].index, header[-1].index + 1)
    notes: list[str] = []
    may_be_from_r = len(header) == 1 and plate_map is None  # with a map, X10 is a well
    if may_be_from_r and (restored := before_r([names[place] for place in headed])):
        header[0].cells = restored
        notes.append("The headers were taken as R writes them, so that X10 is the dose 10.")
    columns = [
        HeadedColumn(place, names[place]) for place in free if place not in headed and names[place]
    ]
    columns += headed_columns(header, headed)
    for column in columns:
        names[column.place] = column.name
    units = [sheet.head[row.index][time] for row in header if row.index > named]
    names[time] = line_of([names[time], *(unit for unit in units if role_of(unit) in ("", "time"))])
    notes.insert(
        0, f"Read as a wide table, with time = {names[time]!r} and a column for each well."
    )

    # The rows of counts.
    table = sheet.table(header_rows.stop, names, options.decimal)
    axis = detect_time_axis(table, time, preamble_of(sheet, header_rows.start), options, notes)
    sections = _sections(sheet, table, header_rows, axis, headed)
    table = sections.table
    check_counts(len(table.rows) * (len(names) - len(places)))
    for row in header:
        sections.row_roles[sheet.row_numbers[row.index]] = f"header: {row.role.replace('_', ' ')}"

    # The wells, each described by the first of its columns.
    merged = _merged_columns(sheet, header_rows, headed)
    wells = find_wells(table, columns, merged, column_roles, notes)
    first_columns = [well[0] for well in wells]
    _refuse_wells_outside_header(first_columns, header, headed)
    labels, treatments = _describe(table, first_columns, plate_map)

    # The blocks that the rows are stacked in.
    roles = {role: table.columns[place] for role, place in places.items()}
    text_places = [place for place in free if _is_text(table, table.columns[place])]
    texts = [table.columns[place] for place in text_places]
    times = read_times(table, axis)[0]
    block_of_row, blocks = find_blocks(sections, times, roles, texts, bool(options.endpoint))
    if len(blocks) > 1:
        notes.append(f"The rows are {len(blocks)} stacked blocks, each with wells of its own.")
    for place in text_places:
        if names[place] in dict(blocks[0].conditions):
            column_roles[place] = "condition"
    if plate_map is None:
        blocks = _prefer_cell_lines_in_headers(blocks, treatments)
    return WideLayout(
        kind="wide",
        sheet=sheet,
        table=table,
        row_roles=sections.row_roles,
        column_roles=column_roles,
        chosen_columns={role: sheet.head[named][place] for role, place in places.items()},
        metric=line_of([sections.captions[0].metric, first_columns[0].about.get("metric", "")]),
        metric_condition=METRIC,
        endpoint=bool(options.endpoint),
        notes=notes + sections.notes,
        time=axis,
        wells=[
            WideWell(label, tuple(column.place for column in well))
            for label, well in zip(labels, wells, strict=True)
        ],
        block=block_of_row,
        block_labels=[block.label for block in blocks],
        treatments=[block.treat(treatment) for treatment in treatments for block in blocks],
    )


def _places_of_roles(names: list[str], options: ReadOptions) -> dict[str, int]:
    """The columns of the time and of what describes whole rows. Any other name is a well's."""
    role_names = [name if _is_role(name, options) else "" for name in names]
    places = find_roles(role_names, options.chosen)
    places["time"] = time_column(names, places.get("time"), options)
    return places


def _merged_columns(sheet: Sheet, header: range, headed: list[int]) -> set[int]:
    """The columns whose header a workbook has merged with the one to its left."""
    header_numbers = sheet.row_numbers[header.start : header.stop]
    return {
        place
        for number, first, last in sheet.merged
        if number in header_numbers and first in headed
        for place in range(first + 1, last + 1)
    }


def _refuse_wells_outside_header(
    wells: list[HeadedColumn], header: list[HeaderRow], headed: list[int]
) -> None:
    if len(header) == 1:
        return
    for column in wells:
        if column.place not in headed:
            raise InputError(
                f"column {column.name!r} has numbers, but is not among the wells that the header's "
                "rows describe. Put the time column before all the wells"
            )


def _prefer_cell_lines_in_headers(blocks: list[Block], treatments: list[Treatment]) -> list[Block]:
    """Drop a cell line that stands above all blocks, if the headers name lines more exactly."""
    one_line_above = len({block.caption_line for block in blocks}) == 1
    if one_line_above and any(treatment.line for treatment in treatments):
        return [block._replace(caption_line="") for block in blocks]
    return blocks


def _is_role(name: str, options: ReadOptions) -> bool:
    chosen = fold(name) in (fold(str(choice)) for choice in options.chosen.values())
    return chosen or (role_of(name) in ("time", *ROW_ROLES) and not re.search(r"\d", name))


def _columns_under_the_header(sheet: Sheet, named: int, time: int, free: list[int]) -> list[int]:
    """The columns that the header's rows describe: those after the time, or else all before it.

    A column of text, such as remarks, has a name of its own, and no part in the other rows.
    """
    timed = (row for row in sheet.head[named + 1 :] if is_elapsed_time(row[time]))
    sample = list(islice(timed, _ROWS_TO_JUDGE))

    def holds_text(place: int) -> bool:
        if any(readings(row[place]) for row in sample):
            return False
        has_words = any(row[place].casefold() not in MISSING for row in sample)
        name = sheet.head[named][place]
        is_named_well = has_dose(name) or bool(split_well(name)[1])
        return not is_named_well and (has_words or role_of(name) == "remark")

    numeric = [place for place in free if not holds_text(place)]
    return [place for place in numeric if place > time] or numeric


def _is_text(table: CellTable, column: Column) -> bool:
    """Whether a column has a name of no known role, and no numbers."""
    unknown = bool(column.name) and not role_of(column.name)
    return unknown and column.cells.dtype == object and not np.isfinite(table.numbers(column)).any()


def _sections(
    sheet: Sheet, table: CellTable, header: range, axis: TimeAxis, wells: list[int]
) -> Sections:
    """Tell the rows of counts from the titles, headers and footer among them."""
    times = read_times(table, axis)[0]
    sound = np.isfinite(times)
    # Instruments fill a run that was stopped early with rows that have a time of 0 and no counts.
    latest_so_far = np.fmax.accumulate(times)
    not_later = np.flatnonzero(times[1:] <= latest_so_far[:-1]) + 1
    for row in not_later[::-1]:
        ends_block = row + 1 == len(sound) or not sound[row + 1]
        if ends_block and not any(readings(table.columns[place].text(row)) for place in wells):
            sound[row] = False
    return find_sections(sheet, table, header, sound, axis.column, wells)


def _describe(
    table: CellTable, columns: list[HeadedColumn], plate_map: PlateMap | None
) -> tuple[list[str], list[Treatment]]:
    """The label and the treatment of each well."""
    names = wells_last([column.label for column in columns])
    labels = _labels(names, columns)
    several_metrics = len({fold(column.about.get("metric", "")) for column in columns}) > 1
    known = []
    for column in columns:
        conditions = column.conditions
        if several_metrics:
            conditions += ((METRIC, column.about.get("metric", "(none)")),)
        known.append(
            Treatment(
                line=column.about.get("cell_line", ""),
                plate=column.about.get("plate", ""),
                conditions=conditions,
            )
        )
    if plate_map:
        return labels, [plate_map.look_up(*pair) for pair in zip(labels, known, strict=True)]
    treatments = []
    for column, spelled, about in zip(columns, _spelled(table, names), known, strict=True):
        _refuse_number_in_name(column, spelled)
        line = line_of([about.line, spelled.line])
        treatments.append(
            spelled._replace(line=line, plate=about.plate, conditions=about.conditions)
        )
    return labels, treatments


def _labels(names: list[str], columns: list[HeadedColumn]) -> list[str]:
    """Each column's well, or else its name, which is numbered if it is repeated."""
    seen: dict[tuple[str, ...], int] = {}
    labels = []
    for name, column in zip(names, columns, strict=True):
        well = split_well(name)[1]
        key = well_key(well or name), column.about.get("metric", ""), column.about.get("plate", "")
        seen[key] = seen.get(key, 0) + 1
        if well and seen[key] > 1:
            raise InputError(f"well {well} has two columns. Export one metric at a time")
        labels.append(well or (name if seen[key] == 1 else f"{name} #{seen[key]}"))
    return labels


def _spelled(table: CellTable, names: list[str]) -> list[Treatment]:
    """The treatment that each name spells."""
    texts, wells = zip(*map(split_well, names), strict=True)
    # A label that is only "(B2)" has left out its drug, whereas a bare "B2" says nothing.
    labels = [
        text or ("Control" if "(" in name else "") for text, name in zip(texts, names, strict=True)
    ]
    treatments = read_labels(labels, table.number)
    if not any(treatment and treatment.doses for treatment in treatments) and any(wells):
        raise InputError(NEEDS_MAP)
    unread = [name for name, treatment in zip(names, treatments, strict=True) if not treatment]
    if unread:
        raise InputError(
            f"no dose in the header {listing(unread, 4)}. Write it as 'Drug 10 nM' or 'Control', "
            f"or give a plate map with {flag('plate_map')}. If the file has a row for each "
            f"count, use {column_flag('count')}"
        )
    return [treatment for treatment in treatments if treatment]


def _refuse_number_in_name(column: HeadedColumn, treatment: Treatment) -> None:
    """A number that had a cell of its own must have become the dose, and not part of a name."""
    words = {word for dose in treatment.doses for word in dose.drug.split()}
    words |= set(treatment.line.split())
    strays = [number for number in column.numbers if number in words]
    doses = {0, *(dose.value for dose in treatment.doses)}
    if treatment.doses and column.dose and doses.isdisjoint(readings(column.dose).values()):
        strays.append(column.dose)
    if strays:
        raise InputError(
            f"the header of column {column.place + 1} reads as {column.name!r}, which makes "
            f"{strays[0]} part of a name. Write what each row of the header holds in its first "
            "cell, such as 'Drug', 'Dose' or 'Replicate'"
        )
