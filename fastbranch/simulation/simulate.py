"""Simulated screens: the branching process, then what the plate and the counter add to it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fastbranch import parallel
from fastbranch.data.design import Design, blank_screen
from fastbranch.data.screen import (
    Screen,
    arm_of_rows,
    arms_of,
    arms_with,
    changed_screen,
    marked_fractions,
    rows_of_arm,
    well_edges,
    well_of_rows,
)
from fastbranch.errors import InputError, suggest
from fastbranch.kernels import tables as tb
from fastbranch.kernels.rates import drift_integral
from fastbranch.kernels.tables import Floats
from fastbranch.model.channels import BETWEEN_PLATES, COUNTS
from fastbranch.model.compiled import Compiled, at_values
from fastbranch.model.model import Model, is_number, options_of
from fastbranch.simulation import exact, plate_noise, whole_wells
from fastbranch.simulation.batch import Batch

MAX_EVENTS = 5e10  # by default; some minutes of one core at `_EVENTS_PER_SECOND`
_EXACT_REFITS = 2e8  # events in a screen for a bootstrap; larger ones are approximate
# Events in a well. So few cost little more than approximating, which is poor among few cells.
_ALWAYS_EXACT = 1e5
_EVENTS_PER_SECOND = 2e8  # a round figure, only for the message
_OVERFLOW = "these rates make the counts overflow; check their units"
# A model that lists any of these has its noise drawn on the scale of log counts.
_LOG_NOISE_OF_COUNTS = {term.name for term in (*COUNTS.terms, BETWEEN_PLATES)} - set(
    tb.COMMON_OPTIONS
)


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
    parallel.workers(n_jobs)  # refuses a bad value before any work
    blank = blank_screen(design)
    compiled, theta = at_values(model, params)
    plate = Plate(compiled, theta, blank, parallel.stream(parallel.seed_of(rng)))
    plate.fill_wells(np.full(blank.wells, float(design.cells)))
    exactly = method == "exact"
    events = plate.events()
    if exactly and not events <= max_events:
        raise InputError(
            f"an exact simulation would take about {events:.2g} events, or "
            f"{events / _EVENTS_PER_SECOND / 3600:.2g} hours on one core. Use --method approximate "
            f"(method='approximate'), or raise --max-events (max_events) from {max_events:.2g}"
        )
    return plate.count(plate.grow(exactly, n_jobs, progress))


def simulate_like(
    compiled: Compiled, theta: Floats, screen: Screen, likelihood: str, rng: np.random.Generator
) -> Screen:
    """A screen with the same wells, first counts and gaps, as a likelihood of counts has it."""
    averaged = likelihood == "lln-averaged"
    empty = np.isnan(screen.count) & np.isnan(marked_fractions(screen))
    screen = changed_screen(screen, ~empty)
    if screen.endpoint:
        cells = np.full(screen.wells, compiled.option(theta, tb.N0))
    else:
        cells = _counts_at_time_zero(compiled, theta, screen, averaged)
    plate = Plate(compiled, theta, screen, rng)
    plate.fill_wells(cells * compiled.option(theta, tb.SCALE))
    if likelihood != "clt":
        return plate.count(plate.expected(averaged), by_chance=False)
    return plate.count(plate.grow(plate.events() <= _EXACT_REFITS))


def _first_counts(screen: Screen) -> tuple[tb.Ints, tb.Ints]:
    """The wells that have a count, and the row of the first count of each."""
    counted = np.flatnonzero(~np.isnan(screen.count))
    wells, first = np.unique(well_of_rows(screen)[counted], return_index=True)
    return wells, counted[first]


def _counts_at_time_zero(
    compiled: Compiled, theta: Floats, screen: Screen, averaged: bool
) -> Floats:
    """Each well's first count, divided by the growth that the model expects until then."""
    wells, rows = _first_counts(screen)
    seeded = screen.count[rows]
    for arm in arms_with(screen, rows):
        in_arm = rows_of_arm(screen, arm)[rows]
        times, index = np.unique(np.r_[0, screen.time[rows][in_arm]], return_inverse=True)
        means = compiled.moments(theta, arm, times, averaged=averaged)[0]
        seeded[in_arm] /= means.sum(1)[index[1:]]
    counts = np.full(screen.wells, np.median(seeded))  # for wells that were only harvested
    counts[wells] = seeded
    return counts


class Plate:
    """One simulation of the wells and times of `layout`.

    Call `fill_wells`, then `grow` or `expected` for the true cells, and pass those to `count`.
    """

    def __init__(
        self, compiled: Compiled, theta: Floats, layout: Screen, rng: np.random.Generator
    ) -> None:
        self.compiled = compiled
        self.layout = layout
        self.rng = rng
        self.option = dict(zip(tb.OPTIONS, theta[compiled.table.options], strict=True))
        self.theta = theta.copy()  # of the cells themselves: drift acts on the counts
        self.theta[compiled.table.options[[tb.DRIFT1, tb.DRIFT2]]] = 0
        self.batches: list[Batch] = []
        self._events: list[Floats] = []
        self._debris = np.zeros(layout.wells)

    def fill_wells(self, cells: Floats) -> None:
        """Fill the wells. Shares are rounded at random, so that a rare type keeps its mean."""
        layout, rng = self.layout, self.rng
        if layout.endpoint:
            cells = cells * (1 + self.option["cv_first"] * rng.normal(size=len(cells))).clip(0)
        mix = self.compiled.mix(self.theta).clip(0)
        self._debris = cells * self.option["debris"]
        cells = (cells - self._debris) * (mix.sum() / (mix @ self.compiled.counted))
        # Lay each well's cells along a line, type after type, and shift the boundaries between
        # the types by one random amount before rounding them down.
        cumulative = np.cumsum(np.r_[0, mix])
        boundaries = np.outer(np.round(cells), cumulative / cumulative[-1])
        by_type = np.diff(np.floor(boundaries + rng.random((len(cells), 1))))

        edges = well_edges(layout)
        alike = defaultdict(list)  # the wells that share an arm and times
        for well, (begin, end) in enumerate(pairwise(edges.tolist())):
            alike[arm_of_rows(layout)[begin], layout.time[begin:end].tobytes()].append(well)
        self.batches = [
            Batch(
                arm=arms_of(layout)[arm],
                times=np.frombuffer(times),
                cells=by_type[wells],
                rows=edges[wells],
            )
            for (arm, times), wells in alike.items()
        ]

    def events(self) -> float:
        """The expected number of events."""
        if not self._events:
            simulator = whole_wells if whole_wells.is_needed(self.compiled) else exact
            self._events = [
                simulator.expected_events(self.compiled, self.theta, batch)
                for batch in self.batches
            ]
        return float(sum(events.sum() for events in self._events))

    def grow(self, exactly: bool, n_jobs: int = 1, progress: parallel.Progress = None) -> Floats:
        """The true cells [rows of the layout, K]."""
        compiled, theta = self.compiled, self.theta
        if self.events() == np.inf:
            raise InputError(_OVERFLOW)
        if whole_wells.is_needed(compiled):
            return whole_wells.run(
                compiled, theta, self.batches, exactly, self.rng, n_jobs, progress
            )

        exact_batches, exact_events, costly_batches = [], [], []
        for batch, events in zip(self.batches, self._events, strict=True):
            if exactly or events.max() <= _ALWAYS_EXACT:
                exact_batches.append(batch)
                exact_events.append(events)
            else:
                costly_batches.append(batch)
        rows = len(self.layout.time)
        out = np.zeros((rows, compiled.size))
        if exact_batches:
            out += exact.run(
                compiled,
                theta,
                exact_batches,
                exact_events,
                rows,
                self.rng,
                n_jobs,
                progress,
            )
        if costly_batches:
            from fastbranch.simulation import approximate  # which loads scipy.stats

            out += approximate.run(compiled, theta, costly_batches, rows, self.rng)
        return out

    def expected(self, averaged: bool) -> Floats:
        """Like `grow`, without the chance in births and deaths."""
        out = np.empty((len(self.layout.time), self.compiled.size))
        for arm, times, cells, rows in self.batches:
            means, _, _ = self.compiled.moments(self.theta, arm, [0, *times], averaged=averaged)
            out[np.add.outer(rows, range(len(times)))] = np.multiply.outer(cells.sum(1), means[1:])
        return out

    def count(self, cells: Floats, by_chance: bool = True) -> Screen:
        """Add drift, the noise of wells, doses and the plate, and counting noise.

        A marker errs about each cell `by_chance`, or else about just its expected part of them.
        """
        option = self.option
        model = self.compiled.model
        cells = cells * self.compiled.counted
        true = (cells.sum(axis=1) + self._debris[well_of_rows(self.layout)]) / option["scale"]
        drift = drift_integral(option["drift1"], option["drift2"], self.layout.time)
        if model.likelihood == "log" or not options_of(model).isdisjoint(_LOG_NOISE_OF_COUNTS):
            counts = self._with_log_noise(true, drift)
        else:
            counts = self._with_gaussian_noise(true, drift)
        counts_whole_cells = option["scale"] == 1
        if counts_whole_cells:
            counts = np.round(counts)
        return changed_screen(
            self.layout,
            count=np.where(np.isnan(self.layout.count), np.nan, counts),
            resistant_fraction=self._fractions(cells, by_chance),
            measure="count" if counts_whole_cells else "signal",
            notes=(),
        )

    def _fractions(self, cells: Floats, by_chance: bool) -> Floats | None:
        """The resistant fraction that a marker shows in each row; None if the layout has none."""
        if self.layout.resistant_fraction is None:
            return None
        chances = self.compiled.chances_of_mark(self.theta)
        marked = plate_noise.by_chance(cells, chances, self.rng) if by_chance else cells * chances
        with np.errstate(all="ignore"):  # an empty well has no fraction
            fractions = marked.sum(axis=1) / cells.sum(axis=1)
        return plate_noise.measured_fractions(self.layout, self.option, fractions, self.rng)

    def _own_turnover(self) -> float:
        """The `turnover` that the model's births and deaths make, in a fresh well without drug."""
        table = self.compiled.table
        rates = self.compiled.rates(self.theta, 0.0)
        parent_shares = self.compiled.mix(self.theta)[table.reactions[:, tb.PARENT]]
        change_in_total = table.change.sum(axis=1)
        return float(parent_shares * rates @ change_in_total**2 / self.option["scale"])

    def _with_log_noise(self, true: Floats, drift: Floats) -> Floats:
        """The counts, with the noise that the likelihood of log counts describes."""
        true = true * np.exp(drift)
        sizes = dict(self.option)
        # The cells' own births and deaths are in `true` already, as is uneven seeding.
        sizes["turnover"] = max(0.0, sizes["turnover"] - self._own_turnover())
        if self.layout.endpoint:
            sizes["cv_first"] = 0.0
        sizes["c"] = 0.0  # it is added to the counts themselves, below
        logs = np.log(
            np.maximum(true, 1 / self.option["scale"])
        )  # no noise is larger than a cell's
        counts = true * np.exp(plate_noise.errors(COUNTS, self.layout, sizes, logs, self.rng))
        return np.asarray((counts + self.option["c"] * self.rng.normal(size=len(counts))).clip(0))

    def _with_gaussian_noise(self, true: Floats, drift: Floats) -> Floats:
        """The counts, with offsets in the growth of each well and dose, and Gaussian errors."""
        layout, rng, option = self.layout, self.rng, self.option
        offset = option["sd_well"] * rng.normal(size=layout.wells)[well_of_rows(layout)]
        offset += option["sd_dose"] * rng.normal(size=len(arms_of(layout)))[arm_of_rows(layout)]
        true = true * np.exp(offset * layout.time + drift)
        spread = np.hypot(option["c"], option["cv"] * true)
        if not layout.endpoint:
            _, first = _first_counts(layout)
            spread[first] = option["cv_first"] * true[first]
        return np.asarray((true + spread * rng.normal(size=len(true))).clip(0))
