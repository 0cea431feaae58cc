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

from fastbranch.data.design import Design
from fastbranch.kernels.tables import Floats
from fastbranch.planning.forecast import Assessment
from fastbranch.planning.information import Scenarios, Well
from fastbranch.verdict.limits import MIN_DOSES, MIN_REPLICATES

_DOSES_IF_ROOM = 6  # fewer would leave little with which to check the shape of a dose response
_MAX_DOSES, _LOTS = 12, 24
_MOVABLE_SCANS = 24  # more than this are left evenly spaced
_SCENARIOS, _ENTRIES = 24, 2.5e7  # at most this many scenarios, and matrix entries in memory
_ROUNDS, _GAIN = 3, 2e-4
_ROUND_STEPS = (0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24)


class Budget(NamedTuple):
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
    def __init__(self, scenarios: Scenarios, like: Design, budget: Budget) -> None:
        self.doses, self.grid = _doses(budget), _grid(like.times[0], budget)
        even = np.linspace(0, len(self.grid) - 1, budget.scans).round().astype(int)
        self.scans = tuple(even.tolist())
        self._longest_gap = max((len(self.grid) - 1) // 4, int(np.diff(even).max()))

        self._lot = max(1, budget.wells // _LOTS // 2)
        self._fewest = max(MIN_REPLICATES, self._lot)
        count = min(len(self.doses), budget.wells // self._fewest)
        self._fewest_doses = min(count, _DOSES_IF_ROOM if budget.wells >= 24 else MIN_DOSES)
        self.replicates = np.zeros(len(self.doses), int)
        chosen = np.linspace(0, len(self.doses) - 1, count).round().astype(int)
        self.replicates[chosen] = budget.wells // count
        self.replicates[0] += budget.wells % count

        size = len(self.doses) * len(self.grid) ** 2 * len(scenarios.width)
        self._scenarios = scenarios[: int(np.clip(_ENTRIES / size, 2, _SCENARIOS))]
        dense = dataclasses.replace(like, doses=[0], times=self.grid.tolist(), replicates=1)
        self._wells = [Well(self._scenarios, dense, dose) for dose in self.doses]
        self._information = lru_cache(256)(self._of_dose)
        self._best = self._merit(self.replicates, self.scans)

    def move_wells(self) -> None:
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
                while (scans := self._shifted(i, shift)) and self._accept(self.replicates, scans):
                    pass
        return self.scans != before

    def _transfers(self, giver: int, taker: int) -> Iterator[np.ndarray]:
        """All of one dose's wells, half of them, or one lot, given to another."""
        held = int(self.replicates[giver])
        amounts = {held, held // self._lot // 2 * self._lot, self._lot, self._fewest}
        for amount in sorted((n for n in amounts if 0 < n <= held), reverse=True):
            moved = self.replicates.copy()
            moved[[giver, taker]] += -amount, amount
            used = moved[moved > 0]
            if moved[0] and used.min() >= self._fewest and len(used) >= self._fewest_doses:
                yield moved

    def _shifted(self, i: int, shift: int) -> tuple[int, ...]:
        """Scan i moved by a step, pushing or pulling its neighbours; empty if there is no room."""
        scans = list(self.scans)
        scans[i] += shift
        for side in (-1, 1):
            for j in range(i + side, 0 if side < 0 else len(scans) - 1, side):
                gap = np.clip(side * (scans[j] - scans[j - side]), 1, self._longest_gap)
                scans[j] = scans[j - side] + side * int(gap)
        gaps = np.diff(scans)
        return tuple(scans) if gaps.min() >= 1 and gaps.max() <= self._longest_gap else ()

    def _accept(self, replicates: np.ndarray, scans: tuple[int, ...]) -> bool:
        merit = self._merit(replicates, scans)
        if better := merit > self._best + _GAIN:
            self.replicates, self.scans, self._best = replicates, scans, merit
        return better

    def _merit(self, replicates: np.ndarray, scans: tuple[int, ...]) -> float:
        parts = [self._information(i, n, scans) for i, n in enumerate(replicates.tolist()) if n]
        return Assessment(self._scenarios, np.sum(parts, axis=0)).merit

    def _of_dose(self, i: int, replicates: int, scans: tuple[int, ...]) -> Floats:
        return self._wells[i].information(scans, replicates)


def _doses(budget: Budget) -> Floats:
    """0 and a dilution series from the highest dose: twofold, unless that gives too few or many."""
    span = math.log2(budget.max_dose / budget.min_dose) + 1e-9
    if span < _DOSES_IF_ROOM - 2:
        series = np.geomspace(budget.max_dose, budget.min_dose, _DOSES_IF_ROOM - 1)
    else:
        fold = max(2, math.ceil(2 ** (span / (_MAX_DOSES - 1))))
        steps = min(int(span / math.log2(fold)) + 1, _MAX_DOSES - 1)
        series = budget.max_dose / float(fold) ** np.arange(steps)
    return np.unique([0, budget.max_dose, *(float(f"{dose:.4g}") for dose in series[1:])])


def _grid(first: float, budget: Budget) -> Floats:
    """About 36 round times, or just the scans if they are many."""
    span = budget.duration - first
    if budget.scans > _MOVABLE_SCANS:
        times = np.linspace(first, budget.duration, budget.scans)
    else:
        unit = 10.0 ** math.floor(math.log10(span / 30)) if not 3 <= span <= 1000 else 1.0
        step = unit * max(step for step in _ROUND_STEPS if step * unit <= span / 30 * (1 + 1e-9))
        times = np.arange(math.ceil(first / step + 0.5), budget.duration / step - 0.49) * step
        times = np.r_[first, times, budget.duration]
    return np.array([first, *(float(f"{time:.10g}") for time in times[1:-1]), budget.duration])
