"""Arms: the treatments of a screen. Wells are grouped by the index of their arm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbranch.data.schedule import Schedule, as_schedule, peak_level
from fastbranch.errors import InputError
from fastbranch.text import dose_text


class Arm(NamedTuple):
    """What is done to a well: a dose, and when it is there."""

    dose: float
    schedule: Schedule

    @property
    def peak(self) -> float:
        """The most drug that the well ever holds."""
        return self.dose * peak_level(self.schedule)


class Schedules(NamedTuple):
    """A schedule for each of many rows, without an object for each."""

    choices: tuple[Schedule, ...]  # in the order of their steps
    of_row: NDArray[np.int64]  # for each row, its place among the choices


def schedules_of_rows(given: Any, rows: int) -> Schedules:
    """What a caller gave as `schedule`: one for all the rows, or a schedule or text for each."""
    if isinstance(given, Schedules):
        return given
    if not lists_schedules(given):
        return Schedules((as_schedule(given),), np.zeros(rows, np.int64))
    if len(given) != rows:
        raise InputError(f"schedule must be one schedule or {rows} of them, not {len(given)}")
    try:
        parsed = {entry: as_schedule(entry) for entry in set(given)}
    except TypeError:
        raise InputError(
            'each of the schedules must be a Schedule, or text such as "0:1"'
        ) from None
    choices = sorted(set(parsed.values()), key=lambda schedule: schedule.steps)
    number = {schedule: place for place, schedule in enumerate(choices)}
    places = {entry: number[schedule] for entry, schedule in parsed.items()}
    return Schedules(tuple(choices), np.array([places[entry] for entry in given], np.int64))


def lists_schedules(given: Any) -> bool:
    """Whether this is a sequence of schedules, and not one schedule or its steps."""
    if isinstance(given, str) or not hasattr(given, "__len__"):
        return False
    return isinstance(next(iter(given), None), Schedule | str)


def pool_controls(
    dose: NDArray[np.float64], schedules: Schedules, labels: NDArray[Any]
) -> tuple[NDArray[np.float64], Schedules, NDArray[Any]]:
    """Make one arm of all the drug-free rows, at dose 0 and on the usual schedule.

    Wells that only their schedule told apart get it as part of their label.
    """
    choices, index = schedules
    if len(choices) == 1:
        return dose, schedules, labels
    has_drug = np.array([peak_level(schedule) > 0 for schedule in choices])
    is_control = (dose == 0) | ~has_drug[index]
    stated = np.unique(np.column_stack([dose, index]), axis=0, return_inverse=True)[1].ravel()
    wells = set(zip(stated[is_control].tolist(), labels[is_control].tolist(), strict=True))
    if len(wells) > len({label for _, label in wells}):
        names = labels.astype(str).astype(object)
        for row in np.flatnonzero(is_control):
            at_dose = f"{dose[row]:g} at " if dose[row] else ""
            names[row] += f" ({at_dose}{choices[index[row]]})"
        labels = names.astype(str)

    dose = np.where(is_control, 0.0, dose)
    first_rows = np.unique(stated, return_index=True)[1]
    usual = usual_schedule([Arm(dose[row], choices[index[row]]) for row in first_rows])
    used, index = np.unique(np.where(is_control, choices.index(usual), index), return_inverse=True)
    return dose, Schedules(tuple(choices[place] for place in used), index), labels


def usual_schedule(arms: Sequence[Arm]) -> Schedule:
    """The schedule with the most doses; of several such, the one with the fewest steps."""
    schedules = [arm.schedule for arm in arms if arm.dose > 0] or [arms[0].schedule]
    return min(set(schedules), key=lambda one: (-schedules.count(one), len(one.steps), one.steps))


def strongest_arm(arms: Sequence[Arm], end: float) -> Arm:
    """The arm that is given most drug up to this time: on one schedule, the highest dose."""

    def exposure(arm: Arm) -> tuple[float, float]:
        begins, levels = np.array(arm.schedule.steps).T
        return arm.dose * float(np.diff(np.minimum(begins, end), append=end) @ levels), arm.dose

    return max(arms, key=exposure)


def has_one_schedule(arms: Sequence[Arm]) -> bool:
    """Whether the dose alone tells these arms apart."""
    return all(arm.schedule == arms[0].schedule for arm in arms)


def nearest_arm(arms: Sequence[Arm], wanted: Arm) -> int:
    """The index of the arm with the nearest dose, on the same schedule if there is a choice."""
    distances = [(abs(arm.dose - wanted.dose), arm.schedule != wanted.schedule) for arm in arms]
    return distances.index(min(distances))


def arm_name(arm: Arm, among: Sequence[Arm], digits: int = 6, unit: str = "") -> str:
    """The dose, with the schedule too if that is needed to tell it from the others."""
    dose = dose_text(arm.dose, unit, digits) if unit else f"{arm.dose:.{digits}g}"
    return dose if arm.dose == 0 or has_one_schedule(among) else f"{dose} on {arm.schedule}"
