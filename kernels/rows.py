"""Matrix algebra on floats, a whole row at a time, for a number of types that is not compiled in.

LLVM does not vectorise short loops of unknown length, so these are written as vector instructions,
with a mask for the end of a row. Arrays are C-ordered, and are addressed as if they were flat.
`small` calls these only if `by_rows(kind)`, and for any other number type they compile to nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastbranch.kernels.lanes import LANES, LanesType, widen
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FLOATS, _PLACES = LanesType(types.float64), LanesType(types.int64)
_ALIGNMENT = ir.IntType(32)(8)  # bytes: that of one float


class _Piece:
    """Writes the instructions for the LANES columns from `begin`, in rows `width` long."""

    def __init__(self, context: Any, builder: Any, begin: Any, width: Any) -> None:
        self.context, self.builder, self.begin, self.width = context, builder, begin, width
        left = widen(context, builder, builder.sub(width, begin), types.intp, _PLACES)
        self.mask = builder.icmp_signed("<", _PLACES.vector(list(range(LANES))), left)

    def load(self, data: Any, row: Any) -> Any:
        arguments = self._address(data, row), _ALIGNMENT, self.mask, _FLOATS.vector(None)
        return self._masked("load", _FLOATS.vector, arguments)

    def store(self, values: Any, data: Any, row: Any) -> None:
        self._masked(
            "store", ir.VoidType(), (values, self._address(data, row), _ALIGNMENT, self.mask)
        )

    def add_product(self, total: Any, number: Any, values: Any) -> Any:
        factor = widen(self.context, self.builder, number, types.float64, _FLOATS)
        term = self.builder.fmul(factor, values, flags=("contract",))
        return self.builder.fadd(total, term, flags=("contract", "nsz"))

    def start(self, add: Any, data: Any, row: Any) -> Any:
        """What a row holds if that is to be added to, and else zeros."""
        return self.builder.select(add, self.load(data, row), _FLOATS.vector(None))

    def _address(self, data: Any, row: Any) -> Any:
        offset = self.builder.add(self.builder.mul(row, self.width), self.begin)
        return self.builder.bitcast(self.builder.gep(data, [offset]), _FLOATS.vector.as_pointer())

    def _masked(self, action: str, result: Any, arguments: tuple[Any, ...]) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = f"llvm.masked.{action}.v{LANES}f64.p0"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)


@contextmanager
def _pieces(context: Any, builder: Any, width: Any) -> Iterator[_Piece]:
    """Write a loop over the columns, LANES at a time."""
    first, step = cgutils.intp_t(0), cgutils.intp_t(LANES)
    with cgutils.for_range_slice(builder, first, width, step) as (begin, _):
        yield _Piece(context, builder, begin, width)


def _by_rows(typing_context: Any, kind: Any) -> Any:
    """`by_rows(kind)`: whether numbers are floats and K is not compiled in. It is a constant."""
    answer = kind[0] == types.float64 and not isinstance(kind[1], types.BaseTuple)
    return types.boolean(kind), lambda *_: cgutils.bool_t(answer)


def _multiply(
    typing_context: Any, shape: Any, steps: Any, a: Any, b: Any, out: Any, add: Any
) -> Any:
    """`multiply((I, K, J), (p, q), a, b, out, add)`: out[i, j] = Σ_k a[i p + k q] b[k, j].

    With `add`, that is added to what `out` holds.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if out.dtype != types.float64:
            return context.get_dummy_value()
        rows, terms, width = cgutils.unpack_tuple(builder, values[0])
        row_step, term_step = cgutils.unpack_tuple(builder, values[1])
        left, right, result = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip((a, b, out), values[2:5], strict=True)
        )
        total = cgutils.alloca_once(builder, _FLOATS.vector)
        with _pieces(context, builder, width) as piece, cgutils.for_range(builder, rows) as row:
            builder.store(piece.start(values[5], result, row.index), total)
            first = builder.gep(left, [builder.mul(row.index, row_step)])
            with cgutils.for_range(builder, terms) as term:
                factor = builder.load(builder.gep(first, [builder.mul(term.index, term_step)]))
                summand = piece.load(right, term.index)
                builder.store(piece.add_product(builder.load(total), factor, summand), total)
            piece.store(builder.load(total), result, row.index)
        return context.get_dummy_value()

    sizes, strides = types.UniTuple(types.intp, 3), types.UniTuple(types.intp, 2)
    return types.void(sizes, strides, a, b, out, types.boolean), emit


def _rescale(typing_context: Any, count: Any, x: Any, a: Any, out: Any, add: Any) -> Any:
    """`rescale(n, x, a, out, add)`: out[i] = x a[i] for i < n, or with `add`, out[i] += x a[i]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if out.dtype != types.float64:
            return context.get_dummy_value()
        source, result = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip((a, out), values[2:4], strict=True)
        )
        row, factor = cgutils.intp_t(0), context.cast(builder, values[1], x, types.float64)
        with _pieces(context, builder, values[0]) as piece:
            start = piece.start(values[4], result, row)
            piece.store(piece.add_product(start, factor, piece.load(source, row)), result, row)
        return context.get_dummy_value()

    return types.void(types.intp, x, a, out, types.boolean), emit


by_rows: Any = intrinsic(_by_rows)
multiply: Any = intrinsic(_multiply)
rescale: Any = intrinsic(_rescale)
