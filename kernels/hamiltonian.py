"""Hamiltonian trajectories in the polytope of a search, which bounce off its walls.

The energy of a point u is nll / dispersion + |p|² / 2, for a momentum p. The point moves at the
velocity S p, where S Sᵀ is about the covariance of the distribution that is being sampled.
"""

import numpy as np
from fastbranch.kernels.addresses import borrowed
from fastbranch.kernels.jit import borrowing, helper, kernel
from fastbranch.kernels.likelihoods import Calls, derivatives_at
from fastbranch.kernels.optimize import Box, along, dot, place
from fastbranch.kernels.tables import Floats

_MAX_BOUNCES = 100  # in one leap; a path that needs more is caught in a corner
_DIVERGED = 1000.0  # a rise in energy from which no trajectory comes back


@borrowing
def _push(force: float, direction: Floats, shape: Floats, momentum: Floats) -> None:
    """p += force Sᵀ direction"""
    for i in range(len(direction)):
        for j in range(len(momentum)):
            momentum[j] += force * direction[i] * shape[i, j]


@helper
def _glide(box: Box, shape: Floats, time: float, u: Floats, momentum: Floats) -> bool:
    """Move for this long, in straight lines between the walls. False if the path is caught."""
    velocity, normal = np.empty(len(u)), np.empty(len(u))
    for _ in range(_MAX_BOUNCES):
        for i in range(len(u)):
            velocity[i] = dot(shape[i], momentum)
        wall, free_time = -1, time
        for c in range(len(box.limits)):
            speed = along(box.normals, c, velocity)
            room = max(box.limits[c] - along(box.normals, c, u), 0.0)
            if room < free_time * speed:
                wall, free_time = c, room / speed
        for i in range(len(u)):
            u[i] += free_time * velocity[i]
        if wall < 0:
            return True
        time -= free_time
        normal.fill(0.0)
        _push(1.0, box.normals[wall], shape, normal)
        _push(
            -2.0 * dot(momentum, normal) / dot(normal, normal), box.normals[wall], shape, momentum
        )
    return False


@kernel
def trajectory(
    calls: Calls,
    theta: Floats,
    box: Box,
    dispersion: float,
    shape: Floats,
    step: float,
    leaps: int,
    energy_before: float,
    u: Floats,
    momentum: Floats,
    slope: Floats,
) -> float:
    """Take leapfrog steps, and return nll / dispersion at their end, or infinity if they fail.

    u, the momentum, and the slope of nll / dispersion in u are moved in place. theta is scratch.
    """
    shape = borrowed(shape)
    scales, no_information, potential = np.empty(len(u)), np.empty((0, 0)), np.inf
    for _ in range(leaps):
        _push(-0.5 * step, slope, shape, momentum)
        if not _glide(box, shape, step, u, momentum):
            return np.inf
        for i in range(len(u)):  # rounding may have crossed a wall
            u[i] = min(max(u[i], 0.0), 1.0)
        place(box, u, theta, scales)
        nll = derivatives_at(calls, theta, box.free, slope, no_information)
        potential = nll / dispersion
        if not potential < energy_before + _DIVERGED:
            return np.inf
        for i in range(len(u)):
            slope[i] *= scales[i] / dispersion
        _push(-0.5 * step, slope, shape, momentum)
    return potential
