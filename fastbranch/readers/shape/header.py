"""Which rows are a table's header."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fastbranch.errors import InputError
from fastbranch.readers.cells.numbers import MISSING, readings, whole_number
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.text import fold, line_of, mostly
from fastbranch.readers.words import units
from fastbranch.readers.words.dates import is_date
from fastbranch.readers.words.headers import as_written
from fastbranch.readers.words.labels import has_dose, has_dose_with_unit, is_blank, is_control
from fastbranch.readers.words.marks import is_statistic
from fastbranch.readers.words.roles import DESCRIBING, SEEDING, dose_unit_in, role_of

MOST_HEADER_ROWS = 6  # cell line, drug, dose, unit, replicate and well
SHARED_HEADERS = "Columns with no header were taken as replicates of the column to their left."
_DIGIT = re.compile(r"\d")
_REMARK = re.compile(r"\w:(\s|$)")  # as in "Operator: AB"
# What stands above times and is no name: a format, or Prism's X.
_ABOVE_TIMES = re.compile(r"[d.]*\[?h+\]?:mm(:ss)?|mm?:ss|x", re.IGNORECASE)
# No population changes by more than this factor between two scans, in every well at once.
_LARGEST_STEP = 4


@dataclass
class HeaderRow:
    """One row of a header: its number, the text in its first cells, and that above each column."""

    number: int
    heading: str
    cells: list[str]
    role: str = ""

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    def has_known_heading(self) -> bool:
        """Whether the first cells are empty, or name a role or a unit of time or dose."""
        heading = self.heading.strip("()[]")
        if not heading or role_of(heading) in ("time", *DESCRIBING):
            return True
        is_dose_unit = bool(dose_unit_in(heading)) and not has_dose(heading)
        return (
            is_dose_unit
            or fold(heading) in units.TIME_UNITS
            or bool(_ABOVE_TIMES.fullmatch(heading))
        )

    def holds_numbers(self) -> bool:
        """Whether the cells are bare numbers, and otherwise only names of controls and blanks."""
        others = [cell for cell in self.filled if not readings(cell)]
        only_names = all(is_control(cell) or is_blank(cell) for cell in others)
        return only_names and len(others) < len(self.filled)

    def gives_doses(self) -> bool:
        """Whether the row gives doses beyond doubt: by its heading, or by their units."""
        if role_of(self.heading) == "dose" or dose_unit_in(self.heading):
            return True
        filled = self.filled
        return bool(filled) and 2 * sum(map(has_dose_with_unit, filled)) >= len(filled)

    def counts_up(self) -> bool:
        """Whether cells run like replicates' numbers: 1, 2, 1, 2 or 1, 1, 2, 2 or 3, 4, 5, 6."""
        numbers = [number for cell in self.filled if (number := whole_number(cell)) is not None]
        if not numbers or len(numbers) < len(self.filled):
            return False
        steps = list(pairwise(numbers))
        if numbers[0] > 1:
            return len(steps) > 1 and all(after == before + 1 for before, after in steps)
        return numbers[0] == 1 and all(after in (1, before, before + 1) for before, after in steps)


def find_header(
    sheet: Sheet,
    role: str,
    chosen: str | None = None,
    is_value: Callable[[str], object] = _DIGIT.search,
) -> int | None:
    """The widest row that names the role and has values below it, which a preamble does not."""

    def places_named(row: list[str]) -> list[int]:
        if chosen:
            return [place for place, cell in enumerate(row) if fold(cell) == fold(str(chosen))]
        # Empty cells and those that end in a digit are passed over, before the slower test.
        return [
            place
            for place, cell in enumerate(row)
            if cell[-1:].strip("0123456789") and role_of(cell) == role
        ]

    best = None
    widest = 1
    for index, row in enumerate(sheet.head):
        width = len(row) - row.count("")
        if width <= widest:
            continue
        places = places_named(row)
        if not places:
            continue
        # A header may take several rows, and so be narrower than its data.
        below = sheet.head[index + 1 : index + 1 + MOST_HEADER_ROWS]
        with_values = (cells for cells in below if any(is_value(cells[place]) for place in places))
        data = next(with_values, None)
        if data is None:
            continue
        # If the next row names the role again, and not just its unit, that one is the header.
        next_row = below[0]
        again = [] if data is next_row else [next_row[place] for place in places_named(next_row)]
        if all(fold(name) in units.TIME_UNITS for name in again):
            best = index
            widest = width
    return best


def header_around(
    sheet: Sheet,
    named: int,
    leading: Sequence[int],
    places: Sequence[int],
    is_data: Callable[[list[str]], bool],
    doses_given: bool,
) -> tuple[list[HeaderRow], range]:
    """Grow a header from row `named` of the head: up until a title, and down until the data.

    Its rows have their headings in the columns `leading`, and their cells at `places`.
    `doses_given` says that the doses are elsewhere. Returns the rows, and their span in the head.
    """

    def row_at(index: int) -> HeaderRow:
        cells = as_written(sheet.head[index], framed=False)
        heading = line_of(cells[place] for place in leading)
        return HeaderRow(sheet.row_numbers[index], heading, [cells[place] for place in places])

    rows = [row_at(named)]
    if rows[0].heading not in sheet.head[named] or not dose_unit_in(rows[0].heading):
        rows[0].heading = ""  # it only names the columns below it
    first = last = named
    while first > 0 and _heads_columns(above := row_at(first - 1), rows[0]):
        rows.insert(0, above)
        first -= 1
    for index in range(named + 1, min(named + MOST_HEADER_ROWS, len(sheet.head))):
        if is_data(sheet.head[index]):
            break
        row = row_at(index)
        if not row.filled:  # a title among the header's rows
            continue
        following = row_at(min(index + 1, len(sheet.head) - 1))
        if not _continues(row) or _is_row_of_counts(row, rows, following, doses_given):
            _refuse_row_with_no_role(row)
            break
        rows.append(row)
        last = index
    sheet.refuse_error_cells(range(first, last + 1), range(len(sheet.head[0])), "headers")
    return rows, range(first, last + 1)


def _continues(row: HeaderRow) -> bool:
    """Whether a row next to the header says something about the columns.

    Under an unknown heading, such as "Serum", it must sort the columns into groups, by repeating
    its cells or by spacing them out. A title that happens to hold separators does neither.
    """
    if not row.filled or row.has_known_heading():
        return bool(row.filled)
    if len(row.filled) < 2 or not row.cells[0] or row.heading[0].isdigit():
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
    only = row.filled[0]
    return any(map(readings, below.filled)) and not readings(only) and role_of(only) != "time"


def _is_row_of_counts(
    row: HeaderRow, header: list[HeaderRow], following: HeaderRow, doses_given: bool
) -> bool:
    """Whether numbers with no time before them are counts, and not doses or replicates."""
    if not mostly(readings, row.filled) or row.counts_up() or row.gives_doses():
        return False
    if role_of(row.heading) in ("time", *DESCRIBING) or SEEDING.search(row.heading):
        return False
    if any(map(is_statistic, row.filled)):
        return False
    if not row.has_known_heading():
        return _is_near(row, following)
    numbered = [above for above in header if above.holds_numbers() and not above.counts_up()]
    if any(role_of(above.heading) not in ("replicate", "plate") for above in numbered):
        return True
    return doses_given or any(above.gives_doses() for above in header) or _is_near(row, following)


def _is_near(row: HeaderRow, following: HeaderRow) -> bool:
    """Whether each number is close to the one below it, as counts are and doses are not."""
    pairs = [
        (min(readings(cell).values()), min(readings(later).values()))
        for cell, later in zip(row.cells, following.cells, strict=True)
        if readings(cell) and readings(later)
    ]
    return bool(pairs) and all(max(pair) < _LARGEST_STEP * min(pair) for pair in pairs)


def _refuse_row_with_no_role(row: HeaderRow) -> None:
    """Text above most of the wells says something about them, and cannot be passed over."""
    texts = [cell for cell in row.filled if not readings(cell) and cell.casefold() not in MISSING]
    if 2 * len(texts) > len(row.cells) and len(set(texts)) > 1 and not is_date(row.heading):
        raise InputError(
            f"row {row.number}, {row.heading!r}, is neither counts nor a known part of the "
            "header. Write 'Drug', 'Dose', 'Cell line', 'Well' or 'Replicate' in its first cell, "
            "or delete it"
        )
