"""Small matrices over the cell types, of floats or jets.

Kernels take a `kind`: a zero of the number type, and the number of cell types K. When K is given
as a tuple of that length it is known at compile time, so loops unroll and scratch arrays live in
registers. When it is an integer, the same source compiles once for every K, and floats are handled
a row at a time.
"""

from typing import Any

from fastbranch.kernels.jit import inline
from fastbranch.kernels.rows import by_rows, multiply, rescale
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl

Array = Any  # of floats or jets; docstrings give the shape
Number = Any  # a float or a jet
Kind = tuple[Number, Any]


def _types(context: Any, builder: Any, kind: Any, instance: Any) -> Any:
    """Write K: a constant if it is known at compile time."""
    if isinstance(kind[1], types.BaseTuple):
        return context.get_constant(types.intp, len(kind[1]))
    builder.function.attributes.add("optsize")  # unrolling loops of unknown length only costs time
    return builder.extract_value(instance, 1)


def _size(typing_context: Any, kind: Any) -> Any:
    """`size(kind)`: K."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _types(context, builder, kind, args[0])

    return types.intp(kind), emit


def _many(typing_context: Any, kind: Any, rank: Any, count: Any) -> Any:
    """`many(kind, rank, n)`: an empty array [n, K, ..., K] with `rank` axes of K."""
    if not isinstance(rank, types.IntegerLiteral):
        return None
    result = types.Array(kind[0], rank.literal_value + 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = [args[2]] + [_types(context, builder, kind, args[0])] * rank.literal_value
        return _empty_nd_impl(context, builder, result, shape)._getvalue()

    return result(kind, rank, types.intp), emit


def _empty(typing_context: Any, kind: Any, rank: Any, count: Any) -> Any:
    """`empty(kind, rank, count)`: like `many` for a constant count, where 0 leaves its axis out.

    When K is known at compile time the array is on the stack, so it must not be returned.
    """
    if not (isinstance(rank, types.IntegerLiteral) and isinstance(count, types.IntegerLiteral)):
        return None
    lead = [cgutils.intp_t(count.literal_value)] if count.literal_value else []
    result = types.Array(kind[0], len(lead) + rank.literal_value, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = lead + [_types(context, builder, kind, args[0])] * rank.literal_value
        if not isinstance(kind[1], types.BaseTuple):
            return _empty_nd_impl(context, builder, result, shape)._getvalue()
        item = context.get_data_type(kind[0])
        strides = [context.get_abi_sizeof(item)]
        for axis in reversed(shape):
            strides.insert(0, strides[0] * axis.constant)
        with builder.goto_entry_block():
            data = builder.alloca(item, size=strides[0] // strides[-1])
        # No more than the stack itself: LLVM can inline a stricter array into a function that
        # does not realign its frame, and an aligned store then crashes.
        data.align = 16
        array = context.make_array(result)(context, builder)
        context.populate_array(
            array,
            data=data,
            shape=shape,
            strides=[cgutils.intp_t(stride) for stride in strides[1:]],
            itemsize=strides[-1],
            meminfo=None,
        )
        return array._getvalue()

    return result(kind, rank, count), emit


def _part(typing_context: Any, kind: Any, array: Any, index: Any) -> Any:
    """`part(kind, a, i)`: the view `a[i]`, whose axes are all K, without reference counting."""
    result = array.copy(ndim=array.ndim - 1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        k = _types(context, builder, kind, args[0])
        item = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(array.dtype)))
        offset, strides = context.cast(builder, args[2], index, types.intp), [item]
        for _ in range(result.ndim):
            offset = builder.mul(offset, k)
            strides.insert(0, builder.mul(strides[0], k))
        view = context.make_array(result)(context, builder)
        context.populate_array(
            view,
            data=builder.gep(context.make_array(array)(context, builder, args[1]).data, [offset]),
            shape=[k] * result.ndim,
            strides=strides[1:],
            itemsize=item,
            meminfo=None,
        )
        return view._getvalue()

    return result(kind, array, index), emit


size: Any = intrinsic(_size)
empty: Any = intrinsic(prefer_literal=True)(_empty)
many: Any = intrinsic(prefer_literal=True)(_many)
part: Any = intrinsic(_part)


@inline
def diagonal(kind: Kind, x: float, out: Array) -> None:
    """out = x I"""
    for i in range(size(kind)):
        for j in range(size(kind)):
            out[i, j] = x if i == j else 0.0


@inline
def scale(kind: Kind, x: Number, a: Array, out: Array) -> None:
    """out = x a"""
    if by_rows(kind):
        rescale(size(kind) ** 2, x, a, out, False)
        return
    for i in range(size(kind)):
        for j in range(size(kind)):
            out[i, j] = x * a[i, j]


@inline
def add_scaled(kind: Kind, x: Number, a: Array, out: Array) -> None:
    """out += x a"""
    if by_rows(kind):
        rescale(size(kind) ** 2, x, a, out, True)
        return
    for i in range(size(kind)):
        for j in range(size(kind)):
            out[i, j] += x * a[i, j]


@inline
def product(kind: Kind, a: Array, b: Array, out: Array) -> None:
    """out = a b, where out is neither of them"""
    if by_rows(kind):
        multiply((size(kind), size(kind), size(kind)), (size(kind), 1), a, b, out, False)
        return
    for i in range(size(kind)):
        for j in range(size(kind)):
            total = kind[0]
            for k in range(size(kind)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@inline
def apply(kind: Kind, x: Array, a: Array, out: Array) -> None:
    """out = x a, for a row vector x that is not out"""
    if by_rows(kind):
        multiply((1, size(kind), size(kind)), (0, 1), x, a, out, False)
        return
    for j in range(size(kind)):
        total = kind[0]
        for k in range(size(kind)):
            total += x[k] * a[k, j]
        out[j] = total


@inline
def sandwich(kind: Kind, m: Array, s: Array, work: Array, out: Array) -> None:
    """out = mᵀ s m, for a symmetric s that may be out"""
    product(kind, s, m, work)
    if by_rows(kind):
        multiply((size(kind), size(kind), size(kind)), (1, size(kind)), m, work, out, False)
        return
    for i in range(size(kind)):
        for j in range(i + 1):
            total = kind[0]
            for k in range(size(kind)):
                total += m[k, i] * work[k, j]
            out[i, j] = out[j, i] = total


@inline
def mix_matrices(kind: Kind, x: Array, matrices: Array, out: Array, add: bool) -> None:
    """out = Σ_k x[k] matrices[k], all symmetric. With `add`, that is added to what out holds."""
    if by_rows(kind):
        multiply((1, size(kind), size(kind) ** 2), (0, 1), x, matrices, out, add)
        return
    for i in range(size(kind)):
        for j in range(i + 1):
            total = out[i, j] if add else kind[0]
            for k in range(size(kind)):
                total += x[k] * matrices[k, i, j]
            out[i, j] = out[j, i] = total


@inline
def total(kind: Kind, x: Array) -> Number:
    """Σ_k x[k]"""
    result = kind[0]
    for k in range(size(kind)):
        result += x[k]
    return result
