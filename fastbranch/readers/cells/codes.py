"""Codes: an integer for each row, which rows with the same values share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]
Cells = NDArray[Any]

_MANY_ROWS = 10_000  # below which a shortcut costs more than it saves
# With more codes than this for each row, counting them by their place would take much memory.
_MOST_CODES_PER_ROW = 4


def codes_of(keys: Iterable[object]) -> Codes:
    """Number some objects as they appear, with one number for those that are equal."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def combined_codes(size: int, *keys: NDArray[Any]) -> Codes:
    """Number the distinct combinations of some keys, as they appear. A key is codes or floats."""
    codes = codes_with_gaps(size, *keys)
    return _in_order_of_appearance(codes) if codes.any() else codes


def codes_with_gaps(size: int, *keys: NDArray[Any]) -> Codes:
    """Codes for the combinations of some keys, in no order, and small enough for `np.bincount`."""
    # Each key is one digit of a code, in the base of its number of levels.
    codes = np.zeros(size, np.intp)
    span = 1  # every code is below this
    for key in keys:
        key_codes = pd.factorize(key, use_na_sentinel=False)[0] if key.dtype.kind == "f" else key
        levels = int(key_codes.max(initial=0)) + 1
        if levels > 1:
            codes = key_codes if span == 1 else codes * levels + key_codes
            span *= levels
        if span > _MOST_CODES_PER_ROW * size:
            codes, span = _in_order_of_appearance(codes), size
    return codes


def _in_order_of_appearance(codes: Codes) -> Codes:
    """Renumber codes. Equal ones come in long runs in most files, and a run is looked up once."""
    if len(codes) >= _MANY_ROWS:
        starts = np.r_[0, np.flatnonzero(codes[1:] != codes[:-1]) + 1]
        if 4 * len(starts) < len(codes):
            return pd.factorize(codes[starts])[0].repeat(np.diff(starts, append=len(codes)))
    return pd.factorize(codes)[0]


def count_distinct(*keys: NDArray[Any]) -> int:
    """How many distinct combinations some keys have."""
    return int(np.count_nonzero(np.bincount(codes_with_gaps(len(keys[0]), *keys))))


def first_rows(codes: Codes) -> Codes:
    """The first row that has each code, for codes from `combined_codes`."""
    return np.maximum.accumulate(codes).searchsorted(np.arange(codes.max(initial=-1) + 1))


def ranges_by(codes: Codes, values: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value for each code, or NaN if it has none."""
    least, greatest = np.full((2, codes.max() + 1), np.nan)
    np.fmin.at(least, codes, values)
    np.fmax.at(greatest, codes, values)
    return least, greatest


def means_by(codes: Codes, values: Floats, weights: NDArray[Any]) -> Floats:
    """The weighted mean for each code, or NaN. A value with no weight may be anything."""
    with np.errstate(all="ignore"):
        weighted = np.where(weights > 0, values * weights, 0)
        return np.bincount(codes, weighted) / np.bincount(codes, weights)
