"""A screen in the form that the likelihood of log counts takes.

Neighbouring scans are averaged into at most NODES bins. Each dose's wells then give one mean log
curve, by least squares with a level for each well. All of that is linear in the log counts, so
the model's mean and noise are carried through the same steps, whatever counts are missing.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, well_of_rows
from fastbranch.errors import InputError
from fastbranch.inference.replicates import Contrasts
from fastbranch.kernels.tables import NODES, OPTIONS, Curves, Floats, Ints
from fastbranch.model import noise

_RANK_TOLERANCE = 1e-9  # eigenvalues of the normal equations are 0, or far above this


class LogLayout(NamedTuple):
    """What the kernels take of a screen's counts or fractions, and what else is kept."""

    data: Curves
    contrasts: Callable[[], list[Contrasts]]  # between replicates, for the noise of the wells
    curves: Floats  # [doses, nodes], the mean log count; NaN where a dose was not counted


class Bins(NamedTuple):
    """The wells of one dose, averaged within each bin of scans."""

    sizes: Floats  # [wells, nodes], the number of counts
    logs: Floats  # [wells, nodes], their mean log; 0 where there is none
    weights: Floats  # [wells, nodes, nodes], which turn a curve at the nodes into that mean


@scans.remembered
def lay_out_logs(screen: Screen) -> LogLayout:
    """Summarise each dose's log counts. A dose with no well that was counted twice is left out."""
    rows = np.flatnonzero(~np.isnan(screen.count))
    scan = np.unique(scans.scan_of_rows(screen)[rows], return_inverse=True)[1]
    bin_of_scan = bins_of_scans(int(scan.max()) + 1)
    node = bin_of_scan[scan]
    time = screen.time[rows]
    logs = scans.log_counts(screen)[rows]
    nodes = np.bincount(node, time) / np.bincount(node)  # the mean time of each bin
    scans_in_bin = np.bincount(bin_of_scan)
    dose_noise = np.array([_at_nodes(term, nodes, scans_in_bin) for term in noise.DOSE_TERMS])
    plate_noise = np.array([_at_nodes(term, nodes, scans_in_bin) for term in noise.PLATE_TERMS])

    endpoint = screen.endpoint
    doses, summaries = [], []
    for dose in np.unique(screen.dose[rows]).tolist():
        at_dose = screen.dose[rows] == dose
        bins = average_in_bins(
            well_of_rows(screen)[rows[at_dose]], node[at_dose], time[at_dose], logs[at_dose], nodes
        )
        if summary := _summarise(bins, nodes, dose_noise, endpoint):
            doses.append(dose)
            summaries.append(summary)
    if not doses:
        raise InputError("no well has a count after its first")
    curves = np.array([summary.curve for summary in summaries])
    first = np.isfinite(curves).argmax(axis=1)
    data = Curves(
        schedule=np.array(screen.schedule.steps),
        doses=np.array(doses),
        times=nodes,
        first=np.full(len(doses), -1) if endpoint else first,
        starts=curves[np.arange(len(doses)), first],
        sizes=np.array([len(summary.values) for summary in summaries], np.int64),
        values=np.array([padded(summary.values, 1) for summary in summaries]),
        weights=np.array([padded(summary.weights, 2) for summary in summaries]),
        own_noise=np.array([padded(summary.noise, 2) for summary in summaries]),
        plate_noise=padded(plate_noise, 2),
        terms=listed_terms(noise.TERMS),
        marked=False,
    )

    def contrasts() -> list[Contrasts]:
        return [contrast for summary in summaries for contrast in summary.contrasts()]

    return LogLayout(data, contrasts, curves)


def listed_terms(terms: tuple[noise.Term, ...]) -> Ints:
    """Each term's option and power [terms, 2], as `Curves.terms` holds them."""
    return np.array([(OPTIONS.index(term.name), term.power) for term in terms], np.int64)


def bins_of_scans(count: int, most: int = NODES) -> Ints:
    """The first scan stands alone, and early bins are the smaller, as curves bend most early on."""
    if count <= most:
        return np.arange(count)
    size, n_larger = divmod(count - 1, most - 1)
    n_smaller = most - 1 - n_larger
    return np.repeat(np.arange(most), [1] + [size] * n_smaller + [size + 1] * n_larger)


def _at_nodes(term: noise.Term, nodes: Floats, scans_in_bin: Ints) -> Floats:
    """A term's covariance between the bins' means. Only white noise averages out."""
    covariance = noise.covariance(term, nodes, np.ones(len(nodes)))
    return covariance / scans_in_bin if term.shape == "white" else covariance


def average_in_bins(well: Ints, node: Ints, time: Floats, logs: Floats, nodes: Floats) -> Bins:
    """A count between nodes is compared with the parabola through the three nodes around it."""
    well = np.unique(well, return_inverse=True)[1]
    shape = (well.max() + 1, len(nodes))
    sizes, sums = np.zeros(shape), np.zeros(shape)
    np.add.at(sizes, (well, node), 1)
    np.add.at(sums, (well, node), logs)
    weights = np.zeros((*shape, len(nodes)))
    width = min(3, len(nodes))
    around = np.clip(node - 1, 0, len(nodes) - width) + np.arange(width)[:, None]
    for i, neighbour in enumerate(around):  # Lagrange's formula
        others = nodes[np.delete(around, i, axis=0)]
        basis = np.prod((time - others) / (nodes[neighbour] - others), axis=0)
        np.add.at(weights, (well, node, neighbour), basis)
    divisor = np.maximum(sizes, 1)
    return Bins(sizes, sums / divisor, weights / divisor[..., None])


class _Summary(NamedTuple):
    """One dose's part of `Curves` and `LogLayout`."""

    values: Floats
    weights: Floats
    noise: Floats
    curve: Floats
    contrasts: Callable[[], list[Contrasts]]


def _summarise(bins: Bins, nodes: Floats, of_dose: Floats, endpoint: bool) -> _Summary | None:
    """One dose's mean curve and its noise; None if it has no well that was counted twice."""
    seen = bins.sizes > 0
    # What is left of a well's log counts without its own level. End-point wells share a level.
    centring = seen[:, :, None] * np.eye(len(nodes))
    if not endpoint:
        centring -= seen[:, :, None] * seen[:, None, :] / seen.sum(axis=1)[:, None, None]
    precisions, directions = np.linalg.eigh(centring.sum(axis=0))
    known = precisions > _RANK_TOLERANCE
    if not known.any():
        return None
    directions = directions[:, known]
    to_values = (directions / precisions[known]).T @ centring  # [wells, values, nodes]
    values = np.einsum("wvn,wn->v", to_values, bins.logs)
    weights = (to_values @ bins.weights).sum(axis=0)

    counted = seen.any(axis=0)
    curve = directions @ values
    curve = np.interp(nodes, nodes[counted], curve[counted])
    curve += np.mean(((bins.logs - curve) * seen).sum(axis=1) / seen.sum(axis=1))

    of_well = _well_covariances(bins, nodes, curve, endpoint)
    from_wells = [(to_values @ covariance @ to_values.mT).sum(axis=0) for covariance in of_well]
    own_noise = np.concatenate([from_wells, weights @ of_dose @ weights.T])

    deviations = np.where(seen, bins.logs - bins.weights @ curve, np.nan)
    contrasts = partial(_within_harvests if endpoint else _between_pairs, deviations, of_well)
    return _Summary(
        values=values,
        weights=weights,
        noise=own_noise,
        curve=np.where(counted, curve, np.nan),
        contrasts=contrasts,
    )


def _well_covariances(bins: Bins, nodes: Floats, curve: Floats, endpoint: bool) -> Floats:
    """The covariance [terms, nodes, nodes] of one well's binned log counts, for each term.

    Noise that grows as counts fall follows the observed `curve`, never the fitted one.
    """
    seen = bins.sizes > 0
    counted = seen.any(axis=0)
    usual_size = np.maximum(bins.sizes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1), 1)
    counts = np.exp(curve)
    covariances = np.array([noise.covariance(term, nodes, counts) for term in noise.WELL_TERMS])
    for covariance, term in zip(covariances, noise.WELL_TERMS, strict=True):
        if term.shape == "white":
            covariance /= usual_size
        elif term.shape == "first":  # in an end-point assay, every count is a well's first
            is_first = counted if endpoint else np.arange(len(nodes)) == counted.argmax()
            covariance[:] = np.diag(is_first)
    return covariances


def _between_pairs(deviations: Floats, of_well: Floats) -> list[Contrasts]:
    """The steps in the difference between each well and the next, at the times that both have."""
    pairs = len(deviations) if len(deviations) > 2 else len(deviations) - 1
    differences = (deviations - np.roll(deviations, -1, axis=0))[:pairs] / np.sqrt(2)
    patterns, pattern_of_pair = np.unique(np.isfinite(differences), axis=0, return_inverse=True)
    contrasts = []
    for number, shared in enumerate(patterns):
        if shared.sum() > 1:
            to_steps = np.diff(np.eye(len(shared))[shared], axis=0)
            steps = np.diff(differences[pattern_of_pair.ravel() == number][:, shared])
            weight = (len(deviations) - 1) / pairs  # n wells hold n - 1 independent contrasts
            scatter = weight * steps.T @ steps
            covariances = to_steps @ of_well @ to_steps.T
            contrasts.append(Contrasts(weight * len(steps), scatter, covariances))
    return contrasts


def _within_harvests(deviations: Floats, of_well: Floats) -> list[Contrasts]:
    """The scatter of the wells that an end-point assay counted at one dose and time."""
    contrasts = []
    for node, column in enumerate(deviations.T):
        harvested = column[np.isfinite(column)]
        if len(harvested) > 1:
            scatter = np.full((1, 1), harvested.var() * len(harvested))
            covariances = of_well[:, node, node, None, None]
            contrasts.append(Contrasts(len(harvested) - 1, scatter, covariances))
    return contrasts


def padded(array: Floats, axes: int) -> Floats:
    """With zeros added to make the last axes NODES long."""
    larger = np.zeros(array.shape[: array.ndim - axes] + (NODES,) * axes)
    larger[tuple(map(slice, array.shape))] = array
    return larger
