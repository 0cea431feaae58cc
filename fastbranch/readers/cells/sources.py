"""From a path or a DataFrame to its sheets."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastbranch.data.screen import MAX_COUNTS
from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells
from fastbranch.readers.cells.decoding import decode, read_bytes, refuse_doctype
from fastbranch.readers.cells.delimited import text_sheet
from fastbranch.readers.cells.sheet import Sheet, sheet_of
from fastbranch.readers.cells.text import cell_text
from fastbranch.readers.cells.workbook import is_workbook, workbook_sheets
from fastbranch.readers.options import Source
from fastbranch.readers.words.headers import as_written


def open_source(
    source: Source, encoding: str | None, sheets: Sequence[str] = ()
) -> list[Sheet] | str:
    """The sheets of a source, or its text if it is XML."""
    if isinstance(source, pd.DataFrame):
        return [_frame_sheet(source)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")
    data = read_bytes(source)
    if is_workbook(data):
        return workbook_sheets(data, sheets)
    text, notes = decode(data, encoding)
    if re.match(r"\s*<(\?xml|!|plateMap)", text, re.IGNORECASE):
        refuse_doctype(text.encode())
        return text.lstrip()
    only_sheet = text_sheet(text)
    only_sheet.notes += notes
    return [only_sheet]


def _frame_sheet(frame: pd.DataFrame) -> Sheet:
    """A DataFrame as a sheet, with its column names as header and a named index as columns."""
    if len(frame) > MAX_COUNTS:
        raise InputError(f"{len(frame):,} rows are over the limit of {MAX_COUNTS:,} counts")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_cells(column) for _, column in frame.items()]
    has_names = isinstance(next(iter(frame.columns), 0), str)  # the usual case, found quickly
    if not has_names and frame.columns.equals(pd.RangeIndex(len(columns))):  # read with no header
        if all(cells.dtype.kind != "O" for cells in columns):  # a matrix, whose NaN rows count
            columns = [np.where(np.isnan(cells), "NaN", cells.astype(object)) for cells in columns]
        return sheet_of(columns)
    levels = (frame.columns.get_level_values(level) for level in range(frame.columns.nlevels))
    header = [as_written(list(map(cell_text, row.tolist())), framed=True) for row in levels]
    return sheet_of(columns, header=header)


def _cells(column: pd.Series) -> Cells:
    """A column as an array of numbers, or else of objects."""
    cells = column.to_numpy()
    if cells.dtype in (np.float16, np.float32):  # by way of text, so that 0.1 stays 0.1
        return np.where(cells == np.round(cells), cells, cells.astype(str).astype(np.float64))
    return cells if cells.dtype.kind in "iufO" else column.to_numpy(object)
