"""Text with separators, as a sheet."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import accumulate, islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from fastbranch.data.screen import MAX_COUNTS
from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells, Codes
from fastbranch.readers.cells.numbers import evident_marks, point_groups_digits, readings
from fastbranch.readers.cells.sheet import HEAD_ROWS, Sheet, check_width

# In order of preference: text split by tabs or semicolons may well hold commas too.
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([\t;|,])"?\n', re.IGNORECASE)
_LINE = re.compile(r"[^\n]+\n*")
_QUOTED = re.compile(r'"[^"]*"')
_LONGEST_LINE = 4_000_000  # characters; a longer line is refused before it is split
# The separator is judged by the last few lines of the file's start, which lie past any preamble.
_START_CHARACTERS = 400_000
_START_LINES = 4 * HEAD_ROWS
_JUDGED_LINES = 20
_JUDGED_CHARACTERS = 400  # of each line
# A line with a number set apart scores 1 for a separator, and a line of mere text this much.
_SCORE_OF_TEXT = 0.2
# A separator that comes earlier in the order of preference wins with this share of the best score.
_SHARE_OF_BEST_SCORE = 0.7
_AT_ONCE = 50_000_000  # characters that are parsed in one piece, which is quicker
# Up to this many characters, setting up pandas' parser takes longer than parsing does.
_SHORT = 50_000
# From version 3.1, pandas reads floats exactly unasked, and warns if it is asked.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def text_sheet(text: str) -> Sheet:
    """The sheet in delimited text. Only its head is split here; the rest is parsed later."""
    lines = text.count("\n") + 1
    _check_length(text, lines)
    declared = _DECLARED.match(text)
    separator = declared[1] if declared else _separator(text)
    begin = declared.end() if declared else 0
    try:
        first_rows = list(islice(_rows(text, separator, begin), HEAD_ROWS))
    except csv.Error as error:
        raise InputError(f"cannot split the text into cells: {error}") from None
    offsets = [offset for offset, _ in first_rows]
    rows = [cells for _, cells in first_rows]
    width = max(map(len, rows), default=0)
    check_width(width)
    if lines * width > 2 * len(text) + MAX_COUNTS:
        raise InputError(f"the table spans {lines:,} rows of {width:,} cells, most of them absent")
    head = [cells + [""] * (width - len(cells)) for cells in rows]
    if separator != "," and _has_row_names(rows):
        head[0] = ["", *head[0][:-1]]
    point_groups = separator != "," and point_groups_digits(head)

    line_ends = (text.count("\n", *span) for span in pairwise([0, *offsets]))
    row_numbers = list(accumulate(line_ends, initial=1))[1:]

    def below(start: int, numeric: Collection[int]) -> tuple[list[Cells], Codes]:
        offset, skipped = offsets[start], row_numbers[start] - 1
        # The parser's own, faster numbers serve where a point cannot be a thousands separator.
        if separator == ",":
            comma_may_be_decimal = '"' in text
        else:
            comma_may_be_decimal = separator == ";" or point_groups or bool(re.search(r",\d", text))
        sample = [row[i] for row in head[start:] for i in numeric]
        safe = not comma_may_be_decimal or "." not in text or evident_marks(sample) == {"."}
        safe &= {"true", "false"}.isdisjoint(map(str.lower, sample))  # it takes these for 1 and 0
        columns = _parse(text[offset:], skipped, separator, width, list(numeric) if safe else [])
        return columns, np.arange(len(columns[0])) + skipped + 1

    return Sheet(head, row_numbers, below, point_is_usual=separator != ";" and not point_groups)


def _check_length(text: str, lines: int) -> None:
    """Refuse too many rows, with some allowance for empty lines between them."""
    most_rows = MAX_COUNTS + HEAD_ROWS
    if lines > most_rows and (lines > 3 * MAX_COUNTS or lines - text.count("\n\n") > most_rows):
        raise InputError(f"{lines:,} rows are over the limit of {MAX_COUNTS:,} counts")


def _has_row_names(rows: list[list[str]]) -> bool:
    """Whether the rows are numbered in a first column that the header omits, as R writes them."""
    wider = all(len(row) == len(rows[0]) + 1 and row[-1] for row in rows[1:])
    numbers = [row[0] for row in rows[1:]]
    return len(rows) > 2 and wider and numbers == [str(n) for n in range(1, len(rows))]


def _rows(text: str, separator: str, start: int) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with its offset in the text."""
    end = start

    def lines() -> Iterator[str]:
        nonlocal end
        for line in _LINE.finditer(text, end):
            begin, end = line.span()
            if end - begin > _LONGEST_LINE:
                raise InputError(f"a line is over the limit of {_LONGEST_LINE:,} characters")
            yield line[0].strip(" \n") + "\n"

    for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
        if any(stripped := list(map(str.strip, cells))):
            yield start, stripped
        start = end


def _separator(text: str) -> str:
    """The separator that sets numbers apart in most lines. Titles seldom have any."""
    start = text[:_START_CHARACTERS].split("\n", _START_LINES)[:_START_LINES]
    sample = [line for line in start if line.strip()][-_JUDGED_LINES:]
    lines = [_QUOTED.sub(_unquote, line)[:_JUDGED_CHARACTERS] for line in sample]

    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    if len(present) == 1 and all(present[0] in line for line in lines[-2:]):
        return present[0]  # the usual case, done quickly

    def score(separator: str) -> float:
        split = [line.split(separator) for line in lines if separator in line]
        with_number = (any(readings(cell.strip()) for cell in row) for row in split)
        return sum(1 if has_number else _SCORE_OF_TEXT for has_number in with_number)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if best <= 1 and score(" ") > best and not set(_SEPARATORS) & set(lines[-1]):
        return " "
    enough = _SHARE_OF_BEST_SCORE * best
    return next(separator for separator in _SEPARATORS if scores[separator] >= enough)


def _unquote(quoted: re.Match[str]) -> str:
    """A stand-in for a quoted cell, which keeps only whether it is a number."""
    return "0" if readings(quoted[0][1:-1].strip()) else "x"


def _parse(text: str, skipped: int, separator: str, width: int, numeric: list[int]) -> list[Cells]:
    """The columns of the text, which begins after `skipped` lines of the file.

    The `numeric` columns come as floats if all of them can, and otherwise as text like the rest.
    """
    types = [np.dtype(float if place in numeric else object) for place in range(width)]
    is_plain = len(text) <= _SHORT and separator != " " and '"' not in text
    if is_plain and all(lines := text.removesuffix("\n").split("\n")):
        with suppress(ValueError):  # numpy's parser takes no missing number and no short row
            row = np.dtype([("", own) for own in types])
            return list(np.loadtxt(lines, row, None, separator, unpack=True, ndmin=1))
    # A first line of full width keeps the parser from judging the width by a short row.
    first = separator.strip(" ") * (width - 1) or " ".join("x" * width)
    missing: Any = {i: ["", "NA", "NaN"] for i in numeric}
    try:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(f"{first}\n{text}".encode()),
            sep=r"\s+" if separator == " " else separator,
            header=0,
            names=list(range(width)),
            dtype=dict(enumerate(types)),
            keep_default_na=False,
            na_values=missing,
            na_filter=bool(numeric),
            skip_blank_lines=False,
            low_memory=len(text) > _AT_ONCE,
            skipinitialspace=" " in text,
            **_EXACT,
        )
    except ValueError as error:
        if numeric:
            return _parse(text, skipped, separator, width, [])
        reason = str(error).split("C error: ")[-1].strip()
        reason = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + skipped - 1), reason)
        reason = re.sub(r"(?<=row )\d+", lambda row: str(int(row[0]) + skipped), reason)
        raise InputError(f"cannot split the text into cells: {reason}") from None
    if not isinstance(frame.index, pd.RangeIndex):
        raise InputError(f"row {skipped + 1} has more cells than expected; check its quotes")
    return [column.to_numpy() for _, column in frame.items()]
