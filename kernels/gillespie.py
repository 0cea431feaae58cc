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
from fastbranch.kernels.lanes import LANES, lanes_of, load, log, store, uniform, where
from fastbranch.kernels.rates import onset, rate
from fastbranch.kernels.tables import Floats, Ints, Table

_NOW, _END, _TARGET = range(3)
_SEGMENT, _POPULATION, _OUTPUT = range(3)


class Course(NamedTuple):
    """Segments of time. The R rows of rates are the J reactions, then any bands to be thinned."""

    parents: Ints  # [R]
    touched: Ints  # [J, 2], the types that a reaction changes
    deltas: Floats  # [J, 2], and by how much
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
    clock: Floats  # [3, LANES]
    rng: Any  # [4, LANES] of uint64
    place: Ints  # [3, LANES]
    queue: Ints  # the next population, and the busy lanes as bits


def new_state(types: int, rows: int) -> State:
    """Idle lanes, each aligned to a cache line."""
    sizes = [types, rows, rows, 3, 4]
    memory = np.zeros(sum(sizes) * LANES + 8)
    skip = -memory.ctypes.data % 64 // 8
    table = memory[skip : skip + sum(sizes) * LANES].reshape(-1, LANES)
    cells, rates, sums, clock, rng = np.split(table, np.cumsum(sizes)[:-1])
    place, queue = np.zeros((3, LANES), np.int64), np.zeros(2, np.int64)
    return State(cells, rates, sums, clock, rng.view(np.uint64), place, queue)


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
    reactions, segment = len(course.deltas), state.place[_SEGMENT, lane]
    left = state.clock[_TARGET, lane] - state.sums[reactions - 1, lane]
    action = onset(table, theta, state.clock[_NOW, lane] - course.added)
    for j in range(reactions):
        above = rate(table, theta, j, course.excess[segment, j] * action) - state.rates[j, lane]
        left -= above * state.cells[table.reactions[j, tb.PARENT], lane]
        if left < 0.0:
            for i in range(2):
                state.cells[course.touched[j, i], lane] += course.deltas[j, i]
            return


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
    """Run up to `rounds` events in each lane, adding counts to out [rows, K]. True when done."""
    cells, rates, sums, clock, rng = state.cells, state.rates, state.sums, state.clock, state.rng
    parents, touched, deltas = course.parents, course.touched, course.deltas
    for lane in range(LANES):
        if not state.queue[1] >> lane & 1:
            _next_segment(course, todo, state, lane, out)
    while rounds > 0 and state.queue[1]:
        busy, stopped = state.queue[1], 0
        while rounds > 0 and not stopped:
            rounds -= 1
            total = load(rates, 0) * load(cells, parents[0])
            store(sums, 0, total)
            for j in range(1, len(parents)):
                total = total + load(rates, j) * load(cells, parents[j])
                store(sums, j, total)
            target = uniform(rng) * total
            now = load(clock, _NOW) - log(uniform(rng)) / total
            store(clock, _NOW, now)
            store(clock, _TARGET, target)
            in_time = now < load(clock, _END)
            before = in_time ^ in_time
            for j in range(len(deltas)):
                below = (target < load(sums, j)) & in_time
                fired, before = below ^ before, below
                first, second = touched[j, 0], touched[j, 1]
                store(cells, first, load(cells, first) + where(fired, deltas[j, 0]))
                if second != first:
                    store(cells, second, load(cells, second) + where(fired, deltas[j, 1]))
            stopped = busy & ~lanes_of(before)
        for lane in range(LANES):
            if stopped >> lane & 1:
                if not clock[_NOW, lane] < clock[_END, lane]:
                    _next_segment(course, todo, state, lane, out)
                elif len(parents) > len(deltas):
                    _thin(table, theta, course, state, lane)
    return bool(state.queue[1] == 0)
