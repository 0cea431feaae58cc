"""Simulated screens: the branching process, then what the plate and the counter add to it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import compress, pairwise

import numpy as np

from fastbranch import parallel
from fastbranch.data.design import Design, blank_screen
from fastbranch.data.screen import (
    Screen,
    changed_screen,
    marked_fractions,
    well_edges,
    well_of_rows,
)
from fastbranch.errors import InputError, suggest
from fastbranch.kernels import tables as tb
from fastbranch.kernels.rates import drift_integral
from fastbranch.kernels.tables import Floats
from fastbranch.model import noise
from fastbranch.model.compiled import Compiled, at_values
from fastbranch.model.model import Model, is_number, options_of
from fastbranch.simulation import exact, log_noise, marker_noise, whole_wells
from fastbranch.simulation.batch import Batch

MAX_EVENTS = 5e10
_EXACT_REFITS = 2e8  # events in a screen for a bootstrap; larger ones are approximate
# Events in a well. So few cost little more than approximating, which is poor among few cells.
_ALWAYS_EXACT = 1e5
_EVENTS_PER_SECOND = 2e8  # a round figure, only for the message
_OVERFLOW = "these rates make the counts overflow; check their units"
_LOG_NOISE_OF_COUNTS = {term.name for term in noise.TERMS} - set(tb.COMMON_OPTIONS)


def simulate(
    model: Model,
    params: Mapping[str, float],
    design: Design,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    *,
    method: str = "exact",
    max_events: float = MAX_EVENTS,
    progress: parallel.Progress = None,
) -> Screen:
    """Simulate a screen: the branching process, and then what the plate and the counter add.

    Parameters
    ----------
    model : Model
        The types, reactions and parameters.
    params : mapping
        A value for each free parameter. Values may lie outside the search bounds.
    design : Design
        The doses, times and wells.
    rng : int, numpy.random.Generator or None
        The seed.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. It does not change the result.
    method : {"exact", "approximate"}, default "exact"
        Event by event, or by steps whose cost does not grow with the number of cells.
    max_events : float, default 5e10
        An exact simulation that is expected to take more events is refused.
    progress : callable, optional
        Called with the work done and the total.

    Returns
    -------
    Screen
        The simulated counts, with fractions at the design's `marker_times`.

    Raises
    ------
    InputError
        If a value is missing or not valid, the counts overflow, or there would be too many events.

    Examples
    --------
    >>> import fastbranch as fb
    >>> dividing = fb.Model(["s"], [fb.Reaction("division", "s")], {"alpha_s": (0, 1)})
    >>> design = fb.Design(doses=[0], times=[0, 24], replicates=3, cells=1000)
    >>> fb.simulate(dividing, {"alpha_s": 0.03}, design, rng=0)
    Screen('simulated': 1 doses, 3 wells, 2 times, 6 counts)
    """
    if not isinstance(model, Model) or not isinstance(design, Design):
        raise InputError("pass a Model, its parameters and a Design, in that order")
    if method not in ("exact", "approximate"):
        raise InputError(suggest("method", method, ("exact", "approximate")))
    if not (max_events == np.inf or (is_number(max_events) and max_events > 0)):
        raise InputError("max_events must be a number above 0")
    parallel.workers(n_jobs)
    blank = blank_screen(design)
    plate = Plate(*at_values(model, params), blank, parallel.stream(parallel.seed_of(rng)))
    plate.fill_wells(np.full(blank.wells, float(design.cells)))
    if method == "exact" and not (events := plate.events()) <= max_events:
        raise InputError(
            f"an exact simulation would take about {events:.2g} events, or "
            f"{events / _EVENTS_PER_SECOND / 3600:.2g} hours on one core. Use --method approximate "
            f"(method='approximate'), or raise --max-events (max_events) from {max_events:.2g}"
        )
    return plate.count(plate.grow(method == "exact", n_jobs, progress))


def simulate_like(
    compiled: Compiled, theta: Floats, screen: Screen, likelihood: str, rng: np.random.Generator
) -> Screen:
    """A screen with the same wells, first counts and gaps, as a likelihood of counts has it."""
    averaged = likelihood == "lln-averaged"
    screen = changed_screen(screen, ~(np.isnan(screen.count) & np.isnan(marked_fractions(screen))))
    if screen.endpoint:
        cells = np.full(screen.wells, compiled.option(theta, tb.N0))
    else:
        counted = np.flatnonzero(~np.isnan(screen.count))
        wells, first = np.unique(well_of_rows(screen)[counted], return_index=True)
        first = counted[first]
        seeded = screen.count[first]
        for dose in np.unique(screen.dose[first]):
            here = screen.dose[first] == dose
            times, index = np.unique(np.r_[0, screen.time[first][here]], return_inverse=True)
            means = compiled.moments(theta, dose, times, screen.schedule, averaged=averaged)[0]
            seeded[here] /= means.sum(1)[index[1:]]
        cells = np.full(screen.wells, np.median(seeded))  # for wells that were only harvested
        cells[wells] = seeded
    plate = Plate(compiled, theta, screen, rng)
    plate.fill_wells(cells * compiled.option(theta, tb.SCALE))
    if likelihood != "clt":
        return plate.count(plate.expected(averaged), by_chance=False)
    return plate.count(plate.grow(plate.events() <= _EXACT_REFITS))


class Plate:
    """One simulation of the wells and times of `layout`."""

    def __init__(
        self, compiled: Compiled, theta: Floats, layout: Screen, rng: np.random.Generator
    ) -> None:
        self.compiled, self.layout, self.rng = compiled, layout, rng
        self.option = dict(zip(tb.OPTIONS, theta[compiled.table.options], strict=True))
        self.theta = theta.copy()  # of the cells themselves: drift acts on the counts
        self.theta[compiled.table.options[[tb.DRIFT1, tb.DRIFT2]]] = 0
        self.batches: list[Batch] = []
        self._events: list[Floats] = []

    def fill_wells(self, cells: Floats) -> None:
        """Fill the wells. Shares are rounded at random, so that a rare type keeps its mean."""
        layout, rng = self.layout, self.rng
        if layout.endpoint:
            cells = cells * (1 + self.option["cv_first"] * rng.normal(size=len(cells))).clip(0)
        shares = np.cumsum(np.r_[0, self.compiled.mix(self.theta).clip(0)])
        marks = np.outer(np.round(cells), shares / shares[-1]) + rng.random((len(cells), 1))
        by_type = np.diff(np.floor(marks))
        alike = defaultdict(list)
        for well, (lo, hi) in enumerate(pairwise(well_edges(layout).tolist())):
            alike[layout.dose[lo], layout.time[lo:hi].tobytes()].append(well)
        self.batches = [
            Batch(float(dose), np.frombuffer(times), by_type[wells], well_edges(layout)[wells])
            for (dose, times), wells in alike.items()
        ]

    def events(self) -> float:
        """The expected number of events."""
        simulator = whole_wells if self.compiled.modulated else exact
        self._events = self._events or [
            simulator.expected_events(self.compiled, self.theta, self.layout.schedule, batch)
            for batch in self.batches
        ]
        return float(sum(events.sum() for events in self._events))

    def grow(self, exactly: bool, n_jobs: int = 1, progress: parallel.Progress = None) -> Floats:
        """The true cells [rows of the layout, K]."""
        model = self.compiled, self.theta, self.layout.schedule
        if self.events() == np.inf:
            raise InputError(_OVERFLOW)
        if self.compiled.modulated:
            return whole_wells.run(*model, self.batches, exactly, self.rng, n_jobs, progress)
        cheap = [exactly or events.max() <= _ALWAYS_EXACT for events in self._events]
        out = np.zeros((len(self.layout.time), self.compiled.size))
        if any(cheap):
            batches, events = (
                list(compress(self.batches, cheap)),
                list(compress(self._events, cheap)),
            )
            out += exact.run(*model, batches, events, len(out), self.rng, n_jobs, progress)
        if not all(cheap):
            from fastbranch.simulation import approximate

            costly = [batch for batch, skip in zip(self.batches, cheap, strict=True) if not skip]
            out += approximate.run(*model, costly, len(out), self.rng)
        return out

    def expected(self, averaged: bool) -> Floats:
        """Like `grow`, without the chance in births and deaths."""
        out, schedule = np.empty((len(self.layout.time), self.compiled.size)), self.layout.schedule
        for dose, times, cells, rows in self.batches:
            means = self.compiled.moments(self.theta, dose, [0, *times], schedule, (), averaged)[0]
            out[np.add.outer(rows, range(len(times)))] = np.multiply.outer(cells.sum(1), means[1:])
        return out

    def count(self, cells: Floats, by_chance: bool = True) -> Screen:
        """Add drift, the noise of wells, doses and the plate, and counting noise.

        A marker errs about each cell `by_chance`, or else about just its expected part of them.
        """
        t, option = self.layout.time, self.option
        drift = drift_integral(option["drift1"], option["drift2"], t)
        model = self.compiled.model
        if model.likelihood == "log" or not options_of(model).isdisjoint(_LOG_NOISE_OF_COUNTS):
            true = cells.sum(axis=1) / option["scale"] * np.exp(drift)
            # The cells' own births and deaths are in `true` already, as is uneven seeding.
            sizes = option | {"turnover": max(0.0, option["turnover"] - self._own_turnover())}
            sizes |= {"cv_first": 0.0} if self.layout.endpoint else {}
            counts = true * np.exp(log_noise.draw(self.layout, sizes | {"c": 0.0}, true, self.rng))
            counts = (counts + option["c"] * self.rng.normal(size=len(counts))).clip(0)
        else:
            counts = self._with_gaussian_noise(cells.sum(axis=1) / option["scale"], drift)
        counts = np.round(counts) if option["scale"] == 1 else counts
        return changed_screen(
            self.layout,
            count=np.where(np.isnan(self.layout.count), np.nan, counts),
            resistant_fraction=self._fractions(cells, by_chance),
            measure="count" if option["scale"] == 1 else "signal",
            notes=(),
        )

    def _fractions(self, cells: Floats, by_chance: bool) -> Floats | None:
        if self.layout.resistant_fraction is None:
            return None
        chances = self.compiled.chances_of_mark(self.theta)
        if by_chance:
            marked = marker_noise.marked_by_chance(cells, chances, self.rng)
        else:
            marked = cells @ chances / np.maximum(cells.sum(axis=1), 1e-300)
        return marker_noise.measured(self.layout, self.option, marked, self.rng)

    def _own_turnover(self) -> float:
        """The `turnover` that the model's births and deaths make, in a fresh well without drug."""
        table, rates = self.compiled.table, self.compiled.rates(self.theta, 0.0)
        parents = self.compiled.mix(self.theta)[table.reactions[:, tb.PARENT]]
        return float(parents * rates @ table.change.sum(axis=1) ** 2 / self.option["scale"])

    def _with_gaussian_noise(self, true: Floats, drift: Floats) -> Floats:
        layout, rng, option = self.layout, self.rng, self.option
        doses, dose = np.unique(layout.dose, return_inverse=True)
        offset = option["sd_well"] * rng.normal(size=layout.wells)[well_of_rows(layout)]
        offset += option["sd_dose"] * rng.normal(size=len(doses))[dose]
        true = true * np.exp(offset * layout.time + drift)
        spread = np.hypot(option["c"], option["cv"] * true)
        if not layout.endpoint:
            counted = np.flatnonzero(~np.isnan(layout.count))
            first = counted[np.unique(well_of_rows(layout)[counted], return_index=True)[1]]
            spread[first] = option["cv_first"] * true[first]
        return np.asarray((true + spread * rng.normal(size=len(true))).clip(0))
