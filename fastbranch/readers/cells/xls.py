"""What must be known of an .xls workbook before Calamine loads it: sizes and error cells."""

from __future__ import annotations

import io
import struct
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate

import olefile

from fastbranch.readers.cells.decoding import check_size
from fastbranch.readers.cells.extent import MAX_TEXT, ErrorCells, check_span, check_text

# The kinds of record, as Microsoft's specification [MS-XLS] numbers them.
_FORMULA = 0x0006
_END_OF_SHEET = 0x000A
_ENCRYPTED = 0x002F
_CONTINUATION = 0x003C
_SHEET_ENTRY = 0x0085
_ROW_OF_NUMBERS = 0x00BD
_SHARED_TEXTS = 0x00FC
_SHARED_TEXT_CELL = 0x00FD
_DIMENSIONS = 0x0200
_BOOLEAN_OR_ERROR = 0x0205
_OTHER_CELLS = {0x00D6, 0x0203, 0x0204, 0x027E}  # rich text, number, text and short number
_CELLS = {_FORMULA, _ROW_OF_NUMBERS, _SHARED_TEXT_CELL, _BOOLEAN_OR_ERROR, *_OTHER_CELLS}
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_LONGEST_TEXT = 65_535  # a text's length is stored in two bytes
# The flags of a shared text.
_TWO_BYTE_CHARACTERS = 1
_HAS_PHONETICS = 4
_HAS_FORMATTING = 8


def check_xls(data: bytes) -> list[ErrorCells]:
    """Refuse a workbook that is too large to load, and otherwise give each sheet's error cells.

    All the sheets count together, since they are all loaded as the file is opened.
    """
    stream = _workbook_stream(data)
    sheet_starts: list[int] = []
    errors: list[tuple[int, tuple[int, int], str]] = []
    text_records: list[bytes] = []
    text_uses: Counter[int] = Counter()
    rows: set[int] = set()
    columns: set[int] = set()
    cells_so_far = 0
    continued = 0  # the kind of the last record that was no continuation
    for offset, kind, body in _records(stream):
        if kind != _CONTINUATION:
            continued = kind
        if kind in _CELLS:
            row, column = struct.unpack_from("<HH", body)
            rows.add(row)
            columns.add(column)
            if kind == _ROW_OF_NUMBERS:  # 12 bytes with one number, and 6 for each further one
                columns.add(column + (len(body) - 12) // 6)
            elif kind == _SHARED_TEXT_CELL:
                text_uses[struct.unpack_from("<I", body, 6)[0]] += 1
            elif error := _error_in(kind, body):
                errors.append((offset, (row, column), error))
        elif kind == _ENCRYPTED:
            raise ValueError("it is encrypted")
        elif kind == _SHEET_ENTRY:
            sheet_starts.append(struct.unpack_from("<I", body)[0])
        elif continued == _SHARED_TEXTS:
            text_records.append(body)
        elif kind == _DIMENSIONS:
            fields = "<2I2H" if len(body) == 14 else "<4H"  # older files have 2-byte row numbers
            _, end_row, _, end_column = struct.unpack_from(fields, body)
            check_span(end_row, end_column)
        elif kind == _END_OF_SHEET and rows:
            height = max(rows) - min(rows) + 1
            width = max(columns) - min(columns) + 1
            cells_so_far = check_span(height, width, cells_so_far)
            rows.clear()
            columns.clear()
    if text_uses.total() * _LONGEST_TEXT > MAX_TEXT:
        lengths = dict(enumerate(_text_lengths(text_records)))
        check_text(sum(lengths.get(index, 0) * cells for index, cells in text_uses.items()))
    return _errors_by_sheet(errors, sheet_starts)


def _errors_by_sheet(
    errors: list[tuple[int, tuple[int, int], str]], sheet_starts: list[int]
) -> list[ErrorCells]:
    """Give each error, as its offset, place and text, to the sheet that last began before it."""
    by_start: dict[int, ErrorCells] = {start: {} for start in sheet_starts}
    ordered = sorted(by_start)
    for offset, place, error in errors:
        by_start[ordered[bisect_right(ordered, offset) - 1]][place] = error
    return [by_start[start] for start in sheet_starts]


def _workbook_stream(data: bytes) -> bytes:
    """The records of the workbook, out of the OLE container that holds them."""
    with olefile.OleFileIO(io.BytesIO(data)) as container:
        name = next(filter(container.exists, ("Workbook", "Book")), None)
        if name is None:
            raise ValueError("it holds no sheets that can be read")
        check_size(container.get_size(name), "the workbook, once unpacked,")
        return container.openstream(name).read()


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Each record's offset, kind and body. A sheet that is cut short is given its end."""
    offset = 0
    while offset + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, offset)
        yield offset, kind, stream[offset + 4 : offset + 4 + length]
        offset += 4 + length
    yield offset, _END_OF_SHEET, b""


def _error_in(kind: int, body: bytes) -> str:
    """The error that a cell shows, or "" if it holds a value."""
    # The value begins at byte 6, after the row, column and format. A flag tells an error apart.
    if kind == _BOOLEAN_OR_ERROR and body[7] == 1:
        return _ERRORS.get(body[6], "#N/A")
    if kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
        return _ERRORS.get(body[8], "#N/A")
    return ""


def _text_lengths(records: list[bytes]) -> Iterator[int]:
    """The characters in each shared text. A text may run on into the next record."""
    table = b"".join(records)
    record_ends = list(accumulate(map(len, records)))
    position = 8  # past the counts of texts
    while position + 3 <= len(table):
        length, flags = struct.unpack_from("<HB", table, position)
        position += 3
        trailing_bytes = 0
        if flags & _HAS_FORMATTING:  # in runs of 4 bytes
            trailing_bytes += 4 * struct.unpack_from("<H", table, position)[0]
            position += 2
        if flags & _HAS_PHONETICS:
            trailing_bytes += struct.unpack_from("<I", table, position)[0]
            position += 4
        remaining = length
        while remaining and position < len(table):
            record_end = record_ends[bisect_right(record_ends, position - 1)]
            width = 2 if flags & _TWO_BYTE_CHARACTERS else 1
            taken = min(remaining, (record_end - position) // width)
            position += taken * width
            remaining -= taken
            if remaining:  # the next record first says how wide its characters are
                flags = table[record_end]
                position = record_end + 1
        position += trailing_bytes
        yield length
