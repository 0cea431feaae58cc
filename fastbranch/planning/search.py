"""The search for a design that gives precise parameters, and that a laboratory can run.

Doses are 0 and a twofold dilution series, wells are dealt out in lots, and scans lie on a grid of
round times. From an even design, lots and scans are moved for as long as that helps.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from fastbranch.data.design import Design, arms_in
from fastbranch.kernels.tables import Floats
from fastbranch.planning.forecast import Assessment
from fastbranch.planning.information import Scenarios, Well
from fastbranch.verdict.limits import MIN_DOSES, MIN_REPLICATES

_DOSES_IF_ROOM = 6  # fewer would leave little with which to check the shape of a dose response
_WELLS_FOR_ROOM = 24  # a plate with this many wells has room for those doses
_MAX_DOSES = 12  # with the control; the search tries every pair of doses
_LOTS = 48  # that the wells are split into; more give finer designs and a longer search
_MOVABLE_SCANS = 24  # more than this are left evenly spaced
_GRID_STEPS = 30  # at least, from the first scan to the last
_SCENARIOS = 24  # at most; more give a steadier merit and a slower search
_ENTRIES = 2.5e7  # of matrices in memory, which can leave room for fewer scenarios
_ROUNDS = 3  # of moving wells and then scans, at most
_GAIN = 2e-4  # in merit, that a move must bring
# Steps between scans that are round numbers of hours.
_ROUND_STEPS = (0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24)


class Budget(NamedTuple):
    """What a proposed design may use."""

    wells: int  # in an end-point assay, for each scan
    scans: int
    duration: float
    min_dose: float
    max_dose: float


def propose(scenarios: Scenarios, like: Design, budget: Budget) -> Design:
    """A design with the cells, schedule, kind of assay and first scan of `like`."""
    like = dataclasses.replace(like, marker_times=())
    search = _Search(scenarios, like, budget)
    for _ in range(_ROUNDS):
        search.move_wells()
        if not search.move_scans():
            break
    used = search.replicates > 0
    return dataclasses.replace(
        like,
        doses=search.doses[used].tolist(),
        times=search.grid[list(search.scans)].tolist(),
        replicates=search.replicates[used].tolist(),
    )


class _Search:
    """A design that is improved move by move.

    It has `replicates` wells at each of `doses`, none if that is unused, and `scans` are places in
    the `grid` of times. The merit is `Assessment.merit`.
    """

    def __init__(self, scenarios: Scenarios, like: Design, budget: Budget) -> None:
        self.doses = _doses(budget)
        self.grid = _grid(like.times[0], budget)

        # Start with evenly spaced scans. No gap may grow beyond a quarter of the duration.
        even = np.linspace(0, len(self.grid) - 1, budget.scans).round().astype(int)
        self.scans = tuple(even.tolist())
        self._longest_gap = max((len(self.grid) - 1) // 4, int(np.diff(even).max()))

        # Start with the wells spread evenly, and any that are left over among the controls.
        self._lot = max(1, budget.wells // _LOTS)
        self._fewest_wells = max(MIN_REPLICATES, self._lot)
        n_doses = min(len(self.doses), budget.wells // self._fewest_wells)
        wanted_doses = _DOSES_IF_ROOM if budget.wells >= _WELLS_FOR_ROOM else MIN_DOSES
        self._fewest_doses = min(n_doses, wanted_doses)
        self.replicates = np.zeros(len(self.doses), int)
        chosen = np.linspace(0, len(self.doses) - 1, n_doses).round().astype(int)
        self.replicates[chosen] = budget.wells // n_doses
        self.replicates[0] += budget.wells % n_doses

        entries_per_scenario = len(self.doses) * len(self.grid) ** 2 * len(scenarios.width)
        self._scenarios = scenarios[: int(np.clip(_ENTRIES / entries_per_scenario, 2, _SCENARIOS))]
        dense = dataclasses.replace(
            like, doses=self.doses.tolist(), times=self.grid.tolist(), replicates=1
        )
        self._wells = [Well(self._scenarios, dense, arm) for arm in arms_in(dense)]
        self._information = lru_cache(256)(self._of_dose)
        self._best_merit = self._merit(self.replicates, self.scans)

    def move_wells(self) -> None:
        """Move wells from one dose to another until no such move helps."""
        improved = True
        while improved:
            improved = False
            for giver, taker in permutations(range(len(self.doses)), 2):
                for replicates in self._transfers(giver, taker):
                    if self._accept(replicates, self.scans):
                        improved = True
                        break

    def move_scans(self) -> bool:
        """One pass over the scans between the first and the last. Says whether any moved."""
        before = self.scans
        for i in range(1, len(before) - 1):
            for shift in (-1, 1):
                scans = self._shifted(i, shift)
                while scans and self._accept(self.replicates, scans):
                    scans = self._shifted(i, shift)
        return self.scans != before

    def _transfers(self, giver: int, taker: int) -> Iterator[np.ndarray]:
        """All of one dose's wells, half of them, or one lot, given to another."""
        held = int(self.replicates[giver])
        amounts = {held, held // self._lot // 2 * self._lot, self._lot, self._fewest_wells}
        for amount in sorted((n for n in amounts if 0 < n <= held), reverse=True):
            moved = self.replicates.copy()
            moved[giver] -= amount
            moved[taker] += amount
            used = moved[moved > 0]
            has_controls = moved[0] > 0
            if (
                has_controls
                and used.min() >= self._fewest_wells
                and len(used) >= self._fewest_doses
            ):
                yield moved

    def _shifted(self, i: int, shift: int) -> tuple[int, ...]:
        """Scan i moved by a step, pushing or pulling its neighbours; empty if there is no room."""
        scans = list(self.scans)
        scans[i] += shift
        for side in (-1, 1):
            fixed_end = 0 if side < 0 else len(scans) - 1
            for j in range(i + side, fixed_end, side):
                gap = np.clip(side * (scans[j] - scans[j - side]), 1, self._longest_gap)
                scans[j] = scans[j - side] + side * int(gap)
        gaps = np.diff(scans)
        return tuple(scans) if gaps.min() >= 1 and gaps.max() <= self._longest_gap else ()

    def _accept(self, replicates: np.ndarray, scans: tuple[int, ...]) -> bool:
        """Move to this design if it is better, and say whether it was."""
        merit = self._merit(replicates, scans)
        is_better = merit > self._best_merit + _GAIN
        if is_better:
            self.replicates, self.scans, self._best_merit = replicates, scans, merit
        return is_better

    def _merit(self, replicates: np.ndarray, scans: tuple[int, ...]) -> float:
        parts = [self._information(i, n, scans) for i, n in enumerate(replicates.tolist()) if n]
        return Assessment(self._scenarios, np.sum(parts, axis=0)).merit

    def _of_dose(self, i: int, replicates: int, scans: tuple[int, ...]) -> Floats:
        return self._wells[i].information(scans, replicates)


def _doses(budget: Budget) -> Floats:
    """0 and a dilution series from the highest dose: twofold, unless that gives too few or many."""
    doublings = math.log2(budget.max_dose / budget.min_dose) + 1e-9
    if doublings < _DOSES_IF_ROOM - 2:
        series = np.geomspace(budget.max_dose, budget.min_dose, _DOSES_IF_ROOM - 1)
    else:
        fold = max(2, math.ceil(2 ** (doublings / (_MAX_DOSES - 1))))
        steps = min(int(doublings / math.log2(fold)) + 1, _MAX_DOSES - 1)
        series = budget.max_dose / float(fold) ** np.arange(steps)
    return np.unique([0, budget.max_dose, *(float(f"{dose:.4g}") for dose in series[1:])])


def _grid(first: float, budget: Budget) -> Floats:
    """About 36 round times, or just the scans if they are many."""
    span = budget.duration - first
    if budget.scans > _MOVABLE_SCANS:
        times = np.linspace(first, budget.duration, budget.scans)
    else:
        # Outside the spans that `_ROUND_STEPS` suit, they are scaled by a power of ten.
        unit = 1.0 if 3 <= span <= 1000 else 10.0 ** math.floor(math.log10(span / _GRID_STEPS))
        step = unit * max(
            step for step in _ROUND_STEPS if step * unit <= span / _GRID_STEPS * (1 + 1e-9)
        )
        # The multiples of the step that are about half a step or more from both ends.
        times = np.arange(math.ceil(first / step + 0.5), budget.duration / step - 0.49) * step
        times = np.r_[first, times, budget.duration]
    return np.array([first, *(float(f"{time:.10g}") for time in times[1:-1]), budget.duration])
