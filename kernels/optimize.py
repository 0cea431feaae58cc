"""Damped Fisher scoring inside a polytope.

The search runs in a unit box, u in [0, 1]^P, under further constraints `normals @ u <= limits`.
"""

import math
from dataclasses import dataclass

import numpy as np
from fastbranch.kernels.jit import borrowing, inline, kernel
from fastbranch.kernels.likelihoods import Calls, derivatives_at, value_at
from fastbranch.kernels.records import Record
from fastbranch.kernels.tables import Floats, Ints

LINEAR, LOG, SQUARE = range(3)  # x, log(x + log_offset) or x² is linear in u
RUNNING, CONVERGED, FAILED = range(3)

# Damping is added to the information. The least keeps a flat direction from giving a huge step,
# and the most is near the end of the range of a float.
_MIN_DAMPING, _MAX_DAMPING = 1e-5, 1e200
_FIRST_STEP = 0.2  # the length of a search's first step, in the unit box
# A step keeps this share of the distance to each bound until the nll hardly falls. On a bound,
# other parameters often lose their effect, and a search that lands there early is stuck.
_KEEP = 0.3
_SETTLED = 0.02  # the fall in the nll that counts as hardly any
# Where a model's counts are many orders of magnitude too high, a step only halves the nll, and
# a search from 1e100 would need hundreds. A step that promises this much is doubled while it helps.
_ABSURD_MISFIT = 1e8
_LONGEST_STRIDE = 1024.0  # enough to cross the whole range of a float


@dataclass(frozen=True, eq=False)
class Box(Record):
    """The region of a search, and how its P coordinates u give the free parameters."""

    free: Ints  # [P], slots in theta
    scales: Ints  # [P], LINEAR, LOG or SQUARE
    origin: Floats  # [P], the transformed value at u = 0
    width: Floats  # [P], its rise from there to u = 1
    log_offset: Floats  # [P], what is added to x before its log is taken, so that x may be 0
    normals: Floats  # [constraints, P]: the P lower sides of the box, the P upper ones, any others
    limits: Floats


@kernel
def place(box: Box, u: Floats, theta: Floats, slopes: Floats) -> None:
    """Write the parameters at u into theta, and dx/du into slopes."""
    for i in range(len(u)):
        x, slope = box.origin[i] + box.width[i] * u[i], box.width[i]
        if box.scales[i] == LOG:
            x, slope = (
                max(math.exp(x) - box.log_offset[i], 1e-9 * box.log_offset[i]),
                slope * math.exp(x),
            )
        elif box.scales[i] == SQUARE:
            x = math.sqrt(x)
            slope = 0.5 * slope / x
        theta[box.free[i]], slopes[i] = x, slope


@kernel
def fill_if_valid(x: Floats, free: Ints, allowed: Floats, theta: Floats) -> bool:
    """Write the free parameters x into theta. False if one is outside its `allowed` [P, 2]."""
    for i in range(len(free)):
        if not allowed[i, 0] <= x[i] <= allowed[i, 1]:
            return False
        theta[free[i]] = x[i]
    return True


@kernel
def gibbs_sweeps(box: Box, tied: Ints, uniforms: Floats, points: Floats) -> None:
    """Spread feasible points [n, P] over the polytope, in the coordinates that are `tied`.

    In each sweep, each such coordinate moves to a random place between the walls on either side.
    uniforms [sweeps, len(tied), n] holds the random numbers.
    """
    room = np.empty(len(box.limits))
    for n in range(len(points)):
        for c in range(len(room)):
            room[c] = box.limits[c] - along(box.normals, c, points[n])
        for sweep in range(len(uniforms)):
            for t in range(len(tied)):
                i, down, up = tied[t], -np.inf, np.inf
                for c in range(len(room)):
                    if box.normals[c, i] > 0.0:
                        up = min(up, max(room[c], 0.0) / box.normals[c, i])
                    elif box.normals[c, i] < 0.0:
                        down = max(down, max(room[c], 0.0) / box.normals[c, i])
                step = down + uniforms[sweep, t, n] * (up - down)
                points[n, i] += step
                for c in range(len(room)):
                    room[c] -= box.normals[c, i] * step


@borrowing
def _cholesky(a: Floats, first: int, n: int) -> None:
    """Factor a[:n, :n] in place, from row `first` on. Pivots are floored, so it may be singular."""
    for i in range(first, n):
        for j in range(i + 1):
            x = a[i, j]
            for k in range(j):
                x -= a[i, k] * a[j, k]
            a[i, j] = x / a[j, j] if j < i else math.sqrt(max(x, 1e-14 * a[i, i], 1e-300))


@borrowing
def _solve(factor: Floats, n: int, x: Floats) -> None:
    """Overwrite x with the solution of L Lᵀ y = x, for the `factor` L of `_cholesky`."""
    for i in range(n):
        known = 0.0
        for k in range(i):
            known += factor[i, k] * x[k]
        x[i] = (x[i] - known) / factor[i, i]
    for i in range(n - 1, -1, -1):
        x[i] = solved = x[i] / factor[i, i]
        for k in range(i):
            x[k] -= factor[i, k] * solved


@inline
def dot(a: Floats, b: Floats) -> float:
    """Σ a[i] b[i]"""
    x = 0.0
    for i in range(len(a)):
        x += a[i] * b[i]
    return x


@inline
def along(normals: Floats, c: int, x: Floats) -> float:
    """normals[c] · x, for those of a `Box`. Most are its sides, which need no sum."""
    p = len(x)
    return float(-x[c] if c < p else x[c - p] if c < 2 * p else dot(normals[c], x))


@borrowing
def _active_set(
    normals: Floats,
    limits: Floats,
    u: Floats,
    gradient: Floats,
    factor: Floats,
    point: Floats,
    scratch: tuple[Floats, Ints],
) -> None:
    """Fill `point` for `constrained_step`, given the Cholesky factor of its matrix."""
    p, n, (work, active) = len(u), 0, scratch
    gram, solved, vectors = work[0], work[1], work[2]
    newton, move, forces = vectors[0, :p], vectors[1, :p], vectors[2]
    factored = 0  # the rows of `gram` that still hold for the active constraints
    for i in range(p):
        newton[i], point[i] = -gradient[i], u[i]
    _solve(factor, p, newton)
    for _ in range(4 * p + 10):
        for i in range(p):
            move[i] = u[i] + newton[i] - point[i]
        for a in range(factored, n):
            for b in range(a + 1):
                gram[a, b] = along(normals, active[a], solved[b, :p])
        _cholesky(gram, factored, n)
        factored = n
        weakest, pull = -1, 0.0
        for refinement in range(2 if n else 0):  # the second pass removes rounding error
            for a in range(n):
                forces[a] = along(normals, active[a], move)
            _solve(gram, n, forces)
            for a in range(n):
                if refinement == 0 and forces[a] < pull:
                    weakest, pull = a, forces[a]
                force = forces[a]
                for i in range(p):
                    move[i] -= force * solved[a, i]
        length, blocking = 1.0, -1
        for c in range(len(normals)):
            speed = along(normals, c, move)
            if speed > 1e-12:
                room = max(0.0, limits[c] - along(normals, c, point))
                if room < length * speed:
                    length, blocking = room / speed, c
        for i in range(p):
            point[i] = min(1.0, max(0.0, point[i] + length * move[i]))
        if blocking >= 0 and n < p:
            active[n] = blocking
            for i in range(p):
                solved[n, i] = normals[blocking, i]
            _solve(factor, p, solved[n])
            n += 1
        elif weakest >= 0:
            n -= 1
            active[weakest], factored = active[n], weakest
            for i in range(p):
                solved[weakest, i] = solved[n, i]
        else:
            break


@kernel
def constrained_step(
    normals: Floats, limits: Floats, u: Floats, gradient: Floats, h: Floats, damping: float
) -> Floats:
    """The point u + d of a polytope that minimises gᵀd + dᵀ(H + damping I)d / 2.

    A primal active-set method, from the feasible point u. The `normals` are those of a `Box`.
    """
    p = len(u)
    factor, point = np.empty((p, p)), np.empty(p)
    for i in range(p):
        for j in range(p):
            factor[i, j] = h[i, j]
        factor[i, i] += damping
    _cholesky(factor, 0, p)
    scratch = np.empty((3, p + 3, p + 1)), np.empty(p + 1, np.int64)
    _active_set(normals, limits, u, gradient, factor, point, scratch)
    return point


@kernel
def descend(
    calls: Calls,
    theta: Floats,
    box: Box,
    u: Floats,
    rivals: Floats,
    damping: float,
    gain: float,
    iterations: int,
    tolerance: float,
) -> tuple[float, float, float, int]:
    """Improve u in place, with theta as scratch. Returns (nll, damping, last gain, status).

    A damping of 0 and an infinite gain start a search; pass on the returned ones to continue it.
    It starts from the best of `rivals` [n, P], if there are any.
    The search has converged when a step with hardly any damping promises less than `tolerance`,
    or when no step helps any more.
    """
    p = len(u)
    gradient, slopes, pull = np.empty(p), np.empty(p), np.empty(p)
    h, limits = np.empty((p, p)), np.empty(len(box.limits))
    next_gradient, next_h = np.empty(p), np.empty((p, p))
    nll, no_rows = np.inf, np.empty(0)
    # While steps succeed at the first try, each is tested by taking the derivatives at its end.
    is_smooth, has_next = False, False
    for r in range(len(rivals) if damping == 0.0 else 0):
        place(box, rivals[r], theta, slopes)
        trial = value_at(calls, theta, no_rows)
        if trial < nll:
            nll = trial
            for i in range(p):
                u[i] = rivals[r, i]
    for left in range(iterations - 1, -1, -1):
        place(box, u, theta, slopes)
        if not has_next:
            nll = derivatives_at(calls, theta, box.free, next_gradient, next_h)
        trace = 0.0
        for i in range(p):
            gradient[i] = next_gradient[i] * slopes[i]
            for j in range(p):
                h[i, j] = next_h[i, j] * slopes[i] * slopes[j]
            trace += h[i, i]
        if not (nll < np.inf and trace < np.inf):
            return np.inf, damping, gain, FAILED
        if damping == 0.0 or gain > _ABSURD_MISFIT:  # then the last damping is of another scale
            damping = max(math.sqrt(dot(gradient, gradient)) / _FIRST_STEP, 1.0)
        rise, probed = 2.0, False
        while True:
            if not damping < _MAX_DAMPING:  # no step helps, or the gradient's length overflowed
                return nll, damping, gain, FAILED
            for c in range(len(limits)):
                room = box.limits[c] - along(box.normals, c, u)
                limits[c] = box.limits[c] - (_KEEP * room if gain > _SETTLED else 0.0)
            point = constrained_step(box.normals, limits, u, gradient, h, damping)
            promised = 0.0
            for i in range(p):
                curvature = 0.0
                for j in range(p):
                    curvature += h[i, j] * (point[j] - u[j])
                promised -= (point[i] - u[i]) * (gradient[i] + 0.5 * curvature)
            last = not promised > tolerance
            if last and (gain > _SETTLED or not (probed or damping <= _MIN_DAMPING)):
                damping, gain = max(0.1 * damping, _MIN_DAMPING), 0.0
                continue
            place(box, point, theta, slopes)
            has_next = is_smooth and left > 0 and not (last or probed or promised > _ABSURD_MISFIT)
            if has_next:
                trial = derivatives_at(calls, theta, box.free, next_gradient, next_h)
            else:
                trial = value_at(calls, theta, no_rows)
            accepted = nll - trial > (-1e-9 if last else 0.01 * promised)
            ratio, stride = (nll - trial) / promised, 2.0
            while accepted and promised > _ABSURD_MISFIT and stride <= _LONGEST_STRIDE:
                for i in range(p):
                    pull[i] = stride * gradient[i]
                further = constrained_step(box.normals, limits, u, pull, h, damping)
                place(box, further, theta, slopes)
                beyond = value_at(calls, theta, no_rows)
                if not beyond < trial:
                    break
                point, trial, stride = further, beyond, 2.0 * stride
            if accepted:
                gain, nll = nll - trial, trial
                for i in range(p):
                    u[i] = point[i]
            if last:
                return nll, damping, gain, CONVERGED
            if accepted:
                damping = max(damping * max(0.2, 1.0 - (2.0 * ratio - 1.0) ** 3), _MIN_DAMPING)
                is_smooth = not probed
                break
            damping, rise, probed = damping * rise, min(2.0 * rise, 8.0), True
    return nll, damping, gain, RUNNING
