"""How Numba types the records of `records.py`, and how kernels read their fields."""

import hashlib
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

_WORD = ir.IntType(64)
ELEMENTS: dict[np.dtype[Any], Any] = {}  # the dtypes that stand for a number type of our own


class RecordType(types.Type):  # type: ignore[misc]
    """Numba's type for the address of a record whose fields have these types."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(f"{name}({', '.join(map(str, fields.values()))})")
        self.fields = fields

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """What stands for it in the names of compiled functions, which would else run to pages."""
        return f"record{hashlib.sha256(self.name.encode()).hexdigest()[:12]}", ()


register_model(RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD))


def of_fields(name: str, names: tuple[str, ...], fields: tuple[Any, ...]) -> RecordType:
    """The type of a record with these fields. `numba.typeof` would take as long as a likelihood."""
    return _record_type(name, names, tuple(map(_form, fields)))


def type_of(record: Any) -> RecordType:
    """The type of a record."""
    found: RecordType = record._numba_type_
    return found


def _form(field: Any) -> Any:
    """What decides a field's type, and is quick to hash."""
    if isinstance(field, np.ndarray):
        return field.dtype, field.ndim
    if isinstance(field, tuple):
        return types.UniTuple(_form(field[0]), len(field))
    return getattr(field, "_numba_type_", types.int64)


@cache
def _record_type(name: str, names: tuple[str, ...], forms: tuple[Any, ...]) -> RecordType:
    fields = dict(zip(names, forms, strict=True))
    for key, form in fields.items():
        if isinstance(form, tuple):
            dtype, axes = form
            fields[key] = types.Array(ELEMENTS.get(dtype) or from_dtype(dtype), axes, "C")
    return RecordType(name, fields)


def _length(form: Any) -> int:
    """The words that a record holds for a field of this type."""
    if isinstance(form, types.UniTuple):
        return len(form) * _length(form.dtype)
    return 1 + int(form.ndim) if isinstance(form, types.Array) else 1


def _read(context: Any, builder: Any, form: Any, address: Any, first: int) -> Any:
    """Write the instructions that rebuild a field from its words."""
    if isinstance(form, types.UniTuple):
        places = range(first, first + _length(form), _length(form.dtype))
        parts = [_read(context, builder, form.dtype, address, place) for place in places]
        return context.make_tuple(builder, form, parts)
    start, words = builder.inttoptr(address, _WORD.as_pointer()), []
    for place in range(first, first + _length(form)):
        words.append(builder.load(builder.gep(start, [_WORD(place)])))
        words[-1].set_metadata("invariant.load", builder.module.add_metadata([]))
    if not isinstance(form, types.Array):
        return words[0]
    array, shape = context.make_array(form)(context, builder), words[1:]
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(form.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(words[0], array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.fields.get(name)


def _field(context: Any, builder: Any, record: RecordType, address: Any, name: str) -> Any:
    earlier = list(record.fields.values())[: list(record.fields).index(name)]
    return _read(context, builder, record.fields[name], address, sum(map(_length, earlier)))


def _address_of(record: RecordType, instance: Any, unboxing: Any) -> Any:
    """Write the instructions that take a record from Python."""
    python, builder = unboxing.pyapi, unboxing.builder
    address = cgutils.alloca_once_value(builder, _WORD(0))
    number = python.object_getattr_string(instance, "address")
    failed = cgutils.is_null(builder, number)
    with builder.if_then(builder.not_(failed), likely=True):
        builder.store(python.long_as_longlong(number), address)
        python.decref(number)
    return NativeValue(builder.load(address), is_error=failed)


lower_getattr_generic(RecordType)(_field)
unbox(RecordType)(_address_of)
