"""The arrays that describe a model and a screen to the kernels.

Parameter values come in one vector, `theta`, and the tables hold indices into it, called slots.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# The slots of the constants with which every theta begins.
ZERO, ONE = range(2)
# The columns of Table.reactions.
PARENT, EFFECT, RATE, HILL_B, HILL_E, HILL_M = range(6)
# Drug effects.
NO_EFFECT, CYTOTOXIC, TRANSITION, CYTOSTATIC = range(4)
# The entries of Table.options.
OPTIONS = (
    "k",
    "t0",
    "c",
    "cv",
    "cv_first",
    "sd_well",
    "sd_dose",
    "drift1",
    "drift2",
    "scale",
    "n0",
)
ONSET_K, ONSET_T0, C, CV, CV_FIRST, SD_WELL, SD_DOSE, DRIFT1, DRIFT2, SCALE, N0 = range(11)
# The columns of Table.start, and the share of the type that takes what the others leave.
SHARE, ENTRY = range(2)
REST = -1
# Likelihoods.
LIKELIHOODS = ("clt", "lln", "lln-averaged")
CLT, LLN, LLN_AVERAGED = range(3)
# The columns of Data.tracks and of Data.groups.
TIMES_AT, GROUPS_AT = range(2)
FIRST, WELLS, OBSERVED_AT, VALUES_AT = range(4)


class Table(NamedTuple):
    """A model with J reactions over K types."""

    types: Any  # K, in either form that `small` describes
    reactions: Ints  # [J, 6]
    change: Floats  # [J, K], the change in counts
    options: Ints  # slots; ZERO where the model lacks the option
    start: Ints  # [K, 2], the slot of the starting share, and the type in which it starts
    stable: bool  # whether the shares are the stable proportion instead
    effect_time: float  # log H is a rate per this much time


class Data(NamedTuple):
    """A screen.

    A track is a dose with a grid of times. A group is the wells of a track that share their first
    count and the times of their later ones. For each of those times, `values` holds √wells times
    the mean count, then that column of the triangular factor of the wells' scatter matrix.
    """

    schedule: Floats  # [steps, 2], time and level
    doses: Floats  # [tracks], sorted
    tracks: Ints  # [tracks + 1, 2], offsets into times and groups
    times: Floats
    groups: Ints  # [groups + 1, 4]; FIRST is the index of the first count in the track's grid
    starts: Floats  # [groups], the first count; NaN where it is the parameter n0
    observed: Ints  # indices in the track's grid
    values: Floats
    likelihood: int
