"""A number that carries its derivatives, so that one kernel gives values and exact gradients.

A jet is a value and its derivatives in several directions, held in SIMD registers. Kernels written
with + - * /, `math.exp` and `math.log` compile for floats and for jets alike. LLVM splits the
vectors to suit the processor.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from fastbranch.kernels import elementary
from fastbranch.kernels.jit import FASTMATH
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

WIDTH = 12  # enough for the paper's base model in one pass; larger models take several
WIDE = 24  # the same for the verdict's models, whose one pass takes far less than two narrow ones
_LANES = 8  # one register under AVX-512, and two under AVX2
_DOUBLE = ir.DoubleType()
PLAIN = (types.Float, types.Integer)


class NumberType(types.Type):  # type: ignore[misc]
    """Numba's type for a kind of number that holds more than one float."""

    def plain_value(self, builder: Any, number: Any) -> Any:
        """Write the instructions that take out the float on which kernels branch."""
        raise NotImplementedError

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, PLAIN) else None

    def is_precise(self) -> bool:
        return True


class JetType(NumberType):
    """Numba's type for jets with this many directions."""

    def __init__(self, width: int) -> None:
        super().__init__(f"jet{width}")
        self.width = width

    @property
    def struct(self) -> Any:
        """LLVM's type for them."""
        lanes = [min(_LANES, self.width - first) for first in range(0, self.width, _LANES)]
        vectors = [ir.VectorType(_DOUBLE, count) for count in lanes]
        return ir.LiteralStructType([_DOUBLE, *vectors], packed=True)

    def plain_value(self, builder: Any, number: Any) -> Any:
        return builder.extract_value(number, 0)


register_model(JetType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.struct))


class _Emitter:
    """Writes the chain rule as LLVM instructions. A constant has no derivative vectors."""

    def __init__(self, context: Any, builder: Any, jet: JetType) -> None:
        self.context, self.builder, self.struct = context, builder, jet.struct

    def op(self, name: str, *args: Any) -> Any:
        return getattr(self.builder, name)(*args, flags=FASTMATH)

    def split(self, number: Any, kind: Any) -> tuple[Any, list[Any]]:
        if not isinstance(kind, JetType):
            return self.context.cast(self.builder, number, kind, types.float64), []
        value, *vectors = (self.builder.extract_value(number, i) for i in range(len(self.struct)))
        return value, vectors

    def join(self, value: Any, vectors: list[Any]) -> Any:
        jet = self.struct(None)
        for i, part in enumerate([value, *vectors]):
            jet = self.builder.insert_value(jet, part, i)
        return jet

    def scaled(self, vectors: list[Any], factor: Any) -> list[Any]:
        return [self.op("fmul", vector, self.repeated(factor, vector.type)) for vector in vectors]

    def repeated(self, number: Any, vector: Any) -> Any:
        index = ir.IntType(32)
        first = self.builder.insert_element(vector(None), number, index(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(index, vector.count)(None))

    def summed(self, a: list[Any], b: list[Any]) -> list[Any]:
        return [self.op("fadd", *pair) for pair in zip(a, b, strict=True)] if a and b else a or b

    def binary(self, name: str, a: Any, da: list[Any], b: Any, db: list[Any]) -> Any:
        value = self.op(name, a, b)
        if name == "fsub":
            db = [self.op("fneg", vector) for vector in db]
        elif name == "fmul":
            da, db = self.scaled(da, b), self.scaled(db, a)
        elif name == "fdiv":
            top = self.summed(da, self.scaled(db, self.op("fneg", value)))
            da, db = self.scaled(top, self.op("fdiv", _DOUBLE(1), b)), []
        return self.join(value, self.summed(da, db))

    def unary(self, name: str, a: Any, da: list[Any]) -> Any:
        if name == "fneg":
            return self.binary("fsub", _DOUBLE(0), [], a, da)
        value = getattr(elementary, name)(self.builder, a)
        slope = value if name == "exp" else self.op("fdiv", _DOUBLE(1), a)
        return self.join(value, self.scaled(da, slope))


def register_operations(own: type[NumberType], operate: Callable[..., Any]) -> None:
    """Give a kind of number its arithmetic, which `operate` writes given LLVM's name for it."""

    def binary(a: Any, b: Any) -> Any:
        kind = a if isinstance(a, own) else b
        are_numbers = all(x == kind or isinstance(x, PLAIN) for x in (a, b))
        return kind if are_numbers and isinstance(kind, own) else None

    def unary(a: Any) -> Any:
        return a if isinstance(a, own) else None

    mixed = [pair for plain in PLAIN for pair in ((own, plain), (plain, own))]
    for stem, name in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in (getattr(operator, stem), getattr(operator, f"i{stem}")):
            type_callable(function)(lambda context: binary)
            for kinds in [(own, own), *mixed]:
                lower_builtin(function, *kinds)(partial(operate, name))
    for function, name in ((operator.neg, "fneg"), (math.exp, "exp"), (math.log, "log")):
        type_callable(function)(lambda context: unary)
        lower_builtin(function, own)(partial(operate, name))


def _operate(name: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Write one operation on jets."""
    emit = _Emitter(context, builder, signature.return_type)
    parts = [part for pair in zip(args, signature.args, strict=True) for part in emit.split(*pair)]
    return emit.binary(name, *parts) if len(args) == 2 else emit.unary(name, *parts)


register_operations(JetType, _operate)


def _constant(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    """Write the conversion of a plain number to a jet with no derivatives."""
    emit = _Emitter(context, builder, target)
    return emit.join(*emit.split(number, source))


for _plain in PLAIN:
    lower_cast(_plain, JetType)(_constant)


def plain_value(context: Any, builder: Any, number: Any, kind: Any) -> Any:
    """Write the instructions of `value`."""
    if isinstance(kind, NumberType):
        return kind.plain_value(builder, number)
    return context.cast(builder, number, kind, types.float64)


def _value(typing_context: Any, number: Any) -> Any:
    """`value(x)`: the float in any kind of number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return plain_value(context, builder, args[0], number)

    return types.float64(number), emit


def _as_jets(typing_context: Any, floats: Any) -> Any:
    """`as_jets(a)`: view a C-ordered array [n, 1 + WIDTH] of floats as n jets."""
    return viewed(floats, JetType(WIDTH), 1 + WIDTH)


def _as_wide_jets(typing_context: Any, floats: Any) -> Any:
    """`as_wide_jets(a)`: the same for an array [n, 1 + WIDE]."""
    return viewed(floats, JetType(WIDE), 1 + WIDE)


def viewed(floats: Any, kind: NumberType, length: int) -> Any:
    """An intrinsic's signature and code, to view each `length` floats of an array as a number."""
    result = types.Array(kind, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(floats)(context, builder, args[0])
        view = context.make_array(result)(context, builder)
        size = context.get_abi_sizeof(context.get_data_type(kind))
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=[builder.udiv(source.nitems, source.nitems.type(length))],
            strides=[context.get_constant(types.intp, size)],
            itemsize=size,
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, result, view._getvalue())
        return view._getvalue()

    return result(floats), emit


value: Any = intrinsic(_value)
as_jets: Any = intrinsic(_as_jets)
as_wide_jets: Any = intrinsic(_as_wide_jets)
