"""Named groups of arrays that kernels take by their address.

Numba passes a named tuple as every length, stride and pointer of each of its arrays. That is
hundreds of arguments for a model and a screen, at each call of each helper, and takes far longer to
compile than the arithmetic does. A record is one argument: the address of a list of those numbers.
Kernels read its fields by name, and count no references to them, so a kernel must not return one.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np


class Record:
    """The base of a frozen dataclass of C-ordered arrays, integers, records and tuples of them."""

    __match_args__: ClassVar[tuple[str, ...]]  # the names of the fields, which `dataclass` lists

    @cached_property
    def _numba_type_(self) -> Any:
        """Numba looks for this name."""
        from fastbranch.kernels import record_types  # only now, since it loads Numba

        return record_types.of_fields(type(self).__name__, self.__match_args__, self._fields)

    @cached_property
    def address(self) -> int:
        """It holds in this process, for as long as the record lives."""
        # If two threads get here at once, both must use the array that is kept.
        words = vars(self).setdefault("_words", np.array(_as_words(self._fields), np.int64))
        return int(words.ctypes.data)

    @cached_property
    def _fields(self) -> tuple[Any, ...]:
        return tuple(map(vars(self).get, self.__match_args__))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._fields  # a copy has other addresses


def _as_words(fields: tuple[Any, ...]) -> list[int]:
    """An array gives its address and then its shape."""
    words = []
    for field in fields:
        if isinstance(field, np.ndarray):
            if not field.flags.c_contiguous:
                raise ValueError("the arrays of a record must be C-ordered")
            words += [field.ctypes.data, *field.shape]
        elif isinstance(field, tuple):
            words += _as_words(field)
        else:
            words.append(field.address if isinstance(field, Record) else field)
    return words
