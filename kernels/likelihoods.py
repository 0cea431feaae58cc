"""One interface to every likelihood, for Python and for the kernels that search or sample.

Each likelihood is a module with the kernels `likelihood` and `derivatives`. Other kernels call them
by address. A copy inside each caller would take as long to compile as the original.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from fastbranch.kernels import filter as kalman
from fastbranch.kernels import log_counts
from fastbranch.kernels.addresses import Request, Specialised, call, specialise
from fastbranch.kernels.bundles import bundled
from fastbranch.kernels.jit import inline
from fastbranch.kernels.records import type_of
from fastbranch.kernels.tables import Data, Floats, Ints, LogData, ModelTable
from numba import types

NO_ROWS = np.empty(0)
NO_MATRIX = np.empty((0, 0))
_VECTOR, _MATRIX, _SLOTS = types.float64[::1], types.float64[:, ::1], types.int64[::1]


class Calls(NamedTuple):
    """The addresses that a kernel needs for `value_at` and `derivatives_at`.

    They hide the types, so that one compiled search serves every likelihood. They hold in this
    process, for as long as their `Likelihood` lives.
    """

    table: int
    data: int
    data_for_value: int
    value_address: int
    derivatives_address: int


@inline
def value_at(calls: Calls, theta: Floats, no_rows: Floats) -> float:
    """`Likelihood.value`, for kernels."""
    nll: float = call(calls.value_address, (calls.table, calls.data_for_value, theta, no_rows))
    return nll


@inline
def derivatives_at(
    calls: Calls, theta: Floats, free: Ints, gradient: Floats, information: Floats
) -> float:
    """`Likelihood.derivatives`, for kernels."""
    arguments = calls.table, calls.data, theta, free, gradient, information
    nll: float = call(calls.derivatives_address, arguments)
    return nll


class Likelihood:
    """The likelihood of one model on one screen. The type of the data chooses the kernels.

    Arguments are not checked, since that takes as long as the likelihood itself. Arrays must be
    C-ordered, and of float64 or, for `free`, of int64.
    """

    def __init__(self, table: ModelTable, data: Data | LogData) -> None:
        self.table, self.data = table, data
        self._module = log_counts if isinstance(data, LogData) else kalman
        bundles = bundled(table, data) if isinstance(data, Data) else None
        self._data_for_value = data if bundles is None else bundles
        self._value_kernel = self._module.likelihood if bundles is None else kalman.of_bundles

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.table, self.data)  # another process has other addresses

    def value(self, theta: Floats) -> float:
        """The negative log-likelihood, or infinity."""
        nll: float = self._value.function(self.table, self._data_for_value, theta, NO_ROWS)
        return nll

    def sum_of_squares(self, theta: Floats) -> float:
        """That of the standardised residuals, or infinity where there is no likelihood."""
        squares = np.full(1, np.inf)
        self._value.function(self.table, self._data_for_value, theta, squares)
        return float(squares[0])

    def derivatives(
        self, theta: Floats, free: Ints, gradient: Floats, information: Floats = NO_MATRIX
    ) -> float:
        """The value, filling its gradient [P] and, unless it is empty, the information [P, P]."""
        function = self._both[1].function
        nll: float = function(self.table, self.data, theta, free, gradient, information)
        return nll

    @cached_property
    def calls(self) -> Calls:
        """This likelihood, as an argument for a kernel."""
        parts = self.table, self.data, self._data_for_value, *self._both
        return Calls(*(part.address for part in parts))

    @cached_property
    def _requests(self) -> list[Request]:
        """The kernels of the value and of the derivatives, with the types of their arguments."""
        table, data, for_value = map(type_of, (self.table, self.data, self._data_for_value))
        return [
            (self._value_kernel, (table, for_value, _VECTOR, _VECTOR)),
            (self._module.derivatives, (table, data, _VECTOR, _SLOTS, _VECTOR, _MATRIX)),
        ]

    @cached_property
    def _value(self) -> Specialised:
        return specialise(self._requests[:1])[0]

    @cached_property
    def _both(self) -> list[Specialised]:
        return specialise(self._requests)
