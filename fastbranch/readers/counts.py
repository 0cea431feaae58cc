"""The long form that every layout is read into, before it is split into screens."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from fastbranch.data.schedule import Schedule
from fastbranch.data.screen import MAX_COUNTS
from fastbranch.errors import InputError
from fastbranch.readers.table import Cells, Codes, Floats, listing

# Why rows are left out that belong to no well. A warning has told of them already.
SLIP = "that are slips"


class Dose(NamedTuple):
    """An amount of one drug. The drug and the unit are "" where the file gives none."""

    drug: str
    value: float
    unit: str = ""


class StatedSchedule(NamedTuple):
    """A cell that should hold a schedule. `unread` is its text, if that is no schedule."""

    schedule: Schedule | None
    source: str
    unit: str = ""
    unread: str = ""


class Treatment(NamedTuple):
    """What a well holds. With no doses it is a control, which `name` may tie to a drug.

    `fault` says why the dose could not be read, and `omit` why the well is left out. A control is
    `private` if its name might be a cell line's, so that it is lent only to drugs that have none.
    `levels` has each time, and the part of the dose that is there, for a well whose dose changes.
    """

    doses: tuple[Dose, ...] = ()
    name: str = ""
    line: str = ""
    plate: str = ""
    conditions: tuple[tuple[str, str], ...] = ()
    fault: str = ""
    omit: str = ""
    private: bool = False
    schedules: tuple[StatedSchedule, ...] = ()
    levels: tuple[tuple[float, float], ...] = ()


@dataclass
class Counts:
    """A row for each count. `treatment` indexes `treatments`, and `well` indexes `labels`.

    A time or value that could not be read is BAD; `where_time` and `where_value` say where a
    row's cell is in the file.
    """

    treatments: list[Treatment]
    treatment: Codes
    labels: Cells
    well: Codes
    time: Floats
    value: Floats
    where_time: Callable[[int], str]
    where_value: Callable[[int], str]
    time_unit: str = ""
    fraction: Floats | None = None  # of the cells that a marker shows; NaN where not measured
    notes: list[str] = field(default_factory=list)

    def drop_background(self) -> None:
        """Take what every well holds at the same dose, such as a dye, as part of the medium."""
        contents = [set(treatment.doses) for treatment in self.treatments if treatment.doses]
        shared = set.intersection(*contents) if contents else set()
        if not shared or all(doses == shared for doses in contents):
            return
        has_undosed = any(not (treatment.doses or treatment.omit) for treatment in self.treatments)
        if has_undosed and shared not in contents:  # leaving them out would leave no control
            return
        names = listing(sorted(dose.drug for dose in shared))

        def without_background(treatment: Treatment) -> Treatment:
            if not treatment.doses:
                return treatment._replace(omit=treatment.omit or f"without {names}")
            doses = tuple(dose for dose in treatment.doses if dose not in shared)
            return treatment._replace(doses=doses)

        self.treatments = list(map(without_background, self.treatments))
        wells = "Every well that was kept" if has_undosed else "Every well"
        self.notes.append(f"{wells} holds {names} at one dose, which was taken as medium.")


def check_counts(size: int) -> None:
    """Refuse more counts than a file may hold."""
    if size > MAX_COUNTS:
        raise InputError(f"{size:,} counts are over the limit of {MAX_COUNTS:,}")
