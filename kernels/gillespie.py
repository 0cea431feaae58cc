"""Gillespie's method with thinning, for WIDE_LANES populations at a time.

Candidates come in bursts, at a constant rate Λ a little above a population's total propensity.
Each is reaction j with chance a_j / Λ, or else nothing. The n-th comes -log(u₁ ⋯ uₙ) / Λ into the
burst, so a burst needs one logarithm, and no event needs a division. A lane stops as soon as its
propensity passes Λ, and takes a new Λ for the next burst, so the law is exact for any choice of Λ.

Time is cut into segments, over each of which every rate has a lower and an upper bound. A
candidate between the bounds is thinned against the true rate at its time, so changing rates are
exact too. Each population has its own generator, and so its result does not depend on its lane, its
neighbours or its thread.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.exposure import onset
from fastbranch.kernels.jit import borrowing, inline, kernel
from fastbranch.kernels.lanes import (
    TWO_52,
    WIDE_LANES,
    if_negative,
    load_wide,
    recast,
    store,
    take,
    uniform,
)
from fastbranch.kernels.rates import rate
from fastbranch.kernels.records import Record
from fastbranch.kernels.tables import Floats, Ints, ModelTable

_BURST = 64  # a product of this many uniforms underflows with a chance below 1e-200
_ROOM = 12.0  # Λ leaves room for this many more of the busiest cells
_NEVER_REACHED = 700.0  # candidates; no burst's product of uniforms falls to exp of minus this
# The time, Λ, the product of uniforms, its value at the end of the segment, how far above the lower
# bounds a candidate fell if one awaits thinning, and the segment's end and busiest rate.
_NOW, _PACE, _PRODUCT, _FLOOR, _ABOVE, _END, _BUSIEST = range(7)
_SEGMENT, _POPULATION, _OUTPUT = range(3)


@dataclass(frozen=True, eq=False)
class Segments(Record):
    """Segments of time. The R rows of rates are the J reactions, then any bands to be thinned."""

    parents: Ints  # [R]
    codes: Any  # [J + 1] of uint64, from `encode`
    ends: Floats  # [segments]
    counted: Ints  # [segments], 1 if the cells are counted at the end
    rates: Floats  # [segments, R], the lower bounds, then the width of each type's band
    busiest: Floats  # [segments], the largest total rate of one cell
    in_full: Floats  # [segments, J], the action of the drug once it has set in
    added: Floats  # [segments], when the drug is first added


@dataclass(frozen=True, eq=False)
class Populations(Record):
    """The n populations that are to be simulated. Threads take them in turn."""

    cells: Floats  # [n, K], at time 0
    segments: Ints  # [n, 2], the first and one past the last
    outputs: Ints  # [n], the row of the output for the first count
    seeds: Any  # [n, 4] of uint64
    taken: Ints  # [1], how often one was asked for, by all the threads that share them


@dataclass(frozen=True, eq=False)
class State(Record):
    """Everything that lets a run be taken up again."""

    cells: Floats  # [K, WIDE_LANES]
    rates: Floats  # [R, WIDE_LANES]
    clock: Floats  # [7, WIDE_LANES]
    rng: Any  # [4, WIDE_LANES] of uint64
    place: Ints  # [3, WIDE_LANES]
    busy: Ints  # [1], a bit for each lane


def encode(change: Floats) -> Any:
    """A word for each row of changes, and a last for no change. Two bits hold each -1 to 2."""
    shifts = 2 * np.arange(change.shape[1], dtype=np.uint64)
    digits = np.vstack([change + 1, np.ones(change.shape[1])]).astype(np.uint64)
    return (digits << shifts).sum(axis=1, dtype=np.uint64)


def new_state(types: int, rows: int) -> State:
    """Idle lanes, each aligned to a cache line."""
    sizes = [types, rows, 7, 4]
    memory = np.zeros(sum(sizes) * WIDE_LANES + 8)
    skip = -memory.ctypes.data % 64 // 8
    table = memory[skip : skip + sum(sizes) * WIDE_LANES].reshape(-1, WIDE_LANES)
    cells, rates, clock, rng = np.split(table, np.cumsum(sizes)[:-1])
    place, busy = np.zeros((3, WIDE_LANES), np.int64), np.zeros(1, np.int64)
    return State(cells, rates, clock, rng.view(np.uint64), place, busy)


@borrowing
def _next_segment(
    segments: Segments, todo: Populations, state: State, lane: int, out: Floats
) -> None:
    """Close a lane's segment, and give it the next one or the next population."""
    place, bit = state.place, 1 << lane
    segment = place[_SEGMENT, lane]
    if state.busy[0] & bit:
        if segments.counted[segment]:
            for k in range(len(state.cells)):
                out[place[_OUTPUT, lane], k] += state.cells[k, lane]
            place[_OUTPUT, lane] += 1
        state.clock[_NOW, lane] = segments.ends[segment]
        segment += 1
        if segment == todo.segments[place[_POPULATION, lane], 1]:
            state.busy[0] ^= bit
    if not state.busy[0] & bit:
        n = take(todo.taken)
        if n >= len(todo.outputs):
            for k in range(len(state.cells)):  # so that its Λ is 0, which holds it still
                state.cells[k, lane] = 0.0
            return
        state.busy[0] |= bit
        place[_POPULATION, lane], place[_OUTPUT, lane] = n, todo.outputs[n]
        state.clock[_NOW, lane], segment = 0.0, todo.segments[n, 0]
        for k in range(len(state.cells)):
            state.cells[k, lane] = todo.cells[n, k]
        for i in range(4):
            state.rng[i, lane] = todo.seeds[n, i]
    place[_SEGMENT, lane] = segment
    state.clock[_END, lane] = segments.ends[segment]
    state.clock[_BUSIEST, lane] = segments.busiest[segment]
    for j in range(len(state.rates)):
        state.rates[j, lane] = segments.rates[segment, j]


@borrowing
def _thin(table: ModelTable, theta: Floats, segments: Segments, state: State, lane: int) -> None:
    """Settle a candidate that fell above the lower bounds: it is a reaction, or nothing."""
    segment, left = state.place[_SEGMENT, lane], state.clock[_ABOVE, lane]
    begun = onset(table, theta, state.clock[_NOW, lane] - segments.added[segment])
    for j in range(len(table.change)):
        above = rate(table, theta, j, segments.in_full[segment, j] * begun) - state.rates[j, lane]
        left -= above * state.cells[table.reactions[j, tb.PARENT], lane]
        if left < 0.0:
            for k in range(len(state.cells)):
                state.cells[k, lane] += table.change[j, k]
            return


@inline
def _begin_burst(segments: Segments, state: State) -> None:
    """Choose each lane's Λ."""
    clock, parents = state.clock, segments.parents
    totals = load_wide(state.rates, 0) * load_wide(state.cells, parents[0])
    for j in range(1, len(parents)):
        totals = totals + load_wide(state.rates, j) * load_wide(state.cells, parents[j])
    room, most = load_wide(clock, _BUSIEST) * _ROOM, totals * 3.0
    # Without the last term the propensity could land on Λ, where rounding would decide.
    pace = totals + if_negative(room - most, room, most) + totals * 1e-9
    exponent = pace * (load_wide(clock, _NOW) - load_wide(clock, _END))
    is_far = exponent + _NEVER_REACHED
    store(clock, _PACE, pace)
    store(clock, _FLOOR, if_negative(is_far, 0.0, math.exp(if_negative(is_far, 0.0, exponent))))


@inline
def _burst(segments: Segments, state: State, thinned: bool) -> None:
    """Take _BURST candidates in every lane, with no branch on a lane.

    A lane does nothing more once its propensity passes Λ, its segment ends, or it meets a
    candidate to be thinned.
    """
    cells, rates, clock = state.cells, state.rates, state.clock
    parents, codes, reactions = segments.parents, segments.codes, len(segments.codes) - 1
    # Held in registers: a store that keeps some lanes' values is very slow on some processors.
    limit, floor = load_wide(clock, _PACE), load_wide(clock, _FLOOR)
    product, pending = if_negative(limit, 1.0, 1.0), if_negative(limit, -1.0, -1.0)  # in every lane
    for _ in range(_BURST):
        later = product * uniform(state.rng)
        left = target = uniform(state.rng) * limit
        code = if_negative(left, codes[0], codes[0])
        for j in range(reactions):
            left = left - load_wide(rates, j) * load_wide(cells, parents[j])
            code = if_negative(left, code, codes[j + 1])
        above = left
        for j in range(reactions, len(parents) if thinned else 0):
            left = left - load_wide(rates, j) * load_wide(cells, parents[j])
        over = target - limit - left  # the propensity, less Λ
        product = if_negative(over, later, product)
        live = recast(over) & recast(floor - later)  # negative if both are
        if thinned:
            unsure = if_negative(live, if_negative(above, 1.0, left), 1.0)
            pending, limit = if_negative(unsure, above, pending), if_negative(unsure, 0.0, limit)
        code = if_negative(live, code, codes[reactions])
        for k in range(len(cells)):
            store(cells, k, load_wide(cells, k) + (recast((code & 3) | TWO_52) - (2.0**52 + 1.0)))
            code = code >> 2
    store(clock, _PRODUCT, product)
    store(clock, _ABOVE, pending)


@kernel
def advance(
    table: ModelTable,
    theta: Floats,
    segments: Segments,
    todo: Populations,
    state: State,
    rounds: int,
    out: Floats,
) -> bool:
    """Take about `rounds` candidates a lane, adding counts to out [rows, K]. True when done."""
    clock = state.clock
    for _ in range(1 + rounds // _BURST):
        now, product = load_wide(clock, _NOW), load_wide(clock, _PRODUCT)
        later = now - math.log(product) / load_wide(clock, _PACE)
        store(clock, _NOW, if_negative(load_wide(clock, _FLOOR) - product, later, now))
        for lane in range(WIDE_LANES):
            if clock[_PRODUCT, lane] <= clock[_FLOOR, lane]:
                _next_segment(segments, todo, state, lane, out)
            elif clock[_ABOVE, lane] >= 0.0:
                _thin(table, theta, segments, state, lane)
        if state.busy[0] == 0:
            return True
        _begin_burst(segments, state)
        if len(segments.parents) > len(table.change):  # two copies, so that one has no thinning
            _burst(segments, state, True)
        else:
            _burst(segments, state, False)
    return False
