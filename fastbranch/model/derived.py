"""Quantities that follow from a model's parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fastbranch.errors import InputError
from fastbranch.kernels import tables as tb
from fastbranch.kernels.moments import dominant_mix
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled, at_values
from fastbranch.model.model import Model, is_number, options_of
from fastbranch.model.reactions import hill_names

_TIE = 1e-10  # growth rates closer than this, relative to the largest rate, count as equal
_STEPS = 200  # of the time that a drug takes to act, which is then right to about 0.1%
_NEVER_WEARS_OFF = 1e-6  # of k_on; a search leaves such traces of a k_off of 0


@dataclass(frozen=True)
class LongRun:
    """What a population tends to under a constant dose, without drift.

    Attributes
    ----------
    growth_rate : float
        The net growth rate λ.
    stable_proportion : dict
        The share of each type.
    P, Q : numpy.ndarray or None
        The limits of exp(-λt) M(t) and, as `Q[i]`, of exp(-2λt) Ξ_i(t). They run over the types in
        order, each generation counted apart. They are None where the limit does not exist: both
        when tied types feed one another, and Q unless λ > 0.
    """

    growth_rate: float
    stable_proportion: dict[str, float]
    P: Floats | None
    Q: Floats | None


def long_run(model: Model, params: Mapping[str, float], dose: float = 0.0) -> LongRun:
    """The long-run behaviour at a constant dose. Where types tie, it is that of an equal mix.

    Parameters
    ----------
    model : Model
        The types, reactions and parameters.
    params : mapping
        A value for each free parameter. Values may lie outside the search bounds.
    dose : float, default 0
        The dose.

    Returns
    -------
    LongRun
        Its `growth_rate` and `stable_proportion`, and the limits `P` and `Q` of the moments.

    Raises
    ------
    InputError
        If a value is missing or not valid.
    """
    if not (is_number(dose) and dose >= 0):
        raise InputError(f"dose must be a number of 0 or more, not {dose!r}")
    compiled, theta = at_values(model, params)
    growth, shares = _dominant(compiled, theta, dose)
    proportion = dict(zip(model.types, shares.tolist(), strict=True))
    return LongRun(growth, proportion, *_limits(compiled, theta, dose, growth))


def gr50(model: Model, params: Mapping[str, float], highest_dose: float) -> dict[str, float]:
    """For each drug effect, the dose at which it is half as large as at the highest dose.

    The size of an effect is log H. This is the paper's GR50, and not that of the GR calculator.

    Parameters
    ----------
    model : Model
        The types, reactions and parameters.
    params : mapping
        A value for each free parameter. Values may lie outside the search bounds.
    highest_dose : float
        The dose whose effect is halved.

    Returns
    -------
    dict
        The dose for each effect, by a name such as "beta_s"; NaN where the drug has no effect.

    Raises
    ------
    InputError
        If a value is missing or not valid.
    """
    if not (is_number(highest_dose) and highest_dose > 0):
        raise InputError(f"highest_dose must be a number above 0, not {highest_dose!r}")
    return half_doses(*at_values(model, params), highest_dose)


def reported(model: Model, params: Mapping[str, float], doses: Iterable[float]) -> dict[str, float]:
    """`quantities`, for a model and its values by name."""
    return quantities(*at_values(model, params), doses)


def quantities(compiled: Compiled, theta: Floats, doses: Iterable[float]) -> dict[str, float]:
    """The derived quantities that a fit reports, by name."""
    doses = list(doses)
    types = compiled.model.types
    values = {}
    if max(doses) > 0:
        for stem, half_dose in half_doses(compiled, theta, max(doses)).items():
            values[f"GR50_{stem}"] = half_dose

    if "k_on" in options_of(compiled.model):
        values |= half_times(compiled, theta)

    growth, shares = {}, {}
    for dose in {0.0, *doses}:
        growth[dose], shares[dose] = _dominant(compiled, theta, dose)
    values |= {f"growth_rate[{dose:.8g}]": growth[dose] for dose in doses}
    for i, name in enumerate(types[:-1]):
        values |= {f"stable_{name}[{dose:.8g}]": float(shares[dose][i]) for dose in doses}

    p, q = _limits(compiled, theta, 0.0, growth[0.0])
    first_generations = compiled.members.argmax(axis=0)
    for name, row in zip(types, first_generations, strict=True):
        values[f"P_{name}[0]"] = math.nan if p is None else float(p[row].sum())
        values[f"Q_{name}[0]"] = math.nan if q is None else float(q[row].sum())
    return values


def half_times(compiled: Compiled, theta: Floats) -> dict[str, float]:
    """How long a drug with a memory takes to reach half of its action, and to lose half of it.

    The first includes any delayed onset. A drug that never wears off has an infinite second.
    """
    k_on, k_off = compiled.option(theta, tb.K_ON), compiled.option(theta, tb.K_OFF)
    building_up = math.log(2) / k_on
    if "k" in options_of(compiled.model) and compiled.option(theta, tb.ONSET_K) > 0:
        k, t0 = compiled.option(theta, tb.ONSET_K), compiled.option(theta, tb.ONSET_T0)
        # Follow the action in short steps, until it is surely past a half.
        times, step = np.linspace(0, max(t0 + 3 / k, 0) + 2 * building_up, _STEPS, retstep=True)
        aims = (1 + np.tanh(k * (times[:-1] + step / 2 - t0) / 2)) / 2
        kept = math.exp(-k_on * step)
        actions = np.convolve(aims, (1 - kept) * kept ** np.arange(_STEPS))[: _STEPS - 1]
        building_up = float(np.interp(0.5, np.r_[0, actions], times))
    wearing_off = math.log(2) / k_off if k_off > _NEVER_WEARS_OFF * k_on else math.inf
    return {"half_time_on": building_up, "half_time_off": wearing_off}


def _generator(compiled: Compiled, theta: Floats, dose: float) -> Floats:
    """The generator A, without the empty type that pads a model of one."""
    size = int(compiled.members.sum())
    return compiled.generator(theta, dose)[:size, :size]


def _dominant(compiled: Compiled, theta: Floats, dose: float) -> tuple[float, Floats]:
    """The long-run growth rate, and the stable share of each of the model's types."""
    generator = _generator(compiled, theta, dose)
    mix = dominant_mix(generator.copy())
    return float((mix @ generator).sum()), mix @ compiled.members[: len(generator)]


def _limits(
    compiled: Compiled, theta: Floats, dose: float, growth: float
) -> tuple[Floats | None, Floats | None]:
    """P projects on the eigenspace of λ, and Q_i = Pᵀ N(e_i (2λ - A)⁻¹) P."""
    a = _generator(compiled, theta, dose)
    identity = np.eye(len(a))
    tolerance = _TIE * np.abs(a).max()
    left, singular, right = np.linalg.svd(a - growth * identity)
    null = singular <= tolerance
    # The left and right eigenvectors of λ fail to overlap when tied types feed one another.
    overlap = left.T[null] @ right[null].T
    if not null.any() or np.linalg.svd(overlap, compute_uv=False).min() < 100 * _TIE:
        return None, None
    p = right[null].T @ np.linalg.solve(overlap, left.T[null])
    if growth <= tolerance:
        return p, None
    parents = compiled.table.reactions[:, tb.PARENT]
    weights = np.linalg.inv(2 * growth * identity - a)[:, parents] * compiled.rates(theta, dose)
    lasting = compiled.table.change[:, : len(a)] @ p
    return p, np.einsum("ij,ja,jb->iab", weights, lasting, lasting)


def half_doses(compiled: Compiled, theta: Floats, top: float) -> dict[str, float]:
    """For each drug effect, the dose at which log H is half of what it is at the dose `top`.

    That is E ((1 - q) / (q - b))^(1/m) with q = √H(top), in a form that holds as b nears 1.
    """
    doses = {}
    for stem in dict.fromkeys(str(r.drug) for r in compiled.model.reactions if r.drug):
        b, e, m = (theta[compiled.slots.get(name, tb.ONE)] for name in hill_names(stem))
        with np.errstate(all="ignore"):
            reached = 1 / (1 + (e / top) ** m)
            half = reached / (1 + np.sqrt(1 + (b - 1) * reached))
            doses[stem] = float(e * (half / (1 - half)) ** (1 / m)) if b != 1 else math.nan
    return doses
