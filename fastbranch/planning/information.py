"""The expected Fisher information of the wells of one arm.

A well's later counts are Gaussian, so it is dμᵀ Σ⁻¹ dμ + tr(Σ⁻¹ dΣ Σ⁻¹ dΣ) / 2. The moments are
kept as whole matrices over a grid of times, of which any choice of scans is a submatrix. Noise
parameters enter by their variance, whose information does not vanish at 0.

The package's docstring explains the letters in the shapes of arrays.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.data.design import Design
from fastbranch.data.scans import FEW_CELLS
from fastbranch.errors import InputError
from fastbranch.inference.families import family_of
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import roles_of
from fastbranch.model.roles import DEVIATIONS

_STEP = 1e-6  # relative, for finite differences; less loses to rounding, and more to curvature
_ROUNDING = 1 / 12  # the variance that counting whole cells adds
_IGNORED = 1e12  # a variance, in cells², under which a count says nothing
_OVERFLOW = "the expected counts grow too large to plan with; check the duration and the rates"


class Scenarios:
    """Plausible parameters, `thetas` [D, slots], and a small step in each free one."""

    def __init__(self, compiled: Compiled, thetas: Floats) -> None:
        model, free = compiled.model, compiled.free
        self.compiled = compiled
        self.thetas = thetas
        self.values = thetas[:, free]  # [D, P]

        # Widths and steps are of each parameter to this power: for noise, of its variance.
        roles = roles_of(model)
        self.power = np.array([2 if roles[name] in DEVIATIONS else 1 for name in model.names])
        low, high = np.array([model.parameters[name] for name in model.names]).T ** self.power
        self.width = high - low
        powered = self.values**self.power
        self.steps = _STEP * np.maximum(abs(powered), self.width / 100)
        highest_valid = [compiled.rules[name].high for name in model.names]
        self.steps[powered + self.steps > highest_valid] *= -1

        self.moved = np.repeat(thetas[:, None], 1 + len(free), axis=1)  # [D, M, slots]
        self.moved[:, 1 + np.arange(len(free)), free] = (powered + self.steps) ** (1 / self.power)

    def __len__(self) -> int:
        return len(self.thetas)

    def __getitem__(self, rows: slice) -> Scenarios:
        return Scenarios(self.compiled, self.thetas[rows])


class Well:
    """A well of one arm, in each scenario, if it were counted at all of `design.times`."""

    def __init__(self, scenarios: Scenarios, design: Design, arm: Arm) -> None:
        self._skip = 0 if design.endpoint else 1  # a first count only sets its well's level
        family = family_of(scenarios.compiled.model.likelihood)
        with np.errstate(all="ignore"):
            counts, mean, cov, shared, per_count = family.scan_moments(
                scenarios.compiled, scenarios.moved, design, arm
            )
        if not (np.isfinite(cov).all() and np.isfinite(shared).all()):
            raise InputError(_OVERFLOW)
        scale = scenarios.thetas[:, scenarios.compiled.table.options[tb.SCALE], None]
        self.few = counts * scale < FEW_CELLS  # here the Gaussian would promise too much
        floor = np.where(self.few, _IGNORED, _ROUNDING) * (per_count / scale) ** 2
        self._slope = _differences(mean, scenarios.steps)[:, 1:]
        self._cov = _differences(cov, scenarios.steps)
        self._cov[:, 0] += floor[:, None] * np.eye(floor.shape[1])
        self._offset = _differences(shared, scenarios.steps) if shared.any() else None
        self._last: tuple[tuple[int, ...], Floats] | None = None  # scans and their information

    def information(self, scans: Sequence[int], replicates: int) -> Floats:
        """[D, P, P] of this many wells, counted at these places in the grid, the first included."""
        at = np.array(scans[self._skip :])
        if self._offset is None:
            return replicates * self._of_one_well(tuple(scans), at)
        # The wells of a dose share an offset, which their mean sees and their scatter does not.
        cov = _submatrices(self._cov, at)
        slope = self._slope[..., at] * replicates**0.5
        of_mean = _gaussian_information(slope, cov + replicates * _submatrices(self._offset, at))
        return of_mean + (replicates - 1) * _gaussian_information(0 * slope, cov)

    def _of_one_well(self, scans: tuple[int, ...], at: tb.Ints) -> Floats:
        """The last answer is kept, since a search asks for the same scans many times."""
        if self._last is not None:
            last_scans, information = self._last
            if last_scans == scans:
                return information
        information = _gaussian_information(self._slope[..., at], _submatrices(self._cov, at))
        self._last = scans, information
        return information


def _differences(values: Floats, steps: Floats) -> Floats:
    """Turn a value and its moved copies, along axis 1, into the value and its derivatives."""
    values[:, 1:] -= values[:, :1]
    values[:, 1:] /= steps.reshape(steps.shape + (1,) * (values.ndim - 2))
    return values


def _submatrices(matrices: Floats, at: tb.Ints) -> Floats:
    """The rows and columns `at` of each matrix."""
    flat, size = matrices.reshape(*matrices.shape[:2], -1), matrices.shape[-1]
    return np.asarray(flat.take(at[:, None] * size + at, axis=-1))


def _gaussian_information(slope: Floats, cov: Floats) -> Floats:
    """The information [D, P, P], from dμ [D, P, T], and Σ and its derivatives [D, M, T, T]."""
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(cov[:, 0]))
    except np.linalg.LinAlgError:
        raise InputError(_OVERFLOW) from None
    shift = slope @ whitening.mT
    spread = (whitening[:, None] @ cov[:, 1:] @ whitening.mT[:, None]).reshape(*slope.shape[:2], -1)
    return np.asarray(shift @ shift.mT + spread @ spread.mT / 2)
