"""A screen in the form that the Kalman filter takes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastbranch.data.screen import Screen, arm_of_rows, arms_of, well_of_rows
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Data, Floats, Ints
from fastbranch.model.channels import MARKER
from fastbranch.model.compiled import Compiled, schedules_of

NO_ROW = -1  # stands for the row of a value that is not one of the screen's counts


class _Observations(NamedTuple):
    """The counts and marked fractions, by well and then by time, with a count before a fraction."""

    row: Ints  # of the screen; NO_ROW for all but its counts
    well: Ints
    arm: Ints
    time: Floats
    value: Floats
    marked: Ints  # 1 for the log odds of a marked fraction, 0 for a count

    def take(self, entries: np.ndarray) -> _Observations:
        return _Observations._make(column[entries] for column in self)


def lay_out(
    compiled: Compiled, screen: Screen, likelihood: int, pooled: bool = True
) -> tuple[Data, Ints]:
    """The kernel's data, and for each value whose likelihood it gives, its row or NO_ROW.

    A well is conditioned on its first count, unless the screen is an end-point assay. Without
    `pooled` every well is a group of its own, and the rows are in the kernel's order.
    """
    skip = 0 if screen.endpoint else 1  # how many of a well's first values are taken as given
    seen = _observations(screen, skip)
    # The parts of `Data`, which explains tracks and groups.
    arms, grids, tracks = [], [], [[0, 0]]
    groups, starts, observed, values = [], [], [], []
    first_well_entries, used_entries = [], []
    observed_offset = values_offset = 0
    for arm, grid, patterns in _tracks(seen, skip):
        for times, wells in patterns:
            grid_index = np.searchsorted(grid, times)
            first_counts = seen.value[wells[:, 0]] if skip else np.zeros(len(wells))
            alike = defaultdict(list)
            for i, first_count in enumerate(first_counts.tolist()):
                alike[first_count if pooled else i].append(i)
            for members in alike.values():
                entries = wells[members, skip:]
                first_index = grid_index[0] if skip else 0
                groups.append([first_index, len(members), observed_offset, values_offset])
                starts.append(first_counts[members[0]] if skip else np.nan)
                observed.append(grid_index[skip:])
                values.append(_summarise(seen.value[entries]))
                first_well_entries.append(entries[0])
                used_entries.append(entries.ravel())
                observed_offset += entries.shape[1]
                values_offset += len(values[-1])
        arms.append(arm)
        grids.append(grid)
        tracks.append([tracks[-1][0] + len(grid), len(groups)])
    data = Data(
        schedules=schedules_of(arms_of(screen), compiled.model.washes),
        arms=np.array(arms, np.int64),
        doses=np.array([arms_of(screen)[arm].dose for arm in arms]),
        tracks=np.array(tracks, np.int64),
        times=np.concatenate(grids),
        groups=np.array([*groups, [0, 0, observed_offset, values_offset]], np.int64),
        starts=np.array(starts, np.float64),
        weights=np.ones(len(starts)),
        observed=np.concatenate(observed).astype(np.int64),
        marked=seen.marked[np.concatenate(first_well_entries)],
        values=np.concatenate(values),
        likelihood=likelihood,
    )
    return data, seen.row[np.concatenate(used_entries)]


def _observations(screen: Screen, skip: int) -> _Observations:
    """All that was measured, in one sorted table."""

    def measured_in(rows: Ints, values: Floats, marked: int) -> _Observations:
        return _Observations(
            row=np.full(len(rows), NO_ROW) if marked else rows,
            well=well_of_rows(screen)[rows],
            arm=arm_of_rows(screen)[rows],
            time=screen.time[rows],
            value=values[rows],
            marked=np.full(len(rows), marked),
        )

    counts = measured_in(np.flatnonzero(~np.isnan(screen.count)), screen.count, marked=0)
    if screen.resistant_fraction is None:
        return counts
    rows = np.flatnonzero(~np.isnan(screen.resistant_fraction))
    fractions = measured_in(rows, MARKER.observed(screen), marked=1)
    parts = [counts, fractions]
    if skip:
        # A fraction with no count before it is taken to be from a well of its own, which began
        # with the usual number of cells. That number only sets the luck of its births and deaths.
        first_counted = np.full(screen.wells, np.inf)
        np.minimum.at(first_counted, counts.well, counts.time)
        harvested = fractions.time < first_counted[fractions.well]
        n_harvested = harvested.sum()
        fractions.well[harvested] = screen.wells + np.arange(n_harvested)
        first_counts = counts.value[counts.time == first_counted[counts.well]]
        assumed_counts = fractions.take(harvested)._replace(
            time=np.zeros(n_harvested),
            value=np.full(n_harvested, max(np.median(first_counts), 1e-300)),
            marked=np.zeros(n_harvested, np.int64),
        )
        parts.append(assumed_counts)
    joined = _Observations._make(map(np.concatenate, zip(*parts, strict=True)))
    return joined.take(np.lexsort((joined.marked, joined.time, joined.well, joined.arm)))


def _tracks(
    seen: _Observations, skip: int
) -> Iterator[tuple[int, Floats, list[tuple[Floats, Ints]]]]:
    """Yield an arm, a grid from time 0, and for each set of times the entries [wells, times]."""
    edges = np.r_[0, np.flatnonzero(np.diff(seen.well)) + 1, len(seen.well)].tolist()
    by_arm: dict[int, dict[tuple[bytes, bytes], list[int]]] = defaultdict(lambda: defaultdict(list))
    for begin, end in pairwise(edges):
        if end - begin > skip:
            pattern = seen.time[begin:end].tobytes(), seen.marked[begin:end].tobytes()
            by_arm[seen.arm[begin]][pattern].append(begin)
    if not by_arm:
        raise InputError("no well has a count after its first")
    for arm, wells in by_arm.items():
        patterns = []
        for (time_bytes, _), first_entries in wells.items():
            times = np.frombuffer(time_bytes)
            patterns.append((times, np.add.outer(first_entries, np.arange(len(times)))))
        grid = np.unique(np.concatenate([[0.0], *(times for times, _ in patterns)]))
        if len(grid) <= 2 * max(len(times) for times, _ in patterns) + 8:
            yield arm, grid, patterns
        else:  # the wells were counted at different moments, so a shared grid would save nothing
            for times, entries in patterns:
                yield arm, np.union1d([0.0], times), [(times, entries)]


def _summarise(counts: Floats) -> Floats:
    """The mean and scatter of counts [wells, times], as `Data.values` holds them."""
    wells, times = counts.shape
    if wells == 1:
        return np.asarray(counts[0])
    factor = np.asarray(np.linalg.qr(np.column_stack([np.ones(wells), counts]), mode="r"))
    columns = (factor * np.sign(factor[0, 0]))[:, 1:].T
    return np.asarray(columns[np.tri(times, len(factor), 1, dtype=bool)])
