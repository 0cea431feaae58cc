"""Profile likelihoods, and what the curvature at the optimum says."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from fastbranch.inference.search import Outcome, Search
from fastbranch.kernels.optimize import constrained_step
from fastbranch.kernels.tables import Floats

Quantities = Callable[[Floats], Mapping[str, float]]  # of theta

BOX_PRECISION = 12.0  # that of a uniform distribution over the unit interval
_STEPS = 30
_TOLERANCE = 1e-3
# The profile of a share ends within this much nll of its limit, when a step adds this little to the
# share, or when steps have shrunk to this part of what the curvature suggests.
_LEAST_ROOM, _LEAST_GAIN, _LEAST_BOLDNESS = 0.08, 1e-5, 0.01


class Curvature:
    """The Fisher information at a point of the unit box, with the box itself as a weak prior."""

    def __init__(self, search: Search, u: Floats) -> None:
        self.space, self.u = search.space, u
        slopes = self.space.slopes(u)
        information = search.problem.information(self.space.theta(u))[1]
        self.information = information * np.outer(slopes, slopes)
        values, self._vectors = np.linalg.eigh(self.information)
        self._values = values.clip(0)

    def variance(self, gradients: Floats, prior: float = BOX_PRECISION) -> Floats:
        """Of quantities with these gradients [n, P] in the unit box."""
        return np.asarray((gradients @ self._vectors) ** 2 @ (1 / (self._values + prior)))

    def determined(self, gradients: Floats) -> np.ndarray:
        """Whether the data pin a quantity down: halving the box must not halve its variance."""
        return self.variance(gradients, 4 * BOX_PRECISION) >= 0.5 * self.variance(gradients)

    def gradients(self, quantities: Quantities) -> Floats:
        def at(u: Floats) -> Floats:
            return np.array(list(quantities(self.space.theta(u)).values()))

        here, steps = at(self.u), np.diag(np.where(self.u < 0.5, 1e-6, -1e-6))
        with np.errstate(all="ignore"):
            columns = [(at(self.u + step) - here) / step.sum() for step in steps]
        return np.array(columns).reshape(len(steps), len(here)).T


@dataclass
class Profile:
    """The best fits with one parameter held, out to where the nll has risen enough."""

    points: list[Outcome]  # in the order of the parameter
    ends: tuple[Floats, Floats]  # where the interval ends, below and above
    closed: tuple[bool, bool]  # whether the nll rose enough there, rather than a bound being met


def rise_for(level: float) -> float:
    """The rise in nll at which a profile interval of this level ends."""
    return NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2


def profile(
    search: Search,
    best: Outcome,
    curvature: Curvature,
    i: int,
    rise: float,
    sides: tuple[int, ...] = (-1, 1),
) -> Profile:
    """Follow parameter i each way until the nll is `rise` above the best."""
    spread = float(np.sqrt(2 * rise * curvature.variance(np.eye(len(best.u))[[i]])[0]))
    below, above = (
        _walk(search, best, curvature, i, rise, sign * spread)
        if sign in sides
        else ([], best.u, False)
        for sign in (-1, 1)
    )
    points = sorted([*below[0], best, *above[0]], key=lambda point: point.u[i])
    return Profile(points, (below[1], above[1]), (below[2], above[2]))


def _walk(
    search: Search, best: Outcome, curvature: Curvature, i: int, rise: float, spread: float
) -> tuple[list[Outcome], Floats, bool]:
    def height(point: Outcome) -> float:
        """On a scale on which a quadratic profile is straight, and the interval ends at 1."""
        return float(np.sqrt(min(max(point.nll - best.nll, 0) / rise, 1e4)))

    points, inside, outside = list[Outcome](), best, None
    step, reopened = float(np.clip(0.5 * spread, -0.1, 0.1)), False
    for _ in range(_STEPS):
        if outside is not None:
            share = (1 - height(inside)) / (height(outside) - height(inside))
            step = np.clip(share, 0.1, 0.9) * (outside.u[i] - inside.u[i])
        point = hold(search, inside.u, curvature.information, i, inside.u[i] + step)
        if abs(point.u[i] - inside.u[i]) < 1e-9:
            return points, inside.u, outside is not None
        points.append(point)
        if abs(height(point) - 1) < 0.02:
            return points, point.u, True
        if height(point) > 1:
            outside = point
            continue
        gained, inside = height(point) - height(inside), point
        if outside is None:
            step *= np.clip(0.45 / max(gained, 1e-9), 0.5, 2.5)
        elif height(inside) < 0.8 and not reopened and height(outside) > 2:
            # The far point may have been a missed optimum: approach it again from nearer by.
            points = [other for other in points if other is not outside]
            outside, reopened = None, True
    return points, (inside if outside is None else outside).u, outside is not None


def hold(search: Search, u: Floats, information: Floats, i: int, value: float) -> Outcome:
    """The best fit near u with u[i] at `value`, or as close to it as the constraints allow."""
    box, p = search.space.box, len(u)
    stiff = information + BOX_PRECISION * np.eye(p)
    force = 1e7 / np.linalg.pinv(stiff, hermitian=True)[i, i].clip(1e-12)
    pull = np.zeros(p)
    pull[i], stiff[i, i] = force * (u[i] - np.clip(value, 0, 1)), stiff[i, i] + force
    guesses = [constrained_step(box.normals, box.limits, u, pull, stiff, 0.0)]
    plain = np.where(np.arange(p) == i, guesses[0], u)
    if (box.normals @ plain <= box.limits + 1e-12).all():
        guesses.append(plain)
    start, limits = min(guesses, key=search.value), box.limits.copy()
    limits[i], limits[p + i] = -start[i], start[i]
    held = copy.copy(search.space)
    held.box = box._replace(limits=limits)
    return Search(search.problem, held).local(start, max(_TOLERANCE, 3 * search.tolerance), 200)


def furthest(
    search: Search, start: Outcome, limit: float, quantity: Callable[[Floats], float], sign: int
) -> Outcome:
    """The fit with an nll up to `limit` at which a quantity of theta is highest, or (-1) lowest.

    This is the profile of a quantity that is no parameter. At each step the quantity is replaced by
    its tangent plane, which the search can keep to as it does to any linear constraint.
    """
    space, here, boldness = search.space, start, 1.0
    for _ in range(_STEPS):
        curvature = Curvature(search, here.u)
        slope = sign * curvature.gradients(lambda theta: {"": quantity(theta)})[0]
        if not (np.isfinite(slope).all() and slope.any()):
            break
        # Where the quadratic approximation is highest in the quantity, for the rise that is left.
        room, variance = max(limit - here.nll, 0.0), curvature.variance(slope[None])[0]
        pull = -boldness * slope * np.sqrt(max(room, _LEAST_ROOM) / variance)
        aim = constrained_step(
            space.box.normals, space.box.limits, here.u, pull, curvature.information, BOX_PRECISION
        )
        normal, held = -slope / np.linalg.norm(slope), copy.copy(space)
        held.box = space.box._replace(
            normals=np.vstack([space.box.normals, normal]),
            limits=np.r_[space.box.limits, normal @ aim],
        )
        found = Search(search.problem, held).local(aim, max(_TOLERANCE, 3 * search.tolerance), 60)
        gain = sign * (quantity(space.theta(found.u)) - quantity(space.theta(here.u)))
        if found.nll <= limit + _LEAST_ROOM and gain > 0:
            boldness *= 1.5 if found.nll - here.nll < room / 2 else 0.7
            here = found
            if found.nll > limit - _LEAST_ROOM or gain < _LEAST_GAIN:
                break
        elif (boldness := boldness / 3) < _LEAST_BOLDNESS:
            break
    return here


def ranges(
    search: Search,
    curvature: Curvature,
    profiles: list[Profile],
    limit: float,
    rise: float,
    quantities: Quantities,
) -> Floats:
    """Intervals [n, 2] for derived quantities: their range over plausible points.

    These are the profiles' points with an nll up to `limit`, and for each quantity the two
    points at which the quadratic approximation, within the bounds, has risen by `rise`.
    """
    space, u = search.space, curvature.u
    points = [u] + [p.u for one in profiles for p in one.points if p.nll <= limit]
    points += [end for one in profiles for end in one.ends]

    def at(point: Floats) -> list[float]:
        return list(quantities(space.theta(point)).values())

    values, gradients = np.array([at(point) for point in points]), curvature.gradients(quantities)
    bounds = np.column_stack([np.fmin.reduce(values), np.fmax.reduce(values)])
    for n, (gradient, var) in enumerate(zip(gradients, curvature.variance(gradients), strict=True)):
        for sign in (-1, 1) if var > 0 else ():
            pull = sign * gradient * np.sqrt(2 * rise / var)
            end = constrained_step(
                space.box.normals, space.box.limits, u, pull, curvature.information, BOX_PRECISION
            )
            linear = np.median([values[0, n], values[0, n] + gradient @ (end - u), at(end)[n]])
            bounds[n] = np.fmin(bounds[n, 0], linear), np.fmax(bounds[n, 1], linear)
    return bounds
