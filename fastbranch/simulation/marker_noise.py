"""The fractions that a marker shows, from the true ones."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, marked_fractions, well_of_rows
from fastbranch.kernels.tables import Floats
from fastbranch.model import marker

_COUNTABLE = 1e15  # beyond this many cells, their luck is lost in rounding


def marked_by_chance(cells: Floats, chances: Floats, rng: np.random.Generator) -> Floats:
    """The marked fraction of each row of cells [rows, K]; NaN where there are none."""
    whole = np.minimum(np.floor(cells), _COUNTABLE)
    marked = rng.binomial(whole.astype(np.int64), chances) + (cells - whole) * chances
    with np.errstate(all="ignore"):
        return np.asarray(marked.sum(axis=1) / cells.sum(axis=1))


def measured(
    layout: Screen, sizes: Mapping[str, float], fractions: Floats, rng: np.random.Generator
) -> Floats:
    """The `fractions` with every term of `model.marker` added, where `layout` has one."""
    rows = np.flatnonzero(~np.isnan(marked_fractions(layout)) & ~np.isnan(fractions))
    true = fractions[rows]
    time = layout.time[rows]
    scan = np.unique(scans.scan_of_rows(layout)[rows], return_inverse=True)[1]
    scan_times = np.bincount(scan, time) / np.bincount(scan)
    # At each level, rows with the same label share one path of errors.
    labels = {
        "well": well_of_rows(layout)[rows],
        "dose": layout.dose[rows],
        "plate": np.zeros(len(rows)),
    }
    errors = np.zeros(len(rows))  # in the log odds
    additive = np.zeros(len(rows))  # in the fraction itself
    for term in marker.TERMS:
        if sizes[term.name] > 0 and len(rows):
            group = np.unique(labels[term.level], return_inverse=True)[1]
            paths = marker.paths(term, scan_times, int(group.max()) + 1, rng)
            if term.shape == "additive":
                additive += sizes[term.name] * paths[group, scan]
            else:
                errors += sizes[term.name] * paths[group, scan] * marker.reach(term, true)
    shown = np.full(len(fractions), np.nan)
    shown[rows] = (marker.fraction_of(marker.log_odds(true) + errors) + additive).clip(0, 1)
    return shown
