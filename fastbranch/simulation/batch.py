"""Wells that share a dose and times, as both simulators take them."""

from typing import NamedTuple

from fastbranch.kernels.tables import Floats, Ints


class Batch(NamedTuple):
    dose: float
    times: Floats
    cells: Floats  # [wells, K], at time 0
    rows: Ints  # [wells], the row of the screen for each well's first time
