"""Excel workbooks, as sheets."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from python_calamine import CalamineWorkbook

from fastbranch.errors import InputError
from fastbranch.io.readers.decoding import check_size, refuse_doctype
from fastbranch.io.readers.options import flag
from fastbranch.io.readers.table import Sheet, fold, listing, sheet_of

MAX_CELLS = 20_000_000
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)""")
_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d+)""")
_CELL = re.compile(rb"<(?:\w{1,20}:)?c[\s>/]")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def workbook_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet with that name or number, or else every sheet."""
    with _damage_reported():
        if data.startswith(_ZIP):
            _check_archive(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if wanted is None else [_find(book.sheet_names, wanted)]
        sheets = []
        for name in names:
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            _check_span(last_row + 1, last_column + 1)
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


def _check_archive(data: bytes) -> None:
    """Apply the limits first, since calamine allocates the whole rectangle that a sheet spans."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_size(sum(member.file_size for member in members), "the workbook, once unpacked,")
        if not any(member.filename.lower().endswith("workbook.xml") for member in members):
            raise InputError("the file is an archive, but not an .xlsx workbook")
        for member in members:
            with archive.open(member) as file:
                xml = file.read(member.file_size + 1)
            if not member.filename.lower().endswith((".svg", ".png", ".jpeg", ".jpg", ".emf")):
                refuse_doctype(xml)
            if b"sheetData" in xml:
                _check_span(*_span(xml))


def _span(xml: bytes) -> tuple[int, int]:
    """The rows and columns that a sheet reaches. Cells need not give their place."""
    rows = xml.split(b"row>")
    height = max((int(row[:12]) for row in set(_ROW.findall(xml))), default=0)
    named = (_column_number(letters[:8]) for letters in set(_COLUMN.findall(xml)))
    counted = len(_CELL.findall(max(rows, key=lambda row: row.count(b"<"))))
    return max(height, len(rows) - 1), max([counted, *named])


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _check_span(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"a sheet spans {rows:,} rows by {columns:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells. Delete any stray cells far from the data"
        )
