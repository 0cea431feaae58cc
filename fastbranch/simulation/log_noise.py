"""Random errors of log counts, for the wells and times of a screen."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, well_edges
from fastbranch.kernels.tables import Floats
from fastbranch.model import noise


def draw(
    layout: Screen, sizes: Mapping[str, float], counts: Floats, rng: np.random.Generator
) -> Floats:
    """The sum of every term of `model.noise` at each row, where wells hold about `counts`."""
    scan = scans.scan_of_rows(layout)
    scan_times = np.bincount(scan, layout.time) / np.bincount(scan)
    unit_counts = np.ones(len(scan_times))  # no shared term depends on the count
    doses, dose_of_row = np.unique(layout.dose, return_inverse=True)
    errors = np.zeros(len(layout.time))
    for term in noise.TERMS:
        size = sizes[term.name] ** (term.power / 2)
        if size == 0:
            continue
        if term.level == "well":
            for begin, end in pairwise(well_edges(layout)):
                well = slice(begin, end)
                errors[well] += size * noise.draw(term, layout.time[well], counts[well], rng)
        elif term.level == "dose":
            paths = np.array([noise.draw(term, scan_times, unit_counts, rng) for _ in doses])
            errors += size * paths[dose_of_row, scan]
        else:
            errors += size * noise.draw(term, scan_times, unit_counts, rng)[scan]
    return errors
