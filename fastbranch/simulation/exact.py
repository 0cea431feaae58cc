"""Exact simulation: lays the work out for the Gillespie kernel."""

from __future__ import annotations

import threading
from functools import cache, partial

import numpy as np

from fastbranch import parallel
from fastbranch.data.schedule import Schedule, first_added, level_at, peak_level
from fastbranch.kernels import tables as tb
from fastbranch.kernels.gillespie import Populations, Segments, advance, encode, new_state
from fastbranch.kernels.lanes import WIDE_LANES
from fastbranch.kernels.moments import rates_at
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.simulation.batch import Batch

_ROUNDS = 20_000_000  # over the number of reactions: the work after which Ctrl-C is heard
_PIECES = 200
_SMALLEST_PIECE = 50_000  # events
_ONSET_CUTS = np.r_[-16, -8, -6, np.log(np.arange(1, 48) / np.arange(47, 0, -1)), 5, 6, 8, 11, 16]


def expected_events(compiled: Compiled, theta: Floats, schedule: Schedule, batch: Batch) -> Floats:
    """Roughly how many events each well of a batch takes."""
    times, cells = np.linspace(0, batch.times[-1], 33), batch.cells.sum(axis=1)
    mix = batch.cells.sum(axis=0) / max(cells.sum(), 1)
    means = compiled.moments(theta, batch.dose, times, schedule, mix)[0]
    top = batch.dose * peak_level(schedule)
    rates = np.maximum(compiled.rates(theta, 0.0), compiled.rates(theta, top))
    with np.errstate(all="ignore"):
        flow = means[:, compiled.table.reactions[:, tb.PARENT]] @ rates
        events = cells * np.trapezoid(flow, times)
    return np.where(np.isnan(events), np.inf, events)


def run(
    compiled: Compiled,
    theta: Floats,
    schedule: Schedule,
    batches: list[Batch],
    events: list[Floats],
    size: int,
    rng: np.random.Generator,
    n_jobs: int,
    progress: parallel.Progress,
) -> Floats:
    """The cells [size, K] in the rows of the screen that the batches have, and 0 in the others.

    Cells do not interact, so a costly well is split into pieces that are simulated apart and
    added up. That keeps every lane and worker busy.
    """
    segments, spans = _segments(compiled, theta, schedule, batches)
    cells, cost = np.concatenate([b.cells for b in batches]), np.concatenate(events)
    spans = np.repeat(spans, [len(b.rows) for b in batches], axis=0)
    pieces = np.ceil(cost / max(cost.sum() / _PIECES, _SMALLEST_PIECE)).clip(1).astype(np.int64)
    well = np.repeat(np.arange(len(cost)), pieces)
    number = np.arange(len(well)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    split = (cells[well] + number[:, None]) // pieces[well, None]
    rows = np.concatenate([b.rows for b in batches])
    seeds = rng.integers(2**64, size=(len(well), 4), dtype=np.uint64)
    order = np.argsort(-(cost / pieces)[well], kind="stable")
    table = compiled.table._replace(types=compiled.size)  # one compiled form serves every K
    todo = Populations(
        np.asarray(split[order], float),
        spans[well[order]],
        rows[well[order]],
        seeds[order],
        np.zeros(1, np.int64),
    )

    def work(abandoned: threading.Event) -> Floats:
        state, out = (
            new_state(compiled.size, len(segments.parents)),
            np.zeros((size, compiled.size)),
        )
        rounds = _ROUNDS // len(segments.parents)
        while not (advance(table, theta, segments, todo, state, rounds, out) or abandoned.is_set()):
            if progress:
                progress(min(int(todo.taken[0]), len(order)), len(order))
        return out

    jobs = min(parallel.workers(n_jobs), -(-len(order) // WIDE_LANES))
    return np.asarray(sum(parallel.together(work, jobs)))


def _segments(
    compiled: Compiled, theta: Floats, schedule: Schedule, batches: list[Batch]
) -> tuple[Segments, tb.Ints]:
    """The segments of every batch, and where each batch's begin and end.

    Within a step of the schedule the rates are monotone, so their values at the two ends of a
    segment bound them.
    """
    table, added = compiled.table, first_added(schedule)
    parents, k = table.reactions[:, tb.PARENT], compiled.option(theta, tb.ONSET_K)
    cuts, at = [time for time, _ in schedule.steps], cache(partial(rates_at, table, theta))
    if k > 0:
        cuts += (added + compiled.option(theta, tb.ONSET_T0) + _ONSET_CUTS / k).tolist()
    ends, counted, rates, excesses, spans = [], [], [], [], [0]
    for batch in batches:
        begin, counts = 0.0, set(batch.times.tolist())
        for end in sorted(counts.union(cut for cut in cuts if 0 < cut < batch.times[-1])):
            dose = batch.dose * level_at(schedule, begin)
            low, excess = at(dose, begin - added if k > 0 else 0.0)
            if k > 0:
                last = at(dose, end - added)[0]
                band = np.bincount(parents, abs(last - low), compiled.size)
                low = np.r_[np.minimum(low, last), band]
            ends.append(end)
            counted.append(end in counts)
            rates.append(low)
            excesses.append(excess)
            begin = end
        spans.append(len(ends))
    parents = np.r_[parents, np.arange(compiled.size if k > 0 else 0)].astype(np.int64)
    segments = Segments(
        parents,
        encode(table.change),
        np.array(ends),
        np.array(counted, np.int64),
        np.array(rates),
        (np.array(rates) @ np.eye(compiled.size)[parents]).max(axis=1),
        np.array(excesses),
        added,
    )
    return segments, np.column_stack([spans[:-1], spans[1:]]).astype(np.int64)
