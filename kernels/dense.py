"""Algebra on C-ordered matrices of NODES rows, small enough that loops beat a call to BLAS.

A row of NODES numbers is two of the vectors in `lanes`, so row i is the vectors 2 i and 2 i + 1.
"""

import math

import numpy as np
from fastbranch.kernels.jit import borrowing, helper
from fastbranch.kernels.lanes import LANES, load, store
from fastbranch.kernels.tables import NODES, Floats

_VECTORS = NODES * NODES // LANES  # in a square matrix
_NEGLIGIBLE = 1e-13  # a pivot this much smaller than its diagonal entry is rounding error


@borrowing
def add_cross(sign: float, a: Floats, b: Floats, out: Floats) -> None:
    """out += sign aᵀ b, where a and b are each a multiple of NODES wide."""
    stride = b.shape[1] // LANES
    for block in range(0, stride, 2):
        for i in range(0, a.shape[1], 2):  # two rows at a time keep the processor busy
            upper, lower = i * stride + block, (i + 1) * stride + block
            w, x = load(out, upper), load(out, upper + 1)
            y, z = load(out, lower), load(out, lower + 1)
            for k in range(NODES):
                left, right = load(b, k * stride + block), load(b, k * stride + block + 1)
                above, below = sign * a[k, i], sign * a[k, i + 1]
                w, x = w + left * above, x + right * above
                y, z = y + left * below, z + right * below
            store(out, upper, w)
            store(out, upper + 1, x)
            store(out, lower, y)
            store(out, lower + 1, z)


@helper
def cross(a: Floats, b: Floats) -> Floats:
    """aᵀ b, which is a b for a symmetric a."""
    out = np.zeros((a.shape[1], b.shape[1]))
    add_cross(1.0, a, b, out)
    return out


@helper
def transposed(a: Floats) -> Floats:
    """aᵀ"""
    out = np.empty((NODES, NODES))
    for i in range(NODES):
        for j in range(NODES):
            out[i, j] = a[j, i]
    return out


@borrowing
def add_applied(sign: float, a: Floats, x: Floats, out: Floats) -> None:
    """out += sign aᵀ x, for vectors x and out."""
    left, right = load(out, 0), load(out, 1)
    for k in range(NODES):
        left = left + load(a, 2 * k) * (sign * x[k])
        right = right + load(a, 2 * k + 1) * (sign * x[k])
    store(out, 0, left)
    store(out, 1, right)


@borrowing
def add_multiple(x: float, a: Floats, out: Floats) -> None:
    """out += x a"""
    for i in range(_VECTORS):
        store(out, i, load(out, i) + load(a, i) * x)


@helper
def inner(a: Floats, b: Floats) -> float:
    """Σ a[i, j] b[i, j], which is tr(a b) for symmetric matrices."""
    sums = np.zeros(LANES)
    for i in range(_VECTORS):
        store(sums, 0, load(sums, 0) + load(a, i) * load(b, i))
    return float(sums.sum())


@borrowing
def invert(a: Floats, n: int) -> float:
    """Invert the symmetric a[:n, :n] in place, by Gauss-Jordan, and return its log determinant.

    That is NaN unless the matrix is positive definite. The rest of `a` must be 0, and stays so.
    """
    log_determinant = 0.0
    for p in range(n):
        pivot = a[p, p]
        if not pivot > 0.0:
            return np.nan
        log_determinant += math.log(pivot)
        inverse = 1.0 / pivot
        left, right = load(a, 2 * p) * inverse, load(a, 2 * p + 1) * inverse
        for i in range(n):
            x = a[i, p]
            store(a, 2 * i, load(a, 2 * i) - left * x)
            store(a, 2 * i + 1, load(a, 2 * i + 1) - right * x)
            a[i, p] = -x * inverse
        store(a, 2 * p, left)
        store(a, 2 * p + 1, right)
        a[p, p] = inverse
    return log_determinant


@helper
def root(a: Floats) -> Floats:
    """The lower Cholesky factor R of a covariance that may be singular: R Rᵀ = a."""
    out = np.zeros((NODES, NODES))
    for j in range(NODES):
        for i in range(j, NODES):
            x = a[i, j]
            for k in range(j):
                x -= out[i, k] * out[j, k]
            if i > j:
                out[i, j] = x / out[j, j]
            elif x > _NEGLIGIBLE * a[j, j]:
                out[j, j] = math.sqrt(x)
            else:
                break
    return out
