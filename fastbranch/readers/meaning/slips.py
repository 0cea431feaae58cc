"""Slips in a large file, which cost a few counts and a warning, and not the screen."""

from __future__ import annotations

import numpy as np

from fastbranch.readers.cells.codes import (
    Codes,
    Floats,
    combined_codes,
    count_distinct,
    first_rows,
    ranges_by,
)

# A fault in more than this share of a screen's rows is no slip: the file is of another kind than
# it was taken for, or too small to do without them.
_SHARE_OF_A_SLIP = 0.05
# Up to this share of the wells may have been scanned twice, even at every time.
_SHARE_OF_WELLS = 0.2
_FEWEST_COUNTS = 10  # in a smaller screen, no fault is a small one


def is_slip(faulty: int, total: int) -> bool:
    """Whether so few of the rows are faulty that they can just be left out."""
    return faulty <= _SHARE_OF_A_SLIP * total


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
    scan = combined_codes(len(well), well, time)
    row_of_scan = first_rows(scan)
    repeats = np.setdiff1d(np.arange(len(well)), row_of_scan)
    lowest, highest = ranges_by(scan, value)
    by_presence = np.lexsort((np.isnan(value), scan))  # where a count is missing, the other stands
    kept = by_presence[first_rows(scan[by_presence])]
    unusable = np.setdiff1d(np.arange(len(well)), kept[~(lowest < highest)])
    in_few_wells = len(np.unique(well[repeats])) <= max(1, _SHARE_OF_WELLS * (well.max() + 1))
    if in_few_wells:
        few = len(repeats) <= _SHARE_OF_WELLS * len(row_of_scan)
    else:  # two plates that are not told apart would share their first time, if no other
        few = is_slip(len(repeats), len(row_of_scan)) and time[repeats].min() > time.min()
    return repeats, unusable, few and len(row_of_scan) >= _FEWEST_COUNTS
