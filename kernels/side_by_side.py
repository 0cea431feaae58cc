"""A number with a lane for each group of a bundle, and tests that work on every kind of number.

Like a jet, it takes + - * /, `math.exp` and `math.log`. Where a kernel branches on what may differ
between lanes, it asks for the `smallest` or the `largest`, since `value` gives only the first lane.
"""

import math
from typing import Any

import numpy as np
from fastbranch.kernels import elementary
from fastbranch.kernels.jet import PLAIN, NumberType, plain_value, register_operations, viewed
from fastbranch.kernels.jit import FASTMATH
from fastbranch.kernels.lanes import LANES, LanesType, widen
from fastbranch.kernels.record_types import ELEMENTS
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_cast, models, register_model

_FLOATS = LanesType(types.float64)
_DOUBLE = ir.DoubleType()
# Packed, so that an array of them need not be aligned as a vector is.
_STRUCT = ir.LiteralStructType([_FLOATS.vector], packed=True)


class SideBySideType(NumberType):
    """Numba's type for these numbers."""

    def plain_value(self, builder: Any, number: Any) -> Any:
        return builder.extract_element(builder.extract_value(number, 0), ir.IntType(32)(0))


SIDE_BY_SIDE = SideBySideType("side by side")
register_model(SideBySideType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _STRUCT))
_DTYPE = np.dtype([("lanes", np.float64, LANES)])
ELEMENTS[_DTYPE] = SIDE_BY_SIDE


def for_a_record(floats: np.ndarray) -> np.ndarray:
    """Floats [n, LANES] as an array [n] that kernels read as these numbers."""
    return np.ascontiguousarray(floats).ravel().view(_DTYPE)


def _lanes(context: Any, builder: Any, number: Any, kind: Any) -> Any:
    """The vector in such a number, or a plain number in every lane."""
    if kind == SIDE_BY_SIDE:
        return builder.extract_value(number, 0)
    return widen(context, builder, number, kind, _FLOATS)


def _packed(builder: Any, lanes: Any) -> Any:
    return builder.insert_value(_STRUCT(None), lanes, 0)


def _call_llvm(builder: Any, name: str, result: Any, lanes: Any) -> Any:
    kind = ir.FunctionType(result, [_FLOATS.vector])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [lanes], fastmath=("nnan",) if result == _DOUBLE else ())


def _operate(name: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Write one operation on every lane."""
    lanes = [_lanes(context, builder, *pair) for pair in zip(args, signature.args, strict=True)]
    if name in ("exp", "log"):
        return _packed(builder, getattr(elementary, name)(builder, *lanes))
    return _packed(builder, getattr(builder, name)(*lanes, flags=FASTMATH))


register_operations(type(SIDE_BY_SIDE), _operate)
for _plain in PLAIN:
    lower_cast(_plain, SideBySideType)(
        lambda context, builder, kind, _, x: _packed(builder, _lanes(context, builder, x, kind))
    )


def _extreme(number: Any, reduction: str) -> Any:
    """The signature and the code of `smallest` or `largest`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if number != SIDE_BY_SIDE:
            return plain_value(context, builder, args[0], number)
        lanes, name = builder.extract_value(args[0], 0), f"vector.reduce.{reduction}"
        has_nan = builder.bitcast(builder.fcmp_unordered("uno", lanes, lanes), ir.IntType(LANES))
        is_sound = builder.icmp_unsigned("==", has_nan, has_nan.type(0))
        return builder.select(
            is_sound, _call_llvm(builder, name, _DOUBLE, lanes), _DOUBLE(math.nan)
        )

    return types.float64(number), emit


def _smallest(typing_context: Any, number: Any) -> Any:
    """`smallest(x)`: the least of its lanes, or NaN if any is; for another number, `value(x)`."""
    return _extreme(number, "fmin")


def _largest(typing_context: Any, number: Any) -> Any:
    """`largest(x)`: as `smallest`, for the greatest."""
    return _extreme(number, "fmax")


def _zero_if_negative(typing_context: Any, test: Any, number: Any) -> Any:
    """`zero_if_negative(a, x)`: x, except for 0 where a is below 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if number != SIDE_BY_SIDE:
            tested = plain_value(context, builder, args[0], test)
            is_negative = builder.fcmp_ordered("<", tested, _DOUBLE(0))
            return builder.select(is_negative, args[1].type(None), args[1])
        tested, lanes = _lanes(context, builder, args[0], test), builder.extract_value(args[1], 0)
        zeros = _FLOATS.vector(None)
        return _packed(
            builder, builder.select(builder.fcmp_ordered("<", tested, zeros), zeros, lanes)
        )

    return number(test, number), emit


def _side_by_side(typing_context: Any, floats: Any) -> Any:
    """`side_by_side(a)`: view an array of n LANES floats as n of these numbers."""
    return viewed(floats, SIDE_BY_SIDE, LANES)


smallest: Any = intrinsic(_smallest)
largest: Any = intrinsic(_largest)
zero_if_negative: Any = intrinsic(_zero_if_negative)
side_by_side: Any = intrinsic(_side_by_side)
