"""The ways in which functions are compiled."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import serialize
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

F = TypeVar("F", bound=Callable[..., Any])

# These flags leave NaN and infinity meaningful, which full fastmath does not.
FASTMATH = ("contract", "reassoc", "arcp", "nsz")
_NEEDLESS_PASSES = InlineClosureLikes, NopythonRewrites
_CACHE_LINE = 64  # bytes

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

if numba.config.DISABLE_JIT:
    raise ImportError(
        "fastbranch does not support NUMBA_DISABLE_JIT, since its kernels use vector types that "
        "exist only when compiled; unset that variable"
    )


class _CheckedFile(IndexDataCacheFile):  # type: ignore[misc]
    """Stores a checksum with the machine code, since damaged code loads well and then crashes."""

    def save(self, key: Any, data: Any) -> None:
        body = serialize.dumps(data)
        super().save(key, (hashlib.sha256(body).digest(), body))

    def exists(self) -> bool:
        """Whether anything has been saved."""
        return Path(self._index_path).exists()

    def load(self, key: Any) -> Any:
        if (stored := super().load(key)) is None:
            return None
        checksum, body = stored
        if hashlib.sha256(body).digest() != checksum:
            return None
        # Only compiling a caller needs the bitcode, and parsing it is most of the time to load.
        # Numba looks in it for the names of the entry points, so it gets a stand-in with those.
        (name, kind, (machine_code, self.bitcode)), described, *rest = pickle.loads(body)
        entries = described.llvm_func_name, described.llvm_cpython_wrapper_name
        text = "".join(f'define void @"{entry}"() {{ ret void }}\n' for entry in entries)
        stand_in = binding.parse_assembly(text).as_bitcode()
        return (name, kind, (machine_code, stand_in)), described, *rest


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, with files of their own for each signature, processor and kernel source.

    Numba numbers the entries in one index, so processes that compile at once, or a write that
    fails, could pair a signature with the wrong code. Here a full disk or a damaged file only
    means compiling again.
    """

    def _choose(self, signature: Any, codegen: Any) -> None:
        key = f"{signature}{codegen.magic_tuple()}{numba.__version__}{_SOURCES}"
        name = f"{self._impl.filename_base}.{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        self._cache_file = _CheckedFile(self._cache_path, name, _SOURCES)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._choose(signature, context.codegen())
        with suppress(Exception):
            # Numba's own method first imports all that compiling needs, which takes 0.2 s.
            rtsys.initialize(context)
            if (found := self._load_overload(signature, context)) is not None:
                parse = partial(binding.parse_bitcode, self._cache_file.bitcode)
                found.library._get_module_for_linking = cache(parse)
                return found
        announce(self._py_func)
        return None

    def holds(self, signature: Any, context: Any) -> bool:
        """Whether there is an entry, sound or not."""
        self._choose(signature, context.codegen())
        return self._cache_file.exists()

    def save_overload(self, signature: Any, data: Any) -> None:
        self._choose(signature, data.codegen)
        with suppress(Exception):
            try:
                self._cache_file.flush()  # in case the index is what was damaged
                super().save_overload(signature, data)
            except OSError as error:
                _warn_of_no_cache(f"{self._cache_path}: {error.strerror}")


class _NoCache(NullCache):  # type: ignore[misc]
    """Stands in where there is no folder to write to, and says so when a kernel is compiled."""

    def load_overload(self, signature: Any, context: Any) -> None:
        _warn_of_no_cache("neither the package's folder nor the user's cache folder is writable")


@cache  # once is enough
def _warn_of_no_cache(reason: str) -> None:
    logging.getLogger("fastbranch").warning(
        f"compiled kernels cannot be saved ({reason}), so every run compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that you can write to"
    )


def announce(function: Callable[..., Any]) -> None:
    """Log that a kernel is being compiled, which the command line shows as progress."""
    logger, module = logging.getLogger("fastbranch"), function.__module__.rpartition(".")[2]
    logger.info("Compiling kernels. Later runs will not need to.")
    logger.info("Compiling %s.%s ...", module, function.__name__)


def is_worth_compiling_elsewhere(dispatcher: Any, argument_types: tuple[Any, ...]) -> bool:
    """Whether the cache lacks this form of a kernel, and so could pass it between processes."""
    saved = dispatcher._cache
    return isinstance(saved, _Cache) and not saved.holds(argument_types, dispatcher.targetctx)


class _SelfContained(Compiler):  # type: ignore[misc]
    """Gives each kernel private copies of the functions that it calls.

    Numba optimises a callee again in each kernel, and then all kernels share whichever copy was
    loaded first. The copies round differently, so results would depend on what had run before.
    """

    def define_pipelines(self) -> list[Any]:
        """Numba's own, less the passes for closures and array expressions, which no kernel has."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        _with_attributes(library, stays_apart=not self.state.flags.forceinline)
        if self.state.flags.no_cpython_wrapper:
            _only_for_linking(library)
        else:
            _with_private_callees(library)
        self.state.library = library
        return super().compile_extra(function)


def _with_attributes(library: Any, stays_apart: bool) -> None:
    """Align the stack, or each vector that is set aside there would straddle two cache lines.

    A function that `stays_apart` is never copied into its callers, which would be slow to compile.
    """
    add = library.add_ir_module

    def aligned(module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.alignstack = _CACHE_LINE
                function.attributes.add("nounwind")  # llvmlite drops an alignment that stands alone
                if stays_apart and function.linkage == "":
                    function.attributes.add("noinline")
        add(module)

    library.add_ir_module = aligned


def _with_private_callees(library: Any) -> None:
    """Make a kernel's copies of its helpers its own, just before it is optimised."""
    optimise = library._optimize_final_module

    def privately() -> None:
        for callee in library._final_module.functions:
            if callee.linkage.name == "linkonce_odr" and "fastbranch" in callee.name:
                callee.linkage = "internal"
        optimise()

    library._optimize_final_module = privately


def _only_for_linking(library: Any) -> None:
    """Make no machine code for a helper. No one would run it, since each kernel has its own copy.

    Numba would otherwise optimise and translate a helper again at every level of a chain of calls.
    """
    finish = library._finalize_final_module

    def without_machine_code() -> None:
        library._finalized = True
        library._get_module_for_linking()  # which keeps the copy that callers get
        for function in library._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        finish()

    library._optimize_final_module = lambda: None
    library._finalize_final_module = without_machine_code


def _compile(function: Any, **options: bool) -> Any:
    dispatcher = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath=set(FASTMATH),
        no_cfunc_wrapper=True,
        pipeline_class=_SelfContained,
        **options,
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
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # nowhere to write: compile in memory
        dispatcher._cache = _NoCache()
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, _compile(function, no_cpython_wrapper=True, _nrt=True))


def borrowing(function: F) -> F:
    """A helper that allocates and returns no array, and so need not count references to any.

    Counting them takes atomic operations, which can cost more than a small helper's own work.
    """
    return cast(F, _compile(function, no_cpython_wrapper=True, _nrt=False))


def inline(function: F) -> F:
    """A `borrowing` helper that is merged into its caller, so that loops over cell types unroll."""
    return cast(F, _compile(function, no_cpython_wrapper=True, forceinline=True, _nrt=False))


def inline_with_scratch(function: F) -> F:
    """The same for a helper that allocates."""
    return cast(F, _compile(function, no_cpython_wrapper=True, forceinline=True, _nrt=True))
