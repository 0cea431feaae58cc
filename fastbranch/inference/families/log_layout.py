"""A screen in the form that the likelihood of log counts takes.

Neighbouring scans are averaged into at most NODES bins. In each channel, an arm's wells then give
one mean curve by least squares, with a level for each well if those are counts in a series. All of
that is linear, so the model's mean and noise are carried through the same steps, whatever is
missing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fastbranch.data import scans
from fastbranch.data.arms import Arm, nearest_arm
from fastbranch.data.plates import plate_of_wells
from fastbranch.data.screen import Screen, arms_with, rows_of_arm, well_of_rows
from fastbranch.errors import InputError
from fastbranch.inference.families.replicates import Contrasts, among_alike, between_pairs
from fastbranch.kernels.tables import NODES, OPTIONS, Curves, Floats, Ints
from fastbranch.model import noise
from fastbranch.model.channels import COUNTS, Channel
from fastbranch.model.compiled import schedules_of

_RANK_TOLERANCE = 1e-9  # eigenvalues of the normal equations are 0, or far above this
_OF_EACH_ARM = ("schedules", "doses", "first", "starts", "sizes", "values", "weights", "own_noise")


class LogLayout(NamedTuple):
    """What the kernels take of one channel of a screen, and what else is kept."""

    arms: list[Arm]
    data: Curves
    contrasts: Callable[[], list[Contrasts]]  # between replicates, for the noise of the wells
    curves: Floats  # [arms, nodes], the mean on the channel's scale; NaN where there is none


class _Bins(NamedTuple):
    """The wells of one arm, averaged within each bin of scans."""

    sizes: Floats  # [wells, nodes], the number of values
    logs: Floats  # [wells, nodes], their mean; 0 where there is none
    weights: Floats  # [wells, nodes, nodes], which turn a curve at the nodes into that mean


class _Summary(NamedTuple):
    """One arm's part of `Curves` and `LogLayout`."""

    values: Floats
    weights: Floats
    noise: Floats
    by_well: Floats  # [values, wells], their change as each well grows faster
    curve: Floats
    contrasts: Callable[[], list[Contrasts]]


def lay_out_logs(
    screen: Screen, channel: Channel = COUNTS, breaks: tuple[float, ...] = ()
) -> LogLayout:
    """Summarise each arm. One with no well that was counted twice is left out.

    No bin straddles one of the times `breaks`, which are a model's washes.
    """
    return _laid_out(screen, channel, breaks)


@scans.remembered
def _laid_out(screen: Screen, channel: Channel, breaks: tuple[float, ...]) -> LogLayout:
    observed = channel.observed(screen)
    rows = np.flatnonzero(~np.isnan(observed))
    time, well = screen.time[rows], well_of_rows(screen)[rows]
    scan = np.unique(scans.scan_of_rows(screen)[rows], return_inverse=True)[1]
    scan_times = np.bincount(scan, time) / np.bincount(scan)
    bin_of_scan = _bins_of_scans(len(scan_times), NODES - channel.is_marker)
    for first_after in np.searchsorted(scan_times, breaks, "right"):
        bin_of_scan = _with_edge(bin_of_scan, int(first_after))
    node, scans_in_bin = bin_of_scan[scan], np.bincount(bin_of_scan)
    nodes = np.bincount(node, time) / np.bincount(node)  # the mean time of each bin

    has_levels = not (screen.endpoint or channel.is_marker)
    plates = np.eye(NODES)[plate_of_wells(screen) % NODES]  # any further plates share offsets
    arms, summaries, by_plate = [], [], []
    for arm in arms_with(screen, rows):
        own = rows_of_arm(screen, arm)[rows]
        bins = _average_in_bins(well[own], node[own], time[own], observed[rows[own]], nodes)
        if summary := _summarise(channel, bins, nodes, scans_in_bin, has_levels):
            arms.append(arm)
            summaries.append(summary)
            by_plate.append(summary.by_well @ plates[np.unique(well[own])])
    if not (arms or channel.is_marker):
        raise InputError("no well has a count after its first")

    # Crowding is reckoned from the first counts, so a marker's curves need their time too.
    counts = lay_out_logs(screen, COUNTS, breaks) if channel.is_marker else None
    times = np.union1d(nodes, counts.data.times[:1]) if counts else nodes
    places = np.searchsorted(times, nodes)
    spread = np.eye(len(times))[places]
    curves = np.full((len(arms), len(times)), np.nan)
    curves[:, places] = np.reshape(
        [summary.curve for summary in summaries], (len(arms), len(nodes))
    )
    if counts:
        first = np.full(len(arms), np.searchsorted(times, counts.data.times[0]))
        starts = counts.data.starts[[nearest_arm(counts.arms, arm) for arm in arms]]
    else:
        first = np.isfinite(curves).argmax(axis=1)
        starts = curves[np.arange(len(arms)), first]
    of_plate = _shared_noise(channel, "plate", nodes, np.zeros(len(nodes)), scans_in_bin)
    own_terms = len(channel.at_level("well", "dose"))
    data = Curves(
        schedules=schedules_of(arms, breaks),
        doses=np.array([arm.dose for arm in arms]),
        times=times,
        first=np.full(len(arms), -1) if screen.endpoint else first,
        starts=starts,
        sizes=np.array([len(summary.values) for summary in summaries], np.int64),
        values=_stacked([summary.values for summary in summaries], NODES),
        weights=_stacked([summary.weights @ spread for summary in summaries], NODES, NODES),
        own_noise=_stacked([summary.noise for summary in summaries], own_terms, NODES, NODES),
        plate_noise=_stacked(list(spread.T @ of_plate @ spread), NODES, NODES),
        by_plate=_stacked([] if counts or not plates[:, 1].any() else by_plate, NODES, NODES),
        terms=np.array([(OPTIONS.index(term.name), term.power) for term in channel.terms]),
        marked=channel.is_marker,
    )

    def contrasts() -> list[Contrasts]:
        return [contrast for summary in summaries for contrast in summary.contrasts()]

    return LogLayout(arms, data, contrasts, curves)


def without_arm(layout: LogLayout, arm: Arm) -> Curves:
    """The curves of all the other arms."""
    data = layout.data
    if arm not in layout.arms:
        return data
    kept = np.arange(len(layout.arms)) != layout.arms.index(arm)
    fields = _OF_EACH_ARM + ("by_plate",) * bool(len(data.by_plate))
    return replace(data, **{name: getattr(data, name)[kept] for name in fields})


def _bins_of_scans(count: int, most: int) -> Ints:
    """The first scan stands alone, and early bins are the smaller, as curves bend most early on."""
    if count <= most:
        return np.arange(count)
    size, n_larger = divmod(count - 1, most - 1)
    n_smaller = most - 1 - n_larger
    return np.repeat(np.arange(most), [1] + [size] * n_smaller + [size + 1] * n_larger)


def _with_edge(bin_of_scan: Ints, scan: int) -> Ints:
    """The bins, with the edge that is nearest to this scan moved so that a bin begins with it."""
    begins = np.flatnonzero(np.diff(bin_of_scan)) + 1
    if not 0 < scan < len(bin_of_scan):
        return bin_of_scan
    begins[abs(begins - scan).argmin()] = scan
    return np.searchsorted(begins, np.arange(len(bin_of_scan)), "right")


def _shared_noise(
    channel: Channel, level: str, nodes: Floats, curve: Floats, scans_in_bin: Ints
) -> Floats:
    """The covariances [terms, nodes, nodes] of the bins' means. Only white noise averages out."""
    return np.array(
        [
            channel.covariance(term, nodes, curve) / (scans_in_bin if noise.is_white(term) else 1)
            for term in channel.at_level(level)
        ]
    )


def _average_in_bins(well: Ints, node: Ints, time: Floats, logs: Floats, nodes: Floats) -> _Bins:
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
    return _Bins(sizes, sums / divisor, weights / divisor[..., None])


def _summarise(
    channel: Channel, bins: _Bins, nodes: Floats, scans_in_bin: Ints, has_levels: bool
) -> _Summary | None:
    """One arm's mean curve and its noise; None if the wells' own levels leave nothing of it."""
    seen = bins.sizes > 0
    # What is left of a well's values without its own level.
    centring = seen[:, :, None] * np.eye(len(nodes))
    if has_levels:
        centring -= seen[:, :, None] * seen[:, None, :] / seen.sum(axis=1)[:, None, None]
    precisions, directions = np.linalg.eigh(centring.sum(axis=0))
    known = precisions > _RANK_TOLERANCE
    if not known.any():
        return None
    directions = directions[:, known]
    to_values = (directions / precisions[known]).T @ centring  # [wells, values, nodes]
    values = np.einsum("wvn,wn->v", to_values, bins.logs)
    by_well = to_values @ bins.weights
    weights = by_well.sum(axis=0)

    counted = seen.any(axis=0)
    curve = directions @ values
    curve = np.interp(nodes, nodes[counted], curve[counted])
    if has_levels:
        curve += np.mean(((bins.logs - curve) * seen).sum(axis=1) / seen.sum(axis=1))

    # The size of the noise follows the observed curve, never the fitted one.
    of_well = _well_covariances(channel, bins, nodes, curve, has_levels)
    of_arm = _shared_noise(channel, "dose", nodes, curve, scans_in_bin)
    from_wells = [(to_values @ covariance @ to_values.mT).sum(axis=0) for covariance in of_well]
    deviations = np.where(seen, bins.logs - bins.weights @ curve, np.nan)
    return _Summary(
        values=values,
        weights=weights,
        noise=np.concatenate([from_wells, weights @ of_arm @ weights.T]),
        by_well=(by_well @ nodes).T,
        curve=np.where(counted, curve, np.nan),
        contrasts=partial(between_pairs if has_levels else among_alike, deviations, of_well),
    )


def _well_covariances(
    channel: Channel, bins: _Bins, nodes: Floats, curve: Floats, has_levels: bool
) -> Floats:
    """The covariance [terms, nodes, nodes] of one well's binned values, for each term."""
    seen = bins.sizes > 0
    counted = seen.any(axis=0)
    usual_size = np.maximum(bins.sizes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1), 1)
    terms = channel.at_level("well")
    covariances = np.array([channel.covariance(term, nodes, curve) for term in terms])
    for covariance, term in zip(covariances, terms, strict=True):
        if noise.is_white(term):
            covariance /= usual_size
        elif term.shape == "first":  # in an end-point assay, every count is a well's first
            is_first = np.arange(len(nodes)) == counted.argmax() if has_levels else counted
            covariance[:] = np.diag(is_first)
    return covariances


def _stacked(arrays: list[Floats], *shape: int) -> Floats:
    """The arrays in one, each filled up with zeros to this shape."""
    stack = np.zeros((len(arrays), *shape))
    for larger, array in zip(stack, arrays, strict=True):
        larger[tuple(map(slice, array.shape))] = array
    return stack
