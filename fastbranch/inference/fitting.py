"""Multistart maximum-likelihood fits."""

from __future__ import annotations

import math

import numpy as np

from fastbranch import parallel
from fastbranch.data.scans import FEW_CELLS
from fastbranch.data.screen import Screen, well_of_rows
from fastbranch.errors import FitError, InputError, whole_number
from fastbranch.inference.growth_starts import growth_starts
from fastbranch.inference.problem import Problem
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import CANDIDATES, SAME_OPTIMUM, Outcome, Search, best_of
from fastbranch.inference.ties import tied_starts
from fastbranch.model.model import Model, roles_of
from fastbranch.model.roles import ROLES

_HOPS = 2  # rounds of restarts near the best point, while it is in doubt
_ENOUGH_REPEATS = 3  # an optimum that fewer searches reached is in doubt
_DOUBTFUL_MEAN_SQUARE = 1.5  # so is one with larger standardised residuals; a right model gives 1
_MANY_SMALL_COUNTS = 0.02  # the share of counts below FEW_CELLS that earns a warning
_STARTS_FOR_ONE_FROM_GROWTH = 5  # few, so that a model with apt bounds costs little more
# Of one kind in one cell, over the whole screen. Following a curve takes about a step for each, so
# searches among faster rates take minutes, and end on plateaus.
_MOST_EVENTS = 400


def fit(
    model: Model,
    screen: Screen,
    starts: int = 20,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    *,
    likelihood: str | None = None,
    progress: parallel.Progress = None,
) -> FitResult:
    """Fit a model by maximum likelihood, from many starting points.

    Parameters
    ----------
    model : Model
        The types, reactions and parameters.
    screen : Screen
        The counts, with any marker.
    starts : int, default 20
        The number of random starting points. Further ones are added where the optimum is in doubt.
    rng : int, numpy.random.Generator or None
        The seed. The result records the one that was used.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. It does not change the result.
    likelihood : {"clt", "lln", "lln-averaged", "log"}, optional
        By default, the model's own.
    progress : callable, optional
        Called with the work done and the total.

    Returns
    -------
    FitResult
        The best fit. Read its `converged` and `warnings` before its `params`.

    Raises
    ------
    InputError
        If an argument is not valid, or the likelihood cannot describe the model.
    FitError
        If no start gives the counts a finite likelihood.

    Examples
    --------
    >>> import fastbranch as fb
    >>> model = fb.preset("free-initial").with_parameters(cv=(0, 0.2))
    >>> result = fb.fit(model, fb.example("simulated"), starts=4, rng=0)
    >>> result.converged, round(result.params["b_beta_s"], 2)
    (True, 0.85)
    """
    seed = parallel.seed_of(rng)
    search = Search(Problem(model, screen, likelihood))
    return conclude(search, multistart(search, starts, seed, n_jobs, progress), seed)


def multistart(
    search: Search, starts: int, seed: int, n_jobs: int = 1, progress: parallel.Progress = None
) -> list[Outcome]:
    """Search from random points, from the data's growth, from ties, and then near the best."""
    starts = whole_number("starts", starts, 1, 100_000)
    if narrower := _with_likely_rates(search):
        return _carried_on(narrower, multistart(narrower, starts, seed, n_jobs, progress), search)
    outcomes = search.at_random(parallel.stream(seed), starts, n_jobs, progress)
    outcomes += _from_growth(search, outcomes, parallel.stream(seed, 0), n_jobs)
    outcomes += search.each(tied_starts(search, outcomes), n_jobs)
    for hop in range(1, _HOPS + 1):
        if not _in_doubt(search, outcomes):
            break
        rng = parallel.stream(seed, hop)
        best = best_of(outcomes).u
        outcomes += search.each(search.hops(rng, best, starts // _HOPS), n_jobs)
    return outcomes


def _with_likely_rates(search: Search) -> Search | None:
    """The same search without absurdly fast rates; None if its bounds allow none, or need them."""
    problem, space = search.problem, search.space
    fastest = _MOST_EVENTS / (float(problem.screen.time.max()) or 1.0)
    bounds = {
        name: (float(low), fastest)
        for name, role, low, high in zip(
            space.names, space.roles, space.low, space.high, strict=True
        )
        if role in ("rate", "k_decay") and low < fastest < high
    }
    if not bounds:
        return None
    try:
        model = problem.model.with_parameters(**bounds)
        return Search(Problem(model, problem.screen, problem.likelihood))
    except InputError:  # the constraints cannot be met
        return None


def _carried_on(narrower: Search, found: list[Outcome], search: Search) -> list[Outcome]:
    """The outcomes of a narrower search as points of this one. The best goes on from there."""
    best, *others = (
        one._replace(u=search.space.unit(narrower.space.theta(one.u)[narrower.space.box.free]))
        for one in sorted(found, key=lambda one: one.nll)
    )
    return [search.local(best.u), *others]


def _from_growth(
    search: Search, at_random: list[Outcome], rng: np.random.Generator, n_jobs: int
) -> list[Outcome]:
    """A few searches from the data's own growth, and many if the random ones prove to be poor."""
    if "rate" not in search.space.roles:
        return []

    def searches(count: int) -> list[Outcome]:
        points = growth_starts(search, rng, count * CANDIDATES)
        return search.each(points.reshape(count, CANDIDATES, -1), n_jobs)

    outcomes = searches(math.ceil(len(at_random) / _STARTS_FOR_ONE_FROM_GROWTH))
    random_ones_missed = best_of(outcomes).nll < best_of(at_random).nll - SAME_OPTIMUM
    if random_ones_missed or _in_doubt(search, at_random + outcomes):
        outcomes += searches(len(at_random))
    return outcomes


def _bound_warning(model: Model, name: str, side: str) -> str:
    """Says how to move the bound, unless the parameter can go no further anyway."""
    low, high = model.parameters[name]
    bound = high if side == "upper" else low
    role = ROLES[roles_of(model)[name]]
    warning = f"{name} is on its {side} bound, {bound:.4g}"
    if bound in (role.low, role.high, role.inert):
        return warning
    return (
        f"{warning}; if that does not suit the data or their units, give other bounds with "
        f"--set {name}=LOW:HIGH or with_parameters"
    )


def _in_doubt(search: Search, outcomes: list[Outcome]) -> bool:
    """Whether the best optimum was seldom reached, or fits too poorly to be the real one."""
    best = best_of(outcomes)
    if not (np.isfinite(best.nll) and len(best.u)):
        return False
    reached = sum(outcome.nll < best.nll + SAME_OPTIMUM for outcome in outcomes)
    if reached < _ENOUGH_REPEATS:
        return True
    return search.problem.mean_square(search.space.theta(best.u)) > _DOUBTFUL_MEAN_SQUARE


def conclude(search: Search, outcomes: list[Outcome], seed: int) -> FitResult:
    """The best outcome, with all that a user should know about it."""
    problem, space, best = search.problem, search.space, best_of(outcomes)
    if not np.isfinite(best.nll):
        raise FitError(
            f"model {problem.model.name} gives these counts no finite likelihood from any start. "
            "Check that its bounds suit the units of time and dose (--set NAME=LOW:HIGH moves "
            "them), and that it has noise, c"
        )
    near = [outcome for outcome in outcomes if outcome.nll < best.nll + SAME_OPTIMUM]
    converged = any(outcome.converged for outcome in near)
    theta = space.theta(best.u)
    at_bound = space.on_bounds(best.u)
    warnings = []
    if not converged:
        warnings.append("the search did not converge, so the estimates are not reliable")
    if len(near) == 1 and space.names:
        warnings.append("only one start reached the best value; more starts may find a better one")
    for name, side in at_bound.items():
        if side == "constraint":
            warnings.append(f"the estimate is held by the constraint {name}")
        else:
            warnings.append(_bound_warning(problem.model, name, side))
    warnings += _too_few_counts(problem)
    warnings += problem.at(theta).misfits()
    return FitResult(
        model=problem.model,
        screen=problem.screen,
        likelihood=problem.likelihood,
        params=space.compiled.params(theta),
        nll=search.value(best.u),
        n_counts=problem.n_counts,
        converged=converged,
        at_bound=at_bound,
        start_nlls=tuple(sorted(outcome.nll for outcome in outcomes)),
        seed=seed,
        warnings=warnings + data_warnings(problem.screen),
    )


def _too_few_counts(problem: Problem) -> list[str]:
    """Warnings about wells that were counted once, and about more parameters than counts."""
    screen = problem.screen
    warnings = []
    counted_once = np.sum(np.bincount(well_of_rows(screen)[~np.isnan(screen.count)]) == 1)
    if counted_once and not screen.endpoint:
        warnings.append(f"left out {counted_once} wells that have only one count")
    n_free = len(problem.names)
    if problem.n_counts <= n_free:
        warnings.append(f"{problem.n_counts} counts cannot determine {n_free} parameters")
    return warnings


def resume(result: FitResult) -> tuple[Search, Outcome]:
    """The search behind a result, and its optimum."""
    search = Search(Problem(result.model, result.screen, result.likelihood))
    u = search.space.nearest(result.params)
    return search, Outcome(search.value(u), u, result.converged)


def data_warnings(screen: Screen) -> list[str]:
    """What limits any fit to this screen, whatever the model."""
    if screen.measure != "count":
        return [
            f"the values are {screen.measure}, not whole-well cell counts: net growth is "
            "meaningful, but division and death rates depend on the estimated scale"
        ]
    small = np.count_nonzero(screen.count < FEW_CELLS) / screen.observations
    if small > _MANY_SMALL_COUNTS:
        return [
            f"{small:.0%} of the counts are below {FEW_CELLS} cells, where the Gaussian "
            "approximation is poor"
        ]
    return []
