"""Starting points for the optima that a stable starting mix hides.

The stable proportion is flat where one type outgrows the rest, and singular where growth rates tie
and transitions vanish, so a local search neither finds nor follows an optimum there. The same
model with an estimated mix π is smooth. Its optimum is carried back by the least change of rates
that makes π stationary, πA = λπ, which is linear in the rates.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from fastbranch.inference.problem import Problem
from fastbranch.inference.search import SAME_OPTIMUM, Outcome, Search
from fastbranch.kernels.optimize import constrained_step
from fastbranch.kernels.tables import Floats

_WITHIN = 10.0  # optima this far above the best are worth a second look
_LOOKS = 3  # the most optima that get one; each costs two searches
_RARE = 0.01  # a type with no more than this share has all but left the stable mix
_STIFF = 1e13  # the weight of πA = λπ beside the likelihood; so large that it acts as a constraint
_OFF_BOUND = 1e-6  # transitions stay above zero, so that the stable proportion is unique


def tied_starts(search: Search, outcomes: list[Outcome]) -> Iterator[Floats]:
    """Points u from which a search may beat these outcomes. Only a stable start has any."""
    problem, compiled = search.problem, search.space.compiled
    model = problem.model
    if model.start != "stable" or not compiled.table.stable or model.generations or not model.names:
        return
    shares = {f"p_{name}": (0, 1) for name in model.types[:-1]}
    ranked = sorted(outcomes, key=lambda outcome: outcome.nll)
    free_mix: Search | None = None  # of the model with an estimated mix; made only if needed
    previous_nll = -np.inf
    looks = 0
    for nll, u, _ in ranked:
        if not nll < ranked[0].nll + _WITHIN or looks == _LOOKS:
            return
        if nll < previous_nll + SAME_OPTIMUM:
            continue
        previous_nll = nll
        theta = search.space.theta(u)
        mix = compiled.mix(theta)
        growth = np.sort(np.linalg.eigvals(compiled.generator(theta, 0.0)).real)
        is_clear_of_a_tie = (growth[-1] - growth[-2]) * problem.screen.time.max() > 1
        if mix.min() > _RARE and is_clear_of_a_tie:
            continue
        looks += 1
        if free_mix is None:
            parameters = {**model.parameters, **shares}
            relaxed = dataclasses.replace(model, start="estimated", parameters=parameters)
            free_mix = Search(Problem(relaxed, problem.screen, problem.likelihood))
        more_even = 0.6 * mix + 0.4 / len(mix)
        for guess in (mix, more_even):
            params = compiled.params(theta) | dict(zip(shares, guess, strict=False))
            optimum = free_mix.local(free_mix.space.nearest(params))
            if optimum.nll < ranked[0].nll - 0.1 * SAME_OPTIMUM:
                yield _stationary(search, free_mix, optimum.u)


def _stationary(search: Search, free_mix: Search, u: Floats) -> Floats:
    """The point of `search` that is nearest to this optimum u, and makes its mix the stable one."""
    space = search.space
    n_free = len(space.names)
    theta = free_mix.space.theta(u)
    mix = free_mix.space.compiled.mix(theta)
    slopes = free_mix.space.slopes(u)
    information = (free_mix.problem.information(theta)[1] * np.outer(slopes, slopes))[
        :n_free, :n_free
    ]
    u = space.nearest(free_mix.space.compiled.params(theta))

    def imbalance(u: Floats) -> Floats:
        """πA - λπ, which is 0 where the mix is stable."""
        flow = mix @ space.compiled.generator(space.theta(u), 0.0)
        return np.asarray(flow - flow.sum() * mix)

    inward = np.diag(np.where(u < 0.5, 1e-3, -1e-3))
    jacobian = np.array([(imbalance(u + step) - imbalance(u)) / step.sum() for step in inward])
    u = u + _OFF_BOUND * (space.centre - u)
    limits = space.box.limits - _OFF_BOUND * (space.box.limits - space.box.normals @ space.centre)
    pull = _STIFF * jacobian @ imbalance(u)
    stiffness = _STIFF * jacobian @ jacobian.T
    return constrained_step(space.box.normals, limits, u, pull, information + stiffness, 10.0)
