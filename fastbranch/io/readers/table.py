"""Cells, whatever they came from: a `Sheet` before its header is known, and a `Table` after."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastbranch.errors import InputError
from fastbranch.io.readers.numbers import BAD, evident_marks, parse_number
from fastbranch.io.readers.options import flag

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]
Cells = NDArray[Any]

HEAD_ROWS = 200  # the header must be among this many rows that are not empty
MAX_COLUMNS = 20_000
MAX_NAME = 300
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_REAL = (int, float, np.integer, np.floating)


def cell_text(cell: Any) -> str:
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
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def listing(names: Iterable[object], most: int = 12) -> str:
    shown = [repr(str(name)[:80]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def carried_on(texts: list[str]) -> list[str]:
    """Each empty text replaced by the one before, as merged cells mean it."""
    filled = list(texts)
    for i in range(1, len(filled)):
        filled[i] = filled[i] or filled[i - 1]
    return filled


def combine(size: int, *keys: NDArray[Any]) -> Codes:
    """Number the distinct combinations of some keys, as they appear. A key is codes or floats."""
    codes = np.zeros(size, np.intp)
    for key in keys:
        own = pd.factorize(key, use_na_sentinel=False)[0] if key.dtype.kind == "f" else key
        codes = pd.factorize(codes * (int(own.max(initial=0)) + 1) + own)[0]
    return codes


def firsts(codes: Codes) -> Codes:
    """The first row that has each code, for codes from `combine`."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


class Column:
    """Cells, which are interpreted once for each distinct value."""

    def __init__(self, cells: Cells, name: str = "") -> None:
        self.cells, self.name = cells, name

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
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
        texts = [cell_text(value) for value in values]
        if self.cells.dtype.kind in "iuf":  # each number has one spelling
            return codes, texts
        spelling = {key(text): text for text in sorted(texts, reverse=True)}
        number = {name: code for code, name in enumerate(spelling)}
        merged = np.array([number[key(text)] for text in texts], np.intp)
        return merged[codes], list(spelling.values())

    def text(self, row: int | np.integer[Any]) -> str:
        return cell_text(self.cells[row])


@dataclass
class Table:
    """The rows below a header. `rows` are their numbers in the file."""

    columns: list[Column]
    rows: Codes
    decimal: str | None = None
    point_is_usual: bool = True

    def take(self, keep: NDArray[np.bool_]) -> Table:
        if keep.all():
            return self
        columns = [Column(column.cells[keep], column.name) for column in self.columns]
        return Table(columns, self.rows[keep], self.decimal, self.point_is_usual)

    def filled(self) -> NDArray[np.bool_]:
        """Which rows are not empty."""
        filled = np.zeros(len(self.rows), bool)
        for column in self.columns:
            if filled.all():
                break
            if column.cells.dtype.kind in "iuf":
                filled |= ~np.isnan(column.cells)
            else:
                codes, values = (
                    Column(column.cells[~filled]).distinct if filled.any() else column.distinct
                )
                filled[~filled] = np.array([cell_text(cell) != "" for cell in values], bool)[codes]
        return filled

    def numbers(self, column: Column) -> Floats:
        """A column's numbers, with NaN for a missing cell and BAD for one that is no number."""
        if column.cells.dtype.kind in "iuf":
            numbers = column.cells.astype(np.float64, copy=False)
            infinite = np.isinf(numbers)
            return np.where(infinite, BAD, numbers) if infinite.any() else numbers
        codes, values = column.distinct
        return np.array([self.number(value) for value in values], np.float64)[codes]

    def number(self, cell: Any) -> float:
        if isinstance(cell, _REAL):
            value = cell.item() if isinstance(cell, np.generic) else cell
            return BAD if abs(value) > 1e308 else float(value)
        return parse_number(cell_text(cell), self._settle)

    def where(self, column: Column, row: int | np.integer[Any]) -> str:
        return f"row {self.rows[row]}, column {column.name!r}: {column.text(row)[:60]!r}"

    def _settle(self, text: str) -> str:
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
        texts = (column for column in self.columns if column.cells.dtype == object)
        cells = (cell for column in texts for cell in column.distinct[1] if isinstance(cell, str))
        words = (word for column in self.columns for word in column.name.split())
        marks = evident_marks(map(str.strip, cells)) or evident_marks(words)
        parsed = (column.cells for column in self.columns if column.cells.dtype.kind == "f")
        if not self.point_is_usual and any((numbers % 1 > 0).any() for numbers in parsed):
            marks.add(".")
        return marks


@dataclass
class Sheet:
    """A grid of cells. `head` is the text of its first rows that are not empty, all as wide.

    `below(start, numeric)` gives the columns from row `start` of `head` to the end, and the
    rows' numbers. `numeric` names the columns that are expected to hold only numbers.
    """

    head: list[list[str]]
    below: Callable[[int, Collection[int]], tuple[list[Cells], Codes]]
    name: str = ""
    point_is_usual: bool = True
    notes: list[str] = field(default_factory=list)

    def table(
        self, start: int, names: Sequence[str], decimal: str | None, numeric: Collection[int] = ()
    ) -> Table:
        if start >= len(self.head):
            raise InputError("there are no rows below the header")
        if len(longest := max(names, key=len)) > MAX_NAME:
            raise InputError(f"the header {listing([longest])} is over {MAX_NAME} characters long")
        cells, rows = self.below(start, () if decimal == "," else numeric)
        columns = [Column(column, name) for column, name in zip(cells, names, strict=True)]
        table = Table(columns, rows, decimal, self.point_is_usual)
        table = table.take(table.filled())
        first = [fold(cell_text(cell)) for cell in table.columns[0].cells[-10:]]
        for back, word in enumerate(first, -len(first)):
            summary = word.rstrip(":") in _SUMMARIES and first.count(word) == 1
            if summary and any(column.text(back) for column in table.columns[1:]):
                self.notes.append(f"Left out row {table.rows[back]}, which is marked {word!r}.")
                table = table.take(table.rows != table.rows[back])
        return table


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{width:,} columns are over the limit of {MAX_COLUMNS:,}")


def _booleans_as_text(cells: Cells) -> Cells:
    """pandas would otherwise take TRUE for the same value as 1, and FALSE for 0."""
    if cells.dtype != object or {bool, np.bool_}.isdisjoint(map(type, cells)):
        return cells
    return np.fromiter((str(x) if isinstance(x, bool | np.bool_) else x for x in cells), object)


def sheet_of(columns: list[Cells], name: str = "", header: Sequence[list[str]] = ()) -> Sheet:
    """A sheet of cells that are in memory, under any header rows that are kept apart."""
    check_width(len(columns))
    columns = list(map(_booleans_as_text, columns))
    rows = np.arange(1, len(columns[0]) + 1 if columns else 1)
    filled = Table([Column(cells) for cells in columns], rows).filled()
    places = np.flatnonzero(filled)[:HEAD_ROWS]
    head = [[cell_text(cells[row]) for cells in columns] for row in places]

    def below(start: int, numeric: Collection[int]) -> tuple[list[Cells], Codes]:
        first = places[max(0, start - len(header))] if len(places) else 0
        return [cells[first:] for cells in columns], rows[first:]

    return Sheet([*header, *head], below, name)
