"""The data: counts of one cell line under one drug."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastbranch.data.arms import (
    Arm,
    Schedules,
    arm_name,
    has_one_schedule,
    pool_controls,
    schedules_of_rows,
)
from fastbranch.data.schedule import CONSTANT, Schedule, exact_text
from fastbranch.data.shares import checked_error_rate, checked_share_range
from fastbranch.display import ShownInNotebooks
from fastbranch.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Limits on the size of a screen, which bound the memory and the time that it can take.
MAX_COUNTS = 5_000_000
MAX_TIMES = 10_000
_COLUMNS = ("dose", "replicate", "time", "count")
MARKER_DETAILS = ("starting_share", "false_positive", "false_negative")
_DETAILS = ("name", "dose_unit", "time_unit", "measure", "notes", *MARKER_DETAILS)


class Screen(ShownInNotebooks, shown_by="input_text.of_screen"):
    """The counts of one cell line under one drug, in long form.

    Rows are sorted by dose, schedule, replicate and time, and each column is an attribute that
    cannot be changed. A dose on a schedule is an arm, and a well is a replicate of an arm. All
    drug-free wells are one arm, the controls, whatever their schedule.

    Parameters
    ----------
    dose, replicate, time, count : array_like
        A value for each row. Time counts from when the drug is added, and a missing count is NaN.
    name, dose_unit, time_unit : str, optional
        Labels for reports and plots.
    measure : str, default "count"
        "count" for whole-well cell counts. Anything else, such as "confluence", says that the
        values are only proportional to them.
    notes : iterable of str, optional
        What a reader assumed or left out.
    schedule : Schedule, or sequence of Schedule or str, optional
        Changes of dose: for all wells, or for each row. By default the drug is always there. The
        attribute is None if the wells differ in it, and `to_frame` then gives each row's.
    resistant_fraction : array_like, optional
        The part of each row's cells that a marker shows as resistant, from 0 to 1, or NaN where it
        was not measured. A row may have a fraction and no count. The attribute is None if no row
        has one.
    starting_share : float or pair of float, optional
        The true resistant share at time 0, or a range that holds it. It is kept as (low, high).
    false_positive, false_negative : float, optional
        The part of the sensitive cells that the marker shows, and of the resistant ones that it
        misses.

    Raises
    ------
    InputError
        If a value is not valid, the columns differ in length, or a well has two rows at one time.

    Examples
    --------
    A control well and a treated one, each counted twice:

    >>> import fastbranch as fb
    >>> screen = fb.Screen(
    ...     dose=[0, 0, 5, 5],
    ...     replicate=[1, 1, 1, 1],
    ...     time=[0, 24, 0, 24],
    ...     count=[1000, 2100, 980, 640],
    ...     name="pilot",
    ... )
    >>> screen
    Screen('pilot': 2 doses, 2 wells, 2 times, 4 counts)
    >>> screen.count[screen.dose == 5].tolist()
    [980.0, 640.0]
    """

    def __init__(
        self,
        dose: ArrayLike,
        replicate: ArrayLike,
        time: ArrayLike,
        count: ArrayLike,
        *,
        name: str = "",
        dose_unit: str = "",
        time_unit: str = "",
        measure: str = "count",
        notes: Iterable[str] = (),
        schedule: Schedule | Sequence[Schedule | str] | Schedules = CONSTANT,
        resistant_fraction: ArrayLike | None = None,
        starting_share: float | Sequence[float] | str | None = None,
        false_positive: float | None = None,
        false_negative: float | None = None,
    ) -> None:
        dose = checked_numbers("dose", dose)
        time = checked_numbers("time", time)
        count = checked_numbers("count", count, missing=True)
        labels = np.array(replicate)
        if labels.dtype.kind not in "iu":  # whole numbers stay so, and sort as numbers
            labels = labels.astype(str)
        if not dose.shape == labels.shape == time.shape == count.shape:
            raise InputError("dose, replicate, time and count must have the same length")
        if len(count) > MAX_COUNTS:
            raise InputError(f"{len(count):,} counts are over the limit of {MAX_COUNTS:,}")
        if np.isnan(count).all():
            raise InputError("the screen has no counts")
        dose, schedules, labels = pool_controls(
            dose, schedules_of_rows(schedule, len(dose)), labels
        )
        order = _order(dose, schedules.of_row, labels, time)
        self._schedules = schedules._replace(of_row=schedules.of_row[order])
        self.dose: Floats = dose[order]
        self.replicate: NDArray[Any] = labels[order]
        self.time: Floats = time[order]
        self.count: Floats = count[order]
        fractions = _checked_fractions(resistant_fraction, len(count))
        self.resistant_fraction: Floats | None = None if fractions is None else fractions[order]
        self.starting_share = checked_share_range("starting_share", starting_share)
        self.false_positive = checked_error_rate("false_positive", false_positive)
        self.false_negative = checked_error_rate("false_negative", false_negative)
        self._index_wells()
        for column in column_names(self):
            getattr(self, column).flags.writeable = False
        self.name = name
        self.dose_unit = dose_unit
        self.time_unit = time_unit
        self.measure = measure
        self.notes = tuple(notes)

    def _index_wells(self) -> None:
        """Find the arms and the wells among the sorted rows, and check the times of each well."""
        choices, index = self._schedules
        same_arm = (self.dose[1:] == self.dose[:-1]) & (index[1:] == index[:-1])
        first_rows = np.r_[0, np.flatnonzero(~same_arm) + 1]
        self._arms = tuple(Arm(float(self.dose[row]), choices[index[row]]) for row in first_rows)
        self._arm: Ints = np.r_[0, np.cumsum(~same_arm)]
        same_well = same_arm & (self.replicate[1:] == self.replicate[:-1])
        # The rows at which wells begin and end, and the index of each row's well.
        self._edges: Ints = np.r_[0, np.flatnonzero(~same_well) + 1, len(self.count)]
        rows_per_well = np.diff(self._edges)
        self._well: Ints = np.repeat(np.arange(self.wells), rows_per_well)
        self._is_endpoint = bool(np.bincount(self._well[~np.isnan(self.count)]).max() == 1)
        repeated = same_well & (self.time[1:] == self.time[:-1])
        if repeated.any():
            row = repeated.argmax()
            raise InputError(
                f"{describe_well(self, self._well[row])} has two counts at time {self.time[row]:g}"
            )
        too_long = rows_per_well > MAX_TIMES
        if too_long.any():
            well = describe_well(self, too_long.argmax())
            raise InputError(f"{well} is over the limit of {MAX_TIMES:,} times")

    @property
    def schedule(self) -> Schedule | None:
        """The schedule of all the wells; None if they differ in it."""
        return self._arms[0].schedule if has_one_schedule(self._arms) else None

    @schedule.setter
    def schedule(self, schedule: Schedule) -> None:
        vars(self).update(vars(changed_screen(self, schedule=schedule)))

    @property
    def doses(self) -> Floats:
        """The distinct doses, in rising order."""
        return np.array(sorted({arm.dose for arm in self._arms}))

    @property
    def times(self) -> Floats:
        """The distinct times, in rising order."""
        return np.unique(self.time)

    @property
    def wells(self) -> int:
        """The number of wells."""
        return len(self._edges) - 1

    @property
    def observations(self) -> int:
        """The number of counts that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.count)))

    @property
    def endpoint(self) -> bool:
        """Whether every count is from a different well."""
        return self._is_endpoint

    def to_frame(self) -> pd.DataFrame:
        """A pandas DataFrame of dose, replicate, time, count and any resistant_fraction.

        If the wells differ in their schedule, the column `schedule` has it as text.
        """
        import pandas as pd

        frame = pd.DataFrame({name: getattr(self, name).copy() for name in column_names(self)})
        if self.schedule is None:
            frame.insert(1, "schedule", schedule_texts(self))
        return frame

    def __repr__(self) -> str:
        arms = "" if self.schedule else f" in {len(self._arms)} arms"
        return (
            f"Screen({self.name!r}: {len(self.doses)} doses{arms}, {self.wells} wells, "
            f"{len(self.times)} times, {self.observations} counts)"
        )


# The functions below are for the rest of the package. As methods they would be public for good.


def arms_of(screen: Screen) -> tuple[Arm, ...]:
    """The arms in the order of the rows: by dose, and then by schedule."""
    return screen._arms  # noqa: SLF001


def arm_of_rows(screen: Screen) -> Ints:
    """For each row, the index of its arm."""
    return screen._arm  # noqa: SLF001


def rows_of_arm(screen: Screen, arm: Arm) -> NDArray[np.bool_]:
    """Which rows belong to an arm. None does if the screen lacks it."""
    arms = arms_of(screen)
    return np.asarray(arm_of_rows(screen) == (arms.index(arm) if arm in arms else -1))


def arms_with(screen: Screen, rows: NDArray[Any]) -> list[Arm]:
    """The arms that have any of these rows, in order."""
    return [arms_of(screen)[index] for index in np.unique(arm_of_rows(screen)[rows])]


def schedule_texts(screen: Screen) -> NDArray[Any]:
    """Each row's schedule as text."""
    texts = np.array([exact_text(arm.schedule) for arm in arms_of(screen)], object)
    return np.asarray(texts[arm_of_rows(screen)])


def well_of_rows(screen: Screen) -> Ints:
    """For each row, the number of its well. Wells count from 0, in the order of the rows."""
    return screen._well  # noqa: SLF001


def well_edges(screen: Screen) -> Ints:
    """The row at which each well begins, and last the number of rows."""
    return screen._edges  # noqa: SLF001


def describe_well(screen: Screen, well: int | np.integer[Any]) -> str:
    """The well with this number, as a message names it."""
    row = well_edges(screen)[well]
    arms = arms_of(screen)
    arm = arm_name(arms[arm_of_rows(screen)[row]], arms)
    return f"replicate {screen.replicate[row]} at dose {arm}"


def column_names(screen: Screen) -> tuple[str, ...]:
    """The attributes that hold a value for each row."""
    return _COLUMNS if screen.resistant_fraction is None else (*_COLUMNS, "resistant_fraction")


def marked_fractions(screen: Screen) -> Floats:
    """The screen's `resistant_fraction`; or NaN for each row, if it has none."""
    if screen.resistant_fraction is None:
        return np.full(len(screen.count), np.nan)
    return screen.resistant_fraction


def has_marker(screen: Screen) -> bool:
    """Whether anything but the totals is known of the resistant share."""
    return screen.resistant_fraction is not None or screen.starting_share is not None


def totals_only(screen: Screen) -> Screen:
    """The rows that have a count, without anything that a marker adds."""
    unknown = dict.fromkeys(["resistant_fraction", *MARKER_DETAILS])
    return changed_screen(screen, ~np.isnan(screen.count), **unknown)


def changed_screen(screen: Screen, rows: Any = slice(None), **changes: Any) -> Screen:
    """A screen of the chosen rows, with other values for some of the arguments of `Screen`."""
    columns = {column: getattr(screen, column)[rows] for column in column_names(screen)}
    choices, index = screen._schedules  # noqa: SLF001
    details = {key: getattr(screen, key) for key in _DETAILS}
    details["schedule"] = Schedules(choices, index[rows])
    return Screen(**(columns | details | changes))


def digest_of(screen: Screen) -> str:
    """A hash of the numbers, which ignores labels and missing counts. Saved results hold it."""
    fractions = marked_fractions(screen)
    seen = ~(np.isnan(screen.count) & np.isnan(fractions))
    wells = np.unique(well_of_rows(screen)[seen], return_inverse=True)[1]
    columns = [screen.dose[seen], wells, screen.time[seen], screen.count[seen]]
    if screen.schedule:
        details = repr(screen.schedule.steps)
    else:
        columns.append(np.unique(arm_of_rows(screen)[seen], return_inverse=True)[1])
        details = repr([arm.schedule.steps for arm in arms_with(screen, seen)])
    if has_marker(screen):
        columns.append(fractions[seen])
        details += repr([getattr(screen, key) for key in MARKER_DETAILS])
    table = np.nan_to_num(np.array(columns, "<f8"), nan=-1)  # NaN has many bit patterns
    return hashlib.sha256(table.tobytes() + details.encode()).hexdigest()


def _order(*keys: NDArray[Any]) -> NDArray[np.intp] | slice:
    """The order that sorts rows by the keys, several times faster than `np.lexsort`."""
    in_order: Any = True
    for key in reversed(keys):
        in_order = (key[:-1] < key[1:]) | (key[:-1] == key[1:]) & in_order
    if in_order.all():
        return slice(None)
    # Fold the keys into one whole number for each row, as digits make up a number, and sort that.
    rank = np.zeros(len(keys[0]), np.int64)
    span = 1  # every rank is below this
    for key in keys:
        # Equal values come in runs in most files, so look up one value for each run.
        starts = np.r_[0, np.flatnonzero(key[1:] != key[:-1]) + 1]
        values = np.unique(key[starts])
        if span * len(values) >= 2**63:  # the ranks would overflow, so close their gaps
            rank = np.unique(rank, return_inverse=True)[1]
        digit = np.searchsorted(values, key[starts]).repeat(np.diff(starts, append=len(key)))
        rank = rank * len(values) + digit
        span *= len(values)
    return np.argsort(rank, kind="stable")


def _checked_fractions(values: ArrayLike | None, rows: int) -> Floats | None:
    if values is None:
        return None
    fractions = checked_numbers("resistant_fraction", values, missing=True)
    if len(fractions) != rows:
        raise InputError("resistant_fraction and count must have the same length")
    too_large = fractions > 1
    if too_large.any():
        row = too_large.argmax()
        raise InputError(
            f"resistant_fraction must be from 0 to 1; entry {row + 1} is {fractions[row]:g}"
        )
    return None if np.isnan(fractions).all() else fractions


def checked_numbers(column: str, values: ArrayLike, missing: bool = False) -> Floats:
    """A flat array of finite numbers of 0 or more, in which NaN is allowed if `missing` is."""
    try:
        numbers = np.asarray(values, dtype=np.float64) + 0.0  # also turns -0.0 into 0.0
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{column} must hold numbers: {error}") from None
    if numbers.ndim != 1:
        raise InputError(f"{column} must be a flat list of numbers")
    valid = (numbers >= 0) & (numbers < np.inf)
    if missing:
        valid |= np.isnan(numbers)
    if not valid.all():
        row = valid.argmin()
        raise InputError(
            f"{column} must be a number of 0 or more; entry {row + 1} is {numbers[row]}"
        )
    return numbers
