"""Which column of a tidy table holds the counts, where several are named as if they might."""

from __future__ import annotations

import re

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.options import column_flag
from fastbranch.readers.roles import rank_of, refuse_logarithms, role_of, tie_error
from fastbranch.readers.summaries import MEAN, statistic_in, without_mean
from fastbranch.readers.table import CellTable, Codes, Column, count_distinct, listing

_LIVE = re.compile(r"(?<![a-z])(a?live|living|viable)(?!r)", re.IGNORECASE)
_DEAD = re.compile(r"(?<![a-z])(dead|apopt|non.?viable)", re.IGNORECASE)
# Words which show that a column about live cells does not count them.
_SHARE = re.compile(r"%|percent|fraction|ratio|area|intensity|size|diameter", re.IGNORECASE)
_PER_WELL = re.compile(r"(/|per.?)well", re.IGNORECASE)
# The number of cells that were seeded, or a spread.
_NOT_COUNTS = re.compile(r"seed|plated|plating|initial|starting|^(sd|sem|std|cv)\b", re.IGNORECASE)


def count_candidates(names: list[str]) -> list[int]:
    """The places of the columns that are named like counts, or else like means of counts."""
    named = [place for place, name in enumerate(names) if role_of(name) == "count"]
    named = [place for place in named if not _NOT_COUNTS.search(names[place])]
    live = [place for place, name in enumerate(names) if _counts_live_cells(name)]
    means = [
        place
        for place, name in enumerate(names)
        if statistic_in(name) == MEAN and role_of(without_mean(name) or "count") == "count"
    ]
    return sorted({*named, *live}) or means


def choose_count(
    table: CellTable, candidates: list[Column], series: Codes, notes: list[str]
) -> Column:
    """The column of counts. `series` numbers the wells, as far as they are known."""
    changing = [column for column in candidates if _changes(table, column, series)]
    constant = [column for column in candidates if column not in changing]
    if changing and constant:
        names = listing(column.name for column in constant)
        notes.append(f"Not taken as the counts, as it never changes within a well: {names}.")
        candidates = changing
    best_rank = min(map(_rank, candidates))
    best = [column for column in candidates if _rank(column) == best_rank]
    live = [column for column in candidates if _counts_live_cells(column.name)]
    if len(best) > 1 and len(live) == 1 and _rest_are_totals(table, live[0], best):
        notes.append(f"The live cells in {live[0].name!r} were taken, and not the total.")
        best = live
    if len(best) > 1:
        raise tie_error("count", [column.name for column in best])
    refuse_logarithms("count", best[0].name)
    return best[0]


def missing_count_error(names: list[str]) -> InputError:
    """The error for a header in which no name is that of a count."""
    return InputError(
        f"no count column among {listing(filter(None, names))}. Name it with "
        f"{column_flag('count')}. Replicates that have a column each must first be stacked into one"
    )


def _counts_live_cells(name: str) -> bool:
    """Whether a name is like "Live cells" or "Viable/well", and unlike "% live"."""
    if not _LIVE.search(name) or _DEAD.search(name) or _SHARE.search(name):
        return False
    rest = _PER_WELL.sub("", _LIVE.sub("", name)).strip(" _.#-()")
    return not rest or "count" in (role_of(name), role_of(rest)) or rest.casefold() == "n"


def _rank(column: Column) -> float:
    """Live cells have as good a claim as any name for counts."""
    return 0 if _counts_live_cells(column.name) else rank_of(column.name)


def _changes(table: CellTable, column: Column, series: Codes) -> bool:
    """Whether the values differ within some well, or between wells that are each counted once."""
    values = table.numbers(column)
    counted = np.isfinite(values)
    values, series = values[counted], series[counted]
    wells = count_distinct(series)
    if wells == len(series):
        return len(np.unique(values)) > 1
    return count_distinct(series, values) > wells


def _rest_are_totals(table: CellTable, live: Column, columns: list[Column]) -> bool:
    """Whether each of the other columns is the sum of the live cells and of some dead ones."""
    dead = [table.numbers(column) for column in table.columns if _DEAD.search(column.name)]
    with np.errstate(all="ignore"):
        sums = [table.numbers(live) + dead_cells for dead_cells in dead]
        return all(
            any(np.allclose(table.numbers(column), total, equal_nan=True) for total in sums)
            for column in columns
            if column is not live
        )
