"""The limits on a workbook's sheets, which are applied before a sheet is loaded.

Calamine allocates the whole rectangle that a sheet's values span, and a copy of a shared text for
every cell that holds it. It aborts the process if it cannot.
"""

from __future__ import annotations

from fastbranch.errors import InputError

# A cell takes about 50 bytes while it is loaded, so one sheet stays within 1 GB.
MAX_CELLS = 20_000_000
# Sheets are loaded in turn, and each then keeps 8 bytes for a cell.
MAX_CELLS_IN_ALL = 50_000_000
# A text is held three times over while it is loaded, at up to four bytes for a character.
MAX_TEXT = 100_000_000

# The text of each error cell, by its row and column from 0. Calamine gives these cells as empty.
ErrorCells = dict[tuple[int, int], str]


class SheetTooLargeError(InputError):
    """A sheet is over a limit. The workbook's other sheets may still be read."""


def check_span(rows: int, columns: int, earlier: int = 0) -> int:
    """The cells that a sheet spans, added to those of the `earlier` sheets."""
    total = earlier + rows * columns
    advice = "Delete any stray cells far from the data"
    if rows * columns > MAX_CELLS:
        raise SheetTooLargeError(
            f"a sheet spans {rows:,} rows by {columns:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells. {advice}"
        )
    if total > MAX_CELLS_IN_ALL:
        raise InputError(f"the sheets span over {MAX_CELLS_IN_ALL:,} cells in all. {advice}")
    return total


def check_text(characters: int) -> None:
    """Refuse this much text in cells, where a text counts once for each cell that holds it."""
    if characters > MAX_TEXT:
        raise SheetTooLargeError(
            f"the cells hold {characters:,} characters of text, counting each repeat, which is "
            f"over the limit of {MAX_TEXT:,}. Delete the column of long texts"
        )
