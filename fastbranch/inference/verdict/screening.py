"""What is checked and left out before a verdict's models are fitted."""

from __future__ import annotations

import numpy as np

from fastbranch.inference.verdict.analysis import Check
from fastbranch.inference.verdict.curves import growth_by_dose, log_table, typical_curve
from fastbranch.kernels.tables import Ints
from fastbranch.screen import Screen

MIN_DOSES, MIN_TIMES, MIN_REPLICATES = 4, 4, 2
_NEARLY_EMPTY = 0.2  # of the typical first count at that dose
_EARLY = 0.05  # of the duration
_FEWEST_CELLS = 10
_OUTLIER = 6.0  # robust standard deviations from the dose's other wells
_OUTLIER_FOLD = 1.5
_LEVELLED = 0.6  # of the controls' fastest growth
_MIN_FALL = 4.0  # standard errors


def design_checks(screen: Screen) -> list[Check]:
    """Whether there are enough doses, times, replicates and cells to tell the hypotheses apart."""
    counts, dose, time = np.diff(screen._edges), screen.dose, screen.time
    if screen.endpoint:
        doses, times = len(np.unique(dose[time > 0])), len(np.unique(time))
        replicates = np.median(np.unique([dose, time], axis=1, return_counts=True)[1])
    else:
        each = np.unique(dose[screen._edges[:-1]][counts > 1], return_counts=True)[1]
        doses, times, replicates = len(each), np.median(counts[counts > 1]), np.median(each)
    found = [
        ("too-few-doses", doses, MIN_DOSES, "doses, any control included,"),
        ("too-few-times", times, MIN_TIMES, "times with usable counts"),
        ("too-few-replicates", replicates, MIN_REPLICATES, "replicates at a typical dose"),
    ]
    if screen.measure == "count" or not screen.count.any():
        found.append(
            ("too-few-cells", np.median(screen.count), _FEWEST_CELLS, "cells in a typical count")
        )
    return [
        Check(
            name, bool(n >= least), f"The number of {what} is {int(n):,}; a verdict needs {least}."
        )
        for name, n, least, what in found
    ]


def cautions(screen: Screen) -> list[str]:
    if screen.doses[0] > 0:
        return ["there are no drug-free controls, so growth without drug is extrapolated"]
    growth = growth_by_dose(screen)
    if (growth[-1] - growth[0]) * screen.time.max() > np.log(_OUTLIER_FOLD):
        return [
            "the highest dose grows faster than the controls; check the doses, and that the values "
            "are live cells and not a stain for dead ones"
        ]
    return []


def can_be_fitted(screen: Screen, checks: list[Check]) -> bool:
    """Whether fits are worth showing, even if the screen is too small for a verdict."""
    failed = {check.name for check in checks if not check.passed}
    return failed.isdisjoint(["too-few-doses", "too-few-cells"]) and len(screen.times) > 1


def clean(screen: Screen) -> tuple[Screen, list[str]]:
    """The counts that the models can describe, and a sentence for each kind that was left out."""
    screen, notes = screen._replace(~np.isnan(screen.count)), list[str]()
    if screen.endpoint:
        return screen, notes
    lengths = np.diff(screen._edges)
    if (lengths == 1).any():
        notes.append(f"left out {np.sum(lengths == 1)} wells that have only one count")
        screen = screen._replace(lengths[screen._well] > 1)
    for find, what in ((_nearly_empty, "nearly empty"), (_outlying, "unlike their replicates")):
        wells = find(screen)
        rest = ~np.isin(screen._well, wells)
        if len(wells) and _has_series(screen, rest):
            names = "; ".join(screen._describe_well(well) for well in wells[:8])
            more = f"; and {len(wells) - 8} more" if len(wells) > 8 else ""
            notes.append(f"left out wells that are {what}: {names}{more}")
            screen = screen._replace(rest)
    ceiling = _crowding_ceiling(screen)
    rest = _below(screen, ceiling)
    if not rest.all() and _has_series(screen, rest):
        notes.append(
            f"the controls level off, as crowded wells do: left out the {np.sum(~rest)} counts "
            f"taken after a dose's values passed {float(f'{ceiling:.3g}'):,.10g}"
        )
        screen = screen._replace(rest & (np.bincount(screen._well, rest) > 1)[screen._well])
    return screen, notes


def _has_series(screen: Screen, rows: np.ndarray) -> bool:
    return bool(rows.any() and np.bincount(screen._well[rows]).max() > 1)


def _nearly_empty(screen: Screen) -> Ints:
    first = screen._edges[:-1]
    count, dose, typical = screen.count[first], screen.dose[first], np.zeros(len(first))
    for level in screen.doses:
        typical[dose == level] = np.median(count[dose == level])
    # Before the drug has had time to act, a well can be held against the whole plate too.
    floor = _NEARLY_EMPTY**2 * np.median(count) * (screen.time[first] <= _EARLY * screen.time.max())
    return np.flatnonzero(count <= np.maximum(_NEARLY_EMPTY * typical, floor))


def _outlying(screen: Screen) -> Ints:
    """Wells whose curve, apart from its level, strays far more than those at nearby doses do."""
    found, strays = [], []
    for dose in screen.doses:
        wells, grid, table = log_table(screen, dose)
        if len(wells) >= 3 and len(grid) >= 3:
            apart = np.ma.masked_invalid(table - typical_curve(table))
            strays.append((wells, (apart.max(axis=1) - apart.min(axis=1)).filled(0)))
    for i, (wells, stray) in enumerate(strays):
        nearby = np.concatenate([other for _, other in strays[max(i - 1, 0) : i + 2]])
        usual = max(np.median(stray), np.median(nearby))
        found += wells[(stray > _OUTLIER * usual) & (stray > np.log(_OUTLIER_FOLD))].tolist()
    return np.array(found, np.int64)


def _crowding_ceiling(screen: Screen) -> float:
    """The count beyond which the controls grow at well under their best rate, or infinity."""
    _, grid, table = log_table(screen, screen.doses[0])
    width = max(2, len(grid) // 4)
    if screen.doses[0] > 0 or len(grid) < width + 3:
        return np.inf
    curve, span = typical_curve(table), grid[width:] - grid[:-width]
    growth = (curve[width:] - curve[:-width]) / span
    roughness = 1.48 * np.median(abs(np.diff(curve, 2))) / np.sqrt(6)
    best = np.max(
        (curve - curve[0])[width:] / (grid - grid[0])[width:]
    )  # one odd scan barely moves it
    fall, error = best - growth[-1], 2 * roughness / span[-1]
    slow = growth < _LEVELLED * best
    if not slow[-1] or slow.all() or fall < _MIN_FALL * error or curve.max() - curve[0] < np.log(2):
        return np.inf
    lasting = np.flatnonzero(~slow)[-1] + 1
    return float(np.exp(curve[: lasting + width // 2 + 1].max()))


def _below(screen: Screen, ceiling: float) -> np.ndarray:
    """The rows up to the time at which each dose's typical well passes the ceiling.

    Cutting each well at its own crossing would favour the counts that happened to be low.
    """
    keep = np.ones(len(screen.count), bool)
    for dose in screen.doses if ceiling < np.inf else ():
        _, grid, table = log_table(screen, dose)
        for time in grid[typical_curve(table) > np.log(ceiling) + 1e-9][:1]:
            keep &= (screen.dose != dose) | (screen.time < time)
    return keep
