"""Parsing a wide table, by the record of its layout."""

from __future__ import annotations

import numpy as np

from fastbranch.readers.counts import Counts
from fastbranch.readers.layout import WideLayout
from fastbranch.readers.numbers import BAD
from fastbranch.readers.table import Floats
from fastbranch.readers.times import read_times


def parse_wide(layout: WideLayout) -> Counts:
    """The counts of each well in turn."""
    table = layout.table
    time, time_unit = read_times(table, layout.time)
    images = [[table.columns[place] for place in well.columns] for well in layout.wells]
    values = np.array(
        [_average([table.numbers(column) for column in columns]) for columns in images]
    )
    labels = [
        ":".join(filter(None, [block_label, well.label]))
        for well in layout.wells
        for block_label in layout.block_labels
    ]
    well = (np.arange(len(images))[:, None] * len(layout.block_labels) + layout.block).ravel()

    def where_value(index: int) -> str:
        well_index, row = divmod(index, len(time))
        # Of the well's images, the one at fault has the lowest value: negative, or BAD.
        worst = min(
            images[well_index], key=lambda image: np.nan_to_num(table.number(image.cells[row]))
        )
        return table.where(worst, row)

    return Counts(
        treatments=layout.treatments,
        treatment=well,
        labels=np.array(labels),
        well=well,
        time=np.tile(time, len(images)),
        value=values.ravel(),
        where_time=lambda index: table.where(table.columns[layout.time.column], index % len(time)),
        where_value=where_value,
        time_unit=time_unit,
    )


def _average(images: list[Floats]) -> Floats:
    """The mean of the images that are not missing."""
    if len(images) == 1:
        return images[0]
    stack = np.array(images)
    stack[stack < 0] = BAD
    with np.errstate(all="ignore"):
        mean: Floats = np.nansum(stack, axis=0) / np.sum(~np.isnan(stack), axis=0)
    return mean
