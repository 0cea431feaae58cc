"""Which plate each well is on, as its label says."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from fastbranch.data.screen import Screen, well_edges

# The plate stands before a colon, as in "day 2:3"; or before the name of a well, from A1 to P24,
# if a digit or a separator ends it, as in "p2B07" and "left_B7".
_PLATE = re.compile(r"(.+):(?:[^:()]|\([^:()]*\))+|(.*[\d_ /-])[A-P](?:0?[1-9]|1\d|2[0-4])")


def plate_of_wells(screen: Screen) -> NDArray[np.int64]:
    """For each well, the number of its plate, from 0. Wells that name none share one."""
    matches = (_PLATE.fullmatch(str(label)) for label in screen.replicate[well_edges(screen)[:-1]])
    names = [match[1] or match[2] if match else "" for match in matches]
    return np.unique(names, return_inverse=True)[1]


def label_on_plate(plate: object, well: object) -> str:
    """The label of a replicate that says which plate it is on."""
    return f"{plate}:{well}"
