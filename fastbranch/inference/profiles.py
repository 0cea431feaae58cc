"""Profile likelihoods, and what the curvature at the optimum says."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fastbranch.inference.search import Outcome, Search
from fastbranch.kernels.optimize import Box, constrained_step
from fastbranch.kernels.tables import Floats

Quantities = Callable[[Floats], Mapping[str, float]]  # of theta

BOX_PRECISION = 12.0  # that of a uniform distribution over the unit interval
_STEPS = 30  # the most refits on one side of a profile
_TOLERANCE = 1e-3  # in nll; looser than a fit's, since an interval ends at a rise of about 2
_DIFFERENCE = 1e-6  # the step in u for a numerical gradient
_LONGEST_FIRST_STEP = 0.1  # in u
_AIMED_CLIMB = 0.45  # in height for each step; less gives a smoother profile for more refits
_AT_THE_END = 0.02  # a height this close to 1 is the end of the interval
# The profile of a share ends when any of these is reached.
_NEAR_LIMIT = 0.08  # the nll is this close to its limit
_LEAST_GAIN = 1e-5  # a step adds this little to the share
_LEAST_STEP_FACTOR = 0.01  # steps have shrunk to this part of what the curvature suggests


class Curvature:
    """The Fisher information at a point of the unit box, with the box itself as a weak prior."""

    def __init__(self, search: Search, u: Floats) -> None:
        self.space = search.space
        self.u = u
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
        """The quantities' gradients [n, P] in the unit box, by differences towards its middle."""

        def at(u: Floats) -> Floats:
            return np.array(list(quantities(self.space.theta(u)).values()))

        here = at(self.u)
        steps = np.diag(np.where(self.u < 0.5, _DIFFERENCE, -_DIFFERENCE))
        with np.errstate(all="ignore"):
            columns = [(at(self.u + step) - here) / step.sum() for step in steps]
        return np.array(columns).reshape(len(steps), len(here)).T


@dataclass
class Profile:
    """The best fits with one parameter held, out to where the nll has risen enough."""

    points: list[Outcome]  # in the order of the parameter
    ends: tuple[Floats, Floats]  # where the interval ends, below and above
    closed: tuple[bool, bool]  # whether the nll rose enough there, rather than a bound being met


class _Side(NamedTuple):
    """The part of a `Profile` below the optimum, or above it."""

    points: list[Outcome]
    end: Floats
    closed: bool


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
    below = above = _Side(points=[], end=best.u, closed=False)
    if -1 in sides:
        below = _walk(search, best, curvature, i, rise, -spread)
    if 1 in sides:
        above = _walk(search, best, curvature, i, rise, spread)
    points = sorted([*below.points, best, *above.points], key=lambda point: point.u[i])
    return Profile(points, ends=(below.end, above.end), closed=(below.closed, above.closed))


def _walk(
    search: Search, best: Outcome, curvature: Curvature, i: int, rise: float, spread: float
) -> _Side:
    """Step outwards until the end of the interval is passed, and then close in on it.

    `spread` is the signed distance in u[i] at which the curvature expects that end.
    """

    def height(point: Outcome) -> float:
        """On a scale on which a quadratic profile is straight, and the interval ends at 1."""
        return float(np.sqrt(min(max(point.nll - best.nll, 0) / rise, 1e4)))

    points: list[Outcome] = []
    inside = best  # the furthest point within the interval
    outside: Outcome | None = None  # the nearest point beyond it
    step = float(np.clip(0.5 * spread, -_LONGEST_FIRST_STEP, _LONGEST_FIRST_STEP))
    reopened = False
    for _ in range(_STEPS):
        if outside is not None:  # interpolate, but keep clear of both points
            fraction = (1 - height(inside)) / (height(outside) - height(inside))
            step = np.clip(fraction, 0.1, 0.9) * (outside.u[i] - inside.u[i])
        point = hold(search, inside.u, curvature.information, i, inside.u[i] + step)
        if abs(point.u[i] - inside.u[i]) < 1e-9:  # a bound is in the way, or no gap is left
            return _Side(points, end=inside.u, closed=outside is not None)
        points.append(point)
        if abs(height(point) - 1) < _AT_THE_END:
            return _Side(points, end=point.u, closed=True)
        if height(point) > 1:
            outside = point
            continue
        climb = height(point) - height(inside)
        inside = point
        if outside is None:
            step *= np.clip(_AIMED_CLIMB / max(climb, 1e-9), 0.5, 2.5)
        elif height(inside) < 0.8 and not reopened and height(outside) > 2:
            # The far point may have been a missed optimum: approach it again from nearer by.
            points = [other for other in points if other is not outside]
            outside = None
            reopened = True
    if outside is None:
        return _Side(points, end=inside.u, closed=False)
    return _Side(points, end=outside.u, closed=True)


def hold(search: Search, u: Floats, information: Floats, i: int, value: float) -> Outcome:
    """The best fit near u with u[i] at `value`, or as close to it as the constraints allow."""
    box = search.space.box
    n_free = len(u)

    # One guess drags u[i] by a stiff spring, and lets the others follow as the curvature suggests.
    stiffness = information + BOX_PRECISION * np.eye(n_free)
    spring = 1e7 / np.linalg.inv(stiffness)[i, i].clip(1e-12)
    stiffness[i, i] += spring
    pull = np.zeros(n_free)
    pull[i] = spring * (u[i] - np.clip(value, 0, 1))
    guesses = [constrained_step(box.normals, box.limits, u, pull, stiffness, 0.0)]
    # The other moves u[i] alone.
    moved_alone = np.where(np.arange(n_free) == i, guesses[0], u)
    if (box.normals @ moved_alone <= box.limits + 1e-12).all():
        guesses.append(moved_alone)
    start = min(guesses, key=search.value)

    # Bring the lower and the upper side of the box together at u[i].
    limits = box.limits.copy()
    limits[i] = -start[i]
    limits[n_free + i] = start[i]
    return _refit_within(search, replace(box, limits=limits), start, iterations=200)


def _refit_within(search: Search, box: Box, start: Floats, iterations: int) -> Outcome:
    """A local search under the tighter constraints of `box`."""
    space = copy.copy(search.space)
    space.box = box
    tolerance = max(_TOLERANCE, 3 * search.tolerance)
    return Search(search.problem, space).local(start, tolerance, iterations)


def furthest(
    search: Search, start: Outcome, limit: float, quantity: Callable[[Floats], float], sign: int
) -> Outcome:
    """The fit with an nll up to `limit` at which a quantity of theta is highest, or (-1) lowest.

    This is the profile of a quantity that is no parameter. At each step the quantity is replaced by
    its tangent plane, which the search can keep to as it does to any linear constraint.
    """
    space, box = search.space, search.space.box
    here = start
    step_factor = 1.0
    for _ in range(_STEPS):
        curvature = Curvature(search, here.u)
        slope = sign * curvature.gradients(lambda theta: {"": quantity(theta)})[0]
        if not (np.isfinite(slope).all() and slope.any()):
            break
        # Where the quadratic approximation is highest in the quantity, for the rise that is left.
        rise_left = max(limit - here.nll, 0.0)
        variance = curvature.variance(slope[None])[0]
        pull = -step_factor * slope * np.sqrt(max(rise_left, _NEAR_LIMIT) / variance)
        aim = constrained_step(
            box.normals, box.limits, here.u, pull, curvature.information, BOX_PRECISION
        )
        normal = -slope / np.linalg.norm(slope)
        beyond_tangent = replace(
            box, normals=np.vstack([box.normals, normal]), limits=np.r_[box.limits, normal @ aim]
        )
        refit = _refit_within(search, beyond_tangent, aim, iterations=60)
        gain = sign * (quantity(space.theta(refit.u)) - quantity(space.theta(here.u)))
        if refit.nll <= limit + _NEAR_LIMIT and gain > 0:
            step_factor *= 1.5 if refit.nll - here.nll < rise_left / 2 else 0.7
            here = refit
            if refit.nll > limit - _NEAR_LIMIT or gain < _LEAST_GAIN:
                break
        else:
            step_factor /= 3
            if step_factor < _LEAST_STEP_FACTOR:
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
    points = [u]
    points += [point.u for curve in profiles for point in curve.points if point.nll <= limit]
    points += [end for curve in profiles for end in curve.ends]

    def at(point: Floats) -> list[float]:
        return list(quantities(space.theta(point)).values())

    values = np.array([at(point) for point in points])
    bounds = np.column_stack([np.fmin.reduce(values), np.fmax.reduce(values)])
    gradients = curvature.gradients(quantities)
    variances = curvature.variance(gradients)
    for n in np.flatnonzero(variances > 0):
        estimate, gradient = values[0, n], gradients[n]
        for sign in (-1, 1):
            pull = sign * gradient * np.sqrt(2 * rise / variances[n])
            end = constrained_step(
                space.box.normals, space.box.limits, u, pull, curvature.information, BOX_PRECISION
            )
            # Of the tangent's value there and the exact one, take the nearer to the estimate.
            reached = np.median([estimate, estimate + gradient @ (end - u), at(end)[n]])
            bounds[n] = np.fmin(bounds[n, 0], reached), np.fmax(bounds[n, 1], reached)
    return bounds
