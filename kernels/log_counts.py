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

import numpy as np
from fastbranch.kernels import dense
from fastbranch.kernels import tables as tb
from fastbranch.kernels.growth import follow
from fastbranch.kernels.jet import WIDE, as_wide_jets
from fastbranch.kernels.jit import helper, inline, kernel
from fastbranch.kernels.marker import log_odds, marked_fraction
from fastbranch.kernels.rates import starting_mix
from fastbranch.kernels.small import Array, Kind, empty, many, part
from fastbranch.kernels.tables import NODES, Curves, Floats, Ints, LogData, ModelTable

_LOG_2PI = math.log(2.0 * math.pi)
_OPTION, _POWER = range(2)  # the columns of Curves.terms
Inverse = tuple[Floats, Floats, Floats, Floats]  # Σ⁻¹, as P, H, Q and U


@helper
def _curves(kind: Kind, table: ModelTable, data: Curves, theta: Array, out: Array) -> bool:
    """out [D NODES] gets each arm's μ. False if that fails."""
    mix, shares = empty(kind, 1, 0), many(kind, 1, NODES)
    starting_mix(kind, table, theta, mix)
    for d in range(len(data.doses)):
        logs, first, start = out[d * NODES : (d + 1) * NODES], data.first[d], kind[0]
        start += math.log(theta[table.options[tb.N0]]) if first < 0 else kind[0] + data.starts[d]
        dose, schedule, times = data.doses[d], data.schedules[d], data.times
        if not follow(kind, table, theta, schedule, dose, times, first, start, mix, logs, shares):
            return False
        for t in range(len(times)):
            if data.marked:
                logs[t] = log_odds(marked_fraction(kind, table, theta, part(kind, shares, t)))
            elif first < 0:  # only here do the values keep the level
                logs[t] += start
    return True


@inline
def _variance(table: ModelTable, data: Curves, theta: Floats, term: int) -> float:
    """What multiplies the covariance of one term of the noise."""
    x = float(theta[table.options[data.terms[term, _OPTION]]])
    return x * x if data.terms[term, _POWER] == 2 else x


@helper
def _with_plates(
    spread: float, data: Curves, p: Floats, h: Floats, q: Floats, weighted: Floats, u: Floats
) -> float:
    """Fill U, correct Σ⁻¹ r in `weighted`, and return what the plates add to log det Σ."""
    shared, middle = np.zeros((NODES, NODES)), np.zeros((NODES, NODES))
    for d in range(len(u)):
        dense.add_cross(1.0, h[d], data.by_plate[d], shared)
    shared = dense.cross(q, shared)
    solved, pull = np.zeros_like(u), np.zeros(NODES)  # Σ⁻¹ V, and Vᵀ Σ⁻¹ r
    for d in range(len(u)):
        dense.add_cross(1.0, p[d], data.by_plate[d], solved[d])
        dense.add_cross(-1.0, dense.transposed(h[d]), shared, solved[d])
        dense.add_cross(spread * spread, data.by_plate[d], solved[d], middle)
        dense.add_applied(1.0, data.by_plate[d], weighted[d], pull)
    for i in range(NODES):
        middle[i, i] += 1.0
    log_determinant = dense.invert(middle, NODES)
    r, offsets = dense.root(middle), np.zeros(NODES)
    dense.add_applied(spread * spread, middle, pull, offsets)
    for d in range(len(u)):
        turned = dense.transposed(solved[d])
        dense.add_cross(spread, turned, r, u[d])
        dense.add_applied(-1.0, turned, offsets, weighted[d])
    return float(log_determinant)


@helper
def _gaussian(
    table: ModelTable, data: Curves, theta: Floats, curves: Floats
) -> tuple[float, float, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The nll, rᵀ Σ⁻¹ r for the residuals r, and then Σ⁻¹ r [D, NODES], P, H, G, Q and any U."""
    doses, own_terms = len(data.doses), data.own_noise.shape[1]
    residuals, weighted = data.values.copy(), np.zeros((doses, NODES))
    p, h = np.zeros((doses, NODES, NODES)), np.zeros((doses, NODES, NODES))
    g, pull, twice = np.zeros((NODES, NODES)), np.zeros(NODES), 0.0
    for d in range(doses):
        for i in range(NODES):
            for t in range(NODES):
                residuals[d, i] -= data.weights[d, i, t] * curves[d * NODES + t]
        for term in range(own_terms):
            dense.add_multiple(_variance(table, data, theta, term), data.own_noise[d, term], p[d])
        twice += dense.invert(p[d], data.sizes[d]) + data.sizes[d] * _LOG_2PI
        dense.add_cross(1.0, p[d], data.weights[d], h[d])
        dense.add_cross(1.0, data.weights[d], h[d], g)
        dense.add_applied(1.0, p[d], residuals[d], weighted[d])
        dense.add_applied(1.0, h[d], residuals[d], pull)

    # F may be singular, so Q = R (I + Rᵀ G R)⁻¹ Rᵀ for F = R Rᵀ.
    f, middle = np.zeros((NODES, NODES)), np.zeros((NODES, NODES))
    for term in range(len(data.plate_noise)):
        dense.add_multiple(
            _variance(table, data, theta, own_terms + term), data.plate_noise[term], f
        )
    r = dense.root(f)
    dense.add_cross(1.0, r, dense.cross(g, r), middle)
    for i in range(NODES):
        middle[i, i] += 1.0
    twice += dense.invert(middle, NODES)
    turned = dense.transposed(r)
    q = dense.cross(turned, dense.cross(middle, turned))

    plate_effect, squares = np.zeros(NODES), 0.0
    dense.add_applied(1.0, q, pull, plate_effect)
    for d in range(doses):
        for i in range(NODES):
            for t in range(NODES):
                weighted[d, i] -= h[d, i, t] * plate_effect[t]
    u = np.zeros((len(data.by_plate) if table.options[tb.SD_PLATE] != tb.ZERO else 0, NODES, NODES))
    if len(u):
        twice += _with_plates(theta[table.options[tb.SD_PLATE]], data, p, h, q, weighted, u)
    for d in range(doses):
        for i in range(NODES):
            squares += residuals[d, i] * weighted[d, i]
    nll = 0.5 * (twice + squares)
    is_sound = abs(nll) < np.inf and squares >= 0.0
    return nll if is_sound else np.inf, squares, weighted, p, h, g, q, u


@kernel
def likelihood(table: ModelTable, data: LogData, theta: Floats, rows: Floats) -> float:
    """The negative log-likelihood, or infinity.

    Unless it is empty, rows [1] gets the sum of the squared standardised residuals.
    """
    nll, squares = 0.0, 0.0
    for own in data.parts:
        if len(own.doses):
            curves = np.zeros(len(own.doses) * NODES)
            if not _curves((0.0, table.types), table, own, theta, curves):
                rows.fill(np.inf)
                return np.inf
            found = _gaussian(table, own, theta, curves)
            nll, squares = nll + found[0], squares + found[1]
    rows.fill(squares)
    return nll


@helper
def _moving(table: ModelTable, data: LogData, free: Ints) -> Ints:
    """The places in `free` of the parameters that move curves, unlike those of the noise."""
    moving, count = np.empty(len(free), np.int64), 0
    for i in range(len(free)):
        is_noise = table.options[tb.SD_PLATE] == free[i]
        for own in data.parts:
            for term in range(len(own.terms)):
                is_noise = is_noise or table.options[own.terms[term, _OPTION]] == free[i]
        if not is_noise:
            moving[count] = i
            count += 1
    return moving[:count]


@helper
def _curves_and_slopes(
    table: ModelTable,
    data: Curves,
    theta: Floats,
    free: Ints,
    moving: Ints,
    curves: Floats,
    slopes: Floats,
) -> bool:
    """Fill curves [D NODES] and their derivatives slopes [D, NODES, P]."""
    count = len(moving)
    seeds, out = np.empty((len(theta), 1 + WIDE)), np.zeros((len(curves), 1 + WIDE))
    kind = (as_wide_jets(np.zeros((1, 1 + WIDE)))[0], table.types)
    for begin in range(0, max(count, 1), WIDE):
        directions = min(WIDE, count - begin)
        seeds.fill(0.0)
        for slot in range(len(theta)):
            seeds[slot, 0] = theta[slot]
        for n in range(directions):
            seeds[free[moving[begin + n]], 1 + n] = 1.0
        if not _curves(kind, table, data, as_wide_jets(seeds), as_wide_jets(out)):
            return False
        for row in range(len(curves)):
            curves[row] = out[row, 0]
            for n in range(directions):
                slopes[row // NODES, row % NODES, moving[begin + n]] = out[row, 1 + n]
    return True


@helper
def _add_information(
    weight: float, columns: Floats, p: Floats, h: Floats, q: Floats, u: Floats, out: Floats
) -> None:
    """out += weight Xᵀ Σ⁻¹ X, for the columns X [D, NODES, P]."""
    shared = np.zeros((NODES, columns.shape[2]))
    for d in range(len(columns)):
        dense.add_cross(weight, columns[d], dense.cross(p[d], columns[d]), out)
        dense.add_cross(1.0, h[d], columns[d], shared)
    dense.add_cross(-weight, shared, dense.cross(q, shared), out)
    if len(u):
        shared.fill(0.0)
        for d in range(len(u)):
            dense.add_cross(1.0, u[d], columns[d], shared)
        dense.add_cross(-weight, shared, shared, out)


@helper
def _slope_by_plates(
    spread: float, data: Curves, weighted: Floats, inverse: Inverse, columns: Floats, i: int
) -> float:
    """The gradient by sd_plate. Column i of `columns` gets its dΣ a."""
    p, h, q, u = inverse
    pull, overlap, slope = np.zeros(NODES), np.zeros((NODES, NODES)), 0.0
    _add_information(1.0, data.by_plate, p, h, q, u, overlap)
    for d in range(len(u)):
        dense.add_applied(1.0, data.by_plate[d], weighted[d], pull)
    for t in range(NODES):
        slope += spread * overlap[t, t]
        for d in range(len(u)):
            for plate in range(NODES):
                columns[d, t, i] += 2.0 * spread * data.by_plate[d, t, plate] * pull[plate]
            slope -= 0.5 * weighted[d, t] * columns[d, t, i]
    return slope


@kernel
def derivatives(
    table: ModelTable,
    data: LogData,
    theta: Floats,
    free: Ints,
    gradient: Floats,
    information: Floats,
) -> float:
    """The negative log-likelihood, with its exact gradient [P] in the slots `free`.

    Unless it is empty, information [P, P] gets a matrix whose mean is Fisher's information.
    """
    nll, moving = 0.0, _moving(table, data, free)
    gradient.fill(0.0)
    information.fill(0.0)
    for own in data.parts:
        if len(own.doses):
            nll += _add_derivatives(table, own, theta, free, moving, gradient, information)
    for i in range(len(free)):
        if not (nll < np.inf and abs(gradient[i]) < np.inf):
            gradient.fill(np.nan)
            return np.inf
    return nll


@helper
def _add_derivatives(
    table: ModelTable,
    data: Curves,
    theta: Floats,
    free: Ints,
    moving: Ints,
    gradient: Floats,
    information: Floats,
) -> float:
    """Add the terms of one set of curves, and return its negative log-likelihood.

    With a = Σ⁻¹ r, the gradient is -dzᵀ a + (tr(Σ⁻¹ dΣ) - aᵀ dΣ a) / 2, and the information is
    dzᵀ Σ⁻¹ dz + (dΣ a)ᵀ Σ⁻¹ (dΣ a) / 2.
    """
    doses, own_terms, count = len(data.doses), data.own_noise.shape[1], len(free)
    width = (count + NODES - 1) // NODES * NODES  # as `dense` needs its matrices
    curves, slopes = np.zeros(doses * NODES), np.zeros((doses, NODES, width))
    if not _curves_and_slopes(table, data, theta, free, moving, curves, slopes):
        return np.inf
    nll, _, weighted, p, h, g, q, u = _gaussian(table, data, theta, curves)
    if nll == np.inf:
        return np.inf

    # The mean: dz = W dμ.
    mean_columns, at_nodes = np.zeros((doses, NODES, width)), np.zeros(NODES)
    for d in range(doses):
        dense.add_cross(1.0, dense.transposed(data.weights[d]), slopes[d], mean_columns[d])
        dense.add_applied(1.0, data.weights[d], weighted[d], at_nodes)
        for t in range(NODES):
            for i in range(count):
                gradient[i] -= weighted[d, t] * mean_columns[d, t, i]

    # The noise: the traces need the diagonal blocks of Σ⁻¹, and Wᵀ Σ⁻¹ W = G - G Q G.
    blocks, of_plate = p.copy(), g.copy()
    dense.add_cross(-1.0, g, dense.cross(q, g), of_plate)
    for d in range(doses):
        turned = dense.transposed(h[d])
        dense.add_cross(-1.0, turned, dense.cross(q, turned), blocks[d])
    through_nodes = np.zeros((NODES, NODES))  # Uᵀ W
    for d in range(len(u)):
        turned = dense.transposed(u[d])
        dense.add_cross(-1.0, turned, turned, blocks[d])
        dense.add_cross(1.0, u[d], data.weights[d], through_nodes)
    if len(u):
        dense.add_cross(-1.0, through_nodes, through_nodes, of_plate)
    noise_columns, moved = np.zeros((doses, NODES, width)), np.empty(NODES)
    for term in range(len(data.terms)):
        slot = table.options[data.terms[term, _OPTION]]
        slope = 2.0 * theta[slot] if data.terms[term, _POWER] == 2 else 1.0
        for i in range(count):
            if free[i] != slot:
                continue
            shared = np.zeros(NODES)
            if term >= own_terms:
                dense.add_applied(slope, data.plate_noise[term - own_terms], at_nodes, shared)
                gradient[i] += (
                    0.5 * slope * dense.inner(of_plate, data.plate_noise[term - own_terms])
                )
            for d in range(doses):
                moved.fill(0.0)  # dΣ a
                if term < own_terms:
                    dense.add_applied(slope, data.own_noise[d, term], weighted[d], moved)
                    gradient[i] += 0.5 * slope * dense.inner(blocks[d], data.own_noise[d, term])
                for t in range(NODES):
                    for node in range(NODES if term >= own_terms else 0):
                        moved[t] += data.weights[d, t, node] * shared[node]
                    noise_columns[d, t, i] += moved[t]
                    gradient[i] -= 0.5 * weighted[d, t] * moved[t]

    for i in range(count if len(u) else 0):
        if free[i] == table.options[tb.SD_PLATE]:
            gradient[i] += _slope_by_plates(
                theta[free[i]], data, weighted, (p, h, q, u), noise_columns, i
            )

    if len(information):
        padded = np.zeros((width, width))
        _add_information(1.0, mean_columns, p, h, q, u, padded)
        _add_information(0.5, noise_columns, p, h, q, u, padded)
        for i in range(count):
            for j in range(count):
                information[i, j] += padded[i, j]
    return nll
