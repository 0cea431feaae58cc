"""The mean and covariance that one cell's offspring have after one step.

    M   = Φ(0, h)
    Ξ_i = ∫₀ʰ Φ(τ, h)ᵀ N(e_i Φ(0, τ)) Φ(τ, h) dτ

Φ(s, t) carries the mean from s to t, and is exp((t - s) A) when the rates are constant. The
integral is a four-point Gauss–Legendre sum of positive semidefinite terms.
"""

import math

import numpy as np
from fastbranch.kernels.jet import value
from fastbranch.kernels.jit import helper, inline, inline_with_scratch
from fastbranch.kernels.small import (
    Array,
    Kind,
    add_scaled,
    diagonal,
    empty,
    mix_matrices,
    part,
    product,
    sandwich,
    scale,
    size,
)

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)
_INTERPOLATE = np.linalg.inv(np.vander(NODES, increasing=True))  # node values to coefficients
_INNER, _OUTER = float(NODES[2]), float(NODES[3])
_SERIES_TOLERANCE = 1e-9  # the size of the term at which the series ends
_MAX_TERMS = 40  # never reached within VARYING_REACH; it ends a series of NaN
# exp(s a) = Σ_j a^2j s^2j / (2j)! + a Σ_j a^2j s^(2j+1) / (2j+1)!. With ‖a‖ up to a half of
# CONSTANT_REACH, five terms of each sum err by 3e-13. These are their factors, as [s, j, sum].
_EVEN_POWERS = 5
_EXPONENTIAL = np.array(
    [
        [[s**n / math.factorial(n) for n in (2 * j, 2 * j + 1)] for j in range(_EVEN_POWERS)]
        for s in (_INNER, _OUTER, 1.0)
    ]
)

# The largest ‖A‖h for one step. Constant rates take a shorter one, since doubling is cheap.
CONSTANT_REACH = 0.5
VARYING_REACH = 1.0


@inline_with_scratch
def _series(kind: Kind, a: Array, out: Array) -> None:
    """Solve U' = U (a₀ + a₁s + a₂s² + a₃s³), U(0) = I by its Taylor series.

    out [6, K, K] gets U at -1, the four nodes and 1.
    """
    k = size(kind)
    terms, new = empty(kind, 2, 4), empty(kind, 2, 0)  # the last four terms, in a ring
    even, odd = empty(kind, 2, 3), empty(kind, 2, 3)
    for i in range(3):
        diagonal(kind, 1.0, part(kind, even, i))
        diagonal(kind, 0.0, part(kind, odd, i))
        diagonal(kind, 0.0, part(kind, terms, i + 1))
    diagonal(kind, 1.0, part(kind, terms, 0))
    inner, outer, previous = 1.0, 1.0, 1.0
    for n in range(1, _MAX_TERMS):
        inverse, largest = 1.0 / n, 0.0
        for i in range(k):
            for j in range(k):
                x = kind[0]
                for d in range(3, -1, -1):  # the newest term last, as the others need not wait
                    for m in range(k):
                        x += terms[(n - 1 - d) & 3, i, m] * a[d, m, j]
                new[i, j] = x * inverse
                largest += abs(value(new[i, j]))
        scale(kind, 1.0, new, part(kind, terms, n & 3))
        inner, outer = inner * _INNER, outer * _OUTER
        if n & 1:
            add_scaled(kind, inner, new, part(kind, odd, 0))
            add_scaled(kind, outer, new, part(kind, odd, 1))
            add_scaled(kind, 1.0, new, part(kind, odd, 2))
        else:
            add_scaled(kind, inner, new, part(kind, even, 0))
            add_scaled(kind, outer, new, part(kind, even, 1))
            add_scaled(kind, 1.0, new, part(kind, even, 2))
        if n > 4 and largest + 0.1 * previous < _SERIES_TOLERANCE:
            break
        previous = largest
    for q in range(3):
        for i in range(k):
            for j in range(k):
                out[3 + q, i, j] = even[q, i, j] + odd[q, i, j]
                out[2 - q, i, j] = even[q, i, j] - odd[q, i, j]


@inline_with_scratch
def _varying_flows(
    kind: Kind, generators: Array, h: float, before: Array, after: Array, whole: Array
) -> None:
    """From A at the nodes, fill before [4] with Φ(0, τ), after [4] with Φ(τ, h), and Φ(0, h).

    With U(s) = Φ from the midpoint to s and V its inverse, Φ(s, t) = V(s) U(t).
    """
    k = size(kind)
    a, flows, u, v = empty(kind, 2, 4), empty(kind, 2, 6), empty(kind, 2, 6), empty(kind, 2, 6)
    for d in range(4):
        diagonal(kind, 0.0, part(kind, a, d))
        for q in range(4):
            weight = 0.5 * h * _INTERPOLATE[d, q]
            add_scaled(kind, weight, part(kind, generators, q), part(kind, a, d))
    for side in range(2):
        if side == 1:  # Vᵀ solves the same equation with -aᵀ
            for d in range(4):
                for i in range(k):
                    for j in range(i + 1):
                        a[d, i, j], a[d, j, i] = -a[d, j, i], -a[d, i, j]
        _series(kind, a, flows)
        for q in range(6):
            for i in range(k):
                for j in range(k):
                    if side == 0:
                        u[q, i, j] = flows[q, i, j]
                    else:
                        v[q, i, j] = flows[q, j, i]
    product(kind, part(kind, v, 0), part(kind, u, 5), whole)
    for q in range(4):
        product(kind, part(kind, v, 0), part(kind, u, q + 1), part(kind, before, q))
        product(kind, part(kind, v, q + 1), part(kind, u, 5), part(kind, after, q))


@inline_with_scratch
def _constant_flows(kind: Kind, generator: Array, h: float, before: Array, whole: Array) -> None:
    """Fill before [4] with exp(τ A) at the nodes, and `whole` with exp(h A).

    Each is exp(a) exp(± s a) for a = h A / 2, and the two signs share their even and odd parts.
    """
    powers, a, half = empty(kind, 2, _EVEN_POWERS), empty(kind, 2, 0), empty(kind, 2, 0)
    even, odd, work = empty(kind, 2, 0), empty(kind, 2, 0), empty(kind, 2, 0)
    scale(kind, 0.5 * h, generator, a)
    product(kind, a, a, part(kind, powers, 1))
    for j in range(2, _EVEN_POWERS):
        product(kind, part(kind, powers, j // 2), part(kind, powers, j - j // 2), work)
        scale(kind, 1.0, work, part(kind, powers, j))
    for s in range(2, -1, -1):  # s = 1 comes first, since the others need exp(a)
        diagonal(kind, _EXPONENTIAL[s, 0, 0], even)
        diagonal(kind, _EXPONENTIAL[s, 0, 1], work)
        for j in range(1, _EVEN_POWERS):
            add_scaled(kind, _EXPONENTIAL[s, j, 0], part(kind, powers, j), even)
            add_scaled(kind, _EXPONENTIAL[s, j, 1], part(kind, powers, j), work)
        product(kind, a, work, odd)
        add_scaled(kind, 1.0, odd, even)
        if s == 2:
            scale(kind, 1.0, even, half)
            product(kind, half, half, whole)
        else:
            product(kind, half, even, part(kind, before, 2 + s))
            add_scaled(kind, -2.0, odd, even)
            product(kind, half, even, part(kind, before, 1 - s))


@helper
def step_moments(
    kind: Kind,
    generators: Array,
    noises: Array,
    varying: bool,
    h: float,
    doublings: int,
    mean: Array,
    xi: Array,
) -> None:
    """Fill M [K, K] and Ξ [K, K, K] for a step of h 2^doublings.

    generators [4, K, K] and noises [4, K, K, K] are given at the nodes, or only at index 0 for
    constant rates.
    """
    k = size(kind)
    before, after, m = empty(kind, 2, 4), empty(kind, 2, 4), empty(kind, 2, 0)
    if varying:
        _varying_flows(kind, generators, h, before, after, m)
    else:
        _constant_flows(kind, part(kind, generators, 0), h, before, m)

    sums, doubled = empty(kind, 3, 0), empty(kind, 3, 0)
    n, work = empty(kind, 2, 0), empty(kind, 2, 0)
    for i in range(k):
        diagonal(kind, 0.0, part(kind, sums, i))
    for q in range(4):
        # The nodes are symmetric, so under constant rates the rest of the step is another node's τ.
        onward = part(kind, after, q) if varying else part(kind, before, 3 - q)
        for i in range(k):
            cells = part(kind, part(kind, before, q), i)
            mix_matrices(kind, cells, part(kind, noises, q if varying else 0), n, False)
            sandwich(kind, onward, n, work, n)
            add_scaled(kind, 0.5 * h * WEIGHTS[q], n, part(kind, sums, i))

    for _ in range(doublings):  # Ξ_i ← Mᵀ Ξ_i M + Σ_k M[i, k] Ξ_k, then M ← M M
        for i in range(k):
            sandwich(kind, m, part(kind, sums, i), work, part(kind, doubled, i))
            mix_matrices(kind, part(kind, m, i), sums, part(kind, doubled, i), True)
        for i in range(k):
            scale(kind, 1.0, part(kind, doubled, i), part(kind, sums, i))
        product(kind, m, m, work)
        scale(kind, 1.0, work, m)
    scale(kind, 1.0, m, mean)
    for i in range(k):
        scale(kind, 1.0, part(kind, sums, i), part(kind, xi, i))


@inline
def halvings(reach: float) -> int:
    """How often a step with ‖A‖h = reach must be halved for constant-rate quadrature."""
    count = 0
    while reach > CONSTANT_REACH and count < 200:
        reach, count = 0.5 * reach, count + 1
    return count
