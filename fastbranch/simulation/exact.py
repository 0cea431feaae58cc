"""Exact simulation: lays the work out for the Gillespie kernel."""

from __future__ import annotations

import math
import threading
from dataclasses import replace
from functools import cache, partial

import numpy as np

from fastbranch import parallel
from fastbranch.data.schedule import first_added, level_at
from fastbranch.kernels import tables as tb
from fastbranch.kernels.gillespie import Populations, Segments, advance, encode, new_state
from fastbranch.kernels.lanes import WIDE_LANES
from fastbranch.kernels.moments import rates_at
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.simulation.batch import Batch

_ROUNDS = 20_000_000  # over the number of reactions: the work after which Ctrl-C is heard
# The work is cut into about this many pieces. More balance the load better, and each costs a start.
_PIECES = 200
_SMALLEST_PIECE = 50_000  # events
COST_GRID = 33  # the times over which the expected events are summed; a rough figure is enough
# Where a delayed onset is cut into segments, as k (t - t0): at each 48th of its logistic rise, and
# a few times in each tail. The less a rate changes in a segment, the fewer events are thinned out.
_ONSET_CUTS = np.r_[-16, -8, -6, np.log(np.arange(1, 48) / np.arange(47, 0, -1)), 5, 6, 8, 11, 16]


def expected_events(compiled: Compiled, theta: Floats, batch: Batch) -> Floats:
    """Roughly how many events each well of a batch takes."""
    times = np.linspace(0, batch.times[-1], COST_GRID)
    cells = batch.cells.sum(axis=1)
    mix = batch.cells.sum(axis=0) / max(cells.sum(), 1)
    means = compiled.moments(theta, batch.arm, times, mix)[0]
    rates = np.maximum(compiled.rates(theta, 0.0), compiled.rates(theta, batch.arm.peak))
    with np.errstate(all="ignore"):
        flow = means[:, compiled.table.reactions[:, tb.PARENT]] @ rates
        events = cells * np.trapezoid(flow, times)
    return np.where(np.isnan(events), np.inf, events)


def run(
    compiled: Compiled,
    theta: Floats,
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
    segments, spans = _segments(compiled, theta, batches)
    pieces = _pieces(batches, events, spans, rng)
    piece_count = len(pieces.cells)
    table = replace(compiled.table, types=compiled.size)  # one compiled form serves every K

    def work(abandoned: threading.Event) -> Floats:
        """Take pieces until none is left. Each thread adds up its own."""
        state = new_state(compiled.size, len(segments.parents))
        out = np.zeros((size, compiled.size))
        rounds = _ROUNDS // len(segments.parents)
        while True:
            finished = advance(table, theta, segments, pieces, state, rounds, out)
            if finished or abandoned.is_set():
                return out
            if progress:
                progress(min(int(pieces.taken[0]), piece_count), piece_count)

    jobs = min(parallel.workers(n_jobs), math.ceil(piece_count / WIDE_LANES))
    return np.asarray(sum(parallel.together([work] * jobs)))


def _pieces(
    batches: list[Batch], events: list[Floats], spans: tb.Ints, rng: np.random.Generator
) -> Populations:
    """Split the wells into pieces, each with its own seed, and put the costliest first."""
    # For each well:
    cells = np.concatenate([batch.cells for batch in batches])
    rows = np.concatenate([batch.rows for batch in batches])
    spans = np.repeat(spans, [len(batch.rows) for batch in batches], axis=0)
    cost = np.concatenate(events)
    events_per_piece = max(cost.sum() / _PIECES, _SMALLEST_PIECE)
    pieces = np.ceil(cost / events_per_piece).clip(1).astype(np.int64)

    # For each piece:
    well = np.repeat(np.arange(len(cost)), pieces)
    place_in_well = np.arange(len(well)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    # Over i = 0 to n - 1, (cells + i) // n adds up to exactly `cells`.
    piece_cells = (cells[well] + place_in_well[:, None]) // pieces[well, None]
    seeds = rng.integers(2**64, size=(len(well), 4), dtype=np.uint64)
    order = np.argsort(-(cost / pieces)[well], kind="stable")
    return Populations(
        cells=np.asarray(piece_cells[order], float),
        segments=spans[well[order]],
        outputs=rows[well[order]],
        seeds=seeds[order],
        taken=np.zeros(1, np.int64),
    )


def _segments(compiled: Compiled, theta: Floats, batches: list[Batch]) -> tuple[Segments, tb.Ints]:
    """The segments of every batch, and where each batch's begin and end.

    Within a step of the schedule the rates are monotone, so their values at the two ends of a
    segment bound them. Under a delayed onset, a segment holds the lower bounds, and for each type
    a band as wide as its rates may lie above those. The kernel thins the events in a band.
    """
    table = compiled.table
    parents = table.reactions[:, tb.PARENT]
    steepness = compiled.option(theta, tb.ONSET_K)
    delayed = steepness > 0
    onset_cuts = compiled.option(theta, tb.ONSET_T0) + _ONSET_CUTS / steepness if delayed else ()

    cached_rates = cache(partial(rates_at, table, theta))
    ends, counted, rates, actions, additions = [], [], [], [], []
    edges = [0]  # the first segment of each batch, and last the number of segments
    for batch in batches:
        schedule = batch.arm.schedule
        added = first_added(schedule)
        cuts = [*(time for time, _ in schedule.steps), *(added + cut for cut in onset_cuts)]
        count_times = set(batch.times.tolist())
        begin = 0.0
        for end in sorted(count_times.union(cut for cut in cuts if 0 < cut < batch.times[-1])):
            dose = batch.arm.dose * level_at(schedule, begin)
            at_begin, in_full = cached_rates(dose, begin - added if delayed else 0.0)
            if delayed:
                at_end, _ = cached_rates(dose, end - added)
                bands = np.bincount(parents, abs(at_end - at_begin), compiled.size)
                rates.append(np.r_[np.minimum(at_begin, at_end), bands])
            else:
                rates.append(at_begin)
            ends.append(end)
            counted.append(end in count_times)
            actions.append(in_full)
            additions.append(added)
            begin = end
        edges.append(len(ends))

    band_parents = np.arange(compiled.size if delayed else 0)
    parents = np.r_[parents, band_parents].astype(np.int64)
    segments = Segments(
        parents=parents,
        codes=encode(table.change),
        ends=np.array(ends),
        counted=np.array(counted, np.int64),
        rates=np.array(rates),
        busiest=(np.array(rates) @ np.eye(compiled.size)[parents]).max(axis=1),
        in_full=np.array(actions),
        added=np.array(additions),
    )
    return segments, np.column_stack([edges[:-1], edges[1:]]).astype(np.int64)
