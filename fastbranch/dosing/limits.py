"""What a schedule may be, and what it is for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.data.schedule import Schedule
from fastbranch.data.screen import Screen, arms_of
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import is_number
from fastbranch.readers.words.units import HOURS, TIME_UNITS

MAX_STEPS = 200  # the search's time grows with about the cube of their number
STEPS_WITHOUT_UNIT = 10  # about as many changes of medium as a screen has days
_SLIVER = 0.1  # of a step; no one would change the medium so shortly before the last count
_RANGE = 1e12  # no dose or time is meant to be this far from the screen's
_LEAST = 0.01  # of the lowest dose of note; a fit can say nothing of doses below that
_TIMES_IN_STEP = 4  # a count may peak between two changes of dose
_FEWEST_TIMES = 48  # a straight line between so many finds a crossing well within 1%


@dataclass(frozen=True)
class Limits:
    """The arguments of `best_schedule` once they are checked, and the lowest tested dose."""

    max_dose: float
    duration: float
    step: float
    total_dose: float | None
    stay_under: float | None
    lowest_dose: float

    @cached_property
    def begins(self) -> Floats:
        """When each step begins."""
        steps = max(1, math.ceil(self.duration / self.step - _SLIVER))
        return np.array([float(f"{n * self.step:.12g}") for n in range(steps)])

    @cached_property
    def lengths(self) -> Floats:
        """How long each step lasts."""
        return np.diff(self.begins, append=self.duration)

    @cached_property
    def times(self) -> Floats:
        """Times that show a whole course, from 0 to the end. Each change of medium is one."""
        return self.scans(max(_TIMES_IN_STEP, math.ceil(_FEWEST_TIMES / len(self.begins))))

    def scans(self, parts: int) -> Floats:
        """The times that cut each step into equal parts, from 0 to the end."""
        within = self.begins[:, None] + self.lengths[:, None] * np.arange(parts) / parts
        return np.append(within, self.duration)

    @property
    def supply(self) -> float:
        """For how long there is enough drug to give the highest dose."""
        return min(self.duration, (self.total_dose or math.inf) / self.max_dose)

    @property
    def is_rationed(self) -> bool:
        """Whether there is too little drug for the highest dose throughout."""
        return self.supply < self.duration

    @property
    def least(self) -> float:
        """The lowest level above 0."""
        return _LEAST * min(self.lowest_dose / self.max_dose, self.supply / self.duration)

    def while_it_lasts(self, levels: Floats) -> Floats:
        """These levels until the drug runs out, and then none."""
        if not self.is_rationed:
            return levels
        used_before = np.cumsum(levels * self.lengths) - levels * self.lengths
        left = np.minimum(levels, (self.supply - used_before) / self.lengths)
        return np.where(left < np.minimum(levels, self.least) / 2, 0.0, left).clip(0)

    def allowed(self, levels: Floats) -> Floats:
        """These levels within their bounds, and scaled down if they need too much drug."""
        levels = np.where(levels > 0, levels.clip(self.least, 1.0), 0.0)
        used = levels @ self.lengths
        return levels * (self.supply / used) if used > self.supply * (1 + 1e-12) else levels

    def rounded(self, levels: Floats) -> Floats:
        """To three digits, as a pipette gives; or down to six, so as to use all of a ration."""
        if not self.is_rationed:
            return np.array([float(f"{level:.3g}") for level in levels])
        scale = 10.0 ** (5 - np.floor(np.log10(np.maximum(levels, self.least))))
        return np.asarray(np.floor(levels * scale + 1e-6) / scale)  # 0.3 may be held as 0.2999…

    def arm(self, levels: Floats) -> Arm:
        """The arm with a change of medium at every step, whether or not its level changes."""
        return Arm(self.max_dose, Schedule(zip(self.begins, levels, strict=True)))


def checked_limits(screen: Screen, last_time: float, cells: float, **given: Any) -> Limits:
    """The limits that a user gave, with the screen's own for those that are None."""
    doses = [arm.peak for arm in arms_of(screen) if arm.peak > 0]
    if not doses:
        raise InputError("the screen has no treated wells, so it says nothing about dosing")
    scales = {
        "max_dose": max(doses),
        "duration": last_time,
        "step": last_time,
        "total_dose": max(doses) * last_time,
        "stay_under": cells,
    }
    for name, value in given.items():
        if value is None:
            continue
        if not (is_number(value) and value > 0):
            raise InputError(f"{name} must be a number above 0, not {value!r}")
        if not 1 / _RANGE < value / scales[name] < _RANGE:
            raise InputError(f"{name} of {value:g} is far from the screen's scale; check its unit")
        given[name] = float(value)

    duration = given["duration"] or float(last_time)
    step = given["step"] or min(duration, one_day(screen) or duration / STEPS_WITHOUT_UNIT)
    if step > duration:
        raise InputError(f"step must be at most the duration, {duration:g}, not {step:g}")
    if duration / step - _SLIVER > MAX_STEPS:
        raise InputError(
            f"a schedule has at most {MAX_STEPS} steps, and a duration of {duration:g} has "
            f"{duration / step:,.0f} of {step:g}; lengthen the step or shorten the duration"
        )
    if given["stay_under"] is not None and given["stay_under"] <= cells:
        raise InputError(f"stay_under must be above {cells:.6g}, with which the wells start")
    max_dose = given["max_dose"] or float(max(doses))
    return Limits(max_dose, duration, step, given["total_dose"], given["stay_under"], min(doses))


def one_day(screen: Screen) -> float | None:
    """A day in the screen's unit of time; None if that is not known."""
    unit = TIME_UNITS.get(screen.time_unit.lower())
    return HOURS["d"] / HOURS[unit] if unit else None
