"""One interface to every likelihood, for Python and for the kernels that search or sample.

Each likelihood is a module with the kernels `likelihood` and `derivatives`. Other kernels call them
by address. A copy inside each caller would take as long to compile as the original.
"""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from fastbranch.kernels import curves, log_counts
from fastbranch.kernels import filter as kalman
from fastbranch.kernels.addresses import Request, Specialised, call, compile_ahead, specialise
from fastbranch.kernels.bundles import bundled
from fastbranch.kernels.jit import inline
from fastbranch.kernels.log_counts import Growth
from fastbranch.kernels.record_types import RecordType, type_of
from fastbranch.kernels.tables import SLOT, Data, Floats, Ints, LogData, ModelTable
from numba import types

NO_ROWS = np.empty(0)
NO_MATRIX = np.empty((0, 0))
_VECTOR, _MATRIX, _SLOTS = types.float64[::1], types.float64[:, ::1], types.int64[::1]
_MATRICES = types.float64[:, :, ::1]
_ANY_GROWTH = Growth(np.empty(0, SLOT), 0, 0, 0)  # for its type


class Calls(NamedTuple):
    """The addresses that a kernel needs for `value_at` and `derivatives_at`.

    They hide the types, so that one compiled search serves every likelihood. They hold in this
    process, for as long as their `Likelihood` lives.
    """

    value: int
    derivatives: int
    model: int
    data: int
    data_for_value: int


@inline
def value_at(calls: Calls, theta: Floats, no_rows: Floats) -> float:
    """`Likelihood.value`, for kernels."""
    nll: float = call(calls.value, (calls.model, calls.data_for_value, theta, no_rows))
    return nll


@inline
def derivatives_at(
    calls: Calls, theta: Floats, free: Ints, gradient: Floats, information: Floats
) -> float:
    """`Likelihood.derivatives`, for kernels."""
    arguments = calls.model, calls.data, theta, free, gradient, information
    nll: float = call(calls.derivatives, arguments)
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
        nll: float = self._value.function(self._model, self._data_for_value, theta, NO_ROWS)
        return nll

    def sum_of_squares(self, theta: Floats) -> float:
        """That of the standardised residuals, or infinity where there is no likelihood."""
        squares = np.full(1, np.inf)
        self._value.function(self._model, self._data_for_value, theta, squares)
        return float(squares[0])

    def derivatives(
        self, theta: Floats, free: Ints, gradient: Floats, information: Floats = NO_MATRIX
    ) -> float:
        """The value, filling its gradient [P] and, unless it is empty, the information [P, P]."""
        function = self._derivatives.function
        nll: float = function(self._model, self.data, theta, free, gradient, information)
        return nll

    @cached_property
    def calls(self) -> Calls:
        """This likelihood, as an argument for a kernel."""
        if isinstance(self.data, Data):
            compile_ahead([self._for_derivatives])
        parts = self._value, self._derivatives, self._model, self.data, self._data_for_value
        return Calls(*(part.address for part in parts))

    @cached_property
    def _model(self) -> ModelTable | Growth:
        """The kernels' first argument."""
        if isinstance(self.data, Data):
            return self.table
        requests = _for_curves(type_of(self.table), type_of(self.data.parts[0]))
        addresses = (specialise(request).address for request in requests)
        growth = Growth(self.table.options, self.table.address, *addresses)
        # If two threads get here at once, both must use the one that is kept alive.
        kept: Growth = vars(self).setdefault("_growth", growth)
        return kept

    @property
    def _model_type(self) -> Any:
        return type_of(self.table if isinstance(self.data, Data) else _ANY_GROWTH)

    @property
    def _for_derivatives(self) -> Request:
        kinds = self._model_type, type_of(self.data), _VECTOR, _SLOTS, _VECTOR, _MATRIX
        return self._module.derivatives, kinds

    @cached_property
    def _derivatives(self) -> Specialised:
        return specialise(self._for_derivatives)

    @cached_property
    def _value(self) -> Specialised:
        if isinstance(self.data, LogData):
            _compile_slopes_ahead(type_of(self.table), type_of(self.data.parts[0]))
        kinds = self._model_type, type_of(self._data_for_value), _VECTOR, _VECTOR
        return specialise((self._value_kernel, kinds))


def _for_curves(table: RecordType, data: RecordType) -> list[Request]:
    return [
        (curves.curves, (table, data, _VECTOR, _MATRIX)),
        (curves.curves_and_slopes, (table, data, _VECTOR, _SLOTS, _MATRIX, _MATRICES)),
    ]


@cache
def _compile_slopes_ahead(table: RecordType, data: RecordType) -> None:
    """For this model, and then for any number of types, as a verdict of induction needs."""
    general = RecordType(ModelTable.__name__, table.fields | {"types": types.int64})
    compile_ahead(_for_curves(one, data)[-1] for one in (table, general))
