"""Algebra on C-ordered matrices of NODES rows, small enough that loops beat a call to BLAS.

Every width is a multiple of LANES. A row of NODES numbers is two of the vectors in `lanes`, so in a
square matrix row i is the vectors 2 i and 2 i + 1.
"""

import math

import numpy as np
from fastbranch.kernels.jit import borrowing, inline
from fastbranch.kernels.lanes import LANES, load, spread, store, summed
from fastbranch.kernels.tables import NODES, Floats

_VECTORS = NODES * NODES // LANES  # in a square matrix
_NEGLIGIBLE = 1e-13  # a pivot this much smaller than its diagonal entry is rounding error
_SMALL = 1e-60  # a product between this and its inverse can take any likely pivot as a factor
# Row p of each picks out the entry p of another row, all but that entry, and those from it on.
_ONLY, _ALL_BUT, _FROM = np.eye(NODES), 1 - np.eye(NODES), np.triu(np.ones((NODES, NODES)))


@inline
def padded(count: int) -> int:
    """The least width that holds this many columns."""
    return (count + LANES - 1) // LANES * LANES


@borrowing
def _cross(sign: float, a: Floats, b: Floats, out: Floats, add: bool) -> None:
    stride = b.shape[1] // LANES
    for column in range(stride):
        for i in range(0, a.shape[1], 8):  # eight sums at a time keep the processor busy
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
            for k in range(NODES):
                x, row = load(b, k * stride + column), a[k, i : i + 8]
                s0, s1, s2, s3 = s0 + x * row[0], s1 + x * row[1], s2 + x * row[2], s3 + x * row[3]
                s4, s5, s6, s7 = s4 + x * row[4], s5 + x * row[5], s6 + x * row[6], s7 + x * row[7]
            at = i * stride + column
            for total in (s0, s1, s2, s3, s4, s5, s6, s7):
                store(out, at, (load(out, at) if add else spread(0.0)) + total * sign)
                at += stride


@inline
def cross(a: Floats, b: Floats, out: Floats) -> None:
    """out = aᵀ b, which is a b for a symmetric a."""
    _cross(1.0, a, b, out, False)


@inline
def add_cross(sign: float, a: Floats, b: Floats, out: Floats) -> None:
    """out += sign aᵀ b"""
    _cross(sign, a, b, out, True)


@borrowing
def transpose(a: Floats, out: Floats) -> None:
    """out = aᵀ"""
    for i in range(NODES):
        for j in range(NODES):
            out[i, j] = a[j, i]


@borrowing
def clear(out: Floats) -> None:
    """out = 0"""
    for i in range(out.size // LANES):
        store(out, i, spread(0.0))


@borrowing
def add_multiple(x: float, a: Floats, out: Floats) -> None:
    """out += x a"""
    for i in range(out.size // LANES):
        store(out, i, load(out, i) + load(a, i) * x)


@borrowing
def combine(weights: Floats, matrices: Floats, out: Floats) -> None:
    """out = Σ_k weights[k] matrices[k], for square ones."""
    for i in range(0, _VECTORS, 4):
        w = x = y = z = spread(0.0)
        for k in range(len(matrices)):
            at, weight = k * _VECTORS + i, weights[k]
            w, x = w + load(matrices, at) * weight, x + load(matrices, at + 1) * weight
            y, z = y + load(matrices, at + 2) * weight, z + load(matrices, at + 3) * weight
        for offset, total in enumerate((w, x, y, z)):
            store(out, i + offset, total)


@borrowing
def add_applied(sign: float, a: Floats, x: Floats, out: Floats) -> None:
    """out += sign aᵀ x, for vectors x and out."""
    stride = a.shape[1] // LANES
    for column in range(stride):
        total = spread(0.0)
        for k in range(NODES):
            total = total + load(a, k * stride + column) * x[k]
        store(out, column, load(out, column) + total * sign)


@borrowing
def add_product(sign: float, a: Floats, x: Floats, out: Floats) -> None:
    """out += sign a x, for a square a and vectors x and out."""
    left, right = load(x, 0), load(x, 1)
    for i in range(NODES):
        out[i] += sign * summed(load(a, 2 * i) * left + load(a, 2 * i + 1) * right)


@borrowing
def inner(a: Floats, b: Floats) -> float:
    """The sum of the products of their entries, which is tr(a b) for symmetric matrices."""
    even = odd = spread(0.0)
    for i in range(0, a.size // LANES, 2):
        even, odd = even + load(a, i) * load(b, i), odd + load(a, i + 1) * load(b, i + 1)
    total: float = summed(even + odd)
    return total


@borrowing
def invert(a: Floats, n: int) -> float:
    """Invert the symmetric a[:n, :n] in place, by Gauss-Jordan, and return its log determinant.

    That is NaN unless the matrix is positive definite. The rest of `a` must be 0, and stays so.
    """
    logs, pivots = 0.0, 1.0  # logarithms are slow, so pivots are multiplied up and share one
    for p in range(n):
        pivot = a[p, p]
        if not pivot > 0.0:
            return np.nan
        pivots *= pivot
        if not _SMALL < pivots < 1.0 / _SMALL:
            logs, pivots = logs + math.log(pivots), 1.0
        keep_left, keep_right, inverse = load(_ALL_BUT, 2 * p), load(_ALL_BUT, 2 * p + 1), 1 / pivot
        left = (load(a, 2 * p) * keep_left + load(_ONLY, 2 * p)) * inverse
        right = (load(a, 2 * p + 1) * keep_right + load(_ONLY, 2 * p + 1)) * inverse
        for i in range(n):
            x = a[i, p]
            store(a, 2 * i, load(a, 2 * i) * keep_left - left * x)
            store(a, 2 * i + 1, load(a, 2 * i + 1) * keep_right - right * x)
        store(a, 2 * p, left)
        store(a, 2 * p + 1, right)
    return logs + math.log(pivots)


@borrowing
def root(a: Floats, out: Floats) -> None:
    """out gets the upper Cholesky factor R of a covariance that may be singular: Rᵀ R = a."""
    for j in range(NODES):
        left, right = load(a, 2 * j), load(a, 2 * j + 1)
        for k in range(j):
            x = out[k, j]
            left, right = left - load(out, 2 * k) * x, right - load(out, 2 * k + 1) * x
        pivot = summed(left * load(_ONLY, 2 * j) + right * load(_ONLY, 2 * j + 1))
        factor = 1.0 / math.sqrt(pivot) if pivot > _NEGLIGIBLE * a[j, j] else 0.0
        store(out, 2 * j, left * load(_FROM, 2 * j) * factor)
        store(out, 2 * j + 1, right * load(_FROM, 2 * j + 1) * factor)
