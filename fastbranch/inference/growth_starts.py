"""Starting points whose rates are of the size that the screen's own growth suggests.

Generous bounds put nearly all random points where wells grow far too fast. There the variance is
huge too, so the likelihood has plateaus and false optima that no search leaves.
"""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.inference.search import Search
from fastbranch.kernels import tables as tb
from fastbranch.kernels.optimize import constrained_step
from fastbranch.kernels.tables import Floats

# Multiples of the screen's own rates. Births and deaths may nearly cancel, so each can be far
# faster than the growth that is seen.
_TURNOVER = (0.3, 30.0)
_EFFECTS = (0.3, 10.0)
_STIFF = 1e4  # an error of the screen's own rate in a type's growth costs this many widths squared


def growth_starts(search: Search, rng: np.random.Generator, count: int) -> Floats:
    """Points [count, P] of the unit box. Parameters other than rates and effects are random."""
    space, screen = search.space, search.problem.screen
    compiled = space.compiled
    free = compiled.free
    roles = np.array(space.roles)
    is_rate = roles == "rate"
    is_effect = np.isin(roles, ("cytotoxic", "transition"))
    growth = scans.growth_by_arm(screen)
    control_growth = growth[0]
    screen_rate = max(abs(control_growth), np.ptp(growth), 1 / (screen.time.max() or 1.0))

    # Each type's net growth without drug is linear in theta: `production` [types, slots].
    reactions = compiled.table.reactions
    production = np.zeros((compiled.size, len(compiled.template)))
    added_cells = compiled.table.change.sum(axis=1)
    np.add.at(production, (reactions[:, tb.PARENT], reactions[:, tb.RATE]), added_cells)

    points = space.draw(rng, count)
    for u in points:
        # Draw an overall size for rates and one for effects, and give each a random part of it.
        theta = space.theta(u)
        turnover = screen_rate * _log_uniform(rng, _TURNOVER)
        effect = screen_rate * _log_uniform(rng, _EFFECTS)
        parts = rng.random(len(u))
        x = theta[free]
        x[is_rate] = turnover * parts[is_rate]
        log_b = effect * compiled.option(theta, tb.EFFECT_TIME) * parts * np.sign(x - 1)
        x[is_effect] = np.exp(np.clip(log_b, -30, 30))[is_effect]
        theta[free] = np.clip(x, space.low, space.high)

        # The nearest allowed point at which every type grows as the controls do.
        wanted = space.unit(theta[free])
        slopes = production[:, free] * space.slopes(wanted) * is_rate / screen_rate
        misfit = (production @ theta - control_growth) / screen_rate + slopes @ (u - wanted)
        pull = u - wanted + _STIFF * slopes.T @ misfit
        stiffness = np.eye(len(u)) + _STIFF * slopes.T @ slopes
        u[:] = constrained_step(space.box.normals, space.box.limits, u, pull, stiffness, 0.0)
    return points


def _log_uniform(rng: np.random.Generator, limits: tuple[float, float]) -> float:
    return float(np.exp(rng.uniform(*np.log(limits))))
