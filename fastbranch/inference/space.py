"""The region in which a fit searches, as a polytope in the unit box."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fastbranch.errors import InputError
from fastbranch.inference.families import family_of
from fastbranch.kernels.optimize import (
    LINEAR,
    LOG,
    SQUARE,
    Box,
    constrained_step,
    gibbs_sweeps,
    place,
)
from fastbranch.kernels.tables import Floats, Ints
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import constraints_of, roles_of
from fastbranch.model.roles import DEVIATIONS, ROLES

_ON_BOUND = 1e-7  # a point this close to a side of the polytope is on it
_SWEEPS = 25  # of Gibbs sampling; more take random points further from the centre, where they begin
# Roles whose plausible values span powers of ten, so that they are searched on a log scale.
_SPAN_DECADES = ("E", "m", "k", "scale", "n0", "capacity", "crowding", "lag_time", "k_on", "k_off")


class Space:
    """Maps free parameters to the unit box: by log for E and its like, by variance for noise.

    Attributes
    ----------
    names, roles : list of str
        Of the free parameters.
    low, high : numpy.ndarray
        Their bounds, in their own units.
    box : Box
        The map and the constraints, as the kernels take them.
    centre : numpy.ndarray
        A point u that meets every constraint.
    """

    def __init__(self, compiled: Compiled, doses: Floats) -> None:
        model = compiled.model
        self.compiled = compiled
        self.names = model.names
        self.roles = [roles_of(model)[name] for name in self.names]
        self._inert = {name: ROLES[roles_of(model)[name]].inert for name in self.names}
        bounds = np.array([model.parameters[name] for name in self.names]).reshape(-1, 2)
        self.low, self.high = bounds[:, 0].copy(), bounds[:, 1].copy()
        self.log_offset = self._log_offsets(doses)
        weights, limits, self.constraint_texts = self._linear_constraints()
        self.scales = self._scales(weights, limits)
        self.box = self._unit_box(weights, limits)
        self.centre = self._interior_point()

    def _log_offsets(self, doses: Floats) -> Floats:
        """A log scale is that of x + offset, so that it can reach 0."""
        offsets = np.where(self.low > 0, 0, self.high / 100)
        if (doses > 0).any():  # an E far below the lowest dose acts like 0
            offsets[np.array(self.roles, str) == "E"] = doses[doses > 0].min() / 4
        return offsets

    def _scales(self, weights: Floats, limits: Floats) -> Ints:
        """Each parameter's scale: that of its role, unless a constraint would not stay linear."""
        by_log = family_of(self.compiled.model.likelihood).searches_noise_by_log
        scales = np.array([_scale(role, by_log) for role in self.roles], np.int64)
        # An ordering survives a transformation that both sides share. Nothing else does.
        orderings = (np.count_nonzero(weights, 1) == 2) & (weights.sum(1) == 0) & (limits == 0)
        for _ in weights:  # a change of scale can spread along a chain of orderings
            for involved, is_ordering in zip(weights != 0, orderings, strict=True):
                kinds = set(zip(scales[involved], self.log_offset[involved], strict=True))
                if not (is_ordering and len(kinds) == 1):
                    scales[involved] = LINEAR
        return scales

    def _unit_box(self, weights: Floats, limits: Floats) -> Box:
        """The polytope normals @ u <= limits: P lower sides, P upper ones, then the constraints."""
        origin = self._transform(np.where(self.scales == SQUARE, self._floor(), self.low))
        width = self._transform(self.high) - origin
        normals = weights * width
        limits = limits - weights @ origin
        length = np.linalg.norm(normals, axis=1)
        n_free = len(self.names)
        return Box(
            free=self.compiled.free,
            scales=self.scales,
            origin=origin,
            width=width,
            log_offset=self.log_offset,
            normals=np.vstack([-np.eye(n_free), np.eye(n_free), normals / length[:, None]]),
            limits=np.r_[np.zeros(n_free), np.ones(n_free), limits / length],
        )

    def _floor(self) -> Floats:
        """A standard deviation stays just above 0, where its slope in the variance is finite."""
        return np.asarray(np.maximum(self.low, 1e-8 * self.high))

    def _linear_constraints(self) -> tuple[Floats, Floats, list[str]]:
        """The weights [constraints, P], limits and wording of weights @ x <= limits."""
        compiled = self.compiled
        rows, limits, texts = [], [], []
        for weights, limit, text in constraints_of(compiled.model):
            row = np.zeros(len(compiled.template))
            for name, weight in weights.items():
                row[compiled.slots[name]] += weight
            limit -= float(row @ np.nan_to_num(compiled.template))
            if row[compiled.free].any():
                rows.append(row[compiled.free])
                limits.append(limit)
                texts.append(text)
            elif limit < -1e-12:
                raise InputError(f"the fixed values break the constraint {text!r}")
        return np.array(rows).reshape(len(rows), len(self.names)), np.array(limits), texts

    def _transform(self, x: Floats) -> Floats:
        """Each free parameter on its scale, before that is stretched to run from 0 to 1."""
        logs = np.log(np.maximum(x + self.log_offset, 1e-300))
        return np.where(self.scales == LOG, logs, np.where(self.scales == SQUARE, x * x, x))

    def _interior_point(self) -> Floats:
        """A feasible point, by alternating projections with a margin that shrinks if it must."""
        normals, limits = self.box.normals, self.box.limits
        u = np.full(len(self.names), 0.5)
        for margin in (1e-2, 1e-4, 1e-6, 0.0):
            for _ in range(2000):
                excess = normals @ u - limits
                if excess.max(initial=-1) <= 1e-12 - margin / 2:
                    return u
                u -= (excess.max() + margin) * normals[excess.argmax()]
        raise InputError(
            f"no values within the bounds meet the constraints {self.constraint_texts}"
        )

    def theta(self, u: Floats) -> Floats:
        """The parameters at u. Those on a bound get its exact value."""
        theta = self.compiled.template.copy()
        place(self.box, u, theta, np.empty(len(u)))
        x = theta[self.box.free].clip(self.low, self.high)
        theta[self.box.free] = np.where(u >= 1, self.high, x)
        return theta

    def slopes(self, u: Floats) -> Floats:
        """The derivative dx/du of each free parameter, for carrying gradients into the box."""
        slopes = np.empty(len(u))
        place(self.box, u, self.compiled.template.copy(), slopes)
        return slopes

    def unit(self, x: Floats) -> Floats:
        """The point u of the free parameters x, which are first brought within their bounds."""
        u = (self._transform(x.clip(self.low, self.high)) - self.box.origin) / self.box.width
        return np.asarray(u.clip(0, 1))

    def nearest(self, params: Mapping[str, float], fill: Floats | None = None) -> Floats:
        """The feasible point closest to another model's estimate.

        A parameter that the other model lacks is switched off if it can be. If not, or if the
        constraints want otherwise, it comes from the point `fill`.
        """
        x = np.array([params.get(name, off) for name, off in self._inert.items()], float)
        base = self.centre if fill is None else fill
        target = np.where(np.isnan(x), base, self.unit(x))
        if (self.box.normals @ target <= self.box.limits + 1e-12).all():
            return target
        # What comes from `fill` gives way first, then what is switched off, and estimates last.
        weight = np.where([name in params for name in self.names], 1e8, 1e4)
        weight[np.isnan(x)] = 1
        pull = weight * (base - target)
        return constrained_step(self.box.normals, self.box.limits, base, pull, np.diag(weight), 0.0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Points [count, P] spread over the polytope, by Gibbs sampling."""
        n_free = len(self.names)
        constrained = self.box.normals[2 * n_free :].any(axis=0)
        u = np.where(constrained, self.centre, rng.random((count, n_free)))
        gibbs_sweeps(
            self.box,
            np.flatnonzero(constrained),
            rng.random((_SWEEPS, constrained.sum(), count)),
            u,
        )
        return np.clip(u, 0, 1)

    def on_bounds(self, u: Floats) -> dict[str, str]:
        """The parameters on their "lower" or "upper" bound, and the constraints that bind."""
        labels = [(name, side) for side in ("lower", "upper") for name in self.names]
        labels += [(text, "constraint") for text in self.constraint_texts]
        tight = self.box.limits - self.box.normals @ u < _ON_BOUND
        return dict(label for label, is_tight in zip(labels, tight, strict=True) if is_tight)


def _scale(role: str, noise_by_log: bool) -> int:
    """The scale on which a parameter of this role is best searched."""
    if role in DEVIATIONS:
        return LOG if noise_by_log else SQUARE
    return LOG if role in _SPAN_DECADES else LINEAR
