"""What the header of a wide table says about each column, and which columns are wells."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.captions import line_of
from fastbranch.readers.detect_header import TREATMENT_ROLES, HeaderRow
from fastbranch.readers.labels import has_dose, is_blank, with_unit
from fastbranch.readers.numbers import readings
from fastbranch.readers.options import column_flag
from fastbranch.readers.summaries import (
    MEAN,
    MEANS_NOTE,
    SPREAD,
    is_replicate_name,
    split_metric,
    statistic_in,
    without_mean,
)
from fastbranch.readers.table import CellTable, fold, listing
from fastbranch.readers.wells import split_well

_IMAGE = re.compile(r"[,;]? ?\b(image|site|field|tile) ?\d+$", re.IGNORECASE)
# What an instrument logs beside the wells.
_INSTRUMENT = re.compile(r"T(°|Â°|º)|(temp(erature)?|co2|humidity|cycle)\b", re.I)
# Replicates differ by far less than this factor, whereas an SD or an N differs from a mean by more.
_MOST_BETWEEN_REPLICATES = 2.5


@dataclass
class HeadedColumn:
    """A column that may be a well, and what its header says.

    `name` spells the treatment and any well, and `numbers` are the cells in it that were bare
    numbers, of which `dose` stood in the row of doses. `about` holds the column's cell in each of
    the header's other rows, by their role.
    """

    place: int
    name: str
    numbers: tuple[str, ...] = ()
    dose: str = ""
    about: dict[str, str] = field(default_factory=dict)
    conditions: tuple[tuple[str, str], ...] = ()

    @property
    def label(self) -> str:
        """The name without what marks an image or a mean."""
        return without_mean(_IMAGE.sub("", " ".join(self.name.split()))).lstrip(": ")


def headed_columns(rows: list[HeaderRow], places: list[int]) -> list[HeadedColumn]:
    """Read the header downwards, for each of the columns at `places`."""
    unmerged = [_across_merged_cells(rows, index) for index in range(len(rows))]
    columns = []
    for index, place in enumerate(places):
        cells = [
            (row, texts[index]) for row, texts in zip(rows, unmerged, strict=True) if texts[index]
        ]
        columns.append(_headed_column(place, cells, several_rows=len(rows) > 1))
    return columns


def _headed_column(
    place: int, cells: list[tuple[HeaderRow, str]], several_rows: bool
) -> HeadedColumn:
    """One column, from the cells above it that are not empty, each with its row of the header."""
    has_own_unit = any(row.role == "unit" for row, _ in cells)
    unit_last = sorted(cells, key=lambda pair: pair[0].role == "unit")
    parts = [
        cell if has_own_unit else with_unit(cell, row.heading)
        for row, cell in unit_last
        if row.role in TREATMENT_ROLES
    ]
    about = {row.role: cell for row, cell in cells if row.role not in TREATMENT_ROLES}
    name = parts[-1] if parts and is_blank(parts[-1]) else line_of(parts)
    if well := about.get("well"):
        name = f"{name} ({well})" if name else well
    bare_numbers = [(row.role, cell) for row, cell in cells if several_rows and readings(cell)]
    return HeadedColumn(
        place=place,
        name=name,
        numbers=tuple(cell for role, cell in bare_numbers if role in ("treatment", "dose")),
        dose=dict(bare_numbers).get("dose", ""),
        about=about,
        conditions=tuple((row.heading, cell) for row, cell in cells if row.role == "condition"),
    )


def _across_merged_cells(rows: list[HeaderRow], index: int) -> list[str]:
    """A row's cells, with each carried to the right over the columns that it heads."""
    row = rows[index]
    cells = list(row.cells)
    if len(rows) == 1 or row.role in ("well", "statistic", "replicate"):
        return cells
    if row.role == "unit" and len(row.filled) > 1:  # a control has no unit
        return cells
    is_dose = row.role == "dose" or all(map(has_dose, row.filled))
    if is_dose and any(before and before == after for before, after in pairwise(cells)):
        return cells  # the doses are written out for each column, so an empty cell is a gap
    headed = rows[index + 1 :] if row.role in TREATMENT_ROLES else rows
    carried = ""
    for column, cell in enumerate(row.cells):
        new_group = column > 0 and any(
            above.cells[column] not in ("", above.cells[column - 1]) for above in rows[:index]
        )
        if cell or (is_dose and new_group):
            carried = cell
        if any(other.cells[column] for other in headed):
            cells[column] = carried
    return cells


def find_wells(
    table: CellTable,
    columns: list[HeadedColumn],
    merged: set[int],
    column_roles: list[str],
    notes: list[str],
) -> list[list[HeadedColumn]]:
    """The columns of each well: one, or one for each image. Fills in `column_roles`.

    `merged` holds the columns whose header a workbook has merged with the one to its left.
    """
    numeric = []
    left_out = []
    for column in columns:
        if _INSTRUMENT.match(column.name) and not has_dose(column.name):
            column_roles[column.place] = "instrument"
        elif _holds_values(table, column):
            numeric.append(column)
        elif column.name:
            left_out.append(column.name)
    numeric = _under_shared_headers(table, columns, numeric, merged, notes)
    kept = _without_statistics(numeric, notes)
    kept_places = {column.place for column in kept}
    for column in numeric:
        column_roles[column.place] = "well" if column.place in kept_places else "statistic"
        if column.place not in kept_places:
            left_out.append(line_of([column.name, column.about.get("statistic", "")]))
    if left_out:
        notes.append(f"Left out columns of statistics, or with no numbers: {listing(left_out, 4)}.")
    if not kept:
        raise InputError(
            f"no column of counts found. For a row for each count, use {column_flag('count')}"
        )
    if all(split_metric(column.name)[1] for column in kept):
        for column in kept:
            column.name, column.about["metric"] = split_metric(column.name)
    return _group_images(kept, notes)


def _group_images(columns: list[HeadedColumn], notes: list[str]) -> list[list[HeadedColumn]]:
    """Put together the columns that are images of one well. Any other is a well by itself."""
    wells: dict[object, list[HeadedColumn]] = {}
    for column in columns:
        of_image = _IMAGE.search(column.name) and column.label
        key = (fold(column.label), *column.about.values()) if of_image else column.place
        wells.setdefault(key, []).append(column)
    if len(wells) < len(columns):
        notes.append("The images of each well were averaged.")
    return list(wells.values())


def _holds_values(table: CellTable, column: HeadedColumn) -> bool:
    """Whether a column has numbers, or is a well whose numbers cannot be read, such as "9%"."""
    cells = table.columns[column.place]
    if np.isfinite(table.numbers(cells)).any():
        return True
    is_well = has_dose(column.name) or split_well(split_metric(column.label)[0])[1]
    return bool(is_well) and any(text[:1].isdigit() for text in cells.labels()[1])


def _under_shared_headers(
    table: CellTable,
    columns: list[HeadedColumn],
    numeric: list[HeadedColumn],
    merged: set[int],
    notes: list[str],
) -> list[HeadedColumn]:
    """Give columns with no header that of the column to their left, where the file shows that.

    It does so by merged cells, or by having the same number of columns under every header.
    """
    nameless = [column for column in numeric if not column.name]
    if not nameless:
        return numeric
    by_place = {column.place: column for column in columns}
    starts = [column.place for column in columns if column.name]
    widths = {after - before for before, after in pairwise([*starts, numeric[-1].place + 1])}
    regular = len(starts) > 1 and len(widths) == 1
    ratios: dict[int, list[float]] = {}
    for column in nameless:
        first = max((start for start in starts if start < column.place), default=None)
        values = table.numbers(table.columns[column.place])
        if first is None or not (regular or column.place in merged):
            raise InputError(
                f"row {table.rows[np.isfinite(values).argmax()]}, column {column.place + 1}: a "
                "number with no header. If the column is a replicate, repeat the header above it"
            )
        by_place[column.place] = replace(by_place[first], place=column.place)
        by_place[column.place].about = dict(by_place[first].about)
        reference = table.numbers(table.columns[first])
        both = (values > 0) & (reference > 0)
        ratios.setdefault(column.place - first, []).extend(values[both] / reference[both])
    _refuse_unlike_replicates(ratios)
    notes.append("Columns with no header were taken as replicates of the column to their left.")
    return [by_place[column.place] for column in numeric]


def _refuse_unlike_replicates(ratios_by_offset: dict[int, list[float]]) -> None:
    """Refuse a column under each header whose values are far from those of the first one there."""
    for offset, ratios in ratios_by_offset.items():
        if not ratios:
            continue
        if not 1 / _MOST_BETWEEN_REPLICATES < np.median(ratios) < _MOST_BETWEEN_REPLICATES:
            raise InputError(
                f"column {offset + 1} under each header is unlike the first, so it may be an SD or "
                "an N and not a replicate. Add a row that names them, as in Mean, SD, N"
            )


def _without_statistics(columns: list[HeadedColumn], notes: list[str]) -> list[HeadedColumn]:
    """The single wells, or the means if there are no single wells."""
    names = [column.about.get("statistic", column.name) for column in columns]
    if not any(map(statistic_in, names)):
        return columns
    kinds = [statistic_in(name, beside_statistics=True) for name in names]
    for index, column in enumerate(columns):
        # In a row of statistics, whatever is not a replicate is one, as "Count" for N.
        cell = column.about.get("statistic", "")
        if MEAN in kinds and not kinds[index] and len(cell) > 2 and not is_replicate_name(cell):
            kinds[index] = SPREAD
    singles = [column for column, kind in zip(columns, kinds, strict=True) if not kind]
    if MEAN in kinds and all(is_blank(column.name) for column in singles):
        notes.append(MEANS_NOTE)
        return [column for column, kind in zip(columns, kinds, strict=True) if kind != SPREAD]
    one_for_each_dose = len({column.name for column in singles}) == len(singles)
    names_wells = any(split_well(column.label)[1] for column in singles)
    if MEAN not in kinds and one_for_each_dose and not names_wells:
        notes.append(MEANS_NOTE)
    return singles
