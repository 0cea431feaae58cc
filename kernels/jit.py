"""The three ways in which functions are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# These flags leave NaN and infinity meaningful, which full fastmath does not.
FASTMATH = ("contract", "reassoc", "arcp", "nsz")

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, for which a full disk or a damaged file only means compiling again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple(), _SOURCES


def _compile(function: Any, **options: bool) -> Any:
    dispatcher = numba.njit(
        nogil=True, error_model="numpy", fastmath=set(FASTMATH), no_cfunc_wrapper=True, **options
    )(function)
    template = dispatcher.get_call_template
    # Numba would otherwise compile a callee again for each constant that it is passed.
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return dispatcher


def kernel(function: F) -> F:
    """A function that Python calls. It releases the GIL and is cached on disk.

    Numba does not notice when a callee in another file changes, so the cache is keyed by a hash
    of every file in this folder.
    """
    dispatcher = _compile(function)
    with suppress(RuntimeError):  # nowhere to write: compile in memory
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, _compile(function, no_cpython_wrapper=True))


def inline(function: F) -> F:
    """A helper that is merged into its caller, so that loops over the cell types unroll."""
    return cast(F, _compile(function, no_cpython_wrapper=True, forceinline=True))
