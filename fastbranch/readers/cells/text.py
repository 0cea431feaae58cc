"""Cells as text: how it is compared, joined and quoted."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastbranch.readers.cells.codes import Cells

MAX_NAME = 300  # characters in a header or label, which bounds the work of matching patterns
_LONGEST_NAME_SHOWN = 80  # characters, in a message


def cell_text(cell: Any) -> str:
    """A cell as the user would write it: "" if empty, 2 for 2.0, and a duration in hours."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, (float, np.floating)):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds() / 3600!r} h"
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def texts_of(cells: Cells) -> list[str]:
    """The text of each cell. That of whole numbers is found quickly."""
    return list(map(str if cells.dtype.kind in "iu" else cell_text, cells.tolist()))


def fold(text: str) -> str:
    """Text as it is compared: without letter case or stray spaces."""
    if text.isascii() and " " not in text and text.isprintable():  # the usual case, done quickly
        return text.lower()
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names in quotes for a message, with any beyond the first `most` only counted."""
    shown = [repr(str(name)[:_LONGEST_NAME_SHOWN]) for name in names]
    if len(shown) <= most:
        return ", ".join(shown)
    return f"{', '.join(shown[:most])} and {len(shown) - most} more"


def line_of(cells: Iterable[str], separator: str = " ") -> str:
    """The cells that are not empty, as one line of text."""
    return separator.join(filter(None, cells))


def mostly(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    """Whether over half of the texts pass a test."""
    return 2 * sum(bool(test(text)) for text in texts) > len(texts)
