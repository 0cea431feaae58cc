"""Values that hold one number for each of several simulations, and random numbers on them.

They are SIMD vectors of doubles or of 64-bit words. LLVM splits them to suit the processor.
"""

import math
import operator
from typing import Any

import numpy as np
from fastbranch.kernels import elementary
from fastbranch.kernels.jit import inline
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8  # one register of AVX-512, or two of AVX2
_FEATURES = config.CPU_FEATURES or get_host_cpu_features()
# Each event of a simulation waits for the one before, so it takes this many to keep the processor
# busy. Without AVX-512 there are registers for only half as many. No result depends on it.
WIDE_LANES = 32 if "+avx512f" in _FEATURES else 16


class LanesType(types.Type):  # type: ignore[misc]
    """Numba's type for `count` floats or 64-bit words in one vector."""

    def __init__(self, element: Any, count: int = LANES) -> None:
        self.element, self.count, self.real = element, count, element == types.float64
        self.vector = ir.VectorType(ir.DoubleType() if self.real else ir.IntType(64), count)
        super().__init__(f"lanes({element}, {count})")


register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def widen(context: Any, builder: Any, x: Any, kind: Any, target: LanesType) -> Any:
    """Write the instructions that put a number in every lane. Lanes stay as they are."""
    if isinstance(kind, LanesType):
        return x
    x, index = context.cast(builder, x, kind, target.element), ir.IntType(32)
    first = builder.insert_element(target.vector(None), x, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, target.count)(None))


def _register(function: Any, on_reals: str, on_words: str) -> None:
    """Define an operator for lanes on the left, and lanes or a number on the right."""

    def typer(a: Any, b: Any) -> Any:
        known = isinstance(a, LanesType) and (on_reals if a.real else on_words)
        return a if known and (b == a or isinstance(b, types.Number)) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.args[0]
        a, b = args[0], widen(context, builder, args[1], signature.args[1], kind)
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


def _register_elementary(function: Any, write: Any) -> None:
    type_callable(function)(lambda context: lambda a: a if isinstance(a, LanesType) else None)
    lower_builtin(function, LanesType)(lambda context, builder, _, args: write(builder, *args))


_register_elementary(math.exp, elementary.exp)
_register_elementary(math.log, elementary.log)


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: LanesType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, kind.vector.as_pointer()), [args[1]])


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    """`load(a, i)`: row i of a C-ordered array [n, LANES]."""
    return _loading(array, LanesType(array.dtype))


def _load_wide(typing_context: Any, array: Any, index: Any) -> Any:
    """`load_wide(a, i)`: row i of a C-ordered array [n, WIDE_LANES]."""
    return _loading(array, LanesType(array.dtype, WIDE_LANES))


def _loading(array: Any, kind: LanesType) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, kind), align=8)

    return kind(array, types.intp), emit


def _store(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(a, i, x)`: the reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, lanes), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, lanes), emit


def _recast(typing_context: Any, lanes: Any) -> Any:
    """`recast(x)`: the bits of reals, or the reals with these bits."""
    other = LanesType(types.uint64 if lanes.real else types.float64, lanes.count)
    return other(lanes), lambda context, builder, _, args: builder.bitcast(args[0], other.vector)


def _if_negative(typing_context: Any, a: Any, x: Any, y: Any) -> Any:
    """`if_negative(a, x, y)`: x where a has its sign bit set, else y. Either may be a number."""
    real = x.real if isinstance(x, LanesType) else isinstance(x, types.Float)
    kind = LanesType(types.float64 if real else types.uint64, a.count)
    words = LanesType(types.uint64, a.count).vector

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = [widen(context, builder, args[i], signature.args[i], kind) for i in (1, 2)]
        signed = builder.icmp_signed("<", builder.bitcast(args[0], words), words(None))
        return builder.select(signed, *choices)

    return kind(a, x, y), emit


def _spread(typing_context: Any, number: Any) -> Any:
    """`spread(x)`: a float in each of LANES lanes."""
    kind = LanesType(types.float64)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return widen(context, builder, args[0], number, kind)

    return kind(number), emit


def _summed(typing_context: Any, lanes: Any) -> Any:
    """`summed(x)`: the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = ir.DoubleType()
        kind, name = ir.FunctionType(double, [double, lanes.vector]), f"v{lanes.count}f64"
        add = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.vector.reduce.fadd.{name}"
        )
        return builder.call(add, [double(0), *args], fastmath=("reassoc", "nsz"))

    return types.float64(lanes), emit


def _take(typing_context: Any, counter: Any) -> Any:
    """`take(a)`: a[0], which is raised by 1 in a step that no other thread can interrupt."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), emit


spread: Any = intrinsic(_spread)
summed: Any = intrinsic(_summed)
take: Any = intrinsic(_take)
load: Any = intrinsic(_load)
load_wide: Any = intrinsic(_load_wide)
store: Any = intrinsic(_store)
recast: Any = intrinsic(_recast)
if_negative: Any = intrinsic(_if_negative)

_ONE, TWO_52 = (int(np.float64(x).view(np.int64)) for x in (1, 2**52))


@inline
def uniform(state: Any) -> Any:
    """A uniform of 52 bits inside (0, 1) for each lane, from its SFC64 state [4, WIDE_LANES]."""
    b, c, counter = load_wide(state, 1), load_wide(state, 2), load_wide(state, 3)
    word = load_wide(state, 0) + b + counter
    store(state, 0, b ^ (b >> 11))
    store(state, 1, c + (c << 3))
    store(state, 2, ((c << 24) | (c >> 40)) + word)
    store(state, 3, counter + 1)
    return recast((word & (2**52 - 1)) | _ONE) - (1.0 - 2.0**-53)
