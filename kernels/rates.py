"""Reaction rates under a drug, and the matrices that they make."""

import math

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.jet import value
from fastbranch.kernels.jit import helper, inline, inline_with_scratch
from fastbranch.kernels.side_by_side import largest, smallest, zero_if_negative
from fastbranch.kernels.small import Array, Kind, Number, diagonal, empty, part, product, size
from fastbranch.kernels.tables import ModelTable

MAX_EXPONENT = 300.0  # the square of exp of this is still a float
_MIX_TOLERANCE = 1e-14  # a change in the stable proportion that is only rounding
_MAX_SQUARINGS = 70  # 2^70 steps tell apart any growth rates that floats can
_LEAST_DOSE = 1e-300  # any dose above 0 is above this


@inline
def logistic(x: Number) -> Number:
    """1 / (1 + exp(-x))"""
    margin = x + MAX_EXPONENT  # beyond that, a jet's derivatives would overflow
    return zero_if_negative(margin, 1.0 / (1.0 + math.exp(-x)))


@inline
def repeats_curve(table: ModelTable, j: int) -> bool:
    """Whether the drug acts on reaction j as it does on the one before."""
    r = table.reactions
    if j == 0 or r[j - 1, tb.EFFECT] == tb.NO_EFFECT:
        return False
    return bool(r[j, tb.HILL_E] == r[j - 1, tb.HILL_E] and r[j, tb.HILL_M] == r[j - 1, tb.HILL_M])


@inline
def hill(table: ModelTable, theta: Array, dose: Number, out: Array) -> None:
    """out[j] = 1 / (1 + (E / dose)^m): the action of this dose on reaction j, from 0 to 1.

    out[J + j] gets what that lacks of 1, which a subtraction would lose to rounding at a high dose.
    """
    r = table.reactions
    for j in range(len(r)):
        e, m, lacking = theta[r[j, tb.HILL_E]], theta[r[j, tb.HILL_M]], len(r) + j
        if r[j, tb.EFFECT] == tb.NO_EFFECT or largest(dose) == 0.0:
            out[j], out[lacking] = 0.0, 1.0
        elif repeats_curve(table, j):
            out[j], out[lacking] = out[j - 1], out[lacking - 1]
        elif r[j, tb.HILL_M] == tb.ONE or (value(e) == 0.0 and value(m) == 1.0):
            out[j], out[lacking] = dose / (dose + e), e / (dose + e)
        elif value(e) == 0.0:  # flat in E if m > 1; if m < 1 there is no finite slope to give
            out[j], out[lacking] = 1.0, 0.0
        else:
            log_odds = m * math.log(dose / e)
            out[j], out[lacking] = logistic(log_odds), logistic(-log_odds)
        if smallest(dose) == 0.0:  # the controls are in a lane beside treated wells
            out[j] = zero_if_negative(dose - _LEAST_DOSE, out[j])


@inline
def response(table: ModelTable, theta: Array, j: int, action: Number) -> Number:
    """H = 1 + (b - 1) action for a cytostatic effect on reaction j, and log H for another."""
    effect = table.reactions[j, tb.EFFECT]
    if effect == tb.NO_EFFECT:
        return theta[tb.ZERO]
    h = 1.0 + (theta[table.reactions[j, tb.HILL_B]] - 1.0) * action
    return h if effect == tb.CYTOSTATIC else math.log(h)


@inline
def rate_given(
    table: ModelTable, theta: Array, j: int, its_response: Number, per_time: Number
) -> Number:
    """The rate of reaction j, from its `response` and 1 / effect_time."""
    base, effect = theta[table.reactions[j, tb.RATE]], table.reactions[j, tb.EFFECT]
    if effect == tb.NO_EFFECT:
        return base
    if effect == tb.CYTOSTATIC:
        return base * its_response
    added = its_response * per_time
    result = base - added if effect == tb.CYTOTOXIC else base + added
    return zero_if_negative(result, result)


@inline
def rate(table: ModelTable, theta: Array, j: int, action: Number) -> Number:
    """The rate of reaction j under this action of the drug."""
    per_time = 1.0 / theta[table.options[tb.EFFECT_TIME]]
    return rate_given(table, theta, j, response(table, theta, j, action), per_time)


def drift_integral(linear: Number, square: Number, time: Number) -> Number:
    """∫₀ᵗ (drift1 τ + drift2 τ²) dτ, which drift adds to the log of every count by this time.

    It takes NumPy arrays too. Kernels call it as `log_drift`.
    """
    return time * time * (0.5 * linear + time / 3.0 * square)


log_drift = inline(drift_integral)


@inline
def generator(
    kind: Kind,
    table: ModelTable,
    theta: Array,
    action: Array,
    a: Array,
    noise: Array,
) -> float:
    """Fill A = Σ_j ρ_j e_pᵀ v_j and noise[p] = Σ_j ρ_j v_jᵀ v_j; return the row-sum norm of A."""
    k = size(kind)
    diagonal(kind, 0.0, a)
    for p in range(k):
        diagonal(kind, 0.0, part(kind, noise, p))
    for j in range(len(table.reactions)):
        p, rho = table.reactions[j, tb.PARENT], rate(table, theta, j, action[j])
        for x in range(k):
            if table.change[j, x] != 0.0:
                flow = rho * table.change[j, x]
                a[p, x] += flow
                for y in range(k):
                    noise[p, x, y] += flow * table.change[j, y]
    return _norm(kind, a)


@inline
def _norm(kind: Kind, a: Array) -> float:
    """The largest sum of the sizes of a row's entries; infinity if any is NaN."""
    norm = 0.0
    for p in range(size(kind)):
        row = 0.0
        for x in range(size(kind)):
            row += max(abs(smallest(a[p, x])), abs(largest(a[p, x])))
        if not row <= norm:
            norm = row if row < np.inf else np.inf
    return norm


@inline_with_scratch
def stable_mix(kind: Kind, a: Array, norm: float, out: Array) -> None:
    """The left eigenvector of the largest eigenvalue of A, summing to 1. Overwrites A.

    It is the limit of 1ᵀ (A + sI)^n, found by squaring. That holds for reducible A too, and
    where eigenvalues tie it gives the limit from an equal mix.
    """
    k = size(kind)
    square = empty(kind, 2, 0)
    for i in range(k):
        out[i] = 1.0 / k
        for j in range(k):
            a[i, j] = (a[i, j] / norm if norm > 0.0 else a[i, j]) + (1.1 if i == j else 0.0)
    settled = 0
    for _ in range(_MAX_SQUARINGS):
        product(kind, a, a, square)
        whole = kind[0]
        for i in range(k):
            for j in range(k):
                whole += square[i, j]
        if not value(whole) > 1e-150 or settled == 2:
            break
        inverse, moved = 1.0 / whole, 0.0
        for j in range(k):
            share = kind[0]
            for i in range(k):
                moved += abs(value(square[i, j]) * value(inverse) - value(a[i, j]))
                a[i, j] = square[i, j] * inverse
                share += a[i, j]
            out[j] = share
        settled = settled + 1 if moved < _MIX_TOLERANCE else 0


@helper
def starting_mix(kind: Kind, table: ModelTable, theta: Array, out: Array) -> None:
    """The share of each type at time 0."""
    k = size(kind)
    shares = empty(kind, 1, 0)
    if table.stable:
        a = empty(kind, 2, 0)
        diagonal(kind, 0.0, a)
        for j in range(len(table.reactions)):
            for x in range(k):
                flow = theta[table.stable_rates[j]] * table.change[j, x]
                a[table.reactions[j, tb.PARENT], x] += flow
        stable_mix(kind, a, _norm(kind, a), shares)
    else:
        rest = kind[0] + 1.0
        for i in range(k):
            if table.start[i, tb.SHARE] != tb.REST:
                shares[i] = theta[table.start[i, tb.SHARE]]
                rest -= shares[i]
        for i in range(k):
            if table.start[i, tb.SHARE] == tb.REST:
                shares[i] = rest
    for i in range(k):
        out[i] = 0.0
    for i in range(k):
        out[table.start[i, tb.ENTRY]] += shares[i]
