"""The plan of an experiment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fastbranch.data.schedule import CONSTANT, Schedule
from fastbranch.data.screen import MAX_COUNTS, MAX_TIMES, Screen, checked_numbers
from fastbranch.errors import InputError, check_keys, whole_number


@dataclass(frozen=True)
class Design:
    """The plan of an experiment.

    Parameters
    ----------
    doses, times : sequence of float
        Every dose is counted at every time. Time counts from when the drug is added.
    replicates : int or sequence of int
        The wells at each dose: one number, or a number for each.
    cells : int
        The cells in each well at time 0.
    schedule : Schedule, optional
        Changes of dose. By default the drug is always there.
    endpoint : bool, default False
        Whether every count is from a well of its own.
    marker_times : sequence of float, optional
        Those of the times at which each counted well's resistant fraction is measured too.

    Raises
    ------
    InputError
        If a value is not valid, or the design has over 5 million counts.
    """

    doses: Sequence[float]
    times: Sequence[float]
    replicates: int | Sequence[int]
    cells: int
    _: KW_ONLY
    schedule: Schedule = CONSTANT
    endpoint: bool = False
    marker_times: Sequence[float] = ()

    def __post_init__(self) -> None:
        for key in ("doses", "times"):
            values = checked_numbers(key, getattr(self, key)).tolist()
            if not values or len(set(values)) != len(values):
                raise InputError(f"{key} must list at least one value, and each only once")
            object.__setattr__(self, key, tuple(sorted(values) if key == "times" else values))
        marked = sorted(set(checked_numbers("marker_times", self.marker_times).tolist()))
        if strays := [time for time in marked if time not in self.times]:
            raise InputError(f"marker_times must be among the times, and {strays[0]:g} is not")
        object.__setattr__(self, "marker_times", tuple(marked))
        each = self.replicates
        if isinstance(each, list | tuple | np.ndarray):
            if len(each) != len(self.doses):
                raise InputError("replicates must be one number, or a number for each dose")
            each = tuple(whole_number("replicates", n) for n in each)
        else:
            each = whole_number("replicates", each)
        object.__setattr__(self, "replicates", each)
        whole = isinstance(self.cells, float) and self.cells % 1 == 0
        cells = whole_number("cells", int(self.cells) if whole else self.cells, 1, 10**14)
        object.__setattr__(self, "cells", cells)
        if not isinstance(self.schedule, Schedule):
            object.__setattr__(self, "schedule", Schedule(self.schedule))
        if not isinstance(self.endpoint, bool):
            raise InputError("endpoint must be true or false")
        if len(self.times) > MAX_TIMES or wells_by_dose(self).sum() * len(self.times) > MAX_COUNTS:
            raise InputError(f"a design has at most {MAX_TIMES:,} times and {MAX_COUNTS:,} counts")


def wells_by_dose(design: Design) -> np.ndarray:
    """The replicates of each dose. An end-point assay needs them anew for each time."""
    return np.broadcast_to(design.replicates, len(design.doses))


def blank_screen(design: Design) -> Screen:
    """A screen of this design in which every count is `cells`, and every fraction 0."""
    wells, times = wells_by_dose(design), len(design.times)
    dose = np.repeat(design.doses, wells * times)
    position = np.concatenate([np.arange(n * times) for n in wells])
    time = np.tile(design.times, wells.sum())
    return Screen(
        dose,
        1 + (position if design.endpoint else position // times),
        time,
        np.full(len(dose), float(design.cells)),
        name="simulated",
        schedule=design.schedule,
        resistant_fraction=np.where(np.isin(time, design.marker_times), 0.0, np.nan),
    )


def design_table(design: Design) -> dict[str, object]:
    """As a study file has it. Without a marker, it is the same as in release 0.2."""
    table = vars(design) | {"schedule": design.schedule.steps}
    return {key: value for key, value in table.items() if key != "marker_times" or value}


def design_from_table(table: Any, where: str) -> Design:
    """The reverse of `design_table`. Errors are said to be in `where`."""
    required = "doses", "times", "replicates", "cells"
    check_keys(table, where, required, optional=("schedule", "endpoint", "marker_times"))
    try:
        return Design(**table)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
