"""What must be known of an .xlsx workbook before Calamine loads it: sizes and error cells."""

from __future__ import annotations

import io
import re
import zipfile
from collections import Counter, defaultdict
from itertools import chain
from pathlib import PurePosixPath
from xml.etree import ElementTree

from fastbranch.errors import InputError
from fastbranch.readers.cells.decoding import check_size, refuse_doctype
from fastbranch.readers.cells.extent import MAX_CELLS, MAX_TEXT, ErrorCells, check_span, check_text

_PICTURES = (".svg", ".png", ".jpeg", ".jpg", ".emf")
_PREFIX = rb"(?:\w{1,20}:)?"  # some programs write <x:c> for <c>
_ATTRIBUTES = rb"""(?:\s+[\w:]+=(?:"[^"<>]*"|'[^'<>]*'))*\s*"""
# The two parts of r="B2". A pattern that begins with a plain letter is searched for faster.
_COLUMN = re.compile(rb"""r(?<=\sr)\s*=\s*["']([A-Za-z]+)""")
_ROW = re.compile(rb"""r(?<=\sr)\s*=\s*["'][A-Za-z]*(\d+)""")
_CELL = re.compile(rb"<%bc[\s>/]" % _PREFIX)
_EMPTY_CELL = re.compile(rb"<%bc%b(?:/>|>\s*</%bc>)" % (_PREFIX, _ATTRIBUTES, _PREFIX))
_EMPTY_ROW = re.compile(rb"<%brow%b(?:/>|>\s*</%brow>)" % (_PREFIX, _ATTRIBUTES, _PREFIX))
_SHARED_TEXT = re.compile(rb"<%bsi[\s>/]" % _PREFIX)
_HOLDS_SHARED_TEXT = re.compile(rb"""t\s*=\s*["']s["'](?:[^<>]*><%bv>(\d{1,9})<)?""" % _PREFIX)
_IS_ERROR = re.compile(rb"""t=["']e["']""")
_ERROR_TEXT = re.compile(rb">(#[A-Z/0!?_]{1,15})<")
# How many bytes around t="e" are searched for the rest of an error cell.
_BEFORE_ERROR = 100
_AFTER_ERROR = 500
# A cell's place is cut to these lengths, which is still far beyond any sheet that can be loaded.
_ROW_DIGITS = 12
_COLUMN_LETTERS = 8


class XlsxArchive:
    """The parts of an .xlsx file, within the limits that hold for the file as a whole."""

    def __init__(self, data: bytes) -> None:
        self._parts: dict[str, list[bytes]] = defaultdict(list)  # by the name of their file
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            check_size(sum(member.file_size for member in members), "the workbook, once unpacked,")
            if not any(member.filename.lower().endswith("workbook.xml") for member in members):
                raise InputError("the file is an archive, but not an .xlsx workbook")
            for member in members:
                with archive.open(member) as file:
                    xml = file.read(member.file_size + 1)
                if not member.filename.lower().endswith(_PICTURES):
                    refuse_doctype(xml)
                    self._parts[_file_name(member.filename)].append(xml)
        shared = b"".join(self._parts["sharedstrings.xml"])
        self._text_lengths = [len(text) for text in _SHARED_TEXT.split(shared)[1:]]
        try:
            self._sheet_files = self._find_sheet_files()
        except ElementTree.ParseError:  # Calamine is more lenient, and may still read the file
            self._sheet_files = {}
        self._text_loaded = 0

    def check_sheet(self, name: str) -> ErrorCells:
        """Refuse the sheet if it is too large to load, and otherwise return its error cells."""
        parts = [xml for file in self._sheet_files.get(name, ()) for xml in self._parts[file]]
        # If it is not known which part is the sheet, all must be small enough.
        for xml in parts or chain.from_iterable(self._parts.values()):
            self._check_size(xml)
        return {place: text for xml in parts for place, text in _error_cells(xml).items()}

    def _find_sheet_files(self) -> dict[str, list[str]]:
        """The names of the files that hold each sheet: one, in a sound workbook."""
        targets = {}
        for xml in self._parts["workbook.xml.rels"]:
            for link in ElementTree.fromstring(xml.lstrip()):
                targets[link.get("Id")] = _file_name(link.get("Target", ""))
        files: dict[str, list[str]] = {}
        for xml in self._parts["workbook.xml"]:
            for sheet in ElementTree.fromstring(xml.lstrip()).iterfind(".//{*}sheet"):
                links = [value for key, value in sheet.items() if key.endswith("}id")]
                sheet_files = files.setdefault(sheet.get("name", ""), [])
                sheet_files.extend(targets.get(link, "") for link in links)
        return files

    def _check_size(self, xml: bytes) -> None:
        """Refuse a sheet with too many cells, or whose text takes the workbook over its limit."""
        if b"sheetData" not in xml:
            return
        rows, columns = _span(xml)
        if rows * columns > MAX_CELLS:
            rows, columns = _span(_without_empty_cells(xml))
        check_span(rows, columns)
        characters = self._text_loaded + self._shared_text_in(xml)
        check_text(characters)
        self._text_loaded = characters

    def _shared_text_in(self, xml: bytes) -> int:
        """The characters of shared text in a sheet's cells, or a bound on them if that is small."""
        lengths = self._text_lengths
        longest = max(lengths, default=0)
        bound = longest * xml.count(b"<")
        if bound < MAX_TEXT // 100:
            return bound
        total = 0
        for index, cells in Counter(_HOLDS_SHARED_TEXT.findall(xml)).items():
            known = index and int(index) < len(lengths)
            total += cells * (lengths[int(index)] if known else longest)
        return total


def _file_name(path: str) -> str:
    return PurePosixPath(path.replace("\\", "/")).name.lower()


def _span(xml: bytes) -> tuple[int, int]:
    """The rows and columns that a sheet reaches. Cells need not give their place."""
    rows = xml.split(b"row>")
    height = max((int(row[:_ROW_DIGITS]) for row in set(_ROW.findall(xml))), default=0)
    named = (_column_number(letters[:_COLUMN_LETTERS]) for letters in set(_COLUMN.findall(xml)))
    counted = len(_CELL.findall(max(rows, key=lambda row: row.count(b"<"))))
    return max(height, len(rows) - 1), max([counted, *named])


def _without_empty_cells(xml: bytes) -> bytes:
    """The sheet without the cells and rows that hold only formatting.

    They must stay if any cell does not give its place, since they then decide where it is.
    """
    stripped = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", xml))
    all_placed = len(_COLUMN.findall(stripped)) == len(_CELL.findall(stripped))
    return stripped if all_placed else xml


def _error_cells(xml: bytes) -> ErrorCells:
    """The text of each error cell, by its row and column from 0."""
    errors = {}
    for match in _IS_ERROR.finditer(xml):
        # The cell's place is in the same tag, and its value follows any formula.
        before = xml[max(0, match.start() - _BEFORE_ERROR) : match.start()].rpartition(b"<")[2]
        after = xml[match.end() : match.end() + _AFTER_ERROR].partition(b"c>")[0]
        tag = before + after.partition(b">")[0]
        row = _ROW.search(tag)
        column = _COLUMN.search(tag)
        text = _ERROR_TEXT.search(after)
        if row and column:
            row_index = int(row[1][:_ROW_DIGITS]) - 1
            column_index = _column_number(column[1][:_COLUMN_LETTERS]) - 1
            errors[row_index, column_index] = text[1].decode() if text else "#VALUE!"
    return errors


def _column_number(letters: bytes) -> int:
    """The number of a column, with A as 1 and AA as 27."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
