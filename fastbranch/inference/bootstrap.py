"""Refitting resampled and simulated screens."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fastbranch import parallel
from fastbranch.data.plates import label_on_plate, plate_of_wells
from fastbranch.data.screen import (
    Screen,
    arm_of_rows,
    changed_screen,
    marked_fractions,
    well_edges,
    well_of_rows,
)
from fastbranch.errors import InputError
from fastbranch.inference.problem import Problem
from fastbranch.inference.profiles import Quantities
from fastbranch.inference.search import Search
from fastbranch.kernels.tables import Floats, Ints

Maker = Callable[[np.random.Generator], Screen]  # draws one new screen

_TOLERANCE = 1e-4  # in nll; looser than a fit's, which makes the many refits quicker


def strata(screen: Screen) -> list[Ints]:
    """The wells that can stand in for one another: those of an arm, and of a time if end-point."""
    seen = ~np.isnan(screen.count)
    wells, first_rows, times_counted = np.unique(
        well_of_rows(screen)[seen], return_index=True, return_counts=True
    )
    if screen.endpoint:
        harvest_time = screen.time
        usable = times_counted >= 1
    else:
        harvest_time = np.zeros(len(screen.time))
        usable = times_counted >= 2  # a well's first count is taken as given
    keys = np.column_stack([arm_of_rows(screen), harvest_time])[seen][first_rows]
    labels = np.unique(keys[usable], axis=0, return_inverse=True)[1].ravel()
    return [wells[usable][labels == label] for label in range(labels.max() + 1)]


def _harvests(screen: Screen) -> list[Ints]:
    """The wells that have a fraction and no series of counts, by arm and time."""
    followed = np.isin(well_of_rows(screen), np.concatenate(strata(screen)))
    rows = np.flatnonzero(~followed & ~np.isnan(marked_fractions(screen)))
    rows = rows[np.unique(well_of_rows(screen)[rows], return_index=True)[1]]
    keys = np.column_stack([arm_of_rows(screen)[rows], screen.time[rows]])
    return [
        well_of_rows(screen)[rows[(keys == key).all(axis=1)]] for key in np.unique(keys, axis=0)
    ]


def resampler(screen: Screen, subsample: int | None) -> Maker:
    """Draw n - 1 of each arm's n wells with replacement, or `subsample` of them.

    Drawing n would understate the variance by (n - 1) / n, which matters with few replicates.
    Wells that were harvested for a marker are drawn likewise, and a lone one is always kept.
    """
    groups = strata(screen)
    lengths = np.diff(well_edges(screen))  # each well's number of rows
    if min(map(len, groups)) < 2:
        raise InputError(
            "a bootstrap over wells needs at least two wells at every dose; use the parametric "
            "bootstrap or the profile likelihood"
        )

    plates = plate_of_wells(screen)
    draws = [(group, subsample or len(group) - 1) for group in groups]
    draws += [(group, max(len(group) - 1, 1)) for group in _harvests(screen)]

    def make(rng: np.random.Generator) -> Screen:
        wells = np.concatenate([group[rng.integers(len(group), size=n)] for group, n in draws])
        label = np.repeat(np.arange(len(wells)), lengths[wells])
        new_first_rows = np.cumsum(lengths[wells]) - lengths[wells]
        shift = well_edges(screen)[wells] - new_first_rows
        names = np.arange(len(wells))
        if plates.any():
            names = np.array(list(map(label_on_plate, plates[wells], names)))
        return changed_screen(screen, np.arange(len(label)) + shift[label], replicate=names[label])

    return make


def refit(
    search: Search,
    start: Floats,
    make: Maker,
    quantities: Quantities,
    count: int,
    seed: int,
    n_jobs: int,
    progress: parallel.Progress,
) -> list[list[float] | None]:
    """The `quantities` of `count` new screens, each fitted from `start`; None for a failed fit."""
    model, likelihood = search.problem.model, search.problem.likelihood

    def refit_one(index: int) -> list[float] | None:
        try:
            screen = make(parallel.stream(seed, index))
            new_search = Search(Problem(model, screen, likelihood), search.space)
        except InputError:
            return None
        best = new_search.local(start, _TOLERANCE)
        return list(quantities(search.space.theta(best.u)).values()) if best.converged else None

    return parallel.run_in_processes(refit_one, range(count), n_jobs, progress)
