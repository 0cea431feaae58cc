"""Groups of wells that the filter can take side by side, one in each lane of a vector.

A bundle is LANES groups that were dosed and counted at the same times, and differ only in their
dose, their first count and their values. The filter's own source then runs on the numbers of
`side_by_side`.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.lanes import LANES
from fastbranch.kernels.side_by_side import for_a_record
from fastbranch.kernels.tables import Data, ModelTable

_LEAST_FILL = 3  # groups to a bundle; a bundle takes about as long as two groups alone


def bundled(table: ModelTable, data: Data) -> Data | None:
    """The data with a bundle for each group and track; or None if bundles do not suit.

    `doses`, `starts`, `weights` and `values` then hold numbers with LANES lanes.
    """
    # A drug whose action changes gives each dose steps of its own, an arm's offset links its
    # groups, and with more than two types the lanes already hold the rows of matrices.
    is_linked = table.options[[tb.ONSET_K, tb.K_ON, tb.K_DECAY, tb.WASH_DRUG, tb.SD_DOSE]].any()
    if is_linked or not isinstance(table.types, tuple):
        return None
    bundles = _groups_counted_alike(data)
    if len(data.starts) < _LEAST_FILL * len(bundles):
        return None

    # Spare lanes repeat a group, with no weight. [bundles, LANES]
    members = np.array([(bundle * LANES)[:LANES] for bundle in bundles])
    is_used = np.arange(LANES) < np.array([len(bundle) for bundle in bundles])[:, None]
    track = np.searchsorted(data.tracks[:, tb.GROUPS_AT], members, "right") - 1
    times, times_at = _ranges(data.tracks[:, tb.TIMES_AT], track[:, 0])
    observed, observed_at = _ranges(data.groups[:, tb.OBSERVED_AT], members[:, 0])
    values, values_at = _ranges(data.groups[:, tb.VALUES_AT], members[:, 0])
    shifts = data.groups[members, tb.VALUES_AT] - data.groups[members[:, :1], tb.VALUES_AT]
    places = values[:, None] + np.repeat(shifts, np.diff(values_at), 0)
    groups = data.groups[np.append(members[:, 0], -1)]
    groups[:, tb.OBSERVED_AT], groups[:, tb.VALUES_AT] = observed_at, values_at
    return replace(
        data,
        arms=data.arms[track[:, 0]],
        doses=for_a_record(data.doses[track]),
        tracks=np.column_stack([times_at, np.arange(len(bundles) + 1)]),
        times=data.times[times],
        groups=groups,
        starts=for_a_record(data.starts[members]),
        weights=for_a_record(is_used.astype(float)),
        observed=data.observed[observed],
        marked=data.marked[observed],
        values=for_a_record(data.values[places]),
    )


def _groups_counted_alike(data: Data) -> list[list[int]]:
    """The numbers of up to LANES groups for each bundle."""
    alike, groups, tracks = defaultdict(list), data.groups.tolist(), data.tracks.tolist()
    for track, ((times_at, first_group), (times_end, end_group)) in enumerate(pairwise(tracks)):
        times = data.times[times_at:times_end].tobytes(), data.schedules[data.arms[track]].tobytes()
        for g in range(first_group, end_group):
            own = slice(groups[g][tb.OBSERVED_AT], groups[g + 1][tb.OBSERVED_AT])
            pattern = times, data.observed[own].tobytes(), data.marked[own].tobytes()
            alike[pattern, groups[g][tb.FIRST], groups[g][tb.WELLS]].append(g)
    return [same[at : at + LANES] for same in alike.values() for at in range(0, len(same), LANES)]


def _ranges(offsets: tb.Ints, chosen: tb.Ints) -> tuple[tb.Ints, tb.Ints]:
    """The indices from offsets[i] up to offsets[i + 1] for each chosen i, and their new offsets."""
    lengths = offsets[chosen + 1] - offsets[chosen]
    new = np.append(0, np.cumsum(lengths))
    return np.arange(new[-1]) + np.repeat(offsets[chosen] - new[:-1], lengths), new
