"""The Gaussian likelihood of the arms' mean log curves.

Arm d has the values z_d = W_d (μ_d + f) + e_d. Here μ_d is its log growth curve at the nodes, the
plate's noise f has the covariance F, and the noise e_d of the arm and its wells has C_d. Neither
covariance depends on μ, so a fit cannot buy room for its errors by moving its mean.

Arms are independent given f. With P_d = C_d⁻¹, H_d = P_d W_d and G = Σ_d W_dᵀ H_d, Woodbury's
identity gives the blocks of the inverse of the whole covariance Σ, at a cost linear in the arms:

    Σ⁻¹[d, e] = δ_de P_d - H_d Q H_eᵀ        Q = (F⁻¹ + G)⁻¹
    log det Σ = Σ_d log det C_d + log det(I + F G)

Plates that grow at different rates add sd_plate² V Vᵀ to Σ (V is `by_plate`). That takes U Uᵀ off
the inverse, where U = sd_plate Σ⁻¹ V R and R Rᵀ = (I + sd_plate² Vᵀ Σ⁻¹ V)⁻¹.

A marker's fractions are a second set of such curves, with noise of their own.
"""

import math
from dataclasses import dataclass

import numpy as np
from fastbranch.kernels import dense
from fastbranch.kernels import tables as tb
from fastbranch.kernels.addresses import borrowed, call
from fastbranch.kernels.jit import borrowing, helper, inline, kernel
from fastbranch.kernels.records import Record
from fastbranch.kernels.tables import NODES, Curves, Floats, Ints, LogData

_LOG_2PI = math.log(2.0 * math.pi)
_OPTION, _POWER = range(2)  # the columns of Curves.terms
# Σ⁻¹ is kept in `parts` [D + 1, 6, NODES, NODES]. Each arm has P, H, its term of G, U and Wᵀ U.
_P, _H, _G, _U, _U_AT_NODES = range(5)
# The last row has Q, G in its place, and the rest as scratch.
_Q, _ONE, _OTHER, _THIRD, _VECTORS = _P, _H, _U, _U_AT_NODES, 5
# `vectors` [3, D, NODES] has the curves, the residuals r and Σ⁻¹ r.
_CURVES, _RESIDUALS, _WEIGHTED = range(3)


@dataclass(frozen=True, eq=False)
class Growth(Record):
    """A model, less its types: its options, and the addresses of its table and of `curves.py`."""

    options: Ints
    table: int
    curves: int
    curves_and_slopes: int


@inline
def _has_plates(model: Growth, data: Curves) -> bool:
    return len(data.by_plate) > 0 and bool(model.options[tb.SD_PLATE] != tb.ZERO)


@borrowing
def _invert_with_identity(a: Floats) -> float:
    """a ← (I + a)⁻¹. Returns log det(I + a)."""
    for i in range(NODES):
        a[i, i] += 1.0
    return dense.invert(a, NODES)


@borrowing
def _with_plates(spread: float, data: Curves, parts: Floats, weighted: Floats) -> float:
    """Fill U, correct Σ⁻¹ r in `weighted`, and return what the plates add to log det Σ."""
    arms, last = len(data.doses), parts[-1]
    one, other, middle = last[_ONE], last[_OTHER], last[_THIRD]
    dense.clear(one)
    for d in range(arms):
        dense.add_cross(1.0, parts[d, _H], data.by_plate[d], one)
    dense.cross(last[_Q], one, other)
    dense.clear(middle)
    dense.clear(last[_VECTORS])
    pull, offsets = last[_VECTORS, 0], last[_VECTORS, 1]
    for d in range(arms):
        solved = parts[d, _U_AT_NODES]  # Σ⁻¹ V, for now
        dense.cross(parts[d, _P], data.by_plate[d], solved)
        dense.transpose(parts[d, _H], one)
        dense.add_cross(-1.0, one, other, solved)
        dense.add_cross(spread * spread, data.by_plate[d], solved, middle)
        dense.add_applied(1.0, data.by_plate[d], weighted[d], pull)
    log_determinant = _invert_with_identity(middle)
    dense.add_applied(spread * spread, middle, pull, offsets)
    dense.root(middle, one)
    dense.transpose(one, other)
    for d in range(arms):
        dense.transpose(parts[d, _U_AT_NODES], one)
        dense.add_applied(-1.0, one, offsets, weighted[d])
        dense.clear(parts[d, _U])
        dense.add_cross(spread, one, other, parts[d, _U])
        dense.cross(data.weights[d], parts[d, _U], parts[d, _U_AT_NODES])
    return log_determinant


@borrowing
def _with_shared_noise(data: Curves, variances: Floats, parts: Floats, vectors: Floats) -> float:
    """Fill all of `parts` but U, and the rest of `vectors`. Returns log det 2πΣ."""
    arms, last = len(data.doses), parts[-1]
    g, one, other, third = last[_G], last[_ONE], last[_OTHER], last[_THIRD]
    residuals, weighted, log_determinant = vectors[_RESIDUALS], vectors[_WEIGHTED], 0.0
    dense.clear(g)
    for d in range(arms):
        p, h = parts[d, _P], parts[d, _H]
        dense.combine(variances, data.own_noise[d], p)
        log_determinant += dense.invert(p, data.sizes[d]) + data.sizes[d] * _LOG_2PI
        dense.cross(p, data.weights[d], h)
        dense.cross(data.weights[d], h, parts[d, _G])
        dense.add_multiple(1.0, parts[d, _G], g)

    # F may be singular, so Q = Rᵀ (I + R G Rᵀ)⁻¹ R for F = Rᵀ R.
    dense.combine(variances[data.own_noise.shape[1] :], data.plate_noise, one)
    dense.root(one, third)
    dense.transpose(third, one)
    dense.cross(g, one, other)
    dense.cross(one, other, last[_Q])
    log_determinant += _invert_with_identity(last[_Q])
    dense.cross(last[_Q], third, one)
    dense.cross(third, one, last[_Q])

    dense.clear(last[_VECTORS])
    pull, plate_effect = last[_VECTORS, 0], last[_VECTORS, 1]
    for d in range(arms):
        dense.add_multiple(1.0, data.values[d], residuals[d])
        dense.add_product(-1.0, data.weights[d], vectors[_CURVES, d], residuals[d])
        dense.add_applied(1.0, parts[d, _H], residuals[d], pull)
    dense.add_applied(1.0, last[_Q], pull, plate_effect)
    for d in range(arms):
        dense.add_applied(1.0, parts[d, _P], residuals[d], weighted[d])
        dense.add_product(-1.0, parts[d, _H], plate_effect, weighted[d])
    return log_determinant


@helper
def _gaussian(
    model: Growth, data: Curves, theta: Floats, vectors: Floats
) -> tuple[float, float, Floats]:
    """The nll, rᵀ Σ⁻¹ r, and the `parts` of Σ⁻¹, given `vectors` that hold only the curves."""
    parts, variances = np.empty((len(data.doses) + 1, 6, NODES, NODES)), np.empty(len(data.terms))
    for term in range(len(variances)):
        x = theta[model.options[data.terms[term, _OPTION]]]
        variances[term] = x * x if data.terms[term, _POWER] == 2 else x
    twice = _with_shared_noise(data, variances, parts, vectors)
    if _has_plates(model, data):
        twice += _with_plates(theta[model.options[tb.SD_PLATE]], data, parts, vectors[_WEIGHTED])
    squares = dense.inner(vectors[_RESIDUALS], vectors[_WEIGHTED])
    nll = 0.5 * (twice + squares)
    is_sound = abs(nll) < np.inf and squares >= 0.0
    return nll if is_sound else np.inf, squares, parts


@kernel
def likelihood(model: Growth, data: LogData, theta: Floats, rows: Floats) -> float:
    """The negative log-likelihood, or infinity.

    Unless it is empty, rows [1] gets the sum of the squared standardised residuals.
    """
    nll, squares = 0.0, 0.0
    for own in data.parts:
        if len(own.doses):
            vectors = np.zeros((3, len(own.doses), NODES))
            if call(model.curves, (model.table, own, theta, vectors[_CURVES])) != 0.0:
                nll, squares = np.inf, np.inf
                break
            found = _gaussian(model, own, theta, vectors)
            nll, squares = nll + found[0], squares + found[1]
    if len(rows):
        rows[0] = squares
    return nll


@borrowing
def _sort_by_kind(model: Growth, data: LogData, free: Ints, places: Ints) -> int:
    """Fill `places` with those in `free`, first of all that moves curves and then of the noise.

    Returns the number of the former.
    """
    moving, noisy = 0, len(free)
    for i in range(len(free)):
        is_noise = model.options[tb.SD_PLATE] == free[i]
        for own in data.parts:
            for term in range(len(own.terms)):
                is_noise |= model.options[own.terms[term, _OPTION]] == free[i]
        noisy -= is_noise
        places[noisy if is_noise else moving] = i
        moving += not is_noise
    return moving


@helper
def _information(
    columns: Floats, parts: Floats, which: tuple[int, int, int], plates: bool
) -> Floats:
    """Xᵀ Σ⁻¹ X for the columns X [D, NODES, P], if `which` names P, H and U among the `parts`.

    If it names their like at the nodes, this is Xᵀ Wᵀ Σ⁻¹ W X.
    """
    width = columns.shape[2]
    out = np.zeros((width, width))
    _fill_information(columns, parts, which, plates, np.zeros((3, NODES, width)), out)
    return out


@borrowing
def _fill_information(
    columns: Floats,
    parts: Floats,
    which: tuple[int, int, int],
    plates: bool,
    work: Floats,
    out: Floats,
) -> None:
    p, h, u = which
    solved, shared, of_plates = work[0], work[1], work[2]
    for d in range(len(columns)):
        dense.cross(parts[d, p], columns[d], solved)
        dense.add_cross(1.0, columns[d], solved, out)
        if h == p:
            dense.add_multiple(1.0, solved, shared)
        else:
            dense.add_cross(1.0, parts[d, h], columns[d], shared)
        if plates:
            dense.add_cross(1.0, parts[d, u], columns[d], of_plates)
    dense.cross(parts[-1, _Q], shared, solved)
    dense.add_cross(-1.0, shared, solved, out)
    if plates:
        dense.add_cross(-1.0, of_plates, of_plates, out)


@borrowing
def _fill_blocks(parts: Floats, plates: bool, blocks: Floats) -> None:
    """Fill blocks [D + 1] with the diagonal ones of Σ⁻¹, and then Wᵀ Σ⁻¹ W. They start as 0."""
    last = parts[-1]
    turned, work, through_nodes = last[_ONE], last[_OTHER], last[_THIRD]
    dense.clear(through_nodes)  # Wᵀ U
    for d in range(len(blocks)):  # each is P - H Q Hᵀ - U Uᵀ, or G - G Q G - Wᵀ U Uᵀ W
        is_arm = d + 1 < len(blocks)
        dense.add_multiple(1.0, parts[d, _P if is_arm else _G], blocks[d])
        dense.transpose(parts[d, _H if is_arm else _G], turned)
        dense.cross(last[_Q], turned, work)
        dense.add_cross(-1.0, turned, work, blocks[d])
        if plates:
            dense.transpose(parts[d, _U] if is_arm else through_nodes, turned)
            dense.add_cross(-1.0, turned, turned, blocks[d])
            dense.add_multiple(1.0, parts[d, _U_AT_NODES], through_nodes)


@borrowing
def _add_term(
    data: Curves,
    term: int,
    slope: float,
    blocks: Floats,
    weighted: Floats,
    work: Floats,
    moved: Floats,
) -> float:
    """Add dΣ a to moved [D, NODES] and return tr(Σ⁻¹ dΣ), for dΣ = slope × a term's covariance."""
    own_terms, trace = data.own_noise.shape[1], 0.0
    if term < own_terms:
        for d in range(len(moved)):
            dense.add_applied(slope, data.own_noise[d, term], weighted[d], moved[d])
            trace += dense.inner(blocks[d], data.own_noise[d, term])
        return slope * trace
    at_nodes, shared, noise = work[0], work[1], data.plate_noise[term - own_terms]
    dense.clear(shared)
    dense.add_applied(slope, noise, at_nodes, shared)
    for d in range(len(moved)):
        dense.add_product(1.0, data.weights[d], shared, moved[d])
    return slope * dense.inner(blocks[-1], noise)


@helper
def _add_plates(
    spread: float, data: Curves, parts: Floats, weighted: Floats, moved: Floats
) -> float:
    """The same for the derivative by sd_plate."""
    overlap, pull = _information(data.by_plate, parts, (_P, _H, _U), True), np.zeros(NODES)
    for d in range(len(moved)):
        dense.add_applied(1.0, data.by_plate[d], weighted[d], pull)
    for d in range(len(moved)):
        dense.add_product(2.0 * spread, data.by_plate[d], pull, moved[d])
    trace = 0.0
    for plate in range(NODES):
        trace += overlap[plate, plate]
    return 2.0 * spread * trace


@borrowing
def _add_at(weight: float, block: Floats, places: Ints, information: Floats) -> None:
    for i in range(len(places)):
        for j in range(len(places)):
            information[places[i], places[j]] += weight * block[i, j]


@borrowing
def _add_by_curves(
    data: Curves, slopes: Floats, weighted: Floats, places: Ints, work: Floats, gradient: Floats
) -> None:
    """Add -dzᵀ a to the gradient, at these `places`. work [NODES + P] must be 0."""
    at_nodes, total = work[:NODES], work[NODES:]
    for d in range(len(slopes)):
        dense.clear(at_nodes)
        dense.add_applied(1.0, data.weights[d], weighted[d], at_nodes)
        dense.add_applied(-1.0, slopes[d], at_nodes, total)
    for i in range(len(places)):
        gradient[places[i]] += total[i]


@helper
def _add_by_noise(
    model: Growth,
    data: Curves,
    theta: Floats,
    slots: Ints,
    places: Ints,
    parts: Floats,
    weighted: Floats,
    gradient: Floats,
    information: Floats,
) -> None:
    """Add the terms of the noise in these `slots`, at their `places` among the free parameters."""
    arms, plates, weighted = len(data.doses), _has_plates(model, data), borrowed(weighted)
    blocks, columns = (
        np.zeros((arms + 1, NODES, NODES)),
        np.zeros((arms, NODES, dense.padded(len(slots)))),
    )
    work, moved = np.zeros((2, NODES)), np.empty((arms, NODES))
    _fill_blocks(parts, plates, blocks)
    for d in range(arms):
        dense.add_applied(1.0, data.weights[d], weighted[d], work[0])
    for i in range(len(slots)):
        size, trace = theta[slots[i]], 0.0
        dense.clear(moved)
        for term in range(len(data.terms)):
            if model.options[data.terms[term, _OPTION]] == slots[i]:
                slope = 2.0 * size if data.terms[term, _POWER] == 2 else 1.0
                trace += _add_term(data, term, slope, blocks, weighted, work, moved)
        if plates and model.options[tb.SD_PLATE] == slots[i]:
            trace += _add_plates(size, data, parts, weighted, moved)
        gradient[places[i]] += 0.5 * (trace - dense.inner(weighted, moved))
        for d in range(arms):
            for t in range(NODES):
                columns[d, t, i] = moved[d, t]
    if len(information):
        _add_at(0.5, _information(columns, parts, (_P, _H, _U), plates), places, information)


@kernel
def derivatives(
    model: Growth, data: LogData, theta: Floats, free: Ints, gradient: Floats, information: Floats
) -> float:
    """The negative log-likelihood, with its exact gradient [P] in the slots `free`.

    Unless it is empty, information [P, P] gets a matrix whose mean is Fisher's information.
    With a = Σ⁻¹ r and dz = W dμ, the gradient is -dzᵀ a + (tr(Σ⁻¹ dΣ) - aᵀ dΣ a) / 2, and the
    information is dzᵀ Σ⁻¹ dz + (dΣ a)ᵀ Σ⁻¹ (dΣ a) / 2.
    """
    places, slots = np.empty(len(free), np.int64), np.empty(len(free), np.int64)
    nll, moving = 0.0, _sort_by_kind(model, data, free, places)
    for i in range(len(free)):
        slots[i], gradient[i] = free[places[i]], 0.0
    information.fill(0.0)
    for own in data.parts:
        arms = len(own.doses)
        if arms == 0 or nll == np.inf:
            continue
        vectors, slopes = np.zeros((3, arms, NODES)), np.zeros((arms, NODES, dense.padded(moving)))
        arguments = model.table, own, theta, slots[:moving], vectors[_CURVES], slopes
        nll += call(model.curves_and_slopes, arguments)
        if nll == np.inf:
            break
        own_nll, _, parts = _gaussian(model, own, theta, vectors)
        nll, weighted = nll + own_nll, vectors[_WEIGHTED]
        _add_by_curves(
            own, slopes, weighted, places[:moving], np.zeros(NODES + slopes.shape[2]), gradient
        )
        if len(information):
            block = _information(slopes, parts, (_G, _G, _U_AT_NODES), _has_plates(model, own))
            _add_at(1.0, block, places[:moving], information)
        if moving < len(free):
            _add_by_noise(
                model,
                own,
                theta,
                slots[moving:],
                places[moving:],
                parts,
                weighted,
                gradient,
                information,
            )
    for i in range(len(free)):
        if not abs(gradient[i]) < np.inf:
            nll = np.inf
    for i in range(len(free) if nll == np.inf else 0):
        gradient[i] = np.nan
    return nll
