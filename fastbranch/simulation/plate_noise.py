"""What the plate, the counter and a marker add to the true cells of a screen."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fastbranch.data import scans
from fastbranch.data.plates import plate_of_wells
from fastbranch.data.screen import Screen, arm_of_rows, marked_fractions, well_of_rows
from fastbranch.kernels.tables import Floats
from fastbranch.model.channels import BETWEEN_PLATES, MARKER, Channel, fraction_of, log_odds

_COUNTABLE = 1e15  # beyond this many cells, their luck is lost in rounding


def by_chance(cells: Floats, chances: Floats | float, rng: np.random.Generator) -> Floats:
    """How many of the cells are picked, if each is by its own chance."""
    whole = np.minimum(np.floor(cells), _COUNTABLE)
    return np.asarray(rng.binomial(whole.astype(np.int64), chances) + (cells - whole) * chances)


def errors(
    channel: Channel,
    layout: Screen,
    sizes: Mapping[str, float],
    values: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The sum of a channel's terms of noise at each row, where wells have about these `values`.

    Rows whose value is NaN get 0.
    """
    rows = np.flatnonzero(~np.isnan(values))
    scan = scans.scan_of_rows(layout)
    scan_times = np.bincount(scan, layout.time) / np.bincount(scan)
    # At each level, rows with the same label share one path of errors.
    labels = {
        "well": well_of_rows(layout),
        "dose": arm_of_rows(layout),
        "plate": np.zeros(len(scan)),
        "plates": plate_of_wells(layout)[well_of_rows(layout)],
    }
    summed = np.zeros(len(values))
    for term in channel.terms if channel.is_marker else (*channel.terms, BETWEEN_PLATES):
        size = sizes[term.name] ** (term.power / 2)
        if size == 0 or len(rows) == 0:
            continue
        by_label = rows[np.argsort(labels[term.level][rows], kind="stable")]
        for group in np.split(by_label, np.flatnonzero(np.diff(labels[term.level][by_label])) + 1):
            when = layout.time[group] if term.level == "well" else scan_times[scan[group]]
            times, place = np.unique(when, return_inverse=True)
            curve = np.bincount(place, values[group]) / np.bincount(place)
            summed[group] += size * channel.draw(term, times, curve, rng)[place]
    return summed


def measured_fractions(
    layout: Screen, sizes: Mapping[str, float], fractions: Floats, rng: np.random.Generator
) -> Floats:
    """The marked `fractions` with their noise, in the rows in which `layout` has one."""
    true = log_odds(fractions + 0 * marked_fractions(layout))
    noisy = fraction_of(true + errors(MARKER, layout, {**sizes, "c_marker": 0}, true, rng))
    return np.asarray((noisy + sizes["c_marker"] * rng.normal(size=len(noisy))).clip(0, 1))
