"""When the drug is present."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from fastbranch.errors import InputError


@dataclass(frozen=True, init=False)
class Schedule:
    """When the drug is present.

    Parameters
    ----------
    steps : iterable of pairs of float
        Each `(time, level)` says that from that time on, a well holds `level` times its dose. There
        is no drug before the first. `[(0, 1), (24, 0)]` is a washout at time 24, and `[(12, 1)]` a
        late addition. Each step is a change of medium, so `[(0, 1), (72, 1)]` is a feeding with
        fresh drug at time 72.

    Raises
    ------
    InputError
        If the times do not increase, or a number is negative.
    """

    steps: tuple[tuple[float, float], ...]

    def __init__(self, steps: Iterable[Iterable[float]] = ((0, 1),)) -> None:
        try:
            pairs = [(float(time), float(level)) for time, level in steps]
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                "a schedule is a list of (time, level) steps, such as 0:1,24:0 for a washout at 24"
            ) from None
        if not pairs or not all(0 <= value < math.inf for pair in pairs for value in pair):
            raise InputError("a schedule needs at least one step, with time and level of 0 or more")
        times = [time for time, _ in pairs]
        if any(earlier >= later for earlier, later in pairwise(times)):
            raise InputError("the times of a schedule must increase")
        if times[0] > 0:  # there is no drug before the first step
            pairs.insert(0, (0.0, 0.0))
        object.__setattr__(self, "steps", tuple(pairs))

    @classmethod
    def parse(cls, text: str) -> Schedule:
        """Read a schedule from text.

        Parameters
        ----------
        text : str
            Steps as `time:level`, with commas between them: "0:1,24:0".

        Returns
        -------
        Schedule
            The schedule with those steps.
        """
        steps = [step.split(":") for step in text.split(",")]
        schedule = cls(steps)  # type: ignore[arg-type]
        if peak_level(schedule) == 0 and len(schedule.steps) > len(steps):  # as in "48:0"
            raise InputError(
                f"the schedule {text} never gives the drug; a washout is written 0:1,{text}"
            )
        return schedule

    def __str__(self) -> str:
        return ",".join(f"{time:g}:{level:g}" for time, level in self.steps)


CONSTANT = Schedule()


def as_schedule(given: Any) -> Schedule:
    """A schedule from itself, its text or its steps."""
    if isinstance(given, Schedule):
        return given
    return Schedule.parse(given) if isinstance(given, str) else Schedule(given)


def exact_text(schedule: Schedule) -> str:
    """Text that `Schedule.parse` turns into the very same schedule. `str` rounds."""
    return ",".join(
        ":".join(repr(number).removesuffix(".0") for number in step) for step in schedule.steps
    )


def with_feedings(schedule: Schedule, times: Iterable[float]) -> Schedule:
    """The schedule with a step at each of these times, which renews the dose as it stands."""
    feedings = {float(time): level_at(schedule, max(time, 0)) for time in times}
    return Schedule(sorted((feedings | dict(schedule.steps)).items()))


def first_added(schedule: Schedule) -> float:
    """When the drug is first added."""
    return next((time for time, level in schedule.steps if level > 0), 0.0)


def first_lowered(schedule: Schedule) -> float:
    """When the dose first falls, as in a washout; infinity if it never does."""
    falls = (time for (_, early), (time, late) in pairwise(schedule.steps) if late < early)
    return next(falls, math.inf)


def peak_level(schedule: Schedule) -> float:
    """The highest multiple of its dose that a well ever holds."""
    return max(level for _, level in schedule.steps)


def level_at(schedule: Schedule, time: float) -> float:
    """The multiple of its dose that a well holds at this time."""
    return next(level for start, level in reversed(schedule.steps) if start <= time)
