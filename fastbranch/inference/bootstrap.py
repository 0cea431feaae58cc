"""Refitting resampled and simulated screens."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fastbranch import parallel
from fastbranch.data import scans
from fastbranch.data.screen import (
    Screen,
    changed_screen,
    marked_fractions,
    totals_only,
    well_edges,
    well_of_rows,
)
from fastbranch.errors import InputError
from fastbranch.inference.fitted_logs import fitted_model
from fastbranch.inference.problem import Problem
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import Outcome, Search
from fastbranch.kernels.tables import OPTIONS, Floats, Ints
from fastbranch.simulation import log_noise, marker_noise
from fastbranch.simulation.simulate import simulate_like

Maker = Callable[[np.random.Generator], Screen]  # draws one new screen

_TOLERANCE = 1e-4  # in nll; looser than a fit's, which makes the many refits quicker


def strata(screen: Screen) -> list[Ints]:
    """The wells that can stand in for one another: those of a dose, and of a time if end-point."""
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
    keys = np.column_stack([screen.dose, harvest_time])[seen][first_rows]
    labels = np.unique(keys[usable], axis=0, return_inverse=True)[1].ravel()
    return [wells[usable][labels == label] for label in range(labels.max() + 1)]


def _harvests(screen: Screen) -> list[Ints]:
    """The wells that have a fraction and no series of counts, by dose and time."""
    followed = np.isin(well_of_rows(screen), np.concatenate(strata(screen)))
    rows = np.flatnonzero(~followed & ~np.isnan(marked_fractions(screen)))
    rows = rows[np.unique(well_of_rows(screen)[rows], return_index=True)[1]]
    keys = np.column_stack([screen.dose[rows], screen.time[rows]])
    return [
        well_of_rows(screen)[rows[(keys == key).all(axis=1)]] for key in np.unique(keys, axis=0)
    ]


def resampler(screen: Screen, subsample: int | None) -> Maker:
    """Draw n - 1 of each dose's n wells with replacement, or `subsample` of them.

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

    draws = [(group, subsample or len(group) - 1) for group in groups]
    draws += [(group, max(len(group) - 1, 1)) for group in _harvests(screen)]

    def make(rng: np.random.Generator) -> Screen:
        wells = np.concatenate([group[rng.integers(len(group), size=n)] for group, n in draws])
        label = np.repeat(np.arange(len(wells)), lengths[wells])
        new_first_rows = np.cumsum(lengths[wells]) - lengths[wells]
        shift = well_edges(screen)[wells] - new_first_rows
        return changed_screen(screen, np.arange(len(label)) + shift[label], replicate=label)

    return make


def simulator(search: Search, result: FitResult) -> Maker:
    """Screens like the fitted one, drawn from what its likelihood describes."""
    compiled = search.space.compiled
    theta = search.space.theta(search.space.nearest(result.params))
    screen = result.screen
    if result.likelihood != "log":
        return lambda rng: simulate_like(compiled, theta, screen, result.likelihood, rng)
    counted = ~np.isnan(screen.count)
    fitted = fitted_model(result)
    totals = totals_only(screen)
    expected_counts = fitted.values()
    expected_fractions = fitted.fractions()
    noise_sizes = dict(zip(OPTIONS, theta[compiled.table.options], strict=True))
    counts = np.exp(scans.log_counts(totals))  # as in the fit, these set the size of the noise

    def make(rng: np.random.Generator) -> Screen:
        count = expected_counts.copy()
        count[counted] *= np.exp(log_noise.draw(totals, noise_sizes, counts, rng))
        fractions = marker_noise.measured(screen, noise_sizes, expected_fractions, rng)
        return changed_screen(screen, count=count, resistant_fraction=fractions)

    return make


def refit(
    search: Search,
    start: Floats,
    make: Maker,
    count: int,
    seed: int,
    n_jobs: int,
    progress: parallel.Progress,
) -> list[Outcome | None]:
    """Fit `count` new screens from `start`. None stands for a failure."""
    model, likelihood = search.problem.model, search.problem.likelihood

    def refit_one(index: int) -> Outcome | None:
        try:
            screen = make(parallel.stream(seed, index))
            new_search = Search(Problem(model, screen, likelihood), search.space)
        except InputError:
            return None
        best = new_search.local(start, _TOLERANCE)
        return best if best.converged else None

    return parallel.run_in_processes(refit_one, range(count), n_jobs, progress)
