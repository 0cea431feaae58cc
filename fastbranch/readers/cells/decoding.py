"""From a path to bytes, and from bytes to text."""

from __future__ import annotations

import codecs
import os
import re

from fastbranch.errors import InputError
from fastbranch.readers.options import flag

MAX_BYTES = 200_000_000
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTES = re.compile(r"[\udc80-\udcff]+")  # how Python escapes bytes that are not UTF-8
_SAMPLE_BYTES = 400  # how much of the start of a file is searched for signs of UTF-16
_HDF5 = b"\x89HDF\r\n"
_DECLARED = re.compile(rb"""<\?xml[^>]{0,80}encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The contents of a file or pipe, within the limit on size."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            check_size(size, "the file")
            data = file.read(size or MAX_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {os.fspath(path)}: {reason}") from None
    check_size(len(data), "the file")
    return data


def check_size(size: int, what: str) -> None:
    """Refuse more than MAX_BYTES. `what` is the subject of the message."""
    if size > MAX_BYTES:
        raise InputError(f"{what} is over the limit of {MAX_BYTES // 10**6} MB")


def refuse_doctype(xml: bytes) -> None:
    """Refuse a document type declaration. Without NULs, UTF-16 and UTF-32 read as ASCII."""
    if b"<!DOCTYPE" in xml.replace(b"\0", b""):
        raise InputError("XML with a document type declaration (DOCTYPE) is refused")


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with every line end as a newline, and notes on what was assumed."""
    if data.startswith(_HDF5):
        raise InputError(
            "the file is in HDF5 format, such as Thunor's .h5, which is not read. "
            "Export its counts as CSV or TSV"
        )
    notes = []
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _evident_encoding(data)
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            # What is valid UTF-8 stays so, as in a file that two programs have edited.
            escaped = data.decode("utf-8", errors="surrogateescape")
            text = _STRAY_BYTES.sub(_as_windows_1252, escaped)
            notes.append("The file is not UTF-8, and was read as Windows-1252 (see --encoding).")
        if not text.isascii():
            text.encode()  # some codecs let lone surrogates through
    except (LookupError, ValueError) as error:
        raise InputError(f"cannot decode the file: {error}. Set {flag('encoding')}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # byte-order marks, DOS's end mark, padding
    if "\0" in text:
        raise InputError(
            f"the file is neither text nor an Excel workbook. If it is text, set {flag('encoding')}"
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text, notes


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that XML declares, or UTF-16 where every other byte is NUL."""
    if declared := _DECLARED.match(data):
        return declared[1].decode()
    start = data[:_SAMPLE_BYTES]
    even_nuls, odd_nuls = start[::2].count(0), start[1::2].count(0)
    if max(even_nuls, odd_nuls) > len(start) / 4:
        return "utf-16-le" if odd_nuls > even_nuls else "utf-16-be"
    return None
