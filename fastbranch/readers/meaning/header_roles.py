"""The role of each row of a header, and the labels that the rows give to the values below."""

from __future__ import annotations

import re
from itertools import pairwise

from fastbranch.errors import InputError
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.table import HEADER, Column
from fastbranch.readers.cells.text import fold, line_of
from fastbranch.readers.shape.header import HeaderRow
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.labels import (
    has_dose,
    has_dose_with_unit,
    is_blank,
    split_unit,
    with_unit,
)
from fastbranch.readers.words.marks import is_replicate_name, is_unit_of_values, statistic_in
from fastbranch.readers.words.roles import dose_unit_in, role_of
from fastbranch.readers.words.transforms import refuse_transformed_doses, split_transform
from fastbranch.readers.words.units import TIME_UNITS
from fastbranch.readers.words.wells import is_well, well_key

# The roles whose cells together spell a treatment, as "Erl", "10" and "nM" do. A row of "marks"
# holds what stood beside each time in a row of times.
_PARTS = ("treatment", "drug", "dose", "unit", "marks")
# The series in which replicates are counted.
_SERIES = (["I", "II", "III", "IV", "V", "VI", "VII", "VIII"], list("ABCDEFGH"))


def header_labels(layout: Layout, doses_given: bool) -> list[Column]:
    """A label for each row of the header. The rows that spell a treatment give one, as "text".

    `doses_given` says that a column or a plate map has the doses.
    """
    rows = layout.header
    if not rows:
        return []
    unsettled = [row for row in rows if not row.role]
    for row in unsettled:
        row.role = _evident_role(row) if len(rows) > 1 else "treatment"
    _settle_rows_of_numbers(rows, doses_given)
    _settle_rows_of_text(rows)
    layout.row_roles |= {own.number: f"header: {own.role.replace('_', ' ')}" for own in unsettled}
    cells = [_across_merged_cells(rows, level) for level in range(len(rows))]
    index = layout.table.roles["place"].index
    labels = []
    parts = []
    for row, texts in zip(rows, cells, strict=True):
        if row.role == "dose" or role_of(row.heading) == "dose":
            refuse_transformed_doses(row.heading, is_name=True)
        if row.role in _PARTS:
            parts.append((row, texts))
        elif row.role != "time":
            role = "numbering" if row.role == "replicate" else row.role
            name = row.heading or row.role
            labels.append(Column.of(texts, name, index, side=HEADER, place=row.number, role=role))
    if parts:
        texts = [_spelled(parts, position) for position in range(len(rows[0].cells))]
        heading = line_of(row.heading for row, _ in parts) or HEADER
        labels.append(
            Column.of(texts, heading, index, side=HEADER, place=parts[0][0].number, role="text")
        )
    return labels


def _spelled(parts: list[tuple[HeaderRow, list[str]]], position: int) -> str:
    """The text above one column, from the rows that each hold a part of it."""
    cells = [(row, texts[position]) for row, texts in parts if texts[position]]
    cells.sort(key=lambda pair: pair[0].role == "unit")
    has_unit = any(row.role == "unit" for row, _ in cells)
    texts = [cell if has_unit else with_unit(cell, row.heading) for row, cell in cells]
    if len(texts) < 2 or is_blank(texts[-1]):
        return " ".join(line_of(texts[-1:]).split())
    pairs = zip(cells, texts, strict=True)
    numbers = [text for (row, _), text in pairs if row.role != "drug" and readings(text)]
    if len(numbers) + any(map(has_dose_with_unit, texts)) > 1:
        raise InputError(
            f"the header of a column reads as {line_of(texts)!r}, which makes {numbers[0]} part of "
            "a name. Write what each row of the header holds in its first cell, such as 'Drug', "
            "'Dose' or 'Replicate'"
        )
    if not has_unit:  # a dose with no unit is known by standing last
        texts.sort(key=numbers.__contains__)
    return " ".join(line_of(texts).split())


def _across_merged_cells(rows: list[HeaderRow], level: int) -> list[str]:
    """A row's cells, with each carried to the right over the columns that it heads."""
    row = rows[level]
    cells = list(row.cells)
    is_sub_column = level > 0 and row.role in ("statistic", "replicate")
    if len(rows) == 1 or is_sub_column or row.role in ("well", "marks"):
        return cells
    if row.role == "unit" and len(row.filled) > 1:  # a control has no unit
        return cells
    is_dose = row.role in ("dose", "schedule") or all(map(has_dose, row.filled))
    if is_dose and any(before and before == after for before, after in pairwise(cells)):
        return cells  # the doses are written out for each column, so an empty cell is a gap
    headed = rows[level + 1 :] if row.role in _PARTS else rows
    carried = ""
    for column, cell in enumerate(row.cells):
        new_group = column > 0 and any(
            above.cells[column] not in ("", above.cells[column - 1]) for above in rows[:level]
        )
        if cell or (is_dose and new_group and level):
            carried = cell
        if any(other.cells[column] for other in headed):
            cells[column] = carried
    return cells


def _evident_role(row: HeaderRow) -> str:
    """The role that a row's heading or cells show. Bare numbers have none of their own."""
    cells = row.filled
    heading = role_of(row.heading)
    if heading in ("cell_line", "plate", "dose"):
        return heading
    if heading == "schedule":
        return heading if any(":" in cell for cell in cells) else "condition"
    wells = [well_key(cell) for cell in cells if is_well(cell)]
    distinct_wells = 2 * len(wells) > len(row.cells) and len(set(wells)) == len(wells)
    if (heading == "well" and wells) or (distinct_wells and heading != "drug"):
        return "well"
    if heading in ("replicate", "well"):
        return "replicate"
    others = [cell for cell in cells if not (is_replicate_name(cell) or readings(cell))]
    if cells and all(map(is_replicate_name, cells)):
        return "replicate"
    if any(map(statistic_in, others)) and not any(map(has_dose, others)):
        return (
            "statistic"
            if row.has_known_heading() or all(map(statistic_in, others))
            else "condition"
        )
    if not row.has_known_heading():
        return "condition"
    if row.holds_numbers():
        return "dose" if dose_unit_in(row.heading) else ""
    return "drug" if heading == "drug" else "treatment"


def _settle_rows_of_numbers(rows: list[HeaderRow], doses_given: bool) -> None:
    """At most one row of bare numbers holds the doses. Any other must number the replicates."""
    unsettled = [row for row in rows if not row.role]
    if not unsettled:
        return
    parts = [row for row in rows if row.role in _PARTS]
    if not doses_given and not any(row.gives_doses() for row in parts):
        candidates = [row for row in unsettled if not row.counts_up()]
        # "Erl 0" and "Erl 10" above 1, 2, 1, 2 have their doses, though with no unit.
        spelled = any(len(set(row.filled)) > 1 and all(map(has_dose, row.filled)) for row in parts)
        candidates = candidates if candidates or spelled else unsettled
        if len(candidates) > 1:
            raise InputError(
                f"rows {candidates[0].number} and {candidates[1].number} of the header could each "
                "hold the doses. Write 'Dose' in the first cell of one, and what the other holds "
                "in its first cell"
            )
        for row in candidates:
            row.role = "dose"
    for row in (row for row in unsettled if not row.role):
        if not (doses_given or row.counts_up()):
            raise InputError(
                f"row {row.number} of the header holds numbers that are neither doses nor "
                "replicates' numbers. Write what they are in the row's first cell"
            )
        row.role = "replicate" if row.counts_up() else "dose"


def _settle_rows_of_text(rows: list[HeaderRow]) -> None:
    """Tell units, metrics and sub-columns from the parts of a treatment."""
    beside_bare_doses = any(row.role == "dose" and not row.gives_doses() for row in rows)
    for level, row in enumerate(rows):
        if row.role != "treatment" or not row.filled or len(rows) == 1:
            continue
        upper = rows[:level]
        below_doses = any(above.role in ("dose", "time") or above.gives_doses() for above in upper)
        if all(dose_unit_in(cell) and not re.search(r"\d| ", cell) for cell in row.filled):
            percent = {cell.strip("()[]") for cell in row.filled} == {"%"}
            of_doses = not percent or (beside_bare_doses and _percent_is_of_doses(row))
            row.role = "unit" if of_doses else "metric"
        elif all(is_unit_of_values(split_transform(cell)[0] or "-") for cell in row.filled):
            row.role = "metric"
        elif not below_doses or any(map(has_dose_with_unit, row.filled)):
            continue
        elif _starts_again_under_each_dose(row.filled):
            row.role = "replicate"
        elif fold(row.heading.strip("()[]")) in TIME_UNITS or any(map(_is_complete, upper)):
            # The treatment is complete without this row, so it is no part of a drug's name.
            row.role = "metric" if len(set(row.filled)) == 1 else "condition"
            row.heading = f"row {row.number}"


def _percent_is_of_doses(row: HeaderRow) -> bool:
    """Whether a row of % is the unit of the bare doses, and not that of the values below it."""
    if not row.heading:
        raise InputError(
            f"the % in row {row.number} may be the unit of the doses or of the values. Write "
            "'Dose unit' in the row's first cell, or else the unit of the times, such as 'h'"
        )
    return role_of(row.heading) in ("dose", "unit")


def _starts_again_under_each_dose(cells: list[str]) -> bool:
    """Whether cells count replicates in letters: I, II, I, II or a, b, a, b."""
    marks = [cell.upper() for cell in cells]
    for series in _SERIES:
        if all(mark in series for mark in marks) and marks.count(series[0]) > 1:
            numbers = [series.index(mark) for mark in marks]
            steps = pairwise([-1, *numbers])
            return any(numbers) and all(after in (0, before + 1) for before, after in steps)
    return False


def _is_complete(row: HeaderRow) -> bool:
    """Whether a row gives whole treatments, as "Erl 10 nM" does and "10 nM" does not."""
    dosed = [cell for cell in row.filled if has_dose_with_unit(cell)]
    return bool(dosed) and not any(split_unit(cell)[1] for cell in dosed)
