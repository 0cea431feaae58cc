"""The plan of an experiment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fastbranch.errors import InputError, whole_number
from fastbranch.schedule import CONSTANT, Schedule
from fastbranch.screen import MAX_COUNTS, MAX_TIMES, Screen, checked_numbers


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
        if len(self.times) > MAX_TIMES or self._wells().sum() * len(self.times) > MAX_COUNTS:
            raise InputError(f"a design has at most {MAX_TIMES:,} times and {MAX_COUNTS:,} counts")

    def _wells(self) -> np.ndarray:
        return np.broadcast_to(self.replicates, len(self.doses))

    def _blank(self) -> Screen:
        """A screen of this design in which every count is `cells`, and every fraction 0."""
        wells, times = self._wells(), len(self.times)
        dose = np.repeat(self.doses, wells * times)
        position = np.concatenate([np.arange(n * times) for n in wells])
        time = np.tile(self.times, wells.sum())
        return Screen(
            dose,
            1 + (position if self.endpoint else position // times),
            time,
            np.full(len(dose), float(self.cells)),
            name="simulated",
            schedule=self.schedule,
            resistant_fraction=np.where(np.isin(time, self.marker_times), 0.0, np.nan),
        )

    def _table(self) -> dict[str, object]:
        """As a study file has it. Without a marker, it is the same as in release 0.2."""
        table = vars(self) | {"schedule": self.schedule.steps}
        return {key: value for key, value in table.items() if key != "marker_times" or value}
