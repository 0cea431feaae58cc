"""One pair of functions for every likelihood, in Python and in kernels alike.

The type of the data chooses the kernel, so the search need not know which it serves.
"""

from typing import Any

import numpy as np
from fastbranch.kernels import filter as counts
from fastbranch.kernels import log_counts
from fastbranch.kernels.tables import Data, Floats, Ints, LogData, Table
from numba.extending import overload

_NO_ROWS = np.empty(0)


def likelihood(table: Table, data: Data | LogData, theta: Floats) -> float:
    """The negative log-likelihood, or infinity."""
    if isinstance(data, LogData):
        return log_counts.likelihood(table, data, theta)[0]
    return counts.likelihood(table, data, theta, _NO_ROWS)


def derivatives(
    table: Table,
    data: Data | LogData,
    theta: Floats,
    free: Ints,
    gradient: Floats,
    information: Floats,
) -> float:
    """The same, filling its gradient [P] and, unless it is empty, the information [P, P]."""
    if isinstance(data, LogData):
        return log_counts.derivatives(table, data, theta, free, gradient, information)
    return counts.derivatives(table, data, theta, free, gradient, information)


def _compiled_likelihood(table: Any, data: Any, theta: Any) -> Any:
    if data.instance_class is LogData:
        return lambda table, data, theta: log_counts.likelihood(table, data, theta)[0]
    return lambda table, data, theta: counts.likelihood(table, data, theta, np.empty(0))


def _compiled_derivatives(
    table: Any, data: Any, theta: Any, free: Any, gradient: Any, information: Any
) -> Any:
    chosen = log_counts.derivatives if data.instance_class is LogData else counts.derivatives
    return lambda table, data, theta, free, gradient, information: chosen(
        table, data, theta, free, gradient, information
    )


overload(likelihood, strict=False, jit_options={"no_cfunc_wrapper": True})(_compiled_likelihood)
overload(derivatives, strict=False, jit_options={"no_cfunc_wrapper": True})(_compiled_derivatives)
