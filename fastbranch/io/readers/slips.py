"""Slips in a large file, which cost a few counts and a warning, and not the screen."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from fastbranch.io.readers.counts import Treatment
from fastbranch.io.readers.table import Codes, Floats, combine, count_distinct, firsts, fold

# A fault in more than this share of a screen's rows is no slip: the file is of another kind than
# it was taken for, or too small to do without them.
SHARE_OF_A_SLIP = 0.05
# Up to this share of the wells may have been scanned twice, even at every time.
_SHARE_OF_WELLS = 0.2
_FEWEST_COUNTS = 10  # in a smaller screen, no fault is a small one


def is_slip(faulty: int, total: int) -> bool:
    return faulty <= SHARE_OF_A_SLIP * total


def often_repeat(*keys: Codes | Floats) -> bool:
    """Whether more rows agree with another in all the keys than slips explain."""
    distinct = count_distinct(*keys)
    return not is_slip(len(keys[0]) - distinct, distinct)


def repeated_scans(well: Codes, time: Floats, value: Floats) -> tuple[Codes, Codes, bool]:
    """Find where a well has two counts at one time.

    Returns
    -------
    repeats
        The rows that have the well and time of an earlier row.
    unusable
        The rows to leave out: all of those that disagree, and all but one of those that agree.
    few
        Whether they are few enough to be slips.
    """
    scan = combine(len(well), well, time)
    first = firsts(scan)
    repeats = np.setdiff1d(np.arange(len(well)), first)
    counted = np.flatnonzero(~np.isnan(value))
    # Where one of the counts is missing, the other stands.
    chosen = first.copy()
    chosen[scan[counted[::-1]]] = counted[::-1]
    disputed = scan[counted[value[counted] != value[chosen[scan[counted]]]]]
    unusable = np.setdiff1d(np.arange(len(well)), np.delete(chosen, disputed))
    in_few_wells = len(np.unique(well[repeats])) <= max(1, _SHARE_OF_WELLS * (well.max() + 1))
    if in_few_wells:
        few = len(repeats) <= _SHARE_OF_WELLS * len(first)
    else:  # two plates that are not told apart would share their first time, if no other
        few = is_slip(len(repeats), len(first)) and time[repeats].min() > time.min()
    return repeats, unusable, few and len(first) >= _FEWEST_COUNTS


def mislabelled_rows(
    treatments: list[Treatment], treatment: Codes, well: Codes, time: Floats, located: bool
) -> dict[int, int]:
    """Rows that alone have their treatment and well, and fill a gap in another treatment's well.

    Returns the code of that other treatment, by row. If the wells are not `located` on a plate,
    every dose may have a well of the same name, so the treatments must also be nearly the same.
    """
    series = treatment * (int(well.max()) + 1) + well
    if series.max() > 4 * len(series):  # too sparse to count directly
        series = combine(len(series), series)
    sizes = np.bincount(series)
    if not (sizes == 1).any() or np.median(sizes[sizes > 0]) < 2:
        return {}
    is_lone: NDArray[np.bool_] = sizes[series] == 1
    lone_rows = np.flatnonzero(is_lone)
    if not located and not is_slip(len(lone_rows) - 1, len(series)):
        return {}
    times_by_well: dict[int, dict[int, set[float]]] = defaultdict(lambda: defaultdict(set))
    for row in np.flatnonzero(np.isin(well, well[lone_rows]) & ~is_lone).tolist():
        times_by_well[int(well[row])][int(treatment[row])].add(float(time[row]))
    found = {}
    for row in lone_rows.tolist():
        own = treatments[treatment[row]]
        gaps = [
            code
            for code, times in times_by_well[int(well[row])].items()
            if time[row] not in times and treatments[code].plate == own.plate
            if located or _differ_in_one_cell(own, treatments[code])
        ]
        if len(gaps) == 1:
            found[row] = gaps[0]
    return found


def _differ_in_one_cell(first: Treatment, second: Treatment) -> bool:
    def cells(treatment: Treatment) -> tuple[object, ...]:
        drugs = [fold(dose.drug) for dose in treatment.doses] or [fold(treatment.name)]
        doses = [dose.value for dose in treatment.doses]
        return drugs, doses, fold(treatment.line), treatment.conditions

    return sum(a != b for a, b in zip(cells(first), cells(second), strict=True)) == 1
