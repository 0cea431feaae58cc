"""Values that hold one number for each of several simulations, and random numbers on them.

They are SIMD vectors of doubles or of 64-bit words. LLVM splits them to suit the processor.
"""

import math
import operator
from typing import Any

import numpy as np
from fastbranch.kernels.jit import inline, kernel
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

LANES = 16
_PART = 8  # random numbers are made for this many lanes at once, which fit in registers
Lanes = Any


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width, self.real = element, width, element == types.float64
        self.vector = ir.VectorType(ir.DoubleType() if self.real else ir.IntType(64), width)
        super().__init__(f"lanes({element}, {width})")


register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _widen(context: Any, builder: Any, x: Any, kind: Any, target: LanesType) -> Any:
    if isinstance(kind, LanesType):
        return x
    x, index = context.cast(builder, x, kind, target.element), ir.IntType(32)
    first = builder.insert_element(target.vector(None), x, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, target.width)(None))


def _register(function: Any, on_reals: str, on_words: str) -> None:
    """Define an operator for lanes on the left, and lanes or a number on the right."""

    def typer(a: Any, b: Any) -> Any:
        known = isinstance(a, LanesType) and (on_reals if a.real else on_words)
        return a if known and (b == a or isinstance(b, types.Number)) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.args[0]
        a, b = args[0], _widen(context, builder, args[1], signature.args[1], kind)
        if kind.real:
            return getattr(builder, on_reals)(a, b, flags=("contract",))
        return getattr(builder, on_words)(a, b)

    type_callable(function)(lambda context: typer)
    for right in (LanesType, types.Number):
        lower_builtin(function, LanesType, right)(lower)


_register(operator.add, "fadd", "add")
_register(operator.sub, "fsub", "sub")
_register(operator.mul, "fmul", "")
_register(operator.truediv, "fdiv", "")
_register(operator.and_, "", "and_")
_register(operator.or_, "", "or_")
_register(operator.xor, "", "xor")
_register(operator.lshift, "", "shl")
_register(operator.rshift, "", "lshr")


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: LanesType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, kind.vector.as_pointer()), [args[1]])


def _loader(width: int) -> Any:
    """`load(a, i)`: the i-th run of `width` entries in a C-ordered array."""

    def load(typing_context: Any, array: Any, index: Any) -> Any:
        kind = LanesType(array.dtype, width)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, kind), align=8)

        return kind(array, types.intp), emit

    return intrinsic(load)


def _store(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(a, i, x)`: the reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, lanes), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, lanes), emit


def _recast(typing_context: Any, lanes: Any) -> Any:
    """`recast(x)`: the bits of reals, or the reals with these bits."""
    other = LanesType(types.uint64 if lanes.real else types.float64, lanes.width)
    return other(lanes), lambda context, builder, _, args: builder.bitcast(args[0], other.vector)


def _if_below(typing_context: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
    """`if_below(a, b, x, y)`: x in the lanes where a < b, else y. Each may be a number."""
    real = x.real if isinstance(x, LanesType) else isinstance(x, types.Float)
    kind = LanesType(types.float64 if real else types.uint64, a.width)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = [_widen(context, builder, args[i], signature.args[i], kind) for i in (2, 3)]
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *choices)

    return kind(a, b, x, y), emit


load, _load_part = _loader(LANES), _loader(_PART)
store: Any = intrinsic(_store)
recast: Any = intrinsic(_recast)
if_below: Any = intrinsic(_if_below)

_ONE, _ROOT_HALF, TWO_52 = (int(np.float64(x).view(np.int64)) for x in (1, 0.5**0.5, 2**52))
_LOG_2 = math.log(2.0)
# 2 atanh(s) = s (2 + z C(z)) with z = s² below 0.0295. C is the Taylor series, economised.
_C0, _C1, _C2, _C3, _C4, _C5 = (
    Polynomial(2 / np.arange(3, 30, 2))
    .convert([0, 0.0295], Chebyshev)
    .cutdeg(5)
    .convert(kind=Polynomial)
    .coef
)


@inline
def log(x: Lanes) -> Lanes:
    """log x for normal x > 0: with x = 2ᵉ m and m in [√½, √2), e log 2 + 2 atanh((m-1)/(m+1))."""
    shifted = recast(x) + (_ONE - _ROOT_HALF)
    exponent = recast((shifted >> 52) | TWO_52) - (2.0**52 + 1023.0)
    m = recast((shifted & (2**52 - 1)) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    series = ((z * _C5 + _C4) * z + _C3) * z + _C2
    return exponent * _LOG_2 + s * (((series * z + _C1) * z + _C0) * z + 2.0)


@kernel
def draw(state: Any, out: Any) -> None:
    """Fill the even rows of out [n, LANES] with uniforms and the odd with logarithms of uniforms.

    Each lane has an SFC64 generator, state [4, LANES]. A uniform has 52 bits, inside (0, 1).
    """
    parts = LANES // _PART
    for p in range(parts):
        a, b = _load_part(state, p), _load_part(state, parts + p)
        c, counter = _load_part(state, 2 * parts + p), _load_part(state, 3 * parts + p)
        for i in range(len(out)):
            word = a + b + counter
            a, b, c = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word
            counter = counter + 1
            store(out, i * parts + p, recast((word >> 12) | _ONE) - (1.0 - 2.0**-53))
        store(state, p, a)
        store(state, parts + p, b)
        store(state, 2 * parts + p, c)
        store(state, 3 * parts + p, counter)
    for i in range(1, len(out), 2):
        for p in range(i * parts, (i + 1) * parts):
            store(out, p, log(_load_part(out, p)))
