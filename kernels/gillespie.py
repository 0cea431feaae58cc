"""Gillespie's direct method, for LANES populations at a time.

Time is cut into segments, over each of which every rate has a lower and an upper bound. Events
within the lower bounds are certain and take no branch. A candidate between the bounds is thinned
against the true rate at its time, so changing rates are exact too. Each population has its own
generator, and so its result does not depend on its lane or its neighbours.
"""

from typing import Any, NamedTuple

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.jit import helper, kernel
from fastbranch.kernels.lanes import LANES, TWO_52, draw, if_below, load, recast, store
from fastbranch.kernels.rates import onset, rate
from fastbranch.kernels.tables import Floats, Ints, Table

_BURST = 32  # events between looks at the lanes that have stopped
_NO_CHANGE = 0x5555555555555555
_NOW, _END, _TARGET, _PAUSED = range(4)
_SEGMENT, _POPULATION, _OUTPUT = range(3)


class Course(NamedTuple):
    """Segments of time. The R rows of rates are the J reactions, then any bands to be thinned."""

    parents: Ints  # [R]
    codes: Any  # [J] of uint64, from `encode`
    ends: Floats  # [segments]
    counted: Ints  # [segments], 1 if the cells are counted at the end
    rates: Floats  # [segments, R], the lower bounds, then the width of each type's band
    excess: Floats  # [segments, J], H - 1 at full effect
    added: float  # when the drug is first added


class Populations(NamedTuple):
    cells: Floats  # [n, K], at time 0
    segments: Ints  # [n, 2], the first and one past the last
    outputs: Ints  # [n], the row of the output for the first count
    seeds: Any  # [n, 4] of uint64


class State(NamedTuple):
    """Everything that lets a run be taken up again."""

    cells: Floats  # [K, LANES]
    rates: Floats  # [R, LANES]
    sums: Floats  # [R, LANES], cumulative propensities
    clock: Floats  # [4, LANES]
    random: Floats  # [2 _BURST, LANES]
    rng: Any  # [4, LANES] of uint64
    place: Ints  # [3, LANES]
    queue: Ints  # the next population, and the busy lanes as bits


def encode(change: Floats) -> Any:
    """Pack each row of changes, which lie from -1 to 2, into a word: two bits for each type."""
    shifts = 2 * np.arange(change.shape[1], dtype=np.uint64)
    return ((change + 1).astype(np.uint64) << shifts).sum(axis=1, dtype=np.uint64)


def new_state(types: int, rows: int) -> State:
    """Idle lanes, each aligned to a cache line."""
    sizes = [types, rows, rows, 4, 2 * _BURST, 4]
    memory = np.zeros(sum(sizes) * LANES + 8)
    skip = -memory.ctypes.data % 64 // 8
    table = memory[skip : skip + sum(sizes) * LANES].reshape(-1, LANES)
    cells, rates, sums, clock, random, rng = np.split(table, np.cumsum(sizes)[:-1])
    place, queue = np.zeros((3, LANES), np.int64), np.zeros(2, np.int64)
    return State(cells, rates, sums, clock, random, rng.view(np.uint64), place, queue)


@helper
def _next_segment(course: Course, todo: Populations, state: State, lane: int, out: Floats) -> None:
    """Close a lane's segment, and give it the next one or the next population."""
    place, bit = state.place, 1 << lane
    segment = place[_SEGMENT, lane]
    if state.queue[1] & bit:
        if course.counted[segment]:
            for k in range(len(state.cells)):
                out[place[_OUTPUT, lane], k] += state.cells[k, lane]
            place[_OUTPUT, lane] += 1
        state.clock[_NOW, lane] = course.ends[segment]
        segment += 1
        if segment == todo.segments[place[_POPULATION, lane], 1]:
            state.queue[1] ^= bit
    if not state.queue[1] & bit:
        n = state.queue[0]
        if n == len(todo.outputs):
            return
        state.queue[0], state.queue[1] = n + 1, state.queue[1] | bit
        place[_POPULATION, lane], place[_OUTPUT, lane] = n, todo.outputs[n]
        state.clock[_NOW, lane], segment = 0.0, todo.segments[n, 0]
        for k in range(len(state.cells)):
            state.cells[k, lane] = todo.cells[n, k]
        for i in range(4):
            state.rng[i, lane] = todo.seeds[n, i]
    place[_SEGMENT, lane], state.clock[_END, lane] = segment, course.ends[segment]
    for j in range(len(state.rates)):
        state.rates[j, lane] = course.rates[segment, j]


@helper
def _thin(table: Table, theta: Floats, course: Course, state: State, lane: int) -> None:
    """Settle a candidate that fell above the lower bounds: it is a reaction, or nothing."""
    reactions, segment = len(course.codes), state.place[_SEGMENT, lane]
    left = state.clock[_TARGET, lane] - state.sums[reactions - 1, lane]
    action = onset(table, theta, state.clock[_NOW, lane] - course.added)
    for j in range(reactions):
        above = rate(table, theta, j, course.excess[segment, j] * action) - state.rates[j, lane]
        left -= above * state.cells[table.reactions[j, tb.PARENT], lane]
        if left < 0.0:
            for k in range(len(state.cells)):
                state.cells[k, lane] += table.change[j, k]
            return


@helper
def _events(course: Course, state: State) -> None:
    """Take one event in every lane for each pair of random numbers, with no branch on a lane.

    A lane whose clock has passed the end of its segment does nothing. One that meets a candidate
    to be thinned notes its time in _PAUSED, and sets its clock to infinity.
    """
    cells, rates, sums, clock = state.cells, state.rates, state.sums, state.clock
    parents, codes, random = course.parents, course.codes, state.random
    for i in range(0, len(random), 2):
        total = load(rates, 0) * load(cells, parents[0])
        store(sums, 0, total)
        for j in range(1, len(parents)):
            total = total + load(rates, j) * load(cells, parents[j])
            store(sums, j, total)
        now, end = load(clock, _NOW) - load(random, i + 1) / total, load(clock, _END)
        target = if_below(now, end, load(random, i) * total, np.inf)
        if len(parents) > len(codes):
            unsure = if_below(target, load(sums, len(codes) - 1), np.inf, target)
            store(clock, _TARGET, if_below(unsure, total, target, load(clock, _TARGET)))
            store(clock, _PAUSED, if_below(unsure, total, now, load(clock, _PAUSED)))
            now = if_below(unsure, total, np.inf, now)
        store(clock, _NOW, now)
        code = if_below(target, target, _NO_CHANGE, _NO_CHANGE)
        for j in range(len(codes) - 1, -1, -1):
            code = if_below(target, load(sums, j), codes[j], code)
        for k in range(len(cells)):
            store(cells, k, load(cells, k) + (recast((code & 3) | TWO_52) - (2.0**52 + 1.0)))
            code = code >> 2


@kernel
def advance(
    table: Table,
    theta: Floats,
    course: Course,
    todo: Populations,
    state: State,
    rounds: int,
    out: Floats,
) -> bool:
    """Run about `rounds` events in each lane, adding counts to out [rows, K]. True when done."""
    clock = state.clock
    for _ in range(1 + rounds // _BURST):
        for lane in range(LANES):
            if clock[_PAUSED, lane] > 0.0:
                clock[_NOW, lane], clock[_PAUSED, lane] = clock[_PAUSED, lane], 0.0
                _thin(table, theta, course, state, lane)
            elif not clock[_NOW, lane] < clock[_END, lane]:
                _next_segment(course, todo, state, lane, out)
        if state.queue[1] == 0:
            return True
        draw(state.rng, state.random)
        _events(course, state)
    return False
