"""What is checked and left out before a verdict's models are fitted."""

from __future__ import annotations

import numpy as np

from fastbranch.inference.analysis import Check
from fastbranch.kernels.tables import Floats, Ints
from fastbranch.screen import Screen

MIN_DOSES, MIN_TIMES, MIN_REPLICATES = 4, 4, 2
_NEARLY_EMPTY = 0.2  # of the typical first count at that dose
_FEWEST_CELLS = 10
_OUTLIER = 6.0  # robust standard deviations from the dose's other wells
_OUTLIER_FOLD = 1.5
_LEVELLED = 0.6  # of the controls' fastest growth
_MIN_FALL = 4.0  # standard errors


def design_checks(screen: Screen) -> list[Check]:
    """Whether there are enough doses, times and replicates to tell the hypotheses apart."""
    seen = ~np.isnan(screen.count)
    wells, first, counts = np.unique(screen._well[seen], return_index=True, return_counts=True)
    dose, time = screen.dose[seen], screen.time[seen]
    if screen.endpoint:
        doses, times = len(np.unique(dose[time > 0])), len(np.unique(time))
        replicates = np.median(np.unique([dose, time], axis=1, return_counts=True)[1])
    else:
        each = np.unique(dose[first][counts > 1], return_counts=True)[1]
        doses, times, replicates = len(each), np.median(counts[counts > 1]), np.median(each)
    found = [
        ("too-few-doses", doses, MIN_DOSES, "doses, any control included"),
        ("too-few-times", times, MIN_TIMES, "times at which cells were counted"),
        ("too-few-replicates", replicates, MIN_REPLICATES, "replicates at a typical dose"),
    ]
    return [
        Check(name, bool(n >= least), f"The number of {what} is {n:g}; a verdict needs {least}.")
        for name, n, least, what in found
    ]


def clean(screen: Screen) -> tuple[Screen, list[str]]:
    """The counts that the models can describe, and a sentence for each kind that was left out."""
    screen, notes = screen._replace(~np.isnan(screen.count)), []
    if screen.endpoint:
        return screen, notes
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
            f"taken after a dose's wells passed {ceiling:.4g}"
        )
        screen = screen._replace(rest)
    return screen, notes


def _has_series(screen: Screen, rows: np.ndarray) -> bool:
    return bool(rows.any() and np.bincount(screen._well[rows]).max() > 1)


def _nearly_empty(screen: Screen) -> Ints:
    first = screen._edges[:-1]
    count, dose, typical = screen.count[first], screen.dose[first], np.zeros(len(first))
    for level in screen.doses:
        typical[dose == level] = np.median(count[dose == level])
    least = np.maximum(_NEARLY_EMPTY * typical, 0.25 * _NEARLY_EMPTY * np.median(count))
    if screen.measure == "count" and np.median(count) > 3 * _FEWEST_CELLS:
        least = np.maximum(least, _FEWEST_CELLS)
    return np.flatnonzero(count <= least)


def _log_table(screen: Screen, dose: float) -> tuple[Ints, Floats, Floats]:
    """A dose's wells, a grid of times, and log counts [wells, times], NaN outside a well's span."""
    wells = np.flatnonzero(screen.dose[screen._edges[:-1]] == dose)
    spans = [slice(*screen._edges[well : well + 2]) for well in wells]
    grid = max((screen.time[span] for span in spans), key=len)
    logs = np.log(np.maximum(screen.count, 1e-3 * screen.count.mean()) + 1e-300)
    table = [np.interp(grid, screen.time[span], logs[span], np.nan, np.nan) for span in spans]
    return wells, grid, np.array(table)


def _typical_curve(table: Floats) -> Floats:
    """The median log count, built from median steps so that gaps in some wells do not shift it."""
    steps = np.ma.median(np.ma.masked_invalid(np.diff(table)), axis=0).filled(0)
    curve = np.r_[0, np.cumsum(steps)]
    return np.asarray(curve + np.nanmedian(table - curve))


def _outlying(screen: Screen) -> Ints:
    """Wells whose curve, apart from its level, strays far more than those at nearby doses do."""
    found, strays = [], []
    for dose in screen.doses:
        wells, grid, table = _log_table(screen, dose)
        if len(wells) >= 3 and len(grid) >= 3:
            apart = np.ma.masked_invalid(table - _typical_curve(table))
            strays.append((wells, (apart.max(axis=1) - apart.min(axis=1)).filled(0)))
    for i, (wells, stray) in enumerate(strays):
        nearby = np.concatenate([other for _, other in strays[max(i - 1, 0) : i + 2]])
        usual = max(np.median(stray), np.median(nearby))
        found += wells[(stray > _OUTLIER * usual) & (stray > np.log(_OUTLIER_FOLD))].tolist()
    return np.array(found, np.int64)


def _crowding_ceiling(screen: Screen) -> float:
    """The count beyond which the controls grow at well under their best rate, or infinity."""
    _, grid, table = _log_table(screen, screen.doses[0])
    width = max(2, len(grid) // 4)
    if screen.doses[0] > 0 or len(grid) < width + 3:
        return np.inf
    curve, span = _typical_curve(table), grid[width:] - grid[:-width]
    growth = (curve[width:] - curve[:-width]) / span
    roughness = 1.48 * np.median(abs(np.diff(curve, 2))) / np.sqrt(6)
    peak = int(growth.argmax())
    fall, error = growth[peak] - growth[-1], 2 * roughness / span[-1]
    slow = growth < _LEVELLED * growth[peak]
    if not slow[-1] or fall < _MIN_FALL * error or curve.max() - curve[0] < np.log(2):
        return np.inf
    lasting = np.flatnonzero(~slow)[-1] + 1
    return float(np.exp(curve[: lasting + width // 2 + 1].max()))


def _below(screen: Screen, ceiling: float) -> np.ndarray:
    """The rows up to the time at which each dose's typical well passes the ceiling.

    Cutting each well at its own crossing would favour the counts that happened to be low.
    """
    keep = np.ones(len(screen.count), bool)
    for dose in screen.doses if ceiling < np.inf else ():
        _, grid, table = _log_table(screen, dose)
        for time in grid[_typical_curve(table) > np.log(ceiling) + 1e-9][:1]:
            keep &= (screen.dose != dose) | (screen.time < time)
    return keep
