"""Kernels compiled for given types, to be called without Numba's dispatch or by their address."""

import multiprocessing
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from fastbranch.kernels.jit import announce, is_worth_compiling_elsewhere
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Request = tuple[Any, tuple[Any, ...]]  # a kernel, and the Numba types of its arguments

_COMPILE_ELSEWHERE = """
import importlib, pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
module, name, argument_types = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(argument_types)
"""


class Specialised(NamedTuple):
    """A kernel's machine code for one set of types."""

    function: Callable[..., Any]  # for Python
    address: int  # for `call`


_SPECIALISED: dict[tuple[Any, ...], Specialised] = {}


def specialise(requests: Sequence[Request]) -> list[Specialised]:
    """Load or compile these kernels. Give the slowest last, as a second core can then take it."""
    new = [request for request in requests if _key(request) not in _SPECIALISED]
    if len(new) > 1:
        with _compiling_elsewhere(*new[-1]):
            for request in new[:-1]:
                _load(request)
    return [_SPECIALISED.get(_key(request)) or _load(request) for request in requests]


def _key(request: Request) -> tuple[Any, ...]:
    """Numba numbers its types, and the numbers are far quicker to hash."""
    kernel, argument_types = request
    return kernel, *(kind._code for kind in argument_types)


def _load(request: Request) -> Specialised:
    kernel, argument_types = request
    function = kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    _SPECIALISED[_key(request)] = Specialised(function, address)
    return _SPECIALISED[_key(request)]


def _has_a_spare_core() -> bool:
    """Whether this job may use a second core. The machine's own count ignores a job's limits."""
    from joblib import cpu_count  # only now, since a run that compiles nothing can do without it

    is_worker = multiprocessing.parent_process() is not None  # then the other cores are busy
    return not is_worker and bool(cpu_count() > 1)


@contextmanager
def _compiling_elsewhere(kernel: Any, argument_types: tuple[Any, ...]) -> Iterator[None]:
    """Meanwhile, have another process put a kernel in the cache. If that fails, nothing is lost."""
    process = None
    if is_worth_compiling_elsewhere(kernel, argument_types) and _has_a_spare_core():
        with suppress(OSError):  # such as where Python is embedded, and has no program of its own
            process = subprocess.Popen(
                [sys.executable or "", "-c", _COMPILE_ELSEWHERE],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    if process is None or process.stdin is None:
        yield
        return
    try:
        announce(kernel.py_func)
        with suppress(OSError), process.stdin as pipe:
            pickle.dump(sys.path, pipe)
            pickle.dump((kernel.__module__, kernel.__name__, argument_types), pipe)
        yield
        process.wait()
    finally:
        process.kill()
        process.wait()


def _call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """`call(address, (a, b, ...))`: a kernel that returns a float, for exactly these types."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        pointer = convention.get_function_type(types.float64, kinds).as_pointer()
        status, result = convention.call_function(
            builder,
            builder.inttoptr(values[0], pointer),
            types.float64,
            kinds,
            cgutils.unpack_tuple(builder, values[1]),
        )
        with cgutils.if_unlikely(builder, status.is_error):  # such as a lack of memory
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(address, arguments), emit


def _borrowed(typing_context: Any, owner: Any) -> Any:
    """`borrowed(x)`: an array whose views count no references.

    Counting takes atomic operations, for which threads also wait on each other. x must be an
    argument, so that the caller keeps it alive, and no view of the result may be returned.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(owner)(context, builder, values[0])
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()

    return owner(owner), emit


call: Any = intrinsic(_call)
borrowed: Any = intrinsic(_borrowed)
