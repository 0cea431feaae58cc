"""A marker's fractions in the form that the likelihood of log counts takes.

As with the counts, each dose gives one mean curve. Here the level matters, so wells get none of
their own.
"""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, marked_fractions, well_of_rows
from fastbranch.inference.log_layout import (
    Bins,
    LogLayout,
    average_in_bins,
    bins_of_scans,
    lay_out_logs,
    listed_terms,
    padded,
)
from fastbranch.inference.replicates import Contrasts
from fastbranch.kernels.tables import NODES, Curves, Floats, LogData
from fastbranch.model import marker


def log_data(screen: Screen) -> LogData:
    """All that the kernels need of a screen."""
    return LogData((lay_out_logs(screen).data, lay_out_marker(screen).data))


@scans.remembered
def lay_out_marker(screen: Screen) -> LogLayout:
    """Its `curves` are softened log odds. Without a marker, it has no dose."""
    rows = np.flatnonzero(~np.isnan(marked_fractions(screen)))
    time, values = screen.time[rows], marker.log_odds(marked_fractions(screen)[rows])
    node, nodes = np.zeros(0, np.int64), np.zeros(0)
    if len(rows):
        scan = np.unique(scans.scan_of_rows(screen)[rows], return_inverse=True)[1]
        node = bins_of_scans(int(scan.max()) + 1, NODES - 1)[scan]
        nodes = np.bincount(node, time) / np.bincount(node)

    # Crowding is reckoned from the first counts, so the curves need their time too.
    counts = lay_out_logs(screen).data
    times = np.union1d(nodes, counts.times[:1])
    places, doses = np.searchsorted(times, nodes), np.unique(screen.dose[rows])
    nearest = abs(np.subtract.outer(doses, counts.doses)).argmin(axis=1)
    anchor = -1 if screen.endpoint else np.searchsorted(times, counts.times[0])
    own_terms = len(marker.WELL_TERMS) + len(marker.DOSE_TERMS)
    plate_noise = [
        marker.covariance(t, times, np.full(len(times), 0.5)) for t in marker.PLATE_TERMS
    ]
    data = Curves(
        schedule=counts.schedule,
        doses=doses,
        times=times,
        first=np.full(len(doses), anchor, np.int64),
        starts=counts.starts[nearest],
        sizes=np.zeros(len(doses), np.int64),
        values=np.zeros((len(doses), NODES)),
        weights=np.zeros((len(doses), NODES, NODES)),
        own_noise=np.zeros((len(doses), own_terms, NODES, NODES)),
        plate_noise=padded(np.array(plate_noise), 2),
        terms=listed_terms(marker.TERMS),
        marked=True,
    )
    curves, contrasts = np.full((len(doses), len(times)), np.nan), []
    for d, dose in enumerate(doses):
        own = screen.dose[rows] == dose
        bins = average_in_bins(
            well_of_rows(screen)[rows[own]], node[own], time[own], values[own], nodes
        )
        measured = bins.sizes.sum(axis=0) > 0
        means, weights, noise, between_wells = _summarise(bins, nodes, measured)
        size = data.sizes[d] = len(means)
        data.values[d, :size], curves[d, places[measured]] = means, means
        data.weights[d][:size, places] = weights
        data.own_noise[d, :, :size, :size] = noise
        contrasts += between_wells
    return LogLayout(data, lambda: contrasts, curves)


def _summarise(
    bins: Bins, nodes: Floats, measured: np.ndarray
) -> tuple[Floats, Floats, Floats, list[Contrasts]]:
    """One dose's means at the nodes where it was `measured`, their weights, noise and contrasts."""
    seen, times = bins.sizes[:, measured] > 0, nodes[measured]
    values, parts = bins.logs[:, measured], seen / seen.sum(axis=0)  # of each well in each mean
    means = (parts * values).sum(axis=0)
    weights = np.einsum("wv,wvn->vn", parts, bins.weights[:, measured])
    # As with counts, the size of the noise follows what was observed, never what is fitted.
    of_well, of_dose = (
        np.array([marker.covariance(term, times, marker.fraction_of(means)) for term in terms])
        for terms in (marker.WELL_TERMS, marker.DOSE_TERMS)
    )
    contrasts = []
    patterns, pattern_of_well = np.unique(seen, axis=0, return_inverse=True)
    for number, shared in enumerate(patterns):
        alike = values[pattern_of_well.ravel() == number][:, shared]
        if len(alike) > 1:
            apart = alike - alike.mean(axis=0)
            covariances = of_well[:, shared][:, :, shared]
            contrasts.append(Contrasts(len(alike) - 1, apart.T @ apart, covariances))
    return means, weights, np.concatenate([of_well * (parts.T @ parts), of_dose]), contrasts
