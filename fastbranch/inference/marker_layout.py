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
    """Summarise each dose's fractions as softened log odds. Without a marker there is no dose."""
    rows = np.flatnonzero(~np.isnan(marked_fractions(screen)))
    time = screen.time[rows]
    values = marker.log_odds(marked_fractions(screen)[rows])
    node, nodes = np.zeros(0, np.int64), np.zeros(0)
    if len(rows):
        scan = np.unique(scans.scan_of_rows(screen)[rows], return_inverse=True)[1]
        node = bins_of_scans(int(scan.max()) + 1, NODES - 1)[scan]
        nodes = np.bincount(node, time) / np.bincount(node)

    # Crowding is reckoned from the first counts, so the curves need their time too.
    counts = lay_out_logs(screen).data
    times = np.union1d(nodes, counts.times[:1])
    places = np.searchsorted(times, nodes)
    doses = np.unique(screen.dose[rows])
    nearest = abs(np.subtract.outer(doses, counts.doses)).argmin(axis=1)
    anchor = -1 if screen.endpoint else np.searchsorted(times, counts.times[0])
    n_unshared_terms = len(marker.WELL_TERMS) + len(marker.DOSE_TERMS)
    plate_noise = [
        marker.covariance(term, times, np.full(len(times), 0.5)) for term in marker.PLATE_TERMS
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
        own_noise=np.zeros((len(doses), n_unshared_terms, NODES, NODES)),
        plate_noise=padded(np.array(plate_noise), 2),
        terms=listed_terms(marker.TERMS),
        marked=True,
    )
    curves = np.full((len(doses), len(times)), np.nan)
    contrasts = []
    for d, dose in enumerate(doses):
        at_dose = screen.dose[rows] == dose
        bins = average_in_bins(
            well_of_rows(screen)[rows[at_dose]],
            node[at_dose],
            time[at_dose],
            values[at_dose],
            nodes,
        )
        measured = bins.sizes.sum(axis=0) > 0
        means, weights, noise, between_wells = _summarise(bins, nodes, measured)
        curves[d, places[measured]] = means
        size = len(means)
        data.sizes[d] = size
        data.values[d, :size] = means
        data.weights[d][:size, places] = weights
        data.own_noise[d, :, :size, :size] = noise
        contrasts += between_wells
    return LogLayout(data, lambda: contrasts, curves)


def _summarise(
    bins: Bins, nodes: Floats, measured: np.ndarray
) -> tuple[Floats, Floats, Floats, list[Contrasts]]:
    """One dose's means at the nodes where it was `measured`, their weights, noise and contrasts."""
    seen = bins.sizes[:, measured] > 0
    times = nodes[measured]
    values = bins.logs[:, measured]
    parts = seen / seen.sum(axis=0)  # of each well in each mean
    means = (parts * values).sum(axis=0)
    weights = np.einsum("wv,wvn->vn", parts, bins.weights[:, measured])
    # As with counts, the size of the noise follows what was observed, never what is fitted.
    fractions = marker.fraction_of(means)
    of_well = np.array([marker.covariance(term, times, fractions) for term in marker.WELL_TERMS])
    of_dose = np.array([marker.covariance(term, times, fractions) for term in marker.DOSE_TERMS])
    contrasts = []
    patterns, pattern_of_well = np.unique(seen, axis=0, return_inverse=True)
    for number, shared in enumerate(patterns):
        alike = values[pattern_of_well.ravel() == number][:, shared]
        if len(alike) > 1:
            deviations = alike - alike.mean(axis=0)
            covariances = of_well[:, shared][:, :, shared]
            contrasts.append(Contrasts(len(alike) - 1, deviations.T @ deviations, covariances))
    return means, weights, np.concatenate([of_well * (parts.T @ parts), of_dose]), contrasts
