"""Simulation of crowded wells and of drugs that fade: lays the work out, one well at a time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastbranch import parallel
from fastbranch.data.schedule import first_added
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.kernels.wells import change_medium, exact_steps, leaping_steps
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import options_of
from fastbranch.simulation.batch import Batch
from fastbranch.simulation.exact import COST_GRID
from fastbranch.simulation.plate_noise import by_chance

_STEPS = 200_000  # in one call of a kernel: a fraction of a second, after which Ctrl-C is heard
# An event takes about this many times as long as in the simulator of independent cells, for which
# the limits on events and the estimates of time are set.
_COST = 10
_OVERFLOWING = 1e100  # events from which a well counts as endless
_OPTIONS = ("capacity", "lag", "k_on", "k_decay", "wash", "wash_drug")  # that `exact` lacks


def is_needed(compiled: Compiled) -> bool:
    """Whether a model has anything that only this simulator can follow."""
    return not options_of(compiled.model).isdisjoint(_OPTIONS)


def expected_events(compiled: Compiled, theta: Floats, batch: Batch) -> Floats:
    """Roughly how much work each well of a batch takes, in events of `exact`."""
    times = np.linspace(0, batch.times[-1], COST_GRID)
    cells = batch.cells.sum(axis=1)
    count = cells.mean() / compiled.option(theta, tb.SCALE)
    logs, shares = compiled.curve(theta, batch.arm, times, count)
    rates = np.maximum(compiled.rates(theta, 0.0), compiled.rates(theta, batch.arm.peak))
    with np.errstate(all="ignore"):
        flow = np.exp(logs) * (shares[:, compiled.table.reactions[:, tb.PARENT]] @ rates)
        events = _COST * cells * np.trapezoid(flow, times)
    return np.where(events < _OVERFLOWING, events, np.inf)


def run(
    compiled: Compiled,
    theta: Floats,
    batches: list[Batch],
    exactly: bool,
    rng: np.random.Generator,
    n_jobs: int,
    progress: parallel.Progress,
) -> Floats:
    """The cells [rows of the screen, K]. Each well has its own random numbers."""
    advance = exact_steps if exactly else leaping_steps
    table = replace(compiled.table, types=compiled.size)  # one compiled form serves every K
    seed = parallel.seed_of(rng)
    out = np.empty((sum(len(batch.rows) * len(batch.times) for batch in batches), compiled.size))

    def grow(task: tuple[Batch, int]) -> None:
        batch, well = task
        row = int(batch.rows[well])
        cells = batch.cells[well].copy()
        well_rng = parallel.stream(seed, row)
        steps = compiled.steps(batch.arm.schedule).tolist()
        added = first_added(batch.arm.schedule) if batch.arm.dose else tb.NEVER
        drug, in_full = np.zeros((2, 2 * len(table.reactions)))
        now = 0.0
        for i, time in enumerate(batch.times.tolist()):
            while now < time:
                if steps and steps[0][tb.BEGINS] <= now:
                    _, level, renewed = steps.pop(0)
                    medium = batch.arm.dose * level, renewed, added, in_full
                    staying = change_medium(table, theta, medium, now, drug)
                    if now > 0 and staying < 1:
                        cells = by_chance(cells, staying, well_rng)
                end = min(time, steps[0][tb.BEGINS]) if steps else time
                now = advance(table, theta, medium, now, end, cells, drug, well_rng, _STEPS)
            out[row + i] = cells

    wells = [(batch, well) for batch in batches for well in range(len(batch.rows))]
    parallel.run(grow, wells, n_jobs, progress)
    return out
