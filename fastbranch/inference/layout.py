"""A screen in the form that the likelihood kernel takes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fastbranch.errors import InputError
from fastbranch.kernels.tables import Data, Floats, Ints
from fastbranch.screen import Screen


def lay_out(screen: Screen, likelihood: int, pooled: bool = True) -> tuple[Data, Ints]:
    """The kernel's data, and the rows of the screen whose likelihood it gives.

    A well is conditioned on its first count, unless the screen is an end-point assay. Without
    `pooled` every well is a group of its own, and the rows are in the kernel's order.
    """
    skip = 0 if screen.endpoint else 1
    doses, tracks, grids, starts, observed, values, used = [], [[0, 0]], [], [], [], [], []
    groups, seen_at, values_at = [], 0, 0
    for dose, grid, patterns in _tracks(screen, skip):
        for times, wells in patterns:
            index = np.searchsorted(grid, times)
            firsts = screen.count[wells[:, 0]] if skip else np.zeros(len(wells))
            alike = defaultdict(list)
            for i, first in enumerate(firsts.tolist()):
                alike[first if pooled else i].append(i)
            for members in alike.values():
                rows = wells[members, skip:]
                groups.append([index[0] * skip, len(members), seen_at, values_at])
                starts.append(firsts[members[0]] if skip else np.nan)
                observed.append(index[skip:])
                values.append(_summarise(screen.count[rows]))
                used.append(rows.ravel())
                seen_at, values_at = seen_at + rows.shape[1], values_at + len(values[-1])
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
        np.concatenate(observed).astype(np.int64),
        np.concatenate(values),
        likelihood,
    )
    return data, np.concatenate(used)


def _tracks(screen: Screen, skip: int) -> Iterator[tuple[float, Floats, list[tuple[Floats, Ints]]]]:
    """Yield a dose, a grid from time 0, and for each set of times the rows [wells, times]."""
    rows = np.flatnonzero(~np.isnan(screen.count))
    time, dose = screen.time[rows], screen.dose[rows]
    edges = np.r_[0, np.flatnonzero(np.diff(screen._well[rows])) + 1, len(rows)].tolist()
    by_dose: dict[float, dict[bytes, list[int]]] = defaultdict(lambda: defaultdict(list))
    for lo, hi in pairwise(edges):
        if hi - lo > skip:
            by_dose[dose[lo]][time[lo:hi].tobytes()].append(lo)
    if not by_dose:
        raise InputError("no well has a count after its first")
    for level, wells in by_dose.items():
        patterns = []
        for key, firsts in wells.items():
            times = np.frombuffer(key)
            patterns.append((times, rows[np.add.outer(firsts, np.arange(len(times)))]))
        grid = np.unique(np.concatenate([[0.0], *(times for times, _ in patterns)]))
        if len(grid) <= 2 * max(len(times) for times, _ in patterns) + 8:
            yield level, grid, patterns
        else:  # the wells were counted at different moments, so a shared grid would save nothing
            for pattern in patterns:
                yield level, np.union1d([0.0], pattern[0]), [pattern]


def _summarise(counts: Floats) -> Floats:
    """The mean and scatter of counts [wells, times], as `Data.values` holds them."""
    wells, times = counts.shape
    if wells == 1:
        return np.asarray(counts[0])
    factor = np.asarray(np.linalg.qr(np.column_stack([np.ones(wells), counts]), mode="r"))
    columns = (factor * np.sign(factor[0, 0]))[:, 1:].T
    return np.asarray(columns[np.tri(times, len(factor), 1, dtype=bool)])
