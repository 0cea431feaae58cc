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
    errors, scan = np.zeros(len(layout.time)), scans.scan_of_rows(layout)
    scan_times = np.bincount(scan, layout.time) / np.bincount(scan)
    doses, dose = np.unique(layout.dose, return_inverse=True)
    for term in noise.TERMS:
        if (size := sizes[term.name] ** (term.power / 2)) == 0:
            continue
        if term.level == "well":
            for well in (slice(*edges) for edges in pairwise(well_edges(layout))):
                errors[well] += size * noise.draw(term, layout.time[well], counts[well], rng)
        else:
            count, sharer = (len(doses), dose) if term.level == "dose" else (1, 0)
            paths = [
                noise.draw(term, scan_times, np.ones(len(scan_times)), rng) for _ in range(count)
            ]
            errors += size * np.array(paths)[sharer, scan]
    return errors
