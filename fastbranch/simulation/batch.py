"""Wells that share an arm and times, as the simulators take them."""

from typing import NamedTuple

from fastbranch.data.arms import Arm
from fastbranch.kernels.tables import Floats, Ints


class Batch(NamedTuple):
    """The wells of one arm that are counted at the same times."""

    arm: Arm
    times: Floats
    cells: Floats  # [wells, K], at time 0
    rows: Ints  # [wells], the row of the screen for each well's first time
