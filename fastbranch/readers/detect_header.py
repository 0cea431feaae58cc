"""The rows of a wide table's header, and the role of each."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise

from fastbranch.errors import InputError
from fastbranch.readers.captions import line_of
from fastbranch.readers.dates import is_date
from fastbranch.readers.headers import as_written, refuse_error_cells
from fastbranch.readers.labels import has_dose, has_dose_with_unit, is_blank, is_control, split_unit
from fastbranch.readers.numbers import MISSING, readings, whole_number
from fastbranch.readers.roles import MOST_HEADER_ROWS, ROW_ROLES, SEEDING, dose_unit_in, role_of
from fastbranch.readers.summaries import is_replicate_name, is_unit_of_values, statistic_in
from fastbranch.readers.table import Sheet
from fastbranch.readers.times import is_elapsed_time
from fastbranch.readers.units import TIME_UNITS
from fastbranch.readers.wells import is_well, well_key

# The roles whose cells together spell a treatment, as "Erl", "10" and "nM" do.
TREATMENT_ROLES = ("treatment", "drug", "dose", "unit")
# The roles that the first cell of a row of the header may name.
_NAMED_ROLES = ("time", "dose", "unit", "well", *ROW_ROLES)
_REMARK = re.compile(r"\w:(\s|$)")  # as in "Operator: AB"
_CLOCK_FORMAT = re.compile(r"[d.]*\[?h+\]?:mm(:ss)?", re.IGNORECASE)
# A replicate's mark, after any word for it, and the series in which such marks count.
_COUNTER = re.compile(
    r"(?P<word>(exp(t|eriment)?|run|set|plate|trial|sample|rep(licate)?)[ _.#]*)?(?P<mark>\w{1,4})",
    re.IGNORECASE,
)
_SERIES = (
    [str(number) for number in range(1, 25)],
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII"],
    list("ABCDEFGH"),
)
# No population changes by more than this factor between two scans, in every well at once.
_LARGEST_STEP = 4


@dataclass
class HeaderRow:
    """One row of a header.

    `index` is its place in the sheet's head, `heading` the text in its first cells, and `cells`
    the text above each column that may be a well.
    """

    index: int
    heading: str
    cells: list[str]
    role: str = ""

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]


def detect_header(
    sheet: Sheet, named: int, time: int, places: list[int], has_plate_map: bool
) -> list[HeaderRow]:
    """The header's rows, from top to bottom.

    Row `named` of the sheet's head names the time, which is in column `time`. `places` are the
    columns that may be wells.
    """
    rows = _find_rows(sheet, named, time, places, has_plate_map)
    refuse_error_cells(sheet, [row.index for row in rows])
    if len(rows) == 1:
        rows[0].role = "treatment"
        return rows
    for row in rows:
        row.role = _evident_role(row, named)
    _settle_rows_of_numbers(sheet, rows, has_plate_map)
    _settle_rows_of_text(sheet, rows, named)
    return rows


def _find_rows(
    sheet: Sheet, named: int, time: int, places: list[int], has_plate_map: bool
) -> list[HeaderRow]:
    """Grow the header from row `named`: up until a title, and down until the counts."""
    leading = [place for place in range(time + 1) if place not in places]

    def row_at(index: int) -> HeaderRow:
        cells = as_written(sheet.head[index], framed=False)
        heading = line_of([cells[place] for place in leading])
        return HeaderRow(index, heading, [cells[place] for place in places])

    rows = [row_at(named)]
    for index in reversed(range(named)):
        above = row_at(index)
        if not _heads_columns(above, rows[0]):
            break
        rows.insert(0, above)
    for index in range(named + 1, min(named + MOST_HEADER_ROWS, len(sheet.head))):
        if is_elapsed_time(sheet.head[index][time]):
            break
        row = row_at(index)
        if not row.filled:  # a title among the header's rows
            continue
        following = row_at(min(index + 1, len(sheet.head) - 1))
        if not _continues(row) or _is_row_of_counts(row, rows, following, has_plate_map):
            _refuse_row_with_no_role(sheet, row)
            break
        rows.append(row)
    return rows


def _has_known_heading(row: HeaderRow) -> bool:
    """Whether a row's first cells are empty, or name a role or a unit of time or dose."""
    heading = row.heading.strip("()[]")
    is_time_unit = heading.casefold() in TIME_UNITS or bool(_CLOCK_FORMAT.fullmatch(heading))
    is_dose_unit = bool(dose_unit_in(heading)) and not has_dose(heading)
    return not heading or role_of(heading) in _NAMED_ROLES or is_time_unit or is_dose_unit


def _continues(row: HeaderRow) -> bool:
    """Whether a row next to the header says something about the columns.

    Under an unknown heading, such as "Serum", it must sort the columns into groups, by repeating
    its cells or by spacing them out. A title that happens to hold separators does neither.
    """
    if not row.filled:
        return False
    if _has_known_heading(row):
        return True
    if len(row.filled) < 2 or not row.cells[0] or re.search(r"\d", row.heading[:1]):
        return False
    if len(row.filled) == len(row.cells):
        return len(set(row.cells)) < len(row.cells)
    return not any(before and after for before, after in pairwise(row.cells))


def _heads_columns(row: HeaderRow, below: HeaderRow) -> bool:
    """Whether a row above the header is part of it, unlike a title."""
    if not _continues(row) or any(map(_REMARK.search, row.filled)):
        return False
    if len(row.filled) > 1:
        return True
    return any(map(readings, below.filled)) and not readings(row.filled[0])


def _holds_numbers(row: HeaderRow) -> bool:
    """Whether a row holds bare numbers, and otherwise only the names of controls and blanks."""
    others = [cell for cell in row.filled if not readings(cell)]
    return len(others) < len(row.filled) and all(
        is_control(cell) or is_blank(cell) for cell in others
    )


def _gives_doses(row: HeaderRow) -> bool:
    """Whether a row gives doses beyond doubt: by its heading, or by their units."""
    if role_of(row.heading) == "dose" or dose_unit_in(row.heading):
        return True
    filled = row.filled
    return bool(filled) and 2 * sum(map(has_dose_with_unit, filled)) >= len(filled)


def _counts_up(cells: list[str]) -> bool:
    """Whether cells run like replicates' numbers: 1, 2, 1, 2 or 1, 1, 2, 2 or 3, 4, 5, 6."""
    numbers = [number for cell in cells if (number := whole_number(cell)) is not None]
    if len(numbers) < len(cells):
        return False
    steps = list(pairwise(numbers))
    if numbers[0] > 1:
        return len(steps) > 1 and all(after == before + 1 for before, after in steps)
    return numbers[0] == 1 and all(after in (1, before, before + 1) for before, after in steps)


def _is_row_of_counts(
    row: HeaderRow, header: list[HeaderRow], following: HeaderRow, has_plate_map: bool
) -> bool:
    """Whether numbers with no time before them are counts, and not doses or replicates."""
    numbers = [cell for cell in row.filled if readings(cell)]
    if 2 * len(numbers) <= len(row.filled) or _counts_up(row.filled) or _gives_doses(row):
        return False
    if role_of(row.heading) in _NAMED_ROLES or SEEDING.search(row.heading):
        return False
    if not _has_known_heading(row):
        return _is_near(row, following)
    numbered = [above for above in header if _holds_numbers(above) and not _counts_up(above.filled)]
    if any(role_of(above.heading) not in ("replicate", "plate") for above in numbered):
        return True
    return has_plate_map or any(map(_gives_doses, header)) or _is_near(row, following)


def _is_near(row: HeaderRow, following: HeaderRow) -> bool:
    """Whether each number is close to the one below it, as counts are and doses are not."""
    pairs = [
        (min(readings(cell).values()), min(readings(later).values()))
        for cell, later in zip(row.cells, following.cells, strict=True)
        if readings(cell) and readings(later)
    ]
    return bool(pairs) and all(max(pair) < _LARGEST_STEP * min(pair) for pair in pairs)


def _refuse_row_with_no_role(sheet: Sheet, row: HeaderRow) -> None:
    """Text above most of the wells says something about them, and cannot be passed over."""
    texts = [cell for cell in row.filled if not readings(cell) and cell.casefold() not in MISSING]
    if 2 * len(texts) > len(row.cells) and len(set(texts)) > 1 and not is_date(row.heading):
        raise InputError(
            f"row {sheet.row_numbers[row.index]}, {row.heading!r}, is neither counts nor a known "
            "part of the header. Write 'Drug', 'Dose', 'Cell line', 'Well' or 'Replicate' in its "
            "first cell, or delete it"
        )


def _evident_role(row: HeaderRow, named: int) -> str:
    """The role that a row's heading or cells show. Bare numbers have none of their own."""
    cells = row.filled
    heading = role_of(row.heading)
    if heading in ("cell_line", "plate", "dose"):
        return heading
    wells = [well_key(cell) for cell in cells if is_well(cell)]
    mostly_wells = 2 * len(wells) > len(row.cells)
    distinct_wells = mostly_wells and len(set(wells)) == len(wells)
    if (heading == "well" and wells) or (distinct_wells and heading != "drug"):
        return "well"
    if heading in ("replicate", "well"):
        return "replicate"
    if not _has_known_heading(row) and row.index != named:
        return "condition"
    if cells and all(map(is_replicate_name, cells)):
        return "replicate"
    others = [cell for cell in cells if not (is_replicate_name(cell) or cell.isdecimal())]
    if any(map(statistic_in, others)) and not any(map(has_dose, others)):
        return "statistic"
    if _holds_numbers(row):
        return "dose" if dose_unit_in(row.heading) else ""
    return "drug" if heading == "drug" else "treatment"


def _settle_rows_of_numbers(sheet: Sheet, rows: list[HeaderRow], has_plate_map: bool) -> None:
    """At most one row of bare numbers holds the doses. Any other must number the replicates."""
    unsettled = [row for row in rows if not row.role]
    treatments = [row for row in rows if row.role in TREATMENT_ROLES]
    doses_given = has_plate_map or any(map(_gives_doses, treatments))
    if not doses_given:
        candidates = [row for row in unsettled if not _counts_up(row.filled)]
        # "Erl 0" and "Erl 10" above 1, 2, 1, 2 have their doses, though with no unit.
        spelled = any(
            len(set(row.filled)) > 1 and all(map(has_dose, row.filled)) for row in treatments
        )
        if not candidates and not spelled:
            candidates = unsettled
        if len(candidates) == 1:
            candidates[0].role = "dose"
        elif candidates:
            first, second = (sheet.row_numbers[row.index] for row in candidates[:2])
            raise InputError(
                f"rows {first} and {second} of the header could each hold the doses. Write 'Dose' "
                "in the first cell of one, and what the other holds in its first cell"
            )
    for row in rows:
        if row.role:
            continue
        if _counts_up(row.filled):
            row.role = "replicate"
        elif has_plate_map:
            row.role = "dose"
        else:
            raise InputError(
                f"row {sheet.row_numbers[row.index]} of the header holds numbers that are neither "
                "doses nor replicates' numbers. Write what they are in the row's first cell"
            )


def _settle_rows_of_text(sheet: Sheet, rows: list[HeaderRow], named: int) -> None:
    """Tell units, metrics and sub-columns from the parts of a treatment."""
    beside_bare_doses = any(row.role == "dose" and not _gives_doses(row) for row in rows)
    for level, row in enumerate(rows):
        if row.role != "treatment" or not row.filled:
            continue
        below_doses = any(above.role == "dose" or _gives_doses(above) for above in rows[:level])
        in_row_of_units = row.index > named and row.heading.strip("()[]").casefold() in TIME_UNITS
        if all(dose_unit_in(cell) and not re.search(r"\d| ", cell) for cell in row.filled):
            percent = {cell.strip("()[]") for cell in row.filled} == {"%"}
            row.role = "metric" if percent and not beside_bare_doses else "unit"
        elif all(map(is_unit_of_values, row.filled)):
            row.role = "metric"
        elif not below_doses or any(map(has_dose_with_unit, row.filled)):
            continue
        elif _starts_again_under_each_dose(row.filled):
            row.role = "replicate"
        elif in_row_of_units or any(map(_names_drugs_and_doses, rows[:level])):
            # The treatment is complete without this row, so it is no part of a drug's name.
            row.role = "metric" if len(set(row.filled)) == 1 else "condition"
            row.heading = f"row {sheet.row_numbers[row.index]}"


def _starts_again_under_each_dose(cells: list[str]) -> bool:
    """Whether cells count replicates in words or letters: Exp 1, Exp 2, Exp 1, ... or a, b, a."""
    matches = [match for cell in cells if (match := _COUNTER.fullmatch(cell))]
    if len(matches) < len(cells) or len({match["word"] for match in matches}) > 1:
        return False
    marks = [match["mark"].upper() for match in matches]
    for series in _SERIES:
        if all(mark in series for mark in marks) and marks.count(series[0]) > 1:
            numbers = [series.index(mark) for mark in marks]
            steps = pairwise([-1, *numbers])
            return any(numbers) and all(after in (0, before + 1) for before, after in steps)
    return False


def _names_drugs_and_doses(row: HeaderRow) -> bool:
    """Whether a row gives whole treatments, as "Erl 10 nM" does and "10 nM" does not."""
    dosed = [cell for cell in row.filled if has_dose_with_unit(cell)]
    return bool(dosed) and not any(split_unit(cell)[1] for cell in dosed)
