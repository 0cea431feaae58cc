"""A grid of cells whose header is not yet known."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells, Codes
from fastbranch.readers.cells.numbers import ERROR_CELL, THOUSANDS, point_groups_digits, readings
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import MAX_NAME, fold, listing, texts_of

HEAD_ROWS = 200  # the header must be among this many rows that are not empty
MAX_COLUMNS = 20_000  # a wider sheet is refused, which bounds the work done for each row
_LAST_ROWS = 10  # how far from the end of a table a row of totals is looked for
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")


@dataclass
class Sheet:
    """A grid of cells. `head` is the text of its first rows that are not empty, all as wide.

    `below(start, numeric)` gives the columns from row `start` of `head` to the end, and the
    rows' numbers. `numeric` names the columns that are expected to hold only numbers.

    `row_numbers` are the numbers that the rows of `head` have in the file. `merged` holds the row
    number, first column and last column of each merged cell. `not_loaded` says why a sheet of a
    workbook was passed over.
    """

    head: list[list[str]]
    row_numbers: list[int]
    below: Callable[[int, Collection[int]], tuple[list[Cells], Codes]]
    name: str = ""
    point_is_usual: bool = True
    notes: list[str] = field(default_factory=list)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    not_loaded: str = ""

    def all_rows(self) -> tuple[list[list[str]], list[int]]:
        """The text of every row that is not empty, and the rows' numbers."""
        if len(self.head) < HEAD_ROWS:
            return self.head, self.row_numbers
        last = len(self.head) - 1
        columns, numbers = self.below(last, ())
        rest = CellTable([Column(cells[1:]) for cells in columns], numbers[1:])
        rest = rest.take(rest.filled())
        rows = [rest.texts(row) for row in range(len(rest.rows))]
        return self.head + rows, self.row_numbers + rest.rows.tolist()

    def table(
        self, start: int, names: Sequence[str], decimal: str | None, numeric: Collection[int] = ()
    ) -> CellTable:
        """The rows from row `start` of `head` on, without those that are empty or summaries."""
        if start >= len(self.head):
            raise InputError("there are no counts below the header")
        longest = max(names, key=len)
        if len(longest) > MAX_NAME:
            raise InputError(f"the header {listing([longest])} is over {MAX_NAME} characters long")
        last = self.head[-1]  # a footer would make the quick parse of numbers fail
        quick = decimal != "," and all(readings(last[place] or "0") for place in numeric)
        cells, rows = self.below(start, numeric if quick else ())
        columns = [Column(cells[place], name, place=place) for place, name in enumerate(names)]
        table = CellTable(columns, rows, decimal, self.point_is_usual)
        return self._without_summaries(table.take(table.filled()))

    def refuse_error_cells(self, rows: Iterable[int], places: Sequence[int], what: str) -> None:
        """Refuse labels, in these rows of `head` and these columns, whose formula has failed."""
        errors = [
            f"{self.head[row][place]} in row {self.row_numbers[row]}, column {place + 1}"
            for row in rows
            for place in places
            if ERROR_CELL.fullmatch(self.head[row][place])
        ]
        if errors:
            raise InputError(
                f"{len(errors)} of the {what} are error cells: {listing(errors, 4)}. "
                f"Mend the formulas, or type the {what} in"
            )

    def _without_summaries(self, table: CellTable) -> CellTable:
        """Leave out, with a note, any of the last rows that begins with a word such as "Total"."""
        last_rows = range(-min(_LAST_ROWS, len(table.rows)), 0)
        words = [fold(table.columns[0].text(row)) for row in last_rows]
        for row, word in enumerate(words, start=-len(words)):  # counted back from the end
            is_summary = word.rstrip(":") in _SUMMARIES and words.count(word) == 1
            if is_summary and any(column.text(row) for column in table.columns[1:]):
                self.notes.append(f"Left out row {table.rows[row]}, which is marked {word!r}.")
                table = table.take(table.rows != table.rows[row])
        return table


def check_width(width: int) -> None:
    """Refuse more columns than a sheet may have."""
    if width > MAX_COLUMNS:
        raise InputError(f"{width:,} columns are over the limit of {MAX_COLUMNS:,}")


def _booleans_as_text(cells: Cells) -> Cells:
    """pandas would otherwise take TRUE for the same value as 1, and FALSE for 0."""
    if cells.dtype != object or {bool, np.bool_}.isdisjoint(map(type, cells)):
        return cells
    return np.fromiter((str(x) if isinstance(x, bool | np.bool_) else x for x in cells), object)


def sheet_of(
    columns: list[Cells],
    name: str = "",
    header: Sequence[list[str]] = (),
    errors: Mapping[tuple[int, int], str] | None = None,
) -> Sheet:
    """A sheet of cells that are in memory, under any header rows that are kept apart.

    A workbook's `errors`, by row and column, show in the sheet's head. Among the data they stay
    empty, and so are missing.
    """
    check_width(len(columns))
    columns = list(map(_booleans_as_text, columns))
    height = len(columns[0]) if columns else 0
    rows = np.arange(1, height + 1)
    filled = CellTable([Column(cells) for cells in columns], rows).filled()
    error_cells = {
        (row, column): text
        for (row, column), text in (errors or {}).items()
        if 0 <= row < len(rows) and column < len(columns)
    }
    filled[[row for row, _ in error_cells]] = True
    head_rows = np.flatnonzero(filled)[:HEAD_ROWS]
    texts = (texts_of(cells[head_rows]) for cells in columns)
    head = dict(zip(head_rows.tolist(), map(list, zip(*texts, strict=True)), strict=True))
    for (row, column), text in error_cells.items():
        if row in head:
            head[row][column] = text

    def below(start: int, numeric: Collection[int]) -> tuple[list[Cells], Codes]:
        first = head_rows[max(0, start - len(header))] if len(head_rows) else 0
        return [cells[first:] for cells in columns], rows[first:]

    row_numbers = [*range(1 - len(header), 1), *(place + 1 for place in head)]
    has_text = any(cells.dtype == object for cells in columns)
    point_groups = has_text and point_groups_digits(list(head.values()))
    if name:  # a workbook keeps 1.200 as text only where the point is not the decimal mark
        cells = (cell for column in columns for cell in column[head_rows] if isinstance(cell, str))
        point_groups |= any(map(THOUSANDS.fullmatch, cells))
    return Sheet(
        head=[*header, *head.values()],
        row_numbers=row_numbers,
        below=below,
        name=name,
        point_is_usual=not point_groups,
    )
