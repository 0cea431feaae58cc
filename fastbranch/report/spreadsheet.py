"""CSV that a spreadsheet opens without running anything."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from types import SimpleNamespace
from typing import TYPE_CHECKING

from fastbranch.text import printable

if TYPE_CHECKING:
    from pandas import DataFrame

# Where the list separator is a semicolon, a spreadsheet starts a cell after one too.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")
# Without it, Excel reads a CSV file in the system's code page, and shows µM as ÂµM. Plain ASCII
# goes without, since some programs take the mark for part of the first header.
BYTE_ORDER_MARK = "\ufeff"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = "".join(csv_lines(header, rows))
    return text if text.isascii() else BYTE_ORDER_MARK + text


def frame_text(frame: "DataFrame") -> str:
    return csv_text(list(frame.columns), frame.itertuples(index=False))


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    writer = csv.writer(SimpleNamespace(write=str), lineterminator="\n")  # it returns each line
    return (writer.writerow(map(safe_cell, row)) for row in chain([header], rows))


def safe_cell(value: object) -> object:
    if isinstance(value, float):
        return "" if value != value else f"{value:.12g}"
    return _FORMULA.sub(r"\1'", printable(value)) if isinstance(value, str) else value
