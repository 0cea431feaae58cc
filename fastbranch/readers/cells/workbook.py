"""Excel workbooks, as sheets."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from python_calamine import CalamineWorkbook

from fastbranch.errors import INTERRUPTIONS, InputError
from fastbranch.readers.cells.extent import SheetTooLargeError, check_span
from fastbranch.readers.cells.sheet import Sheet, sheet_of
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.cells.xls import check_xls
from fastbranch.readers.cells.xlsx import XlsxArchive
from fastbranch.readers.options import flag

_ZIP = b"PK\x03\x04"  # how an .xlsx file begins
_OLE = b"\xd0\xcf\x11\xe0"  # how an .xls file begins


def is_workbook(data: bytes) -> bool:
    """Whether the bytes begin as an Excel file does, whatever its name."""
    return data.startswith((_ZIP, _OLE))


def workbook_sheets(data: bytes, wanted: Sequence[str]) -> list[Sheet]:
    """The sheets with those names or numbers, or else all that are not too large to load."""
    with _damage_reported():
        archive = XlsxArchive(data) if data.startswith(_ZIP) else None
        xls_errors = [] if archive else check_xls(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        errors = dict(zip(book.sheet_names, xls_errors, strict=False))
        names = dict.fromkeys([_find(book.sheet_names, one) for one in wanted] or book.sheet_names)
        sheets = []
        cells_so_far = 0
        for name in names:
            try:
                error_cells = archive.check_sheet(name) if archive else errors.get(name, {})
                loaded = book.get_sheet_by_name(name)
                last_row, last_column = loaded.end or (0, 0)
                cells_so_far = check_span(last_row + 1, last_column + 1, cells_so_far)
            except SheetTooLargeError as error:
                if wanted or len(names) == 1:
                    raise
                sheets.append(sheet_of([], name))
                sheets[-1].not_loaded = str(error)
                continue
            cells = np.array(loaded.to_python(skip_empty_area=False), object)
            sheet = sheet_of(list(cells.T), name, errors=error_cells)
            for (row, first), (_, last) in loaded.merged_cell_ranges or ():
                sheet.merged.append((row + 1, first, last))
            sheets.append(sheet)
        return sheets


@contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn any failure of the libraries that parse a workbook into an InputError."""
    try:
        yield
    except (InputError, SystemExit, *INTERRUPTIONS):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(f"the workbook is damaged or protected by a password: {error}") from None


def _find(names: list[str], wanted: str) -> str:
    """The sheet with that name, or else with that number from 1."""
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {fold(name): name for name in names}
    if fold(wanted) not in known:
        raise InputError(f"no sheet {wanted!r}; {flag('sheet')} can be {listing(names)}")
    return known[fold(wanted)]
