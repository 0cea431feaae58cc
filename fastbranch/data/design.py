"""The plan of an experiment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fastbranch.data.arms import Arm, Schedules, schedules_of_rows
from fastbranch.data.plates import label_on_plate
from fastbranch.data.schedule import CONSTANT, Schedule, exact_text
from fastbranch.data.screen import MAX_COUNTS, MAX_TIMES, Screen, checked_numbers
from fastbranch.errors import InputError, check_keys, whole_number

_MAX_CELLS = 10**14  # in a well at time 0; floats, in which cells are counted, are exact up to 9e15
_SELDOM_USED = ("marker_times", "plates")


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
    schedule : Schedule, or sequence of Schedule or str, optional
        Changes of dose: for all the doses, or for each. A dose may be listed once for each of its
        schedules. By default the drug is always there.
    endpoint : bool, default False
        Whether every count is from a well of its own.
    marker_times : sequence of float, optional
        Those of the times at which each counted well's resistant fraction is measured too.
    plates : sequence of str or int, optional
        The plate that each dose's wells are on. A dose may be listed once for each of its plates.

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
    schedule: Schedule | Sequence[Schedule | str] = CONSTANT
    endpoint: bool = False
    marker_times: Sequence[float] = ()
    plates: Sequence[str | int] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "doses", tuple(checked_numbers("doses", self.doses).tolist()))
        object.__setattr__(self, "schedule", self._checked_schedule())
        object.__setattr__(self, "plates", self._checked_plates())
        entries = set(zip(arms_in(self), self.plates or self.doses, strict=True))
        if not self.doses or len(entries) < len(self.doses):
            raise InputError(
                "doses must list at least one value, and each only once for a schedule and plate"
            )
        object.__setattr__(self, "times", tuple(sorted(_distinct_numbers("times", self.times))))
        object.__setattr__(self, "marker_times", self._checked_marker_times())
        object.__setattr__(self, "replicates", self._checked_replicates())
        object.__setattr__(self, "cells", self._checked_cells())
        if not isinstance(self.endpoint, bool):
            raise InputError("endpoint must be true or false")
        if len(self.times) > MAX_TIMES or wells_by_dose(self).sum() * len(self.times) > MAX_COUNTS:
            raise InputError(f"a design has at most {MAX_TIMES:,} times and {MAX_COUNTS:,} counts")

    def _checked_schedule(self) -> Schedule | tuple[Schedule, ...]:
        choices, index = schedules_of_rows(self.schedule, len(self.doses))
        return choices[0] if len(choices) == 1 else tuple(choices[place] for place in index)

    def _checked_plates(self) -> tuple[str, ...]:
        is_listed = isinstance(self.plates, list | tuple | np.ndarray)
        if not is_listed or len(self.plates) not in (0, len(self.doses)):
            raise InputError("plates must name a plate for each dose")
        return tuple(map(str, self.plates))

    def _checked_marker_times(self) -> tuple[float, ...]:
        marker_times = sorted(set(checked_numbers("marker_times", self.marker_times).tolist()))
        for time in marker_times:
            if time not in self.times:
                raise InputError(f"marker_times must be among the times, and {time:g} is not")
        return tuple(marker_times)

    def _checked_replicates(self) -> int | tuple[int, ...]:
        if not isinstance(self.replicates, list | tuple | np.ndarray):
            return whole_number("replicates", self.replicates)
        if len(self.replicates) != len(self.doses):
            raise InputError("replicates must be one number, or a number for each dose")
        return tuple(whole_number("replicates", wells) for wells in self.replicates)

    def _checked_cells(self) -> int:
        cells = self.cells
        if isinstance(cells, float) and cells % 1 == 0:  # such as 1e6
            cells = int(cells)
        return whole_number("cells", cells, 1, _MAX_CELLS)


def _distinct_numbers(name: str, values: Sequence[float]) -> list[float]:
    numbers: list[float] = checked_numbers(name, values).tolist()
    if not numbers or len(set(numbers)) != len(numbers):
        raise InputError(f"{name} must list at least one value, and each only once")
    return numbers


def arms_in(design: Design) -> list[Arm]:
    """The arm of each of the design's doses."""
    choices, index = schedules_of_rows(design.schedule, len(design.doses))
    return [Arm(dose, choices[place]) for dose, place in zip(design.doses, index, strict=True)]


def wells_by_dose(design: Design) -> np.ndarray:
    """The replicates of each dose. An end-point assay needs them anew for each time."""
    return np.broadcast_to(design.replicates, len(design.doses))


def blank_screen(design: Design) -> Screen:
    """A screen of this design in which every count is `cells`, and every fraction 0."""
    wells = wells_by_dose(design)
    scans = len(design.times)
    dose = np.repeat(design.doses, wells * scans)
    row_within_dose = np.concatenate([np.arange(replicates * scans) for replicates in wells])
    well_within_dose = row_within_dose if design.endpoint else row_within_dose // scans
    time = np.tile(design.times, wells.sum())
    labels = 1 + well_within_dose
    if design.plates:
        plate = np.repeat(design.plates, wells * scans)
        labels = np.array(list(map(label_on_plate, plate, labels)))
    choices, index = schedules_of_rows(design.schedule, len(design.doses))
    return Screen(
        dose=dose,
        replicate=labels,
        time=time,
        count=np.full(len(dose), float(design.cells)),
        name="simulated",
        schedule=Schedules(choices, np.repeat(index, wells * scans)),
        resistant_fraction=np.where(np.isin(time, design.marker_times), 0.0, np.nan),
    )


def design_table(design: Design) -> dict[str, object]:
    """As a study file has it. What is not used is left out, as release 0.2 knew none of that."""
    table = {key: value for key, value in vars(design).items() if value or key not in _SELDOM_USED}
    if isinstance(design.schedule, Schedule):
        return table | {"schedule": design.schedule.steps}
    return table | {"schedule": [exact_text(arm.schedule) for arm in arms_in(design)]}


def design_from_table(table: Any, where: str) -> Design:
    """The reverse of `design_table`. Errors are said to be in `where`."""
    required = "doses", "times", "replicates", "cells"
    check_keys(table, where, required, optional=("schedule", "endpoint", *_SELDOM_USED))
    try:
        return Design(**table)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
