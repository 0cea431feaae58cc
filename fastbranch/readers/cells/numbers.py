"""From text to numbers: decimal marks, digit groups and the spellings of a missing value."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable

# What a cell that is neither a number nor missing reads as. No valid value is infinite.
BAD = -math.inf
MISSING = frozenset(
    ["", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "nan", "nd", "n.d.", "null", "none"]
) | {"<na>", "#n/a", "#div/0!", "#value!", "#num!"}
# How spreadsheets show a formula that failed, also in the text files that they save.
ERROR_CELL = re.compile(r"#(?:N/A|[A-Z/0]{3,12}[!?])|Err:\d{3}")

# A number within longer text.
NUMBER = r"(?:\d{1,20}(?:[.,]\d{1,30}){0,4}|[.,]\d{1,30})(?:[eE][-+]?\d{1,3})?"
_LONGEST_NUMBER = 400  # characters; longer text is not matched against the patterns
# Digits grouped by spaces or apostrophes, as in 1 234 567.
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ \xa0\u202f\u2009'’]\d{3})+(?:[.,]\d+)?")
_HUNDREDS = re.compile(r"[1-9]\d\d")
THOUSANDS = re.compile(r"[1-9]\d?\.\d{3}")
_SPACES = re.compile(r"[ \xa0\u202f\u2009'’]")


def _spelling(point: str, group: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark, and this mark between groups of digits."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark that it can be read with."""
    if len(text) > _LONGEST_NUMBER:
        return {}
    if text.isdecimal():  # the usual case, done quickly
        return dict.fromkeys(_SPELLINGS, float(text))
    text = text.replace("\u2212", "-").removeprefix("'")
    if _SPACED.fullmatch(text):
        text = _SPACES.sub("", text)
    values = {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(text):
            group_mark = "," if mark == "." else "."
            values[mark] = float(text.replace(group_mark, "").replace(",", "."))
    return values


def parse_number(text: str, settle: Callable[[str], str]) -> float:
    """A number, NaN if missing, or BAD. `settle` gives the decimal mark of text like 1,234."""
    if text.isdecimal():
        value = float(text)
    elif values := readings(text):
        distinct = set(values.values())
        value = distinct.pop() if len(distinct) == 1 else values[settle(text)]
    else:
        return math.nan if text.casefold() in MISSING else BAD
    return value if math.isfinite(value) else BAD


def whole_number(text: str) -> int | None:
    """The whole number that the text spells, as in 2, 02 or 2.0, or None."""
    values = set(readings(text).values())
    value = values.pop() if len(values) == 1 else math.nan
    return int(value) if value.is_integer() else None


def point_groups_digits(rows: list[list[str]]) -> bool:
    """Whether a column runs from 950 to 1.900, and nothing shows the point to be decimal."""

    def holds(pattern: re.Pattern[str], cells: Iterable[str]) -> bool:
        return any(map(pattern.fullmatch, cells))

    if not any(holds(THOUSANDS, own) and holds(_HUNDREDS, own) for own in zip(*rows, strict=True)):
        return False
    # Only the rows of the table count: a preamble may give "3.11" as the software's version.
    table = (row for row in rows if holds(THOUSANDS, row) or holds(_HUNDREDS, row))
    return "." not in evident_marks(cell for row in table for cell in row)


def evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks shown by numbers that can be read in one way only."""
    all_readings = (readings(text) for text in texts if "." in text or "," in text)
    return {mark for values in all_readings if len(values) == 1 for mark in values}
