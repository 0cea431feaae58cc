"""The arrays that describe a model and a screen to the kernels.

Parameter values come in one vector, `theta`, and the tables hold indices into it, called slots.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from fastbranch.kernels.records import Record
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
SLOT = (
    np.uint32
)  # for the tables of slots; with no sign, kernels need not check for a negative index

# The slots of the constants with which every theta begins.
ZERO, ONE = range(2)
# The columns of ModelTable.reactions. The last is 1 for a reaction that adds a cell, and else 0.
PARENT, EFFECT, RATE, HILL_B, HILL_E, HILL_M, DIVIDES = range(7)
# Drug effects.
NO_EFFECT, CYTOTOXIC, TRANSITION, CYTOSTATIC = range(4)
# The entries of ModelTable.options: those that every likelihood takes, then those that only the
# likelihood of log counts does: what changes a growth curve, and its noise.
COMMON_OPTIONS = (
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
    "effect_time",
    "false_positive",
    "false_negative",
    "cv_marker",
    "c_marker",
    "k_on",
    "k_off",
    "k_decay",
    "wash",
    "wash_drug",
)
CURVE_OPTIONS = ("capacity", "crowding", "lag", "lag_time", "lag_drug", "debris")
LOG_NOISE_OPTIONS = (
    "turnover",
    "walk_well",
    "wander_well",
    "cv_dose",
    "walk_dose",
    "wander_dose",
    "cv_plate",
    "walk_plate",
    "wander_plate",
    "sd_plate",
    "sd_marker_well",
    "cv_marker_dose",
    "walk_marker_dose",
    "cv_marker_plate",
)
OPTIONS = (*COMMON_OPTIONS, *CURVE_OPTIONS, *LOG_NOISE_OPTIONS)
ONSET_K, ONSET_T0, C, CV, CV_FIRST, SD_WELL, SD_DOSE, DRIFT1, DRIFT2, SCALE, N0 = range(11)
EFFECT_TIME, FALSE_POSITIVE, FALSE_NEGATIVE, CV_MARKER, C_MARKER = range(11, 16)
K_ON, K_OFF, K_DECAY, WASH, WASH_DRUG = range(16, 21)
CAPACITY, CROWDING, LAG, LAG_TIME, LAG_DRUG, DEBRIS = range(21, 27)
SD_PLATE = OPTIONS.index("sd_plate")
# The columns of a schedule [steps, 3]: when a step begins, its multiple of the dose, and when that
# drug was added fresh. Schedules that share an array are filled up with steps at infinity.
BEGINS, LEVEL, RENEWED = range(3)
DOSE_SLOT = 3  # a further column, for a dose that is in theta, where it can carry derivatives
NEVER = 1e30  # when the controls get their drug; it is finite, so that arithmetic on it stays so
# The rows of ModelTable.traits.
RESISTANT, COUNTED, TAKES_ROOM = range(3)
# Marked fractions f are compared as log((f + SOFTENING) / (1 - f + SOFTENING)). That is finite at 0
# and 1, and with this value, counting a fixed number of cells errs about equally at any f.
SOFTENING = 0.02
# The columns of ModelTable.start, and the share of the type that takes what the others leave.
SHARE, ENTRY = range(2)
REST = -1
# Likelihoods.
LIKELIHOODS = ("clt", "lln", "lln-averaged", "log")
CLT, LLN, LLN_AVERAGED, LOG_COUNTS = range(4)
# The most times at which the likelihood of log counts follows a curve. Sixteen resolve a fall and
# a regrowth, and a fixed number lets the compiler vectorise the matrix algebra.
NODES = 16
# The columns of Data.tracks and of Data.groups.
TIMES_AT, GROUPS_AT = range(2)
FIRST, WELLS, OBSERVED_AT, VALUES_AT = range(4)


@dataclass(frozen=True, eq=False)
class ModelTable(Record):
    """A model with J reactions over K types."""

    types: Any  # K, in either form that `small` describes
    reactions: Ints  # [J, 7]
    change: Floats  # [J, K], the change in counts
    options: Ints  # slots; ZERO where the model lacks the option
    start: Ints  # [K, 2], the slot of the starting share, and the type in which it starts
    stable: bool  # whether the shares are the stable proportion instead
    stable_rates: Ints  # [J], the slots of the rates; ZERO for those which that leaves out
    traits: Floats  # [3, K], 1 where a type is resistant, is counted or takes up room, and else 0


@dataclass(frozen=True, eq=False)
class Data(Record):
    """A screen.

    A track is an arm with a grid of times. A group is the wells of a track that share their first
    count and the times of their later ones. For each of those times, `values` holds √wells times
    the mean count, then that column of the triangular factor of the wells' scatter matrix. A
    marked fraction is one more such observation, on the scale that SOFTENING describes.
    """

    schedules: Floats  # [arms, steps, 3]
    arms: Ints  # [tracks], sorted
    doses: Floats  # [tracks]
    tracks: Ints  # [tracks + 1, 2], offsets into times and groups
    times: Floats
    groups: Ints  # [groups + 1, 4]; FIRST is the index of the first count in the track's grid
    starts: Floats  # [groups], the first count; NaN where it is the parameter n0
    weights: Floats  # [groups], 1; or 0 in the spare lanes of `bundles`
    observed: Ints  # indices in the track's grid
    marked: Ints  # for each of those, 1 if it is of the marked fraction and not of the count
    values: Floats
    likelihood: int


@dataclass(frozen=True, eq=False)
class Curves(Record):
    """The mean curve of each of D arms, at up to N = NODES times.

    An arm's `values` are linear in its log counts, and leave out the level of each well; or else
    they are linear in its marked fractions, on the scale that SOFTENING describes. Where an arm
    has fewer than N, the rest are 0 in every array. The noise is a sum of terms: the W of the
    wells and arms, and then those of the plate.
    """

    schedules: Floats  # [D, steps, 3]
    doses: Floats  # [D]
    times: Floats  # the nodes
    first: Ints  # [D], the node of the first count; -1 where wells start with n0 at time 0
    starts: Floats  # [D], the mean log count there
    sizes: Ints  # [D], the number of values
    values: Floats  # [D, N]
    weights: Floats  # [D, N, N], which turn a curve at the nodes into the values
    own_noise: Floats  # [D, W, N, N], the covariance of the values for each unit of a term
    plate_noise: Floats  # [terms - W, N, N], the same at the nodes, for what all arms share
    by_plate: Floats  # [D or 0, N, N], the change in the values as each of N plates grows faster
    terms: Ints  # [terms, 2], the entry in ModelTable.options, and its power in the variance
    marked: bool  # whether these are the fractions


@dataclass(frozen=True, eq=False)
class LogData(Record):
    """A screen for the likelihood of log counts."""

    parts: tuple[Curves, Curves]  # the counts, and the marked fractions, which may have no arm
