"""What is checked and left out before a verdict's models are fitted."""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.data.arms import arm_name
from fastbranch.data.screen import (
    Screen,
    arm_of_rows,
    arms_of,
    arms_with,
    changed_screen,
    describe_well,
    marked_fractions,
    totals_only,
    well_edges,
    well_of_rows,
)
from fastbranch.kernels.tables import Floats, Ints
from fastbranch.verdict.analysis import Tested
from fastbranch.verdict.drops import sudden_drops
from fastbranch.verdict.limits import MIN_CELLS, MIN_DOSES, MIN_REPLICATES, MIN_TIMES

_NEARLY_EMPTY = 0.2  # of the typical first count at that dose
_EARLY = 0.05  # of the duration; until then, the drug has had no time to act
_FEWEST_LEFT = 4  # cells in a typical well; with more, a count of 0 is rare
_OUTLIER = 6.0  # robust standard deviations: chance alone gives that in no screen
_OUTLIER_FOLD = 1.5  # a smaller stray of a well does no harm, however precise the others are
_FAILED_FOLD = 1.3  # the same for a single count
_SCANS_TO_JUDGE = 6  # with fewer, a bend cannot be told from a failed scan
_FURTHEST_REACH = 2.0  # a line through two counts is extended by at most twice their distance
_FAST_GROWTH = 0.9  # the quantile of the growth between scans that counts as a plate's fastest
# A starting share that is given as one number was measured, and is taken to be good to this part of
# the rarer type. If it were imposed exactly, a small error in it would pass for induction.
_SHARE_MARGIN = 0.25
_NOTABLE_LOSS = 0.13  # of the cells, in a sudden drop; a smaller one may well be chance
_MOST_NAMED = 8  # in one sentence


def design_checks(screen: Screen) -> list[Tested]:
    """Whether there are enough doses, times, replicates and cells to tell the hypotheses apart.

    The planner runs these on a design's blank screen too, so they must pass on constant counts.
    """
    if screen.endpoint:
        doses = len(np.unique(screen.dose[screen.time > 0]))
        times = len(np.unique(screen.time))
        _, wells_per_harvest = np.unique(
            [arm_of_rows(screen), screen.time], axis=1, return_counts=True
        )
        replicates = np.median(wells_per_harvest)
    else:
        edges = well_edges(screen)
        scans_per_well = np.diff(edges)
        is_series = scans_per_well > 1
        _, wells_per_arm = np.unique(arm_of_rows(screen)[edges[:-1]][is_series], return_counts=True)
        doses = len(np.unique(screen.dose[edges[:-1]][is_series]))
        times = np.median(scans_per_well[is_series])
        replicates = np.median(wells_per_arm)
    sizes = [
        ("too-few-doses", doses, MIN_DOSES),
        ("too-few-times", times, MIN_TIMES),
        ("too-few-replicates", replicates, MIN_REPLICATES),
    ]
    if screen.measure == "count" or not screen.count.any():
        sizes.append(("too-few-cells", np.median(screen.count), MIN_CELLS))
    return [
        Tested(name, bool(size >= needed), {"found": int(size), "needed": needed})
        for name, size, needed in sizes
    ]


def cautions(screen: Screen) -> list[str]:
    """Warnings about the controls and the handling of the plate, which do not stop a verdict."""
    warnings = _cautions_about_controls(screen)
    for drop in sudden_drops(screen):
        if drop.loss > _NOTABLE_LOSS:
            warnings.append(
                f"some wells suddenly lose about {drop.loss:.0%} of their cells between the times "
                f"{drop.before:.4g} and {drop.after:.4g}, so the models let cells be washed off "
                "then; if the drug was only added then, give --drug-added, and if it was renewed, "
                "--feeding-times"
            )
    return warnings


def _cautions_about_controls(screen: Screen) -> list[str]:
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
    growth = scans.growth_by_arm(screen)
    return bool((growth[-1] - growth[0]) * screen.time.max() > np.log(_OUTLIER_FOLD))


def can_be_fitted(screen: Screen, checks: list[Tested]) -> bool:
    """Whether fits are worth showing, even if the screen is too small for a verdict."""
    failed = {check.name for check in checks if not check.passed}
    has_contrast = "too-few-doses" not in failed or screen.schedule is None
    return has_contrast and "too-few-cells" not in failed and len(screen.times) > 1


def clean(screen: Screen) -> tuple[Screen, list[str]]:
    """The counts that the models can describe, and a sentence for each kind that was left out."""
    screen = totals_only(screen)
    notes: list[str] = []
    if not screen.endpoint:
        screen, notes = _without_bad_wells_and_scans(screen)
    if screen.measure == "count" and np.median(screen.count) < MIN_CELLS:
        return screen, notes  # a design check says so
    screen, emptied = without_empty_scans(screen)
    return screen, notes + emptied


def without_empty_scans(screen: Screen) -> tuple[Screen, list[str]]:
    """The counts from when a dose's wells still held cells, and a sentence if any are left out."""
    empty = _too_few_left(screen)
    if not empty.any():
        return screen, []
    leaves_nothing = empty.all() if screen.endpoint else not _has_series(screen, ~empty)
    if leaves_nothing:
        return screen, []
    doses = _listed([arm_name(arm, arms_of(screen)) for arm in arms_with(screen, empty)])
    note = (
        f"left out {empty.sum()} counts from times when hardly any cells were left, at dose {doses}"
    )
    kept = changed_screen(screen, ~empty) if screen.endpoint else _series(screen, ~empty)
    return kept, [note]


def with_marker(kept: Screen, screen: Screen) -> Screen:
    """The `kept` counts, with all that the whole `screen` knows of its resistant share.

    A fraction goes with its count, unless that count is the only one of a harvested well.
    """
    is_kept = scans.rows_in(screen, kept)
    is_counted = ~np.isnan(screen.count)
    has_fraction = ~np.isnan(marked_fractions(screen))
    stands_alone = ~is_counted  # the rows whose fraction does not go with a count
    if not screen.endpoint:
        well = well_of_rows(screen)
        stands_alone |= (np.bincount(well, is_counted) == 1)[well]  # harvested wells
    rows = is_kept | (has_fraction & stands_alone)

    share = screen.starting_share
    if share and share[0] == share[1]:
        stated = share[0]
        margin = _SHARE_MARGIN * min(stated, 1 - stated)
        share = stated - margin, stated + margin
    count = np.where(is_kept, screen.count, np.nan)[rows]
    return changed_screen(screen, rows, count=count, starting_share=share)


def _without_bad_wells_and_scans(screen: Screen) -> tuple[Screen, list[str]]:
    notes = []
    counted_once = np.sum(np.diff(well_edges(screen)) == 1)
    if counted_once:
        notes.append(f"left out {counted_once} wells that have only one count")
        screen = _series(screen, np.ones(len(screen.count), bool))
    # Failed scans go first, or they would cost their whole well.
    failed = _failed_counts(screen)
    if failed.any():
        notes.append(
            f"left out {failed.sum()} counts that jump off their well's curve, as in a failed "
            f"scan: {_describe_counts(screen, failed)}"
        )
        screen = _series(screen, ~failed)
    for find, fault in ((_nearly_empty, "nearly empty"), (_outlying, "unlike their replicates")):
        wells = find(screen)
        rest = ~np.isin(well_of_rows(screen), wells)
        if len(wells) and _has_series(screen, rest):
            names = _listed([describe_well(screen, well) for well in wells])
            notes.append(f"left out wells that are {fault}: {names}")
            screen = changed_screen(screen, rest)
    return screen, notes


def _describe_counts(screen: Screen, rows: np.ndarray) -> str:
    """These rows in words, scan by scan."""
    scan = scans.scan_of_rows(screen)
    parts = []
    for number in np.unique(scan[rows]):
        in_scan = np.flatnonzero(rows & (scan == number))
        if len(in_scan) > 1:
            wells = f"{len(in_scan)} wells"
        else:
            wells = describe_well(screen, well_of_rows(screen)[in_scan[0]])
        parts.append(f"{wells} at time {screen.time[in_scan[0]]:.4g}")
    return _listed(parts)


def _listed(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + more


def _series(screen: Screen, rows: np.ndarray) -> Screen:
    """These rows, less any that would be the only count of their well."""
    well = well_of_rows(screen)
    has_several = np.bincount(well, rows) > 1
    return changed_screen(screen, rows & has_several[well])


def _has_series(screen: Screen, rows: np.ndarray) -> bool:
    """Whether any well has more than one count among these rows."""
    return bool(rows.any() and np.bincount(well_of_rows(screen)[rows]).max() > 1)


def _nearly_empty(screen: Screen) -> Ints:
    """Wells whose first count is far below the usual one."""
    first = well_edges(screen)[:-1]
    count, arm = screen.count[first], arm_of_rows(screen)[first]
    typical = np.array([np.median(count[arm == index]) for index in np.unique(arm)])[arm]
    # Beside one overfull replicate, an ordinary well would look empty.
    typical = np.minimum(typical, 2 * np.median(count))
    # Before the drug has had time to act, a well can be held against the whole plate too.
    is_early = screen.time[first] <= _EARLY * screen.time.max()
    floor = np.where(is_early, _NEARLY_EMPTY**2 * np.median(count), 0.0)
    return np.flatnonzero(count <= np.maximum(_NEARLY_EMPTY * typical, floor))


def _outlying(screen: Screen) -> Ints:
    """Wells whose curve, apart from its level, strays far more than those at nearby doses do."""
    outliers = []
    by_arm = []  # each dose's wells, and how far each strays
    logs = _damped_logs(screen)
    for table in scans.arm_tables(screen):
        if min(table.rows.shape) >= 3:  # wells and scans; of two wells, either may be the odd one
            damped = table._replace(logs=np.where(table.rows < 0, np.nan, logs[table.rows]))
            residuals = damped.logs - damped.typical_curve()
            wells = well_of_rows(screen)[table.rows.max(axis=1)]
            by_arm.append((wells, np.nanmax(residuals, axis=1) - np.nanmin(residuals, axis=1)))
    for i, (wells, stray) in enumerate(by_arm):
        nearby = np.concatenate([other for _, other in by_arm[max(i - 1, 0) : i + 2]])
        usual = max(np.median(stray), np.median(nearby))
        outliers += wells[(stray > _OUTLIER * usual) & (stray > np.log(_OUTLIER_FOLD))].tolist()
    return np.array(outliers, np.int64)


def _failed_counts(screen: Screen) -> np.ndarray:
    """The rows of counts that jump away from their well's curve and straight back.

    A count is held against three straight lines: through its two neighbours, through the two
    counts before it, and through the two after it. A sharp but real bend lies on one of them.
    """
    logs = _damped_logs(screen)
    between = _above_line(screen, logs, -1, 1)
    before = _above_line(screen, logs, -2, -1)
    after = _above_line(screen, logs, 1, 2)

    roughness = np.full(len(logs), np.inf)  # the robust standard deviation in each row's arm
    for arm in np.unique(arm_of_rows(screen)[np.isfinite(between)]):
        in_arm = arm_of_rows(screen) == arm
        roughness[in_arm] = scans.MAD_TO_SD * np.nanmedian(abs(between[in_arm]))
    limit = np.maximum(_OUTLIER * roughness, np.log(_FAILED_FOLD))
    failed = np.zeros(len(logs), bool)
    for sign in (-1, 1):  # below all three lines, or above them
        least = np.fmin(sign * between, np.fmin(sign * before, sign * after))
        failed |= np.isfinite(between) & (least > limit)

    # An end of the curve has one line only, which is twice as noisy and must rest on good counts.
    first, last = well_edges(screen)[:-1], well_edges(screen)[1:] - 1
    limit = np.maximum(2 * _OUTLIER * roughness, np.log(_FAILED_FOLD))
    near_failure = np.convolve(failed, np.ones(5), "full")[2:-2] > 0  # within two rows of one
    failed[last] = (abs(before[last]) > limit[last]) & ~near_failure[last]

    # A drug may bend the curve just after its first count, so that count must also be too low for
    # any growth that the plate shows later.
    well, time = well_of_rows(screen), screen.time
    inner = np.flatnonzero(well[2:] == well[:-2]) + 1  # neither the first nor the last of a well
    if len(inner):
        later_growth = (logs[inner + 1] - logs[inner]) / (time[inner + 1] - time[inner])
        fastest = max(np.quantile(later_growth, _FAST_GROWTH), 0)
        excess = logs[first + 1] - logs[first] - fastest * (time[first + 1] - time[first])
        too_low = (after[first] < -limit[first]) & (excess > np.log(_FAILED_FOLD))
        failed[first] = too_low & ~near_failure[first]
    return failed


def _above_line(screen: Screen, logs: Floats, earlier: int, later: int) -> Floats:
    """How far each log count lies above the line through the counts at these offsets from it.

    It is NaN if the well lacks those counts, or they are too close together.
    """
    well, time = well_of_rows(screen), screen.time
    rows = np.arange(len(logs))
    left = np.clip(rows + earlier, 0, rows[-1])
    right = np.clip(rows + later, 0, rows[-1])
    long_enough = np.diff(well_edges(screen))[well] >= _SCANS_TO_JUDGE
    in_same_well = (right - left == later - earlier) & (well[left] == well) & (well[right] == well)
    gap = np.where(long_enough & in_same_well, time[right] - time[left], np.nan)
    along = (time - time[left]) / gap  # 0 at the left count, and 1 at the right
    along[abs(along - 0.5) > _FURTHEST_REACH + 0.5] = np.nan
    return np.asarray(logs - logs[left] - along * (logs[right] - logs[left]))


def _damped_logs(screen: Screen) -> Floats:
    """Log counts that stay finite at 0, and do not magnify the noise of small counts."""
    return np.log(screen.count + scans.noise_floor(screen))


def _too_few_left(screen: Screen) -> np.ndarray:
    """The rows of the scans at which a dose's typical well is all but empty.

    The log of such counts levels off at the counter's floor, just as if some cells survived.
    """
    empty = np.zeros(len(screen.count), bool)
    least = _FEWEST_LEFT if screen.measure == "count" else 0
    for table in scans.arm_tables(screen):
        counts = np.where(table.rows < 0, np.nan, screen.count[table.rows])
        rows = table.rows[:, scans.median(counts, axis=0) <= least]
        empty[rows[rows >= 0]] = True
    return empty
