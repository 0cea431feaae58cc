"""Each well's schedule, from the three ways of saying it, which must agree."""

from __future__ import annotations

import math

from fastbranch.data.schedule import (
    CONSTANT,
    Schedule,
    as_schedule,
    level_at,
    peak_level,
    with_feedings,
)
from fastbranch.errors import InputError
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.words.treatment import StatedSchedule, Treatment
from fastbranch.readers.words.units import HOURS

# Shifted times are rounded to this many decimals, so that 0.3 - 0.1 is 0.2.
TIME_DECIMALS = 10
# Doses are often written with three digits, so their ratio matches a level only this closely.
_SAME_LEVEL = 0.01


def schedule_of(treatment: Treatment, options: ReadOptions, time_unit: str) -> Schedule:
    """A treatment's schedule with any feedings, on the clock that starts with the drug."""
    said = {} if options.schedule is None else {flag("schedule"): as_schedule(options.schedule)}
    for stated in treatment.schedules:
        if stated.schedule:
            said[stated.source] = _in_unit(stated, time_unit)
    if treatment.doses:
        _refuse_unread(treatment, has_another=bool(said or treatment.levels))
        _refuse_conflicts(treatment, said, options.time_zero)
    if treatment.levels and not said:
        schedule = _from_levels(treatment, options.time_zero)
    else:  # the file's own comes last, and tells apart controls that have one label
        schedule = [CONSTANT, *said.values()][-1]
    return with_feedings(schedule, options.feeding_times) if options.feeding_times else schedule


def note_on_changes(treatments: list[Treatment], schedules: list[Schedule]) -> list[str]:
    """A note on the wells whose dose changes from row to row, if there are any."""
    pairs = zip(treatments, schedules, strict=True)
    changing = [schedule for treatment, schedule in pairs if treatment.levels]
    if not changing:
        return []
    return [
        f"The dose changes within {len(changing)} well(s), which gives schedules such as "
        f"{changing[0]}. Unless a schedule was given, each change was taken to happen at the time "
        "of the first row with the new dose. A well's dose is the highest that it held."
    ]


def warnings_on_levels(treatments: list[Treatment], schedules: list[Schedule]) -> list[str]:
    """A warning if a level is the well's dose, and so was probably meant as the dose itself."""
    for treatment, schedule in zip(treatments, schedules, strict=True):
        if treatment.doses and peak_level(schedule) == treatment.doses[0].value != 1:
            dose = treatment.doses[0].value
            return [
                f"The schedule {schedule} gives the wells at dose {dose:g} up to {dose**2:g}, "
                "since its levels multiply the dose. The level 1 is the whole dose."
            ]
    return []


def _in_unit(stated: StatedSchedule, time_unit: str) -> Schedule:
    """The schedule in the unit of the counts' times, if its heading names another."""
    assert stated.schedule
    if stated.unit in ("", time_unit) or time_unit not in HOURS:
        return stated.schedule
    steps = stated.schedule.steps
    return Schedule((time * HOURS[stated.unit] / HOURS[time_unit], level) for time, level in steps)


def _from_levels(treatment: Treatment, time_zero: float) -> Schedule:
    """A step at each row whose dose is not that of the row before. The first holds from 0."""
    steps = {0.0: treatment.levels[0][1]}
    latest = steps[0.0]
    for time, level in treatment.levels:
        if level != latest:
            steps[max(round(time - time_zero, TIME_DECIMALS), 0.0)] = latest = level
    return Schedule(steps.items())


def _refuse_unread(treatment: Treatment, has_another: bool) -> None:
    """Refuse a treated well's cell that holds no schedule. An empty one may be told elsewhere."""
    for stated in treatment.schedules:
        wells = f"the wells at dose {treatment.doses[0].value:g}"
        if stated.unread:
            raise InputError(
                f"{stated.source} has {stated.unread!r} for {wells}, which is no schedule. Write "
                "steps of time:level with rising times, as in 0:1,24:0 for a washout at 24"
            )
        if not stated.schedule and not has_another:
            raise InputError(
                f"{stated.source} is empty for some of {wells}, where a schedule is expected. "
                "Write 0:1 if the drug is always there"
            )


def _refuse_conflicts(treatment: Treatment, said: dict[str, Schedule], time_zero: float) -> None:
    """Refuse schedules that differ from one another, or from the doses in the well's rows."""
    if not said:
        return
    (source, schedule), *others = said.items()
    dose = treatment.doses[0].value
    for other_source, other in others:
        if other != schedule:
            raise InputError(
                f"{source} gives the schedule {schedule}, but {other_source} gives {other} for "
                f"wells at dose {dose:g}. Keep only one of them"
            )
    for time, level in treatment.levels:
        since = round(time - time_zero, TIME_DECIMALS)
        if since >= 0 and not math.isclose(level_at(schedule, since), level, rel_tol=_SAME_LEVEL):
            raise InputError(
                f"{source} gives the schedule {schedule}, but the dose column changes within a "
                f"well as in {_from_levels(treatment, time_zero)}, and has {dose * level:g} at "
                f"time {time:g}. Keep only one of them"
            )
