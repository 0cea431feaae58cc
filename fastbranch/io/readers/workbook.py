"""Excel workbooks, as sheets."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from python_calamine import CalamineWorkbook

from fastbranch.errors import InputError
from fastbranch.io.readers.extent import check_span, check_xls, check_xlsx
from fastbranch.io.readers.options import flag
from fastbranch.io.readers.table import Sheet, fold, listing, sheet_of

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def workbook_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet with that name or number, or else every sheet."""
    with _damage_reported():
        (check_xlsx if data.startswith(_ZIP) else check_xls)(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if wanted is None else [_find(book.sheet_names, wanted)]
        sheets, total = [], 0
        for name in names:
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            total = check_span(last_row + 1, last_column + 1, total)
            cells = np.array(sheet.to_python(skip_empty_area=False), object)
            sheets.append(sheet_of(list(cells.T), name))
        return sheets


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(f"the workbook is damaged or protected by a password: {error}") from None


def _find(names: list[str], wanted: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {fold(name): name for name in names}
    if fold(wanted) not in known:
        raise InputError(f"no sheet {wanted!r}; {flag('sheet')} can be {listing(names)}")
    return known[fold(wanted)]
