"""One interface to every likelihood, for Python and for the kernels that search or sample.

Each likelihood is a module with the kernels `likelihood` and `derivatives`. Other kernels call them
by address. A copy inside each caller would take as long to compile as the original.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from fastbranch.kernels import filter as kalman
from fastbranch.kernels import log_counts
from fastbranch.kernels.addresses import Specialised, specialise, types_of
from fastbranch.kernels.tables import Data, Floats, Ints, LogData, Table
from numba import types

NO_ROWS = np.empty(0)
NO_MATRIX = np.empty((0, 0))
_VECTOR, _MATRIX, _SLOTS = types.float64[::1], types.float64[:, ::1], types.int64[::1]


class Addresses(NamedTuple):
    """Where a likelihood's two kernels are in this process, for `addresses.call`."""

    likelihood: int
    derivatives: int


class Likelihood:
    """The likelihood of one model on one screen. The type of the data chooses the kernels.

    Arguments are not checked, since that takes as long as the likelihood itself. Arrays must be
    C-ordered, and of float64 or, for `free`, of int64.
    """

    def __init__(self, table: Table, data: Data | LogData) -> None:
        self.table, self.data = table, data

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.table, self.data)  # another process has other addresses

    def value(self, theta: Floats, rows: Floats = NO_ROWS) -> float:
        """The negative log-likelihood, or infinity. Each kernel says what it writes in `rows`."""
        nll: float = self._value.function(self.table, self.data, theta, rows)
        return nll

    def derivatives(
        self, theta: Floats, free: Ints, gradient: Floats, information: Floats = NO_MATRIX
    ) -> float:
        """The same, filling its gradient [P] and, unless it is empty, the information [P, P]."""
        function = self._both[1].function
        nll: float = function(self.table, self.data, theta, free, gradient, information)
        return nll

    @cached_property
    def addresses(self) -> Addresses:
        """What a kernel needs, with `table` and `data`, to call this likelihood."""
        return Addresses(*(kernel.address for kernel in self._both))

    @cached_property
    def _requests(self) -> list[tuple[Any, tuple[Any, ...]]]:
        """Each of the two kernels, with the types of its arguments."""
        module = log_counts if isinstance(self.data, LogData) else kalman
        common = *types_of(self.table, self.data), _VECTOR
        return [
            (module.likelihood, (*common, _VECTOR)),
            (module.derivatives, (*common, _SLOTS, _VECTOR, _MATRIX)),
        ]

    @cached_property
    def _value(self) -> Specialised:
        return specialise(self._requests[:1])[0]

    @cached_property
    def _both(self) -> list[Specialised]:
        return specialise(self._requests)
