"""Kernels compiled for given types, to be called without Numba's dispatch or by their address."""

import atexit
import multiprocessing
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from fastbranch.kernels.jit import announce, is_worth_compiling_elsewhere
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Request = tuple[Any, tuple[Any, ...]]  # a kernel, and the Numba types of its arguments

# It compiles each kernel that it is sent, and then writes a line.
_COMPILE_ELSEWHERE = """
import gc, importlib, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
for module, name, argument_types in pickle.load(sys.stdin.buffer):
    getattr(importlib.import_module(module), name).compile(argument_types)
    print(flush=True)
"""


class Specialised(NamedTuple):
    """A kernel's machine code for one set of types."""

    function: Callable[..., Any]  # for Python
    address: int  # for `call`


_SPECIALISED: dict[tuple[Any, ...], Specialised] = {}
# For each kernel that another process has taken on: that process's output, and its kernels to come.
_ELSEWHERE: dict[tuple[Any, ...], tuple[Any, list[tuple[Any, ...]]]] = {}
_LOCK = threading.Lock()


def specialise(request: Request) -> Specialised:
    """Load a kernel, wait for the process that is compiling it, or else compile it."""
    key = _key(request)
    if key not in _SPECIALISED:
        kernel, argument_types = request
        with _LOCK:
            output, to_come = _ELSEWHERE.get(key, (None, []))
            if key in to_come:
                announce(kernel.py_func)
            while key in to_come:
                output.readline()  # which returns at once if the process has failed
                to_come.pop(0)
        function = kernel.compile(argument_types)
        compiled = kernel.overloads[argument_types]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        _SPECIALISED[key] = Specialised(function, address)
    return _SPECIALISED[key]


def compile_ahead(requests: Iterable[Request]) -> None:
    """Have a spare core put these kernels in the cache in turn. If that fails, nothing is lost."""
    with _LOCK:
        new = {key: request for request in requests if (key := _key(request)) not in _ELSEWHERE}
        _ELSEWHERE.update(dict.fromkeys(new, (None, [])))
        lacking = {
            key: request for key, request in new.items() if is_worth_compiling_elsewhere(*request)
        }
        if not (lacking and _has_a_spare_core()):
            return
        with suppress(OSError):  # such as where Python is embedded, and has no program of its own
            process = subprocess.Popen(
                [sys.executable or "", "-c", _COMPILE_ELSEWHERE],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            atexit.register(_stop, process)
            assert process.stdin
            with process.stdin as pipe:
                pickle.dump(sys.path, pipe)
                pickle.dump(
                    [(k.__module__, k.__name__, kinds) for k, kinds in lacking.values()], pipe
                )
            _ELSEWHERE.update(dict.fromkeys(lacking, (process.stdout, list(lacking))))


def _stop(process: "subprocess.Popen[bytes]") -> None:
    with process:  # which closes its pipes, and waits
        process.kill()


def _key(request: Request) -> tuple[Any, ...]:
    """Numba numbers its types, and the numbers are far quicker to hash."""
    kernel, argument_types = request
    return kernel, *(kind._code for kind in argument_types)


def _has_a_spare_core() -> bool:
    """Whether this job may use a second core. The machine's own count ignores a job's limits."""
    from joblib import cpu_count  # only now, since a run that compiles nothing can do without it

    is_worker = multiprocessing.parent_process() is not None  # then the other cores are busy
    return not is_worker and bool(cpu_count() > 1)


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
