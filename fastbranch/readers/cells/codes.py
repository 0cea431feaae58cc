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


def codes_of(keys: Iterable[object]) -> Codes:
    """Number some objects as they appear, with one number for those that are equal."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def combined_codes(size: int, *keys: NDArray[Any]) -> Codes:
    """Number the distinct combinations of some keys, as they appear. A key is codes or floats."""
    # Each key is one digit of a code, in the base of its number of levels.
    codes = np.zeros(size, np.intp)
    span = 1  # every code is below this
    for key in keys:
        key_codes = pd.factorize(key, use_na_sentinel=False)[0] if key.dtype.kind == "f" else key
        levels = int(key_codes.max(initial=0)) + 1
        if span * levels >= 2**62:  # the product would overflow, so close the gaps first
            codes = pd.factorize(codes)[0]
            span = size
        codes = key_codes if span == 1 else codes * levels + key_codes
        span *= levels
    return codes if span == 1 else _in_order_of_appearance(codes)


def _in_order_of_appearance(codes: Codes) -> Codes:
    """Renumber codes. Equal ones come in long runs in most files, and a run is looked up once."""
    changes = codes[1:] != codes[:-1]
    if len(codes) < _MANY_ROWS or 4 * np.count_nonzero(changes) > len(codes):
        return pd.factorize(codes)[0]
    starts = np.r_[0, np.flatnonzero(changes) + 1]
    return pd.factorize(codes[starts])[0].repeat(np.diff(starts, append=len(codes)))


def count_distinct(*keys: NDArray[Any]) -> int:
    """How many distinct combinations some keys have."""
    return int(combined_codes(len(keys[0]), *keys).max(initial=-1)) + 1


def first_rows(codes: Codes) -> Codes:
    """The first row that has each code, for codes from `combined_codes`."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
