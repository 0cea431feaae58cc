"""A screen in the form that the likelihood kernel takes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastbranch.data.screen import Screen, well_of_rows
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Data, Floats, Ints
from fastbranch.model import marker

NO_ROW = -1


class _Observations(NamedTuple):
    """The counts and marked fractions, by well and then by time, with a count before a fraction."""

    row: Ints  # of the screen; NO_ROW for all but its counts
    well: Ints
    dose: Floats
    time: Floats
    value: Floats
    marked: Ints

    def take(self, entries: np.ndarray) -> _Observations:
        return _Observations._make(column[entries] for column in self)


def lay_out(screen: Screen, likelihood: int, pooled: bool = True) -> tuple[Data, Ints]:
    """The kernel's data, and for each value whose likelihood it gives, its row or NO_ROW.

    A well is conditioned on its first count, unless the screen is an end-point assay. Without
    `pooled` every well is a group of its own, and the rows are in the kernel's order.
    """
    skip = 0 if screen.endpoint else 1
    doses, tracks, grids, starts, observed, values, used = [], [[0, 0]], [], [], [], [], []
    groups, marked, seen_at, values_at = [], [], 0, 0
    seen = _observations(screen, skip)
    for dose, grid, patterns in _tracks(seen, skip):
        for times, wells in patterns:
            index = np.searchsorted(grid, times)
            firsts = seen.value[wells[:, 0]] if skip else np.zeros(len(wells))
            alike = defaultdict(list)
            for i, first in enumerate(firsts.tolist()):
                alike[first if pooled else i].append(i)
            for members in alike.values():
                entries = wells[members, skip:]
                groups.append([index[0] * skip, len(members), seen_at, values_at])
                starts.append(firsts[members[0]] if skip else np.nan)
                observed.append(index[skip:])
                marked.append(entries[0])
                values.append(_summarise(seen.value[entries]))
                used.append(entries.ravel())
                seen_at, values_at = seen_at + entries.shape[1], values_at + len(values[-1])
        doses.append(dose)
        grids.append(grid)
        tracks.append([tracks[-1][0] + len(grid), len(groups)])
    data = Data(
        np.array(screen.schedule.steps),
        np.array(doses),
        np.array(tracks, np.int64),
        np.concatenate(grids),
        np.array([*groups, [0, 0, seen_at, values_at]], np.int64),
        np.array(starts, np.float64),
        np.ones(len(starts)),
        np.concatenate(observed).astype(np.int64),
        seen.marked[np.concatenate(marked)],
        np.concatenate(values),
        likelihood,
    )
    return data, seen.row[np.concatenate(used)]


def _observations(screen: Screen, skip: int) -> _Observations:
    def of(rows: Ints, values: Floats, marked: int) -> _Observations:
        kind, origin = np.full(len(rows), marked), np.full(len(rows), NO_ROW) if marked else rows
        where = well_of_rows(screen)[rows], screen.dose[rows], screen.time[rows]
        return _Observations(origin, *where, values[rows], kind)

    counts = of(np.flatnonzero(~np.isnan(screen.count)), screen.count, 0)
    if screen.resistant_fraction is None:
        return counts
    rows = np.flatnonzero(~np.isnan(screen.resistant_fraction))
    fractions = of(rows, marker.log_odds(screen.resistant_fraction), 1)
    parts = [counts, fractions]
    if skip:
        # A fraction with no count before it is taken to be from a well of its own, which began
        # with the usual number of cells. That number only sets the luck of its births and deaths.
        first_counted = np.full(screen.wells, np.inf)
        np.minimum.at(first_counted, counts.well, counts.time)
        harvested = fractions.time < first_counted[fractions.well]
        fractions.well[harvested] = screen.wells + np.arange(harvested.sum())
        usual = max(np.median(counts.value[counts.time == first_counted[counts.well]]), 1e-300)
        own = fractions.take(harvested)
        parts.append(
            own._replace(time=0 * own.time, value=usual + 0 * own.time, marked=0 * own.row)
        )
    joined = _Observations._make(map(np.concatenate, zip(*parts, strict=True)))
    return joined.take(np.lexsort((joined.marked, joined.time, joined.well, joined.dose)))


def _tracks(
    seen: _Observations, skip: int
) -> Iterator[tuple[float, Floats, list[tuple[Floats, Ints]]]]:
    """Yield a dose, a grid from time 0, and for each set of times the entries [wells, times]."""
    edges = np.r_[0, np.flatnonzero(np.diff(seen.well)) + 1, len(seen.well)].tolist()
    by_dose: dict[float, dict[tuple[bytes, bytes], list[int]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for lo, hi in pairwise(edges):
        if hi - lo > skip:
            pattern = seen.time[lo:hi].tobytes(), seen.marked[lo:hi].tobytes()
            by_dose[seen.dose[lo]][pattern].append(lo)
    if not by_dose:
        raise InputError("no well has a count after its first")
    for level, wells in by_dose.items():
        patterns = []
        for (key, _), firsts in wells.items():
            times = np.frombuffer(key)
            patterns.append((times, np.add.outer(firsts, np.arange(len(times)))))
        grid = np.unique(np.concatenate([[0.0], *(times for times, _ in patterns)]))
        if len(grid) <= 2 * max(len(times) for times, _ in patterns) + 8:
            yield level, grid, patterns
        else:  # the wells were counted at different moments, so a shared grid would save nothing
            for one in patterns:
                yield level, np.union1d([0.0], one[0]), [one]


def _summarise(counts: Floats) -> Floats:
    """The mean and scatter of counts [wells, times], as `Data.values` holds them."""
    wells, times = counts.shape
    if wells == 1:
        return np.asarray(counts[0])
    factor = np.asarray(np.linalg.qr(np.column_stack([np.ones(wells), counts]), mode="r"))
    columns = (factor * np.sign(factor[0, 0]))[:, 1:].T
    return np.asarray(columns[np.tri(times, len(factor), 1, dtype=bool)])
