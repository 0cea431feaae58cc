"""Which schedule clearly beats which, over all that the data allow."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.dosing.course import Course, time_under
from fastbranch.dosing.limits import Limits
from fastbranch.dosing.regular import TIE
from fastbranch.inference.families.family import Family
from fastbranch.inference.plausible import Plausible, Values
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats

# A tenth in the count or the time is about the least that a plate of a few wells an arm can show.
WORTHWHILE = 1.1
SURE = 0.9  # the chance from which a gain is clear; it leaves one such claim in ten to be wrong
_FEWEST = 1e-300  # keeps the log of an empty well finite
_PRIMING = 0.5  # of a schedule's highest dose; a first dose below it may only start the clock
_NO_DELAY = -2.2  # k t0 below which the onset is 90% complete when the drug is added


class Comparison:
    """Schedules compared in pairs, under the same values and without the noise of wells.

    If the drug `may_linger`, a schedule must win both if it wears off at once and if it never does.
    """

    def __init__(
        self,
        arms: Iterable[Arm],
        plausible: Plausible,
        course: Course,
        cells: float,
        may_linger: bool,
    ) -> None:
        self._course, self._cells = course, cells
        self._ends = np.cumsum([len(own.thetas) for own in plausible.draws])  # of each account's
        cases = (False, True) if may_linger else (False,)
        # The log of the time under the count, or minus the log of the final count.
        self._at_best_fit: dict[Arm, Floats] = {}  # [cases]
        self._drawn: dict[Arm, Floats] = {}  # [cases, draws]
        for arm in set(arms):
            best = [self._logs(plausible.estimates, arm, case).mean(axis=0) for case in cases]
            self._at_best_fit[arm] = self._merits(np.array(best))
            self._drawn[arm] = np.array(
                [self._merits(self._logs(plausible.draws, arm, case)) for case in cases]
            )

    def _logs(self, all_values: list[Values], arm: Arm, lingers: bool) -> Floats:
        """The log counts [n, T]."""
        times = self._course.times
        courses = [values.courses(arm, times, self._cells, lingers) for values in all_values]
        return np.concatenate(
            [np.log(one.means[:, 0].clip(_FEWEST)) - one.uneven.shift for one in courses]
        )

    def _merits(self, logs: Floats) -> Floats:
        count = self._course.limits.stay_under
        if count is None:
            return -logs[:, -1]
        return np.log([time_under(count, self._course.times, row) for row in logs])

    def gain(self, arm: Arm, over: Arm) -> float:
        """The factor by which one arm does better than another, at the best fit as it stands."""
        return float(np.exp(self._at_best_fit[arm][0] - self._at_best_fit[over][0]))

    def chance(self, arm: Arm, over: Arm) -> float:
        """The share of the draws in which one arm beats another, in the worse case."""
        return float((self._drawn[arm] - self._drawn[over] > TIE).mean(axis=1).min())

    def accounts_disagree(self, arm: Arm, over: Arm) -> bool:
        """Whether one arm is nearly sure to beat another under some account, but not under all."""
        wins = np.split(self._drawn[arm] - self._drawn[over] > TIE, self._ends[:-1], axis=1)
        return bool(max(own.mean(axis=1).min() for own in wins) >= SURE > self.chance(arm, over))

    def clearly_beats(self, arm: Arm, over: Arm) -> bool:
        """Whether the gain is both worthwhile and nearly sure."""
        least_gain = (self._at_best_fit[arm] - self._at_best_fit[over]).min()
        return bool(least_gain >= math.log(WORTHWHILE) and self.chance(arm, over) >= SURE)

    def recommended(self, arms: Mapping[str, Arm]) -> str:
        """The name of the simplest that is about as good as the best, from arms in that order.

        The first is the highest dose, and stays the choice unless another clearly beats it. Among
        those that do, one is about as good as the best if none of them clearly beats it in turn.
        """
        first = next(iter(arms))
        better = {name: arm for name, arm in arms.items() if self.clearly_beats(arm, arms[first])}
        unbeaten = (
            name
            for name, arm in better.items()
            if not any(self.clearly_beats(other, arm) for other in better.values())
        )
        return next(unbeaten, first)


def is_primed(arm: Arm, limits: Limits, fits: Iterable[Family]) -> bool:
    """Whether a schedule may sit out a delayed onset on a trace, or on a low dose that saves drug.

    A model counts the delay from the first dose of any size, but no screen need have shown that.
    """
    onsets = ((fitted.option(tb.ONSET_K), fitted.option(tb.ONSET_T0)) for fitted in fits)
    is_delayed = any(rate > 0 and rate * delay > _NO_DELAY for rate, delay in onsets)
    first = next((arm.dose * level for _, level in arm.schedule.steps if level > 0), 0.0)
    is_low = first < _PRIMING * arm.peak and (limits.is_rationed or first < limits.lowest_dose)
    return is_delayed and is_low
