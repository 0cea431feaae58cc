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
_LOOKS = 3
_STIFF = 1e13
_OFF_BOUND = 1e-6  # transitions stay above zero, so that the stable proportion is unique


def tied_starts(search: Search, outcomes: list[Outcome]) -> Iterator[Floats]:
    problem, compiled = search.problem, search.space.compiled
    model = problem.model
    if model.start != "stable" or not compiled.table.stable or model.generations or not model.names:
        return
    shares = {f"p_{name}": (0, 1) for name in model.types[:-1]}
    loose, previous, looks = None, -np.inf, 0
    ranked = sorted(outcomes, key=lambda outcome: outcome.nll)
    for nll, u, _ in ranked:
        if not nll < ranked[0].nll + _WITHIN or looks == _LOOKS:
            return
        theta = search.space.theta(u)
        if nll < previous + SAME_OPTIMUM:
            continue
        previous, mix = nll, compiled.mix(theta)
        growth = np.sort(np.linalg.eigvals(compiled.generator(theta, 0.0)).real)
        if mix.min() > 0.01 and (growth[-1] - growth[-2]) * problem.screen.time.max() > 1:
            continue
        looks += 1
        if loose is None:
            parameters = {**model.parameters, **shares}
            free = dataclasses.replace(model, start="estimated", parameters=parameters)
            loose = Search(Problem(free, problem.screen, problem.likelihood))
        for guess in (mix, 0.6 * mix + 0.4 / len(mix)):
            params = compiled.params(theta) | dict(zip(shares, guess, strict=False))
            found = loose.local(loose.space.nearest(params))
            if found.nll < ranked[0].nll - 0.1 * SAME_OPTIMUM:
                yield _stationary(search, loose, found.u)


def _stationary(search: Search, loose: Search, u: Floats) -> Floats:
    space, p = search.space, len(search.space.names)
    theta = loose.space.theta(u)
    mix, slopes = loose.space.compiled.mix(theta), loose.space.slopes(u)
    information = (loose.problem.information(theta)[1] * np.outer(slopes, slopes))[:p, :p]
    u = space.nearest(loose.space.compiled.params(theta))

    def imbalance(u: Floats) -> Floats:
        flow = mix @ space.compiled.generator(space.theta(u), 0.0)
        return np.asarray(flow - flow.sum() * mix)

    inward = np.diag(np.where(u < 0.5, 1e-3, -1e-3))
    jacobian = np.array([(imbalance(u + d) - imbalance(u)) / d.sum() for d in inward])
    u = u + _OFF_BOUND * (space.centre - u)
    limits = space.box.limits - _OFF_BOUND * (space.box.limits - space.box.normals @ space.centre)
    pull, stiffness = _STIFF * jacobian @ imbalance(u), _STIFF * jacobian @ jacobian.T
    return constrained_step(space.box.normals, limits, u, pull, information + stiffness, 10.0)
