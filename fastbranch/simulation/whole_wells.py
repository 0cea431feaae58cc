"""Simulation of models whose divisions lag or crowd: lays the work out, one well at a time."""

from __future__ import annotations

import numpy as np

from fastbranch import parallel
from fastbranch.data.schedule import Schedule, first_added, level_at, peak_level
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.kernels.wells import exact_steps, leaping_steps
from fastbranch.model.compiled import Compiled
from fastbranch.simulation.batch import Batch
from fastbranch.simulation.exact import COST_GRID

_STEPS = 200_000  # in one call of a kernel: a fraction of a second, after which Ctrl-C is heard
# An event takes about this many times as long as in the simulator of independent cells, for which
# the limits on events and the estimates of time are set.
_COST = 10
_OVERFLOWING = 1e100  # events from which a well counts as endless


def expected_events(compiled: Compiled, theta: Floats, schedule: Schedule, batch: Batch) -> Floats:
    """Roughly how much work each well of a batch takes, in events of `exact`."""
    times = np.linspace(0, batch.times[-1], COST_GRID)
    cells = batch.cells.sum(axis=1)
    count = cells.mean() / compiled.option(theta, tb.SCALE)
    logs, shares = compiled.curve(theta, batch.dose, times, schedule, count)
    peak_dose = batch.dose * peak_level(schedule)
    rates = np.maximum(compiled.rates(theta, 0.0), compiled.rates(theta, peak_dose))
    with np.errstate(all="ignore"):
        flow = np.exp(logs) * (shares[:, compiled.table.reactions[:, tb.PARENT]] @ rates)
        events = _COST * cells * np.trapezoid(flow, times)
    return np.where(events < _OVERFLOWING, events, np.inf)


def run(
    compiled: Compiled,
    theta: Floats,
    schedule: Schedule,
    batches: list[Batch],
    exactly: bool,
    rng: np.random.Generator,
    n_jobs: int,
    progress: parallel.Progress,
) -> Floats:
    """The cells [rows of the screen, K]. Each well has its own random numbers."""
    advance = exact_steps if exactly else leaping_steps
    table = compiled.table._replace(types=compiled.size)  # one compiled form serves every K
    seed = parallel.seed_of(rng)
    added = first_added(schedule)
    changes = [time for time, _ in schedule.steps]
    out = np.empty((sum(len(batch.rows) * len(batch.times) for batch in batches), compiled.size))

    def grow(task: tuple[Batch, int]) -> None:
        batch, well = task
        row = int(batch.rows[well])
        cells = batch.cells[well].copy()
        well_rng = parallel.stream(seed, row)
        now = 0.0
        for i, time in enumerate(batch.times.tolist()):
            while now < time:
                end = min([time, *(change for change in changes if change > now)])
                dose = batch.dose * level_at(schedule, now)
                now = advance(table, theta, dose, added, now, end, cells, well_rng, _STEPS)
            out[row + i] = cells

    wells = [(batch, well) for batch in batches for well in range(len(batch.rows))]
    parallel.run(grow, wells, n_jobs, progress)
    return out
