"""The moments of a well along a grid of times, under a dose that may change, act late and fade."""

import math

import numpy as np
from fastbranch.kernels import exposure
from fastbranch.kernels import tables as tb
from fastbranch.kernels.addresses import borrowed
from fastbranch.kernels.exposure import COMPLETE, Medium, scratch_for
from fastbranch.kernels.jet import value
from fastbranch.kernels.jit import borrowing, helper, inline, kernel
from fastbranch.kernels.quadrature import NODES, VARYING_REACH, WEIGHTS, halvings, step_moments
from fastbranch.kernels.rates import generator, hill, log_drift, rate, stable_mix, starting_mix
from fastbranch.kernels.side_by_side import largest
from fastbranch.kernels.small import (
    Array,
    Kind,
    Number,
    add_scaled,
    apply,
    diagonal,
    empty,
    mix_matrices,
    part,
    product,
    sandwich,
    scale,
    size,
)
from fastbranch.kernels.tables import Floats, ModelTable

_ONSET_STEP = 1.25  # the step while the onset bends, in units of 1/k
_FADING_STEP = 0.5  # the same for decay and for a memory, over their `pace`
_MAX_STEPS = 50_000  # rates that need more than this are no cells' rates
_SAME_STEP = 1e-13  # steps whose lengths differ by this part share their moments


@inline
def _onset_step(table: ModelTable, theta: Array, in_full: Array, elapsed: float) -> float:
    """The longest step over which a cubic follows the rates, or 0 once they are constant.

    In u = k (t - t0), log H bends at u = 0 and at u = -log H(∞), and steps grow with the distance
    from there. A step also ends where an inhibited transition reaches its floor of zero.
    """
    k = value(theta[table.options[tb.ONSET_K]])
    u = k * (elapsed - value(theta[table.options[tb.ONSET_T0]]))
    lowest, highest, floor = 1.0, 1.0, np.inf
    for j in range(len(table.reactions)):
        if table.reactions[j, tb.EFFECT] == tb.NO_EFFECT:
            continue
        h = 1.0 + (value(theta[table.reactions[j, tb.HILL_B]]) - 1.0) * value(in_full[j])
        lowest, highest = min(lowest, h), max(highest, h)
        if h < 1.0 and table.reactions[j, tb.EFFECT] == tb.TRANSITION:
            nu = value(theta[table.reactions[j, tb.RATE]] * theta[table.options[tb.EFFECT_TIME]])
            share = (1.0 - math.exp(-nu)) / (1.0 - h)
            if 0.0 < share < 1.0:
                ahead = math.log(share / (1.0 - share)) - u
                floor = min(floor, ahead) if ahead > 1e-6 else floor
    before, past = 1.0 - highest - u, u + math.log(max(lowest, 1e-16))
    if past > COMPLETE:
        return 0.0
    return float(min(floor, _ONSET_STEP + 0.3 * max(before, 0.0) + 0.45 * max(past, 0.0)) / k)


@inline
def _longest_step(table: ModelTable, theta: Array, medium: Medium, now: float) -> float:
    """The longest step over which a cubic follows the rates, or 0 once they are constant."""
    dose, _, added, in_full = medium
    longest = exposure.straight_span(table, theta, medium, now)
    if table.options[tb.ONSET_K] != tb.ZERO and largest(dose) > 0.0:
        longest = min(longest, _onset_step(table, theta, in_full, now - added) or np.inf)
    fades = table.options[tb.K_ON] != tb.ZERO or table.options[tb.K_DECAY] != tb.ZERO
    if fades:  # even at a rate of 0, since the derivative by that rate changes with time
        pace = value(exposure.pace_of_decay(table, theta, medium))
        pace += value(exposure.pace_of_memory(table, theta, medium, now))
        longest = min(longest, _FADING_STEP / (pace + 1e-300))
    return longest if longest < np.inf else 0.0


@borrowing
def _washing(kind: Kind, lost: Number, m: Array, xi: Array) -> None:
    """The M and Ξ of a change of medium, which each cell stays through with the chance e^-lost."""
    staying = math.exp(-lost)
    diagonal(kind, 0.0, m)
    for i in range(size(kind)):
        diagonal(kind, 0.0, part(kind, xi, i))
        m[i, i], xi[i, i, i] = staying, staying * (1.0 - staying)


@helper
def track(
    kind: Kind,
    table: ModelTable,
    theta: Array,
    schedule: Floats,
    dose: Number,
    times: Floats,
    mix: Array,
    averaged: bool,
    means: Array,
    steps: Array,
    noises: Array,
    scratch: Array,
) -> bool:
    """Follow the expected offspring of `mix`, present at times[0]. False if that fails.

    means [T, K] gets their mean m(t). For the interval that ends at times[t], steps [T, K, K]
    gets M, and noises [T, K, K] gets Σ_k m_k Ξ_k. With `averaged`, the mean is the shortcut
    mix exp(∫A dt) instead. Drift is left to `add_drift`. `scratch` is from `scratch_for`.
    """
    k = size(kind)
    generators, sources = empty(kind, 2, 4), empty(kind, 3, 4)
    m, xi, work = empty(kind, 2, 0), empty(kind, 3, 0), empty(kind, 2, 0)
    area = empty(kind, 2, 0)
    mean, moved = empty(kind, 1, 0), empty(kind, 1, 0)
    reactions = len(table.reactions)
    options = table.options
    washes = options[tb.WASH] != tb.ZERO or options[tb.WASH_DRUG] != tb.ZERO
    fades = options[tb.K_ON] != tb.ZERO or options[tb.K_DECAY] != tb.ZERO
    # Most models need only the action in full, and are faster for not following it.
    is_followed = washes or fades or options[tb.ONSET_K] != tb.ZERO
    theta, rest, length = borrowed(theta), borrowed(scratch), 2 * reactions
    in_full, drug, later = rest[:length], rest[length : 2 * length], rest[2 * length :]
    for j in range(length if is_followed else 0):
        drug[j] = 0.0
    for i in range(k):
        mean[i] = mix[i]
    diagonal(kind, 0.0, area)
    added = exposure.drug_added(schedule)
    medium = kind[0], 0.0, added, in_full
    # The drug is followed from time 0, and the cells from times[0].
    now, phase, norm, taken = 0.0, -1, 0.0, 0  # `phase` is the step of the schedule
    known = -1.0  # the length of the step whose moments are in m and xi, if they can serve again
    for t in range(len(times)):
        whole, noise, fresh = part(kind, steps, t), part(kind, noises, t), True
        if t == 0 or not now < times[t]:
            diagonal(kind, 1.0, whole)
            diagonal(kind, 0.0, noise)
        while now < times[t]:
            end, h, varying = times[t], 0.0, False
            if phase + 1 < len(schedule):
                end = min(end, schedule[phase + 1, tb.BEGINS])
            if end <= now:  # the medium is changed, in a step that takes no time
                phase, known = phase + 1, -1.0
                if washes:
                    _washing(kind, exposure.washed_off(table, theta, drug), m, xi)
                present = kind[0] + dose * schedule[phase, tb.LEVEL]
                medium = present, schedule[phase, tb.RENEWED], added, in_full
                hill(table, theta, present, in_full)
                if is_followed:
                    exposure.act(table, theta, medium, now, 0.0, drug, drug)
                if not washes or phase == 0 or t == 0:
                    continue
            elif t == 0:
                h = min(end - now, exposure.straight_span(table, theta, medium, now))
                now = end if h >= end - now else now + h
                if is_followed:
                    exposure.act(table, theta, medium, now, h, drug, drug)
                continue
            else:
                h, limit = end - now, 0.0
                if is_followed:
                    limit = _longest_step(table, theta, medium, now)
                varying = limit > 0.0
                if varying:
                    h = min(limit, h / max(1.0, np.ceil(h * norm / VARYING_REACH)))
            if varying or (h > 0.0 and abs(h - known) > _SAME_STEP * h):
                norm, taken = 0.0, taken + 1
                for q in range(4 if varying else 1):
                    if varying:
                        span = 0.5 * h * (1.0 + NODES[q])
                        exposure.act(table, theta, medium, now + span, span, drug, later)
                    a, source = part(kind, generators, q), part(kind, sources, q)
                    action = later if varying else in_full
                    norm = max(norm, generator(kind, table, theta, action, a, source))
                if norm == np.inf or taken > _MAX_STEPS + len(times):
                    return False
                if varying and norm * h > 1.25 * VARYING_REACH:
                    continue
                n = 0 if varying else halvings(norm * h)
                step_moments(kind, generators, sources, varying, h * 0.5**n, n, m, xi)
                known = -1.0 if varying else h
                if varying and (washes or table.options[tb.K_ON] != tb.ZERO):
                    exposure.act(table, theta, medium, now + h, h, drug, drug)
            if averaged and h == 0.0:
                for i in range(k):
                    area[i, i] += math.log(m[i, i])
            elif averaged:
                for q in range(4 if varying else 1):
                    weight = 0.5 * WEIGHTS[q] if varying else 1.0
                    add_scaled(kind, h * weight, part(kind, generators, q), area)
            if fresh:
                scale(kind, 1.0, m, whole)
            else:
                sandwich(kind, m, noise, work, noise)
                product(kind, whole, m, work)
                scale(kind, 1.0, work, whole)
            mix_matrices(kind, mean, xi, noise, not fresh)
            apply(kind, mean, m, moved)
            for i in range(k):
                mean[i] = moved[i]
            now, fresh = (end if h >= end - now else now + h), False
        if averaged:
            reach = 0.0
            for i in range(k):
                for j in range(k):
                    reach += max(largest(area[i, j]), largest(-area[i, j]))
                diagonal(kind, 0.0, part(kind, part(kind, sources, 0), i))
            scale(kind, 1.0, area, part(kind, generators, 0))
            n, known = halvings(reach), -1.0
            step_moments(kind, generators, sources, False, 0.5**n, n, m, xi)
            apply(kind, mix, m, mean)
        for i in range(k):
            means[t, i] = mean[i]
    return True


@inline
def add_drift(
    kind: Kind,
    table: ModelTable,
    theta: Array,
    times: Floats,
    means: Array,
    steps: Array,
    noises: Array,
) -> None:
    """Multiply every count by exp(∫ drift1 t + drift2 t² dt), in the output of `track`."""
    linear, square = table.options[tb.DRIFT1], table.options[tb.DRIFT2]
    if linear == tb.ZERO and square == tb.ZERO:
        return
    previous = kind[0] + 1.0
    for t in range(len(times)):
        factor = math.exp(log_drift(theta[linear], theta[square], times[t]))
        for i in range(size(kind)):
            means[t, i] *= factor
        scale(kind, factor / previous, part(kind, steps, t), part(kind, steps, t))
        scale(kind, factor * factor, part(kind, noises, t), part(kind, noises, t))
        previous = factor


@kernel
def moments(
    table: ModelTable,
    theta: Floats,
    schedule: Floats,
    dose: float,
    times: Floats,
    mix: Floats,
    averaged: bool,
) -> tuple[Floats, Floats, Floats]:
    """The means, steps and noises of `track`, with drift."""
    kind = (0.0, table.types)
    k = size(kind)
    means = np.empty((len(times), k))
    steps, noises = np.empty((len(times), k, k)), np.empty((len(times), k, k))
    arrays = means, steps, noises, scratch_for(kind, table)
    if not track(kind, table, theta, schedule, dose, times, mix, averaged, *arrays):
        means.fill(np.nan)
    add_drift(kind, table, theta, times, means, steps, noises)
    return means, steps, noises


@kernel
def first_mix(table: ModelTable, theta: Floats) -> Floats:
    """The share of each type at time 0."""
    kind = (0.0, table.types)
    mix = np.empty(size(kind))
    starting_mix(kind, table, theta, mix)
    return mix


@kernel
def rates_at(
    table: ModelTable, theta: Floats, dose: float, elapsed: float
) -> tuple[Floats, Floats]:
    """Each reaction's rate this long after the drug is added, and the action on it in full.

    This knows of a delayed onset, but not of decay or a memory.
    """
    rates, in_full = np.empty(len(table.reactions)), np.empty(2 * len(table.reactions))
    hill(table, theta, dose, in_full)
    delayed = table.options[tb.ONSET_K] != tb.ZERO and elapsed < np.inf
    begun = exposure.onset(table, theta, elapsed) if delayed else 1.0
    for j in range(len(rates)):
        rates[j] = rate(table, theta, j, in_full[j] * begun)
    return rates, in_full[: len(rates)]


@kernel
def dominant_mix(a: Floats) -> Floats:
    """The stable proportion of the generator A, which is overwritten."""
    mix, norm = np.empty(len(a)), 0.0
    for x in a.flat:
        norm += abs(x)
    stable_mix((0.0, len(a)), a, norm, mix)
    return mix
