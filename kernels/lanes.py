"""Values that hold one number for each of LANES simulations, and the random numbers on them.

`REALS` and `BITS` are SIMD vectors of doubles and of 64-bit words. A comparison gives `BITS` with
every bit set where it holds. LLVM splits them to suit the processor, whatever its width.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fastbranch.kernels.jit import inline, kernel

LANES = 16
Lanes = Any


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, llvm: Any) -> None:
        self.element, self.vector = element, ir.VectorType(llvm, LANES)
        super().__init__(f"lanes({element})")


REALS, BITS = LanesType(types.float64, ir.DoubleType()), LanesType(types.uint64, ir.IntType(64))
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _widen(context: Any, builder: Any, x: Any, kind: Any, target: LanesType) -> Any:
    if isinstance(kind, LanesType):
        return x
    x = context.cast(builder, x, kind, target.element)
    first = builder.insert_element(target.vector(None), x, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _register(function: Any, on_reals: str, on_bits: str) -> None:
    """Define an operator for lanes on the left, and lanes or a number on the right."""

    def typer(a: Any, b: Any) -> Any:
        known = (a == REALS and on_reals) or (a == BITS and on_bits)
        if not known or not (b == a or isinstance(b, types.Number)):
            return None
        return BITS if function is operator.lt else a

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.args[0]
        a, b = args[0], _widen(context, builder, args[1], signature.args[1], kind)
        if function is operator.lt:
            return builder.sext(builder.fcmp_ordered("<", a, b), BITS.vector)
        if kind == REALS:
            return getattr(builder, on_reals)(a, b, flags=("contract",))
        return getattr(builder, on_bits)(a, b)

    type_callable(function)(lambda context: typer)
    for right in (LanesType, types.Number):
        lower_builtin(function, LanesType, right)(lower)


_register(operator.add, "fadd", "add")
_register(operator.sub, "fsub", "sub")
_register(operator.mul, "fmul", "")
_register(operator.truediv, "fdiv", "")
_register(operator.lt, "fcmp", "")
_register(operator.and_, "", "and_")
_register(operator.or_, "", "or_")
_register(operator.xor, "", "xor")
_register(operator.lshift, "", "shl")
_register(operator.rshift, "", "lshr")


def _row(context: Any, builder: Any, signature: Any, args: Any, kind: LanesType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, kind.vector.as_pointer()), [args[1]])


def _load(typing_context: Any, array: Any, row: Any) -> Any:
    """`load(a, i)`: row i of a C-ordered array [rows, LANES]."""
    kind = REALS if array.dtype == types.float64 else BITS

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, signature, args, kind), align=8)

    return kind(array, types.intp), emit


def _store(typing_context: Any, array: Any, row: Any, lanes: Any) -> Any:
    """`store(a, i, x)`: the reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, signature, args, lanes), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, lanes), emit


def _recast(typing_context: Any, lanes: Any) -> Any:
    """`recast(x)`: the bits of reals, or the reals with these bits."""
    other = BITS if lanes == REALS else REALS
    return other(lanes), lambda context, builder, _, args: builder.bitcast(args[0], other.vector)


def _where(typing_context: Any, mask: Any, number: Any) -> Any:
    """`where(mask, x)`: the float x in the lanes of the mask, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(_widen(context, builder, args[1], number, REALS), BITS.vector)
        return builder.bitcast(builder.and_(args[0], bits), REALS.vector)

    return REALS(mask, number), emit


def _lanes_of(typing_context: Any, mask: Any) -> Any:
    """`lanes_of(mask)`: an integer with bit l set for each lane l of the mask."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        signs = builder.icmp_signed("<", args[0], BITS.vector(None))
        return builder.zext(builder.bitcast(signs, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
recast: Any = intrinsic(_recast)
where: Any = intrinsic(_where)
lanes_of: Any = intrinsic(_lanes_of)

_ONE, _ROOT_HALF, _TWO_52 = (int(np.float64(x).view(np.int64)) for x in (1, 0.5**0.5, 2**52))
_LOG_2 = math.log(2.0)


@inline
def uniform(state: Any) -> Lanes:
    """Step each lane's SFC64 generator, state [4, LANES]; return 52 bits inside (0, 1)."""
    a, b, c, counter = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    word = a + b + counter
    store(state, 0, b ^ (b >> 11))
    store(state, 1, c + (c << 3))
    store(state, 2, ((c << 24) | (c >> 40)) + word)
    store(state, 3, counter + 1)
    return recast((word >> 12) | _ONE) - (1.0 - 2.0**-53)


@inline
def log(x: Lanes) -> Lanes:
    """log x for normal x > 0: with x = 2ᵉ m and m in [√½, √2), e log 2 + 2 atanh((m-1)/(m+1))."""
    shifted = recast(x) + (_ONE - _ROOT_HALF)
    exponent = recast((shifted >> 52) | _TWO_52) - (2.0**52 + 1023.0)
    m = recast((shifted & (2**52 - 1)) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (z * (2 / 3) + 2.0) + z2 * (z * (2 / 7) + 2 / 5)
    high = (z * (2 / 11) + 2 / 9) + z2 * (z * (2 / 15) + 2 / 13) + z4 * (z * (2 / 19) + 2 / 17)
    return exponent * _LOG_2 + s * (low + z4 * high)


@kernel
def sample(state: Any, uniforms: Any, logs: Any) -> None:
    """Fill uniforms [n, LANES] from the generators, and logs with their logarithms."""
    for i in range(len(uniforms)):
        u = uniform(state)
        store(uniforms, i, u)
        store(logs, i, log(u))
