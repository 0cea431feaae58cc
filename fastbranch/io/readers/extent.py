"""The limits on a workbook, applied before it is opened.

Calamine allocates the whole rectangle that a sheet spans, and aborts the process if it cannot.
"""

from __future__ import annotations

import io
import re
import struct
import zipfile

import olefile

from fastbranch.errors import InputError
from fastbranch.io.readers.decoding import check_size, refuse_doctype

MAX_CELLS, MAX_CELLS_IN_ALL = 20_000_000, 50_000_000
_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)""")
_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d+)""")
_CELL = re.compile(rb"<(?:\w{1,20}:)?c[\s>/]")
# The records of an .xls file that end a sheet, give its size, or begin with a cell's place.
_END, _DIMENSIONS, _NUMBERS = 0x000A, 0x0200, 0x00BD
_CELL_RECORDS = {0x0006, _NUMBERS, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E}
_ENCRYPTED = 0x002F


def check_span(rows: int, columns: int, earlier: int = 0) -> int:
    """The cells that a sheet spans, added to those of the `earlier` sheets."""
    total, advice = earlier + rows * columns, "Delete any stray cells far from the data"
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"a sheet spans {rows:,} rows by {columns:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells. {advice}"
        )
    if total > MAX_CELLS_IN_ALL:
        raise InputError(f"the sheets span over {MAX_CELLS_IN_ALL:,} cells in all. {advice}")
    return total


def check_xls(data: bytes) -> None:
    """All the sheets count together, since they are all loaded as the file is opened."""
    with olefile.OleFileIO(io.BytesIO(data)) as container:
        name = next(filter(container.exists, ("Workbook", "Book")), None)
        if name is None:
            raise ValueError("it holds no sheets that can be read")
        check_size(container.get_size(name), "the workbook, once unpacked,")
        stream = container.openstream(name).read()
    at, total, rows, columns = 0, 0, set[int](), set[int]()
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        if kind == _ENCRYPTED:
            raise ValueError("it is encrypted")
        if kind in _CELL_RECORDS:
            row, column = struct.unpack_from("<HH", stream, at + 4)
            rows.add(row)
            columns |= {column, column + ((length - 12) // 6 if kind == _NUMBERS else 0)}
        elif kind == _DIMENSIONS:
            claimed = struct.unpack_from("<2I2H" if length == 14 else "<4H", stream, at + 4)
            check_span(claimed[1], claimed[3])
        at += 4 + length
        if rows and (kind == _END or at + 4 > len(stream)):
            total = check_span(max(rows) - min(rows) + 1, max(columns) - min(columns) + 1, total)
            rows, columns = set(), set()


def check_xlsx(data: bytes) -> None:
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
                check_span(*_span(xml))


def _span(xml: bytes) -> tuple[int, int]:
    """The rows and columns that a sheet reaches. Cells need not give their place."""
    rows = xml.split(b"row>")
    height = max((int(row[:12]) for row in set(_ROW.findall(xml))), default=0)
    named = (_column_number(letters[:8]) for letters in set(_COLUMN.findall(xml)))
    counted = len(_CELL.findall(max(rows, key=lambda row: row.count(b"<"))))
    return max(height, len(rows) - 1), max([counted, *named])


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
