"""Cells, whatever they came from: a `Sheet` before its header is known, and a `CellTable` after."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastbranch.errors import InputError
from fastbranch.readers.numbers import BAD, evident_marks, parse_number, point_groups_digits
from fastbranch.readers.options import flag

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]
Cells = NDArray[Any]

HEAD_ROWS = 200  # the header must be among this many rows that are not empty
MAX_COLUMNS = 20_000  # a wider sheet is refused, which bounds the work done for each row
MAX_NAME = 300  # characters in a header or label, which bounds the work of matching patterns
_LONGEST_NAME_SHOWN = 80  # characters, in a message
_LONGEST_CELL_SHOWN = 60
_LARGEST_NUMBER = 1e308  # about the largest that a float holds
_LAST_ROWS = 10  # how far from the end of a table a row of totals is looked for
_MANY_ROWS = 10_000  # below which a shortcut costs more than it saves
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_REAL = (int, float, np.integer, np.floating)


def cell_text(cell: Any) -> str:
    """A cell as the user would write it: "" if empty, 2 for 2.0, and a duration in hours."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds() / 3600!r} h"
    return str(cell)


def fold(text: str) -> str:
    """Text as it is compared: without letter case or stray spaces."""
    if text.isascii() and " " not in text and text.isprintable():  # the usual case, done quickly
        return text.lower()
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names in quotes for a message, with any beyond the first `most` only counted."""
    shown = [repr(str(name)[:_LONGEST_NAME_SHOWN]) for name in names]
    if len(shown) <= most:
        return ", ".join(shown)
    return f"{', '.join(shown[:most])} and {len(shown) - most} more"


def carried_on(texts: list[str]) -> list[str]:
    """Each empty text replaced by the one before, as merged cells mean it."""
    filled = list(texts)
    for i in range(1, len(filled)):
        filled[i] = filled[i] or filled[i - 1]
    return filled


def combined_codes(size: int, *keys: NDArray[Any]) -> Codes:
    """Number the distinct combinations of some keys, as they appear. A key is codes or floats."""
    # Each key is one digit of a code, in the base of its number of levels.
    codes = np.zeros(size, np.intp)
    span = 1  # every code is below this
    for key in keys:
        key_codes = pd.factorize(key, use_na_sentinel=False)[0] if key.dtype.kind == "f" else key
        levels = int(key_codes.max(initial=0)) + 1
        if span * levels >= 2**62:  # the product would overflow, so close the gaps first
            codes = pd.factorize(codes)[0]
            span = size
        codes = key_codes if span == 1 else codes * levels + key_codes
        span *= levels
    return codes if span == 1 else _in_order_of_appearance(codes)


def _in_order_of_appearance(codes: Codes) -> Codes:
    """Renumber codes. Equal ones come in long runs in most files, and a run is looked up once."""
    changes = codes[1:] != codes[:-1]
    if len(codes) < _MANY_ROWS or 4 * np.count_nonzero(changes) > len(codes):
        return pd.factorize(codes)[0]
    starts = np.r_[0, np.flatnonzero(changes) + 1]
    return pd.factorize(codes[starts])[0].repeat(np.diff(starts, append=len(codes)))


def count_distinct(*keys: NDArray[Any]) -> int:
    """How many distinct combinations some keys have."""
    return int(combined_codes(len(keys[0]), *keys).max(initial=-1)) + 1


def first_rows(codes: Codes) -> Codes:
    """The first row that has each code, for codes from `combined_codes`."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


class Column:
    """Cells, which are interpreted once for each distinct value.

    A column that was stacked from several of the file's has `origins`: each cell's own header.
    """

    def __init__(self, cells: Cells, name: str = "", origins: Cells | None = None) -> None:
        self.cells = cells
        self.name = name
        self.origins = origins
        self.parsed: Floats | None = None  # kept by `CellTable.numbers`

    def take(self, rows: NDArray[Any]) -> Column:
        """The column with only these rows, given as indices or as a mask."""
        origins = None if self.origins is None else self.origins[rows]
        return Column(self.cells[rows], self.name, origins)

    def filled_down(self) -> Column:
        """Labels that are written only once for each block, as in merged cells, on every row."""
        codes, texts = self.labels()
        filled = np.array(list(map(bool, texts)))[codes]
        if not filled[0] or (filled[1:] & filled[:-1]).any():
            return self
        return self.take(np.flatnonzero(filled)[np.cumsum(filled) - 1])

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
        """A code for each cell, and the value of each code. NaN and the like become None."""
        try:
            codes, values = pd.factorize(self.cells)
        except TypeError:
            raise InputError("a cell holds something other than text or a number") from None
        if codes.min(initial=0) < 0:
            return np.where(codes < 0, len(values), codes), [*values.tolist(), None]
        return codes, values.tolist()

    def labels(self, key: Callable[[str], str] = fold) -> tuple[Codes, list[str]]:
        """A code for each cell, and each code's text. Spellings with the same key share a code."""
        codes, values = self.distinct
        if self.cells.dtype.kind in "iuf":  # each number has one spelling
            return codes, [
                "" if number is None else repr(number).removesuffix(".0") for number in values
            ]
        texts = [cell_text(value) for value in values]
        keys = {text: key(text) for text in texts}
        # Of the spellings that share a key, the first in sorted order stands for all.
        spelling = {keys[text]: text for text in sorted(texts, reverse=True)}
        code_of_key = {name: code for code, name in enumerate(spelling)}
        merged = np.array([code_of_key[keys[text]] for text in texts], np.intp)
        return merged[codes], list(spelling.values())

    def text(self, row: int | np.integer[Any]) -> str:
        """The text of one cell."""
        return cell_text(self.cells[row])


@dataclass
class CellTable:
    """The rows below a header. `rows` are their numbers in the file.

    `decimal` is the decimal mark that the user gave. `point_is_usual` says that 1.234 has a
    decimal point, unless other cells show otherwise.
    """

    columns: list[Column]
    rows: Codes
    decimal: str | None = None
    point_is_usual: bool = True

    def take(self, keep: NDArray[np.bool_]) -> CellTable:
        """The table with only the rows that are marked to keep."""
        if keep.all():
            return self
        columns = [column.take(keep) for column in self.columns]
        return CellTable(columns, self.rows[keep], self.decimal, self.point_is_usual)

    def filled(self) -> NDArray[np.bool_]:
        """Which rows are not empty."""
        filled = np.zeros(len(self.rows), bool)
        for column in self.columns:
            if filled.all():
                break
            if column.cells.dtype.kind in "iuf":
                filled |= ~np.isnan(column.cells)
            else:
                undecided = Column(column.cells[~filled]) if filled.any() else column
                codes, values = undecided.distinct
                filled[~filled] = np.array([cell_text(cell) != "" for cell in values], bool)[codes]
        return filled

    def numbers(self, column: Column) -> Floats:
        """A column's numbers, with NaN for a missing cell and BAD for one that is no number.

        The array is kept for the next call, so it must not be changed.
        """
        if column.parsed is not None:
            return column.parsed
        if column.cells.dtype.kind in "iuf":
            numbers = column.cells.astype(np.float64, copy=False)
            infinite = np.isinf(numbers)
            column.parsed = np.where(infinite, BAD, numbers) if infinite.any() else numbers
        else:
            codes, values = column.distinct
            column.parsed = np.array([self.number(value) for value in values], np.float64)[codes]
        return column.parsed

    def number(self, cell: Any) -> float:
        """One cell's number, NaN if it is missing, or BAD."""
        if isinstance(cell, _REAL):
            value = cell.item() if isinstance(cell, np.generic) else cell
            return BAD if abs(value) > _LARGEST_NUMBER else float(value)
        return parse_number(cell_text(cell), self._settle)

    def where(self, column: Column, row: int | np.integer[Any]) -> str:
        """A cell's place in the file and its text, for a message."""
        name = column.name if column.origins is None else str(column.origins[row])
        return f"row {self.rows[row]}, column {name!r}: {column.text(row)[:_LONGEST_CELL_SHOWN]!r}"

    def texts(self, row: int) -> list[str]:
        """The text of each cell in a row."""
        return [column.text(row) for column in self.columns]

    def _settle(self, text: str) -> str:
        """The decimal mark for text such as 1,234, which can be read with either."""
        if self.decimal:
            return self.decimal
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if "." in text and self.point_is_usual:
            return "."
        raise InputError(
            f"{text!r} can be read with a decimal mark or with a thousands separator. "
            f"Give the decimal mark with {flag('decimal')}"
        )

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the cells show beyond doubt, or else the headers."""
        texts = (column for column in self.columns if column.cells.dtype == object)
        cells = (cell for column in texts for cell in column.distinct[1] if isinstance(cell, str))
        words = (word for column in self.columns for word in column.name.split())
        # People type "0.5 nM" in a header even where their counts have a point in the thousands.
        in_headers = evident_marks(words)
        if not self.point_is_usual:
            in_headers.discard(".")
        marks = evident_marks(map(str.strip, cells)) or in_headers
        parsed = (column.cells for column in self.columns if column.cells.dtype.kind == "f")
        if not self.point_is_usual and any((numbers % 1 > 0).any() for numbers in parsed):
            marks.add(".")
        return marks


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
        cells, rows = self.below(start, () if decimal == "," else numeric)
        columns = [Column(column, name) for column, name in zip(cells, names, strict=True)]
        table = CellTable(columns, rows, decimal, self.point_is_usual)
        return self._without_summaries(table.take(table.filled()))

    def _without_summaries(self, table: CellTable) -> CellTable:
        """Leave out, with a note, any of the last rows that begins with a word such as "Total"."""
        words = [fold(cell_text(cell)) for cell in table.columns[0].cells[-_LAST_ROWS:]]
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
    texts = (map(cell_text, cells[head_rows].tolist()) for cells in columns)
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
    return Sheet(
        head=[*header, *head.values()],
        row_numbers=row_numbers,
        below=below,
        name=name,
        point_is_usual=not point_groups,
    )
