"""Columns of cells, whatever they came from, and tables of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import (
    Cells,
    Codes,
    Floats,
    codes_of,
    combined_codes,
    first_rows,
)
from fastbranch.readers.cells.numbers import BAD, evident_marks, parse_number
from fastbranch.readers.cells.text import cell_text, fold, line_of
from fastbranch.readers.options import flag

# Where a label stands in the file: beside its value, above its column, or above its block.
COLUMN, HEADER, TITLE = "column", "header", "title"
_LONGEST_CELL_SHOWN = 60
_LARGEST_NUMBER = 1e308  # about the largest that a float holds
_REAL = (int, float, np.integer, np.floating)


@dataclass(eq=False)
class Column:
    """A cell for each row of a table. Cells are interpreted once for each distinct value.

    Attributes
    ----------
    written, index
        The cells as the file has them; and which of them each row has, if not one each.
    name
        The column's header, or the first cell of a row of the header.
    side, place
        Where the cells stand: a COLUMN at this place, the HEADER's row of this number, or a TITLE.
    role
        What the cells mean, such as "dose", once that is known.
    origins
        Each cell's own header, in a column that was stacked from several of the file's.
    parsed
        The cells as numbers, which `CellTable.numbers` keeps here.
    """

    written: Cells
    name: str = ""
    index: Codes | None = None
    side: str = COLUMN
    place: int = -1
    role: str = ""
    origins: Column | None = None
    parsed: Floats | None = None
    _labels: dict[object, tuple[Codes, list[str]]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, texts: Iterable[object], name: str, index: Codes | None, **details: Any) -> Column:
        """A column in which each row has the text at its index."""
        return cls(np.array(list(texts), object), name, index, **details)

    @property
    def is_numeric(self) -> bool:
        """Whether the cells came as numbers, and so hold no words."""
        return self.written.dtype.kind in "iuf"

    @property
    def cells(self) -> Cells:
        """The cell of each row."""
        return self.written if self.index is None else self.written[self.index]

    @property
    def codes(self) -> Codes:
        """A code for each row, which spellings of one text share."""
        return self.distinct[0] if self.is_numeric else self.labels()[0]

    @property
    def texts(self) -> list[str]:
        """The text of each code."""
        return self.labels()[1]

    def take(self, rows: Codes) -> Column:
        """The column with these rows, which may repeat."""
        return replace(
            self,
            index=rows if self.index is None else self.index[rows],
            origins=self.origins and self.origins.take(rows),
            parsed=None if self.parsed is None else self.parsed[rows],
        )

    def reworded(self, texts: Iterable[str], **changes: Any) -> Column:
        """The column with another text for each of those that `labels(str)` gives."""
        cells = np.array(list(texts), object)
        return replace(self, written=cells, index=self.labels(str)[0], parsed=None, **changes)

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
        """A code for each cell, and the value of each code. NaN and the like become None."""
        try:
            codes, uniques = pd.factorize(self.written)
        except TypeError:
            raise InputError("a cell holds something other than text or a number") from None
        values = uniques.tolist()
        if codes.min(initial=0) < 0:
            codes, values = np.where(codes < 0, len(values), codes), [*values, None]
        if self.index is None:
            return codes, values
        used = np.zeros(len(codes), bool)
        used[self.index] = True
        kept = np.bincount(codes[used], minlength=len(values)) > 0
        return (np.cumsum(kept) - 1)[codes][self.index], list(compress(values, kept))

    def labels(self, key: Callable[[str], str] = fold) -> tuple[Codes, list[str]]:
        """A code for each cell, and each code's text. Spellings with the same key share a code."""
        if key not in self._labels:
            codes, values = self.distinct
            texts = list(map(cell_text, values))
            keys = texts if self.is_numeric else list(map(key, texts))
            if len(set(keys)) < len(keys):  # the first spelling in sorted order stands for all
                spelling = dict(sorted(zip(keys, texts, strict=True), reverse=True))
                codes, texts = codes_of(keys)[codes], [spelling[own] for own in dict.fromkeys(keys)]
            self._labels[key] = codes, texts
        return self._labels[key]

    def holds(self, test: Callable[[str], object]) -> NDArray[np.bool_]:
        """Which rows have a text that passes a test."""
        codes, texts = self.labels(str)
        return np.array([bool(test(text)) for text in texts], bool)[codes]

    def cell(self, row: int | np.integer[Any]) -> Any:
        """One row's cell."""
        return self.written[row if self.index is None else self.index[row]]

    def text(self, row: int | np.integer[Any]) -> str:
        """The text of one row's cell."""
        return cell_text(self.cell(row))


def joined(columns: Sequence[Column], separator: str = " ") -> Column:
    """A column like the first, with the texts of all the columns in each row."""
    if len(columns) == 1:
        return columns[0]
    parts = [column.labels(str) for column in columns]
    codes = combined_codes(len(parts[0][0]), *(own for own, _ in parts))
    rows = first_rows(codes)
    texts = zip(
        *([texts[code] for code in own[rows].tolist()] for own, texts in parts), strict=True
    )
    cells = np.array([line_of(row, separator) for row in texts], object)
    return replace(columns[0], written=cells, index=codes, parsed=None)


@dataclass
class CellTable:
    """Columns of equal length. `rows` has the number that each row has in the file.

    `decimal` is the decimal mark that the user gave. `point_is_usual` says that 1.234 has a
    decimal point, unless other cells show otherwise: this table's, or those of its `source`.
    """

    columns: list[Column]
    rows: Codes
    decimal: str | None = None
    point_is_usual: bool = True
    source: CellTable | None = None

    @property
    def roles(self) -> dict[str, Column]:
        """The first column that has each role."""
        return {column.role: column for column in reversed(self.columns) if column.role}

    def having(self, *roles: str, side: str = "") -> list[Column]:
        """All the columns that have any of these roles, or only those on one side."""
        return [own for own in self.columns if own.role in roles and side in ("", own.side)]

    def put(self, old: Column, *new: Column) -> None:
        """Put any number of columns in the place of one."""
        place = self.columns.index(old)
        self.columns[place : place + 1] = new

    def codes(self, columns: Iterable[Column]) -> Codes:
        """A code for each row, which rows share if they agree in all these columns."""
        return combined_codes(len(self.rows), *(column.codes for column in columns))

    def label_all(self, text: str, name: str, **details: Any) -> None:
        """Add a column that has one text in every row."""
        self.columns.append(Column.of([text], name, np.zeros(len(self.rows), np.intp), **details))

    def derived(self, columns: list[Column], rows: Codes) -> CellTable:
        """A table of other columns and rows, whose numbers are written like this one's."""
        return replace(self, columns=columns, rows=rows, source=self.source or self)

    def take(self, keep: NDArray[np.bool_]) -> CellTable:
        """The table with only the rows that are marked to keep."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        return replace(self, columns=[own.take(rows) for own in self.columns], rows=self.rows[rows])

    def filled(self) -> NDArray[np.bool_]:
        """Which rows are not empty."""
        filled = np.zeros(len(self.rows), bool)
        for column in self.columns:
            if filled.all():
                break
            if column.is_numeric:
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
        if column.is_numeric:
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
        name = column.name if column.origins is None else column.origins.text(row)
        return f"row {self.rows[row]}, column {name!r}: {column.text(row)[:_LONGEST_CELL_SHOWN]!r}"

    def texts(self, row: int) -> list[str]:
        """The text of each cell in a row."""
        return [column.text(row) for column in self.columns]

    def _settle(self, text: str) -> str:
        """The decimal mark for text such as 1,234, which can be read with either."""
        if self.decimal:
            return self.decimal
        if self.source:
            return self.source._settle(text)  # noqa: SLF001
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
        texts = (column for column in self.columns if not column.is_numeric)
        cells = (cell for column in texts for cell in column.distinct[1] if isinstance(cell, str))
        words = (word for column in self.columns for word in column.name.split())
        # People type "0.5 nM" in a header even where their counts have a point in the thousands.
        in_headers = evident_marks(words)
        if not self.point_is_usual:
            in_headers.discard(".")
        marks = evident_marks(map(str.strip, cells)) or in_headers
        parsed = (column.cells for column in self.columns if column.written.dtype.kind == "f")
        if not self.point_is_usual and any((numbers % 1 > 0).any() for numbers in parsed):
            marks.add(".")
        return marks
