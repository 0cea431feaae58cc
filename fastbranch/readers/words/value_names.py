"""The names of a tidy table's columns of values: counts, dead cells and a marker's readings."""

from __future__ import annotations

import re
from functools import lru_cache

from fastbranch.readers.cells.text import fold
from fastbranch.readers.words.marks import MEAN, split_mark, statistic_in
from fastbranch.readers.words.roles import DEAD, role_of
from fastbranch.readers.words.transforms import is_about_doses, split_transform

MARKED_COUNT, MARKED_FRACTION = MARKER_ROLES = ("resistant_count", "resistant_fraction")

_LIVE = re.compile(r"(?<![a-z])(a?live|living|viable)(?!r)", re.IGNORECASE)
_DEAD = re.compile(DEAD, re.IGNORECASE)
# Words which show that a column about live or dead cells does not count them.
_SHARE = re.compile(r"%|percent|pct|frac|ratio|area|intensity|size|diameter", re.IGNORECASE)
_TOTAL = re.compile(r"((cells?|counts?|nuclei|n)[\W_]*)*total([\W_]*(nuclei|objects))?\W*", re.I)
_PER_WELL = re.compile(r"(/|per.?)well", re.IGNORECASE)
# The number of cells that were seeded, or a spread.
_NOT_COUNTS = re.compile(r"seed|plated|plating|initial|starting|^(sd|sem|std|cv)\b", re.IGNORECASE)
_FRACTION_WORDS = {"fraction", "frac", "share", "proportion", "percent", "percentage", "pct"}
_COUNT_WORDS = {"count", "counts", "number", "n", "num", "cells"}
_KNOWN_WORDS = {"resistant", "cell", "of", "in", "0", "1", "100", "to"}  # as in "(0 to 1)"
_KNOWN_WORDS |= _FRACTION_WORDS | _COUNT_WORDS


def count_candidates(names: list[str]) -> list[int]:
    """The places of the columns named like counts; or else like means, or transformed values."""
    split = [split_transform(name, is_name=True) for name in names]
    plain = ["" if kind not in ("", "scaled") else rest for rest, _, kind in split]
    counts = [
        place
        for place, name in enumerate(plain)
        if counts_live_cells(name) or (role_of(name) == "count" and not _NOT_COUNTS.search(name))
    ]
    means = [
        place
        for place, name in enumerate(plain)
        if statistic_in(name) == MEAN
        and role_of(split_mark(name, "statistic")[0] or "count") == "count"
    ]
    transformed = [
        place
        for place, (_, _, kind) in enumerate(split)
        if kind and not is_about_doses(names[place])
    ]
    totals = [place for place, name in enumerate(plain) if _TOTAL.fullmatch(name)]
    return counts or totals or means or transformed[:1]


def counts_live_cells(name: str) -> bool:
    """Whether a name is like "Live cells" or "Viable/well", and unlike "% live"."""
    if not _LIVE.search(name) or _DEAD.search(name) or _SHARE.search(name):
        return False
    rest = _PER_WELL.sub("", _LIVE.sub("", name)).strip(" _.#-()")
    return not rest or "count" in (role_of(name), role_of(rest)) or rest.casefold() == "n"


def counts_dead_cells(name: str) -> bool:
    """Whether a name is like "Dead count", and unlike "% dead"."""
    return bool(_DEAD.search(name)) and not _SHARE.search(name)


@lru_cache(maxsize=256)
def marker_role(name: str) -> str:
    """The role of a column with a name such as "Resistant cells" or "pctResistant", or ""."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = set(re.findall(r"[a-z]+|\d+", fold(spaced)))
    if "resistant" not in words or words - _KNOWN_WORDS:
        return ""
    if words & _FRACTION_WORDS or "%" in name:
        return MARKED_FRACTION
    return MARKED_COUNT if words & _COUNT_WORDS else ""
