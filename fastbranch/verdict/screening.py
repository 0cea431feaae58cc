"""What is checked and left out before a verdict's models are fitted."""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import (
    Screen,
    changed_screen,
    describe_well,
    marked_fractions,
    totals_only,
    well_edges,
    well_of_rows,
)
from fastbranch.kernels.tables import Floats, Ints
from fastbranch.verdict.analysis import Tested
from fastbranch.verdict.limits import MIN_CELLS, MIN_DOSES, MIN_REPLICATES, MIN_TIMES

_NEARLY_EMPTY = 0.2  # of the typical first count at that dose
_EARLY = 0.05  # of the duration
_FEWEST_LEFT = 4  # cells in a typical well; with more, a count of 0 is rare
_OUTLIER = 6.0  # robust standard deviations: chance alone gives that in no screen
_OUTLIER_FOLD = 1.5  # a smaller stray of a well does no harm, however precise the others are
_FAILED_FOLD = 1.3  # the same for a single count
_SCANS_TO_JUDGE = 6  # with fewer, a bend cannot be told from a failed scan
_FURTHEST_REACH = 2.0  # a line through two counts is extended by at most twice their distance
_MAD_TO_SD = 1.4826  # for Gaussian errors
# A starting share that is given as one number was measured, and is taken to be good to this part of
# the rarer type. If it were imposed exactly, a small error in it would pass for induction.
_SHARE_MARGIN = 0.25
_MOST_NAMED = 8  # in one sentence


def design_checks(screen: Screen) -> list[Tested]:
    """Whether there are enough doses, times, replicates and cells to tell the hypotheses apart."""
    counts, dose, time = np.diff(well_edges(screen)), screen.dose, screen.time
    if screen.endpoint:
        doses, times = len(np.unique(dose[time > 0])), len(np.unique(time))
        replicates = np.median(np.unique([dose, time], axis=1, return_counts=True)[1])
    else:
        each = np.unique(dose[well_edges(screen)[:-1]][counts > 1], return_counts=True)[1]
        doses, times, replicates = len(each), np.median(counts[counts > 1]), np.median(each)
    sizes = [
        ("too-few-doses", doses, MIN_DOSES),
        ("too-few-times", times, MIN_TIMES),
        ("too-few-replicates", replicates, MIN_REPLICATES),
    ]
    if screen.measure == "count" or not screen.count.any():
        sizes.append(("too-few-cells", np.median(screen.count), MIN_CELLS))
    return [
        Tested(name, bool(found >= needed), {"found": int(found), "needed": needed})
        for name, found, needed in sizes
    ]


def cautions(screen: Screen) -> list[str]:
    if screen.doses[0] > 0:
        return ["there are no drug-free controls, so growth without drug is extrapolated"]
    if grows_faster_than_controls(screen):
        return [
            "the highest dose grows faster than the controls; check the doses, and that the values "
            "are live cells and not a stain for dead ones"
        ]
    return []


def grows_faster_than_controls(screen: Screen) -> bool:
    """Whether the highest dose outgrows the lowest by more than wells differ by chance."""
    growth = scans.growth_by_dose(screen)
    return bool((growth[-1] - growth[0]) * screen.time.max() > np.log(_OUTLIER_FOLD))


def can_be_fitted(screen: Screen, checks: list[Tested]) -> bool:
    """Whether fits are worth showing, even if the screen is too small for a verdict."""
    failed = {check.name for check in checks if not check.passed}
    return failed.isdisjoint(["too-few-doses", "too-few-cells"]) and len(screen.times) > 1


def clean(screen: Screen) -> tuple[Screen, list[str]]:
    """The counts that the models can describe, and a sentence for each kind that was left out."""
    screen, notes = totals_only(screen), list[str]()
    if not screen.endpoint:
        screen, notes = _without_bad_wells_and_scans(screen)
    if screen.measure == "count" and np.median(screen.count) < MIN_CELLS:
        return screen, notes  # a design check says so
    screen, emptied = without_empty_scans(screen)
    return screen, notes + emptied


def without_empty_scans(screen: Screen) -> tuple[Screen, list[str]]:
    """The counts from when a dose's wells still held cells, and a sentence if any are left out."""
    empty = _too_few_left(screen)
    if not empty.any() or (empty.all() if screen.endpoint else not _has_series(screen, ~empty)):
        return screen, []
    doses = _listed([f"{dose:g}" for dose in np.unique(screen.dose[empty])])
    note = f"left out {empty.sum()} counts from times when hardly any cells were left, at dose "
    return changed_screen(screen, ~empty) if screen.endpoint else _series(screen, ~empty), [
        note + doses
    ]


def with_marker(kept: Screen, screen: Screen) -> Screen:
    """The `kept` counts, with all that the whole `screen` knows of its resistant share.

    A fraction goes with its count, unless that count is the only one of a harvested well.
    """
    used, counted = scans.rows_in(screen, kept), ~np.isnan(screen.count)
    harvested = (np.bincount(well_of_rows(screen), counted) == 1)[well_of_rows(screen)] & (
        not screen.endpoint
    )
    rows = used | ~np.isnan(marked_fractions(screen)) & (harvested | ~counted)
    share = screen.starting_share
    if share and share[0] == share[1]:
        margin = _SHARE_MARGIN * min(share[0], 1 - share[0])
        share = share[0] - margin, share[0] + margin
    count = np.where(used, screen.count, np.nan)[rows]
    return changed_screen(screen, rows, count=count, starting_share=share)


def _without_bad_wells_and_scans(screen: Screen) -> tuple[Screen, list[str]]:
    notes, alone = [], np.sum(np.diff(well_edges(screen)) == 1)
    if alone:
        notes.append(f"left out {alone} wells that have only one count")
        screen = _series(screen, np.ones(len(screen.count), bool))
    # Failed scans go first, or they would cost their whole well.
    if (failed := _failed_counts(screen)).any():
        notes.append(
            f"left out {failed.sum()} counts that jump off their well's curve, as in a failed "
            f"scan: {_describe_counts(screen, failed)}"
        )
        screen = _series(screen, ~failed)
    for find, what in ((_nearly_empty, "nearly empty"), (_outlying, "unlike their replicates")):
        wells = find(screen)
        rest = ~np.isin(well_of_rows(screen), wells)
        if len(wells) and _has_series(screen, rest):
            names = _listed([describe_well(screen, well) for well in wells])
            notes.append(f"left out wells that are {what}: {names}")
            screen = changed_screen(screen, rest)
    return screen, notes


def _describe_counts(screen: Screen, rows: np.ndarray) -> str:
    scan, parts = scans.scan_of_rows(screen), []
    for number in np.unique(scan[rows]):
        own = np.flatnonzero(rows & (scan == number))
        who = (
            f"{len(own)} wells"
            if len(own) > 1
            else describe_well(screen, well_of_rows(screen)[own[0]])
        )
        parts.append(f"{who} at time {screen.time[own[0]]:.4g}")
    return _listed(parts)


def _listed(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + more


def _series(screen: Screen, rows: np.ndarray) -> Screen:
    """These rows, less any that would be the only count of their well."""
    return changed_screen(
        screen, rows & (np.bincount(well_of_rows(screen), rows) > 1)[well_of_rows(screen)]
    )


def _has_series(screen: Screen, rows: np.ndarray) -> bool:
    return bool(rows.any() and np.bincount(well_of_rows(screen)[rows]).max() > 1)


def _nearly_empty(screen: Screen) -> Ints:
    first = well_edges(screen)[:-1]
    count, dose, typical = screen.count[first], screen.dose[first], np.zeros(len(first))
    for level in screen.doses:
        typical[dose == level] = np.median(count[dose == level])
    # Before the drug has had time to act, a well can be held against the whole plate too.
    floor = _NEARLY_EMPTY**2 * np.median(count) * (screen.time[first] <= _EARLY * screen.time.max())
    # Beside one overfull replicate, an ordinary well would look empty.
    typical = np.minimum(typical, 2 * np.median(count))
    return np.flatnonzero(count <= np.maximum(_NEARLY_EMPTY * typical, floor))


def _outlying(screen: Screen) -> Ints:
    """Wells whose curve, apart from its level, strays far more than those at nearby doses do."""
    found, strays = [], []
    logs = _damped_logs(screen)
    for table in scans.dose_tables(screen):
        if min(table.rows.shape) >= 3:
            damped = table._replace(logs=np.where(table.rows < 0, np.nan, logs[table.rows]))
            apart = damped.logs - damped.typical_curve()
            wells = well_of_rows(screen)[table.rows.max(axis=1)]
            strays.append((wells, np.nanmax(apart, axis=1) - np.nanmin(apart, axis=1)))
    for i, (wells, stray) in enumerate(strays):
        nearby = np.concatenate([other for _, other in strays[max(i - 1, 0) : i + 2]])
        usual = max(np.median(stray), np.median(nearby))
        found += wells[(stray > _OUTLIER * usual) & (stray > np.log(_OUTLIER_FOLD))].tolist()
    return np.array(found, np.int64)


def _failed_counts(screen: Screen) -> np.ndarray:
    """The rows of counts that jump away from their well's curve and straight back.

    A count is held against three straight lines: through its two neighbours, through the two
    counts before it, and through the two after it. A sharp but real bend lies on one of them.
    """
    logs, time, well = _damped_logs(screen), screen.time, well_of_rows(screen)
    rows, long_enough = np.arange(len(logs)), np.diff(well_edges(screen))[well] >= _SCANS_TO_JUDGE

    def above_line(one: int, other: int) -> Floats:
        """NaN if the well lacks the counts at these offsets, or they are too close together."""
        a, b = np.clip(rows + one, 0, rows[-1]), np.clip(rows + other, 0, rows[-1])
        usable = long_enough & (b - a == other - one) & (well[a] == well) & (well[b] == well)
        along = (time - time[a]) / np.where(usable, time[b] - time[a], np.nan)
        along[abs(along - 0.5) > _FURTHEST_REACH + 0.5] = np.nan
        return np.asarray(logs - logs[a] - along * (logs[b] - logs[a]))

    between, before, after = above_line(-1, 1), above_line(-2, -1), above_line(1, 2)
    roughness = np.full(len(logs), np.inf)
    for dose in np.unique(screen.dose[np.isfinite(between)]):
        own = screen.dose == dose
        roughness[own] = _MAD_TO_SD * np.nanmedian(abs(between[own]))
    limit = np.maximum(_OUTLIER * roughness, np.log(_FAILED_FOLD))
    failed = np.zeros(len(logs), bool)
    for sign in (-1, 1):
        least = np.fmin(sign * between, np.fmin(sign * before, sign * after))
        failed |= np.isfinite(between) & (least > limit)

    # An end of the curve has one line only, which is twice as noisy and must rest on good counts.
    first, last = well_edges(screen)[:-1], well_edges(screen)[1:] - 1
    limit = np.maximum(2 * _OUTLIER * roughness, np.log(_FAILED_FOLD))
    near_failure = np.convolve(failed, np.ones(5), "full")[2:-2] > 0
    failed[last] = (abs(before[last]) > limit[last]) & ~near_failure[last]
    # A drug may bend the curve just after its first count, so that count must also be too low for
    # any growth that the plate shows later.
    later = np.flatnonzero(well[2:] == well[:-2]) + 1
    if len(later):
        fastest = np.quantile(
            (logs[later + 1] - logs[later]) / (time[later + 1] - time[later]), 0.9
        )
        excess = logs[first + 1] - logs[first] - max(fastest, 0) * (time[first + 1] - time[first])
        too_low = (after[first] < -limit[first]) & (excess > np.log(_FAILED_FOLD))
        failed[first] = too_low & ~near_failure[first]
    return failed


def _damped_logs(screen: Screen) -> Floats:
    return np.log(screen.count + scans.noise_floor(screen))


def _too_few_left(screen: Screen) -> np.ndarray:
    """The rows of the scans at which a dose's typical well is all but empty.

    The log of such counts levels off at the counter's floor, just as if some cells survived.
    """
    empty, least = np.zeros(len(screen.count), bool), _FEWEST_LEFT * (screen.measure == "count")
    for table in scans.dose_tables(screen):
        counts = np.where(table.rows < 0, np.nan, screen.count[table.rows])
        rows = table.rows[:, scans.median(counts, axis=0) <= least]
        empty[rows[rows >= 0]] = True
    return empty
