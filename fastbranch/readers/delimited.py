"""Text with separators, as a sheet."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from fastbranch.data.screen import MAX_COUNTS
from fastbranch.errors import InputError
from fastbranch.readers.numbers import evident_marks, point_groups_digits, readings
from fastbranch.readers.table import HEAD_ROWS, Cells, Codes, Sheet, check_width

# In order of preference: text split by tabs or semicolons may well hold commas too.
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([\t;|,])"?\n', re.IGNORECASE)
_LINE = re.compile(r"[^\n]+\n*")
_QUOTED = re.compile(r'"[^"]*"')
_LONGEST_LINE = 4_000_000
_AT_ONCE = 50_000_000  # characters that are parsed in one piece, which is quicker
# From version 3.1, pandas reads floats exactly unasked, and warns if it is asked.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def text_sheet(text: str) -> Sheet:
    lines = text.count("\n") + 1
    if lines > MAX_COUNTS + HEAD_ROWS and (
        lines > 3 * MAX_COUNTS or lines - text.count("\n\n") > MAX_COUNTS + HEAD_ROWS
    ):
        raise InputError(f"{lines:,} rows are over the limit of {MAX_COUNTS:,} counts")
    declared = _DECLARED.match(text)
    separator = declared[1] if declared else _separator(text)
    try:
        found = list(islice(_rows(text, separator, declared.end() if declared else 0), HEAD_ROWS))
    except csv.Error as error:
        raise InputError(f"cannot split the text into cells: {error}") from None
    width = max((len(cells) for _, cells in found), default=0)
    check_width(width)
    if lines * width > 2 * len(text) + MAX_COUNTS:
        raise InputError(f"the table spans {lines:,} rows of {width:,} cells, most of them absent")
    head = [cells + [""] * (width - len(cells)) for _, cells in found]
    if separator != "," and _has_row_names([cells for _, cells in found]):
        head[0] = ["", *head[0][:-1]]
    grouped = separator != "," and point_groups_digits(head)

    def below(start: int, numeric: Collection[int]) -> tuple[list[Cells], Codes]:
        offset = found[start][0]
        skipped = text.count("\n", 0, offset)
        # The parser's own, faster numbers serve where a point cannot be a thousands separator.
        commas = '"' in text if separator == "," else separator == ";" or "," in text or grouped
        sample = [row[i] for row in head[start:] for i in numeric]
        safe = not commas or "." not in text or evident_marks(sample) == {"."}
        safe &= {"true", "false"}.isdisjoint(map(str.lower, sample))  # it takes these for 1 and 0
        columns = _parse(text[offset:], skipped, separator, width, list(numeric) if safe else [])
        return columns, np.arange(len(columns[0])) + skipped + 1

    row_numbers, number, previous = [], 1, 0
    for offset, _ in found:
        number += text.count("\n", previous, offset)
        row_numbers.append(number)
        previous = offset
    return Sheet(head, row_numbers, below, point_is_usual=separator != ";" and not grouped)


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
    sample = [
        line for line in text[:400_000].split("\n", 4 * HEAD_ROWS)[: 4 * HEAD_ROWS] if line.strip()
    ]
    lines = [_QUOTED.sub(_unquote, line)[:400] for line in sample[-20:]]

    present = [own for own in _SEPARATORS if any(own in line for line in lines)]
    if len(present) == 1 and all(present[0] in line for line in lines[-2:]):
        return present[0]  # the usual case, done quickly

    def score(separator: str) -> float:
        split = [line.split(separator) for line in lines if separator in line]
        return sum(1 if any(readings(cell.strip()) for cell in row) else 0.2 for row in split)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if best <= 1 and score(" ") > best and not set(_SEPARATORS) & set(lines[-1]):
        return " "
    return next(separator for separator in _SEPARATORS if scores[separator] >= 0.7 * best)


def _unquote(quoted: re.Match[str]) -> str:
    return "0" if readings(quoted[0][1:-1].strip()) else "x"


def _parse(text: str, skipped: int, separator: str, width: int, numeric: list[int]) -> list[Cells]:
    # A first line of full width keeps the parser from judging the width by a short row.
    first = separator.strip(" ") * (width - 1) or " ".join("x" * width)
    missing: Any = {i: ["", "NA", "NaN"] for i in numeric}
    try:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(f"{first}\n{text}".encode()),
            sep=r"\s+" if separator == " " else separator,
            header=0,
            names=list(range(width)),
            dtype={i: np.float64 if i in numeric else object for i in range(width)},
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
