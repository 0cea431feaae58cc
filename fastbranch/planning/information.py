"""The expected Fisher information of the wells at one dose.

A well's later counts are Gaussian, so it is dμᵀ Σ⁻¹ dμ + tr(Σ⁻¹ dΣ Σ⁻¹ dΣ) / 2. The moments are
kept as whole matrices over a grid of times, of which any choice of scans is a submatrix. Noise
parameters enter by their variance, whose information does not vanish at 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastbranch.data.design import Design
from fastbranch.data.scans import FEW_CELLS
from fastbranch.errors import InputError
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model import noise
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import roles_of
from fastbranch.model.roles import DEVIATIONS

_STEP = 1e-6
_ROUNDING = 1 / 12  # the variance that counting whole cells adds
_IGNORED = 1e12  # a variance, in cells², under which a count says nothing
_OVERFLOW = "the expected counts grow too large to plan with; check the duration and the rates"


class Scenarios:
    """Plausible parameters, `thetas` [D, slots], and a small step in each free one."""

    def __init__(self, compiled: Compiled, thetas: Floats) -> None:
        model, free = compiled.model, compiled.free
        self.compiled, self.thetas, self.values = compiled, thetas, thetas[:, free]
        self.power = np.array([2 if roles_of(model)[n] in DEVIATIONS else 1 for n in model.names])
        low, high = np.array([model.parameters[name] for name in model.names]).T ** self.power
        self.width, z = high - low, self.values**self.power
        self.steps = _STEP * np.maximum(abs(z), self.width / 100)
        self.steps[z + self.steps > [compiled.rules[name][2] for name in model.names]] *= -1
        self.moved = np.repeat(thetas[:, None], 1 + len(free), axis=1)  # [D, 1 + P, slots]
        self.moved[:, 1 + np.arange(len(free)), free] = (z + self.steps) ** (1 / self.power)

    def __len__(self) -> int:
        return len(self.thetas)

    def __getitem__(self, rows: slice) -> Scenarios:
        return Scenarios(self.compiled, self.thetas[rows])


class Well:
    """A well at one dose, in each scenario, if it were counted at all of `design.times`."""

    def __init__(self, scenarios: Scenarios, design: Design, dose: float) -> None:
        self._skip = 0 if design.endpoint else 1
        with np.errstate(all="ignore"):
            if on_log_scale := scenarios.compiled.model.likelihood == "log":
                counts, mean, cov, shared = log_moments(
                    scenarios.compiled, scenarios.moved, design, dose
                )
            else:
                mean, cov, offset = moments(scenarios.compiled, scenarios.moved, design, dose)
                counts, shared = mean[:, 0], _outer(offset)
        if not (np.isfinite(cov).all() and np.isfinite(shared).all()):
            raise InputError(_OVERFLOW)
        scale = scenarios.thetas[:, scenarios.compiled.table.options[tb.SCALE], None]
        self.few = counts * scale < FEW_CELLS  # here the Gaussian would promise too much
        floor = np.where(self.few, _IGNORED, _ROUNDING) / scale**2
        if on_log_scale:
            floor /= np.maximum(counts, 1 / scale) ** 2
        self._slope = _differences(mean, scenarios.steps)[:, 1:]
        self._cov = _differences(cov, scenarios.steps)
        self._cov[:, 0] += floor[:, None] * np.eye(floor.shape[1])
        self._offset = _differences(shared, scenarios.steps) if shared.any() else None
        self._last: tuple[tuple[int, ...], Floats] | None = None

    def information(self, scans: Sequence[int], replicates: int) -> Floats:
        """[D, P, P] of this many wells, counted at these places in the grid, the first included."""
        at = np.array(scans[self._skip :])
        if self._offset is None:
            if self._last is None or self._last[0] != tuple(scans):
                self._last = tuple(scans), _gaussian(self._slope[..., at], _pick(self._cov, at))
            return replicates * self._last[1]
        # The wells of a dose share an offset, which their mean sees and their scatter does not.
        cov, slope = _pick(self._cov, at), self._slope[..., at] * replicates**0.5
        of_mean = _gaussian(slope, cov + replicates * _pick(self._offset, at))
        return of_mean + (replicates - 1) * _gaussian(0 * slope, cov)


def moments(
    compiled: Compiled, thetas: Floats, design: Design, dose: float
) -> tuple[Floats, Floats, Floats]:
    """The mean [D, M, T] and covariance of a well's counts, and the effect of its dose's offset.

    `thetas` is [D, M, slots]. The first count is held at its value under `thetas[:, 0]`.
    """
    times = np.array(design.times)
    grid, count = np.union1d([0.0], times), len(times)
    each = [
        compiled.moments(theta, dose, grid, design.schedule)
        for theta in thetas.reshape(-1, thetas.shape[-1])
    ]
    means, steps, noises = (
        np.array(part).reshape(*thetas.shape[:2], *part[0].shape)
        for part in zip(*each, strict=True)
    )
    option = {
        name: thetas[..., compiled.table.options[i], None] for i, name in enumerate(tb.OPTIONS)
    }
    totals, skipped = means.sum(axis=-1), len(grid) - count
    if design.endpoint:
        begin, cells = 0, option["n0"]
    else:
        begin, first = skipped, totals[..., skipped, None]
        cells = (design.cells * first / option["scale"])[:, :1] / first

    state = _outer(cells * option["cv_first"] * means[:, :, begin])
    links = np.zeros_like(means)  # the covariance of each earlier total with the present state
    cov = np.zeros((*totals.shape, len(grid)))
    for t in range(begin, len(grid)):
        if t > begin:
            step = steps[:, :, t]
            state = step.mT @ state @ step + (cells / option["scale"])[..., None] * noises[:, :, t]
            links[:, :, :t] = links[:, :, :t] @ step
        links[:, :, t] = state.sum(axis=-1)
        cov[..., t, : t + 1] = cov[..., : t + 1, t] = links[:, :, : t + 1] @ np.ones(compiled.size)

    mean, cov = cells * totals[..., skipped:], cov[..., skipped:, skipped:]
    trend = (times - grid[begin]) * mean
    cov += _outer(option["sd_well"] * trend)
    if design.endpoint:
        cov *= np.eye(count)
    cov[..., range(count), range(count)] += option["c"] ** 2 + (option["cv"] * mean) ** 2
    return mean, cov, option["sd_dose"] * trend


def log_moments(
    compiled: Compiled, thetas: Floats, design: Design, dose: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """A well's counts [D, T], then the mean [D, M, T] and own and shared covariance of their logs.

    These are the logs less the first one, unless the design is an end-point assay. The plate's
    noise is left out: it cancels between doses, and they are what shows the drug's effects.
    """
    times, options = np.array(design.times), thetas[..., compiled.table.options]
    starts = options[..., tb.N0] if design.endpoint else design.cells / options[..., tb.SCALE]
    mean = np.empty((*thetas.shape[:2], len(times)))
    for at in np.ndindex(starts.shape):
        logs = compiled.curve(thetas[at], dose, times, design.schedule, float(starts[at]))[0]
        mean[at] = np.log(starts[at]) + logs
    counts, from_first = np.exp(mean[:, 0]), np.eye(len(times))
    if not design.endpoint:
        from_first[:, 0] -= 1
    countable = np.maximum(counts, 1 / options[:, :1, tb.SCALE])

    def covariance(terms: Sequence[noise.Term]) -> Floats:
        units = np.array([[noise.covariance(t, times, row) for t in terms] for row in countable])
        sizes = np.stack([options[..., tb.OPTIONS.index(t.name)] ** t.power for t in terms], -1)
        return np.asarray(from_first @ np.einsum("dmk,dkij->dmij", sizes, units) @ from_first.T)

    own = covariance(noise.WELL_TERMS)
    if design.endpoint:  # each count is the first of a well of its own
        own[..., range(1, len(times)), range(1, len(times))] += options[..., tb.CV_FIRST, None] ** 2
        own *= np.eye(len(times))
    return counts, mean @ from_first.T, own, covariance(noise.DOSE_TERMS)


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def _differences(values: Floats, steps: Floats) -> Floats:
    """Turn a value and its moved copies, along axis 1, into the value and its derivatives."""
    values[:, 1:] -= values[:, :1]
    values[:, 1:] /= steps.reshape(steps.shape + (1,) * (values.ndim - 2))
    return values


def _pick(matrices: Floats, at: tb.Ints) -> Floats:
    flat, size = matrices.reshape(*matrices.shape[:2], -1), matrices.shape[-1]
    return np.asarray(flat.take(at[:, None] * size + at, axis=-1))


def _gaussian(slope: Floats, cov: Floats) -> Floats:
    """From dμ [D, P, T], and Σ followed by its derivatives [D, 1 + P, T, T]."""
    try:
        white = np.linalg.inv(np.linalg.cholesky(cov[:, 0]))
    except np.linalg.LinAlgError:
        raise InputError(_OVERFLOW) from None
    shift = slope @ white.mT
    spread = (white[:, None] @ cov[:, 1:] @ white.mT[:, None]).reshape(*slope.shape[:2], -1)
    return np.asarray(shift @ shift.mT + spread @ spread.mT / 2)
