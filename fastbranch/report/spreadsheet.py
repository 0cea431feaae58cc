"""CSV that a spreadsheet opens without running anything."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from types import SimpleNamespace

from fastbranch.text import printable

# Where the list separator is a semicolon, a spreadsheet starts a cell after one too.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(csv_lines(header, rows))


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    writer = csv.writer(SimpleNamespace(write=str), lineterminator="\n")  # it returns each line
    return (writer.writerow(map(safe_cell, row)) for row in chain([header], rows))


def safe_cell(value: object) -> object:
    if isinstance(value, float):
        return "" if value != value else f"{value:.12g}"
    return _FORMULA.sub(r"\1'", printable(value)) if isinstance(value, str) else value
