"""Refitting resampled and simulated screens."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fastbranch import parallel, scans
from fastbranch.errors import InputError
from fastbranch.inference.log_course import fitted_model
from fastbranch.inference.objective import Objective
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import Outcome, Search
from fastbranch.kernels.tables import OPTIONS, Floats, Ints
from fastbranch.screen import Screen
from fastbranch.simulation import log_noise
from fastbranch.simulation.simulate import simulate_like

Maker = Callable[[np.random.Generator], Screen]

_TOLERANCE = 1e-4


def strata(screen: Screen) -> list[Ints]:
    """The wells that can stand in for one another: those of a dose, and of a time if end-point."""
    seen = ~np.isnan(screen.count)
    wells, first, counts = np.unique(screen._well[seen], return_index=True, return_counts=True)
    keys = np.column_stack([screen.dose, screen.time * screen.endpoint])[seen][first]
    usable = counts > (not screen.endpoint)
    labels = np.unique(keys[usable], axis=0, return_inverse=True)[1].ravel()
    return [wells[usable][labels == label] for label in range(labels.max() + 1)]


def resampler(screen: Screen, subsample: int | None) -> Maker:
    """Draw n - 1 of each dose's n wells with replacement, or `subsample` of them.

    Drawing n would understate the variance by (n - 1) / n, which matters with few replicates.
    """
    groups, lengths = strata(screen), np.diff(screen._edges)
    if min(map(len, groups)) < 2:
        raise InputError(
            "a bootstrap over wells needs at least two wells at every dose; use the parametric "
            "bootstrap or the profile likelihood"
        )

    def make(rng: np.random.Generator) -> Screen:
        wells = np.concatenate(
            [group[rng.integers(len(group), size=subsample or len(group) - 1)] for group in groups]
        )
        label = np.repeat(np.arange(len(wells)), lengths[wells])
        shift = screen._edges[wells] - (np.cumsum(lengths[wells]) - lengths[wells])
        return screen._replace(np.arange(len(label)) + shift[label], replicate=label)

    return make


def simulator(search: Search, result: FitResult) -> Maker:
    """Screens like the fitted one, drawn from what its likelihood describes."""
    compiled, theta = search.space.compiled, search.space.theta(search.space.nearest(result.params))
    screen = result.screen
    if result.likelihood != "log":
        return lambda rng: simulate_like(compiled, theta, screen, result.likelihood, rng)
    counted = ~np.isnan(screen.count)
    layout, expected = screen._replace(counted), fitted_model(result).values()[counted]
    sizes = dict(zip(OPTIONS, theta[compiled.table.options], strict=True))
    counts = np.exp(scans.log_counts(layout))  # as in the fit, these set the size of the noise

    def make(rng: np.random.Generator) -> Screen:
        return layout._replace(count=expected * np.exp(log_noise.draw(layout, sizes, counts, rng)))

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
    model, likelihood = search.objective.model, search.objective.likelihood

    def one(index: int) -> Outcome | None:
        try:
            screen = make(parallel.stream(seed, index))
            again = Search(Objective(model, screen, likelihood), search.space)
        except InputError:
            return None
        best = again.local(start, _TOLERANCE)
        return best if best.converged else None

    return parallel.run(one, range(count), n_jobs, progress)
