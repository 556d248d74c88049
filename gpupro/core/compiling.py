"""Compiling loops with Numba, once for each machine, and only when they have enough to do.

Compiled functions release the GIL and start no threads of their own, so they are safe to call from
any thread and after a fork. Callers keep each call short, because Ctrl-C acts only between calls.

They use no function of the C library, such as `exp`, whose last bit differs between machines. So
ranks that run the same search on the same numbers take the same steps.

The machine code is kept on disk, but not by Numba's own cache. That notices a change only in a
function's own file, so after an upgrade it can run a callee's old code. It also raises if one of
its files is damaged or cannot be written.
"""

import gc
import hashlib
import os
import pickle
import re
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from numba._dispatcher import compute_fingerprint
from numba.core import caching, serialize, sigutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from gpupro.core import IMPORTED_AT, intrinsics  # noqa: F401 (it registers itself with Numba)
from gpupro.core.background import note_compiling
from gpupro.core.effort import clock
from gpupro.core.files import write_whole
from gpupro.core.interpreting import Interpreter, NeedsCompilingError
from gpupro.core.progress import announcing_compiler
from gpupro.core.threads import is_in_parallel

Function = TypeVar("Function", bound=Callable[..., Any])

# Callers cast literals to NumPy's integers, or Numba would compile again for each literal.
Whole = int | np.integer

_CHECKSUM_BYTES = 4
_LONGEST_WAIT = 20  # No loop takes so many seconds to compile, unless its process is suspended.
_DIGEST_LETTERS = 16  # These 64 bits keep the paths short enough for Windows.
# Finding a file's imports by this pattern is far quicker than parsing it.
_IMPORT = re.compile(r"^(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def compiled(function: Function) -> Function:
    """`function` as machine code, with arithmetic in the order written."""
    return _compile(function, makes_arrays=True)


def compiled_in_place(function: Function) -> Function:
    """As `compiled`, for a function that makes and returns no array.

    Numba then counts no references to arrays, so it compiles sooner and is cheaper to call.
    """
    return _compile(function)


def compiled_sums(function: Function) -> Function:
    """As `compiled_in_place`, but sums may be reordered into vector instructions.

    Use it only on finite numbers whose sums are exact in any order, such as whole numbers.
    """
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"})


def inlined(function: Function) -> Function:
    """As `compiled_in_place`, but copied into its callers, whose loops can then be vectorized."""
    return _compile(function, forceinline=True)


def in_numpy(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Where a loop would be interpreted, its quicker `twin` runs. It must give the same bits."""

    def attach(loop: Any) -> Any:
        loop.twin = twin
        return loop

    return attach


def interruptible(loop: Function) -> Function:
    """For a compiled function that returns arrays in a tuple, and is called from Python.

    Ctrl-C acts as Numba converts those arrays, and Numba turns it into a SystemError. The tuple
    must be plain and flat: with a named one, the process would crash instead.
    """

    @wraps(loop, updated=())
    def call(*arguments: Any) -> Any:
        try:
            return loop(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return cast(Function, call)


def _compile(function: Function, makes_arrays: bool = False, **more: Any) -> Function:
    options: dict[str, Any] = {"nopython": True, "nogil": True, "error_model": "numpy"}
    options |= {"fastmath": False, "no_cfunc_wrapper": True, **more}
    if hasattr(CPUTargetOptions, "_nrt"):  # Numba does not promise to keep this option
        options["_nrt"] = makes_arrays
    is_off = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
    return function if is_off else cast(Function, Loop(function, targetoptions=options))


class Loop(CPUDispatcher):
    """A function that is interpreted, unless it has machine code or has earned it."""

    may_interpret = os.environ.get("GPUPRO_INTERPRET") != "0"

    def __init__(self, function: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(function, *arguments, **options)
        self._cache: _CodeCache = _CodeCache(self)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._callee)

    @cached_property
    def _callee(self) -> CPUDispatcher:
        """What other loops call: a copy that Python cannot call, which is far less to compile."""
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=_CalleeCompiler)

    def _compile_for_args(self, *arguments: Any) -> Callable[..., Any]:
        """Numba asks this what to call, whenever it has no machine code for these types."""
        return self._call_without_code

    def _call_without_code(self, *arguments: Any) -> Any:
        # With the clock stopped, a first run searches as long as any other.
        with global_compiler_lock, clock.stopped(), ExitStack() as compiling:
            # Making and hashing Numba's types would take longer than most interpreted calls.
            if (key := (self, compute_fingerprint(arguments))) not in _variants:
                _variants[key] = _Variant(self, tuple(map(numba.typeof, arguments)))
            variant = _variants[key]
            if not variant.is_stored:
                # Undoing a call could undo what other threads have written into the same array.
                if self.may_interpret and not is_in_parallel():
                    with suppress(NeedsCompilingError):
                        return variant.interpreter(*arguments)
                compiling.enter_context(announcing_compiler())
                is_claimed = compiling.enter_context(self._cache.claim(variant.signature))
                if is_claimed and self.may_interpret:
                    note_compiling()
            with _without_collector():
                machine_code = super()._compile_for_args(*arguments)  # type: ignore[misc]
        return machine_code(*arguments)


@dataclass
class _Variant:
    """A loop with the types for which it has been called."""

    loop: Loop
    signature: tuple[Any, ...]

    @cached_property
    def interpreter(self) -> Interpreter:
        return Interpreter(self.loop)

    @property
    def is_stored(self) -> bool:
        with suppress(Exception):
            return self._path.exists()
        return False

    @cached_property
    def _path(self) -> Path:
        return self.loop._cache.path(self.signature)


_variants: dict[tuple[Loop, bytes], _Variant] = {}


def compile_interpreted() -> None:
    """Each loop that has been interpreted, the largest first, unless another process is at it."""
    waiting = [variant for variant in _variants.values() if not variant.is_stored]
    for variant in sorted(waiting, key=lambda variant: -variant.interpreter.size):
        loop, signature = variant.loop, variant.signature
        with loop._cache.claim(signature, patience=0) as is_claimed, _without_collector():
            if is_claimed and not variant.is_stored:
                loop.compile(signature)


class _CalleeCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), "callee")


class _CalleeLibrary(JITCodeLibrary):
    """Callers copy this code. It is optimized and assembled only there, not at each level."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._shared_module = self._get_module_for_linking().clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


@contextmanager
def _without_collector() -> Iterator[None]:
    """Compiling makes so many objects that looking for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _CodeCache(caching.NullCache):
    """A cache only saves time. Whatever goes wrong in it, the function is compiled instead.

    Each signature has one file, named after all that its code depends on. There is no index, so
    processes that compile at the same time cannot mix up their files.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @contextmanager
    def claim(self, signature: Any, patience: float = _LONGEST_WAIT) -> Iterator[bool]:
        """Waits while another process compiles this. False if it still does, or nothing is kept."""
        from filelock import FileLock

        with ExitStack() as stack:
            is_claimed = False
            with suppress(Exception):
                self._folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(self.path(signature).with_suffix(".nbl"), patience))
                is_claimed = True
            yield is_claimed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # Stored code needs this, but not all the compiler.
        with suppress(Exception):
            stored = self.path(sig).read_bytes()
            checksum, pickled = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(pickled):
                return CompileResult._rebuild(target_context, *pickle.loads(pickled))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if not self._storage.check_cachable(cres):
                return
            pickled = serialize.dumps(self._storage.reduce(cres))
            self._folder.mkdir(parents=True, exist_ok=True)
            write_whole(self.path(sig), _checksum(pickled) + pickled, is_cache=True)
            self._delete_outdated()

    @cached_property
    def _storage(self) -> Any:
        """Numba's choice of a folder, and its format. It raises if no folder can be written."""
        return caching.CompileResultCacheImpl(self._dispatcher.py_func)

    @property
    def _folder(self) -> Path:
        """One that the user names is read even if it cannot be written, as in a container."""
        if named := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
            return Path(named, self._dispatcher.py_func.__module__)
        return Path(self._storage.locator.get_cache_path())

    @cached_property
    def _function_prefix(self) -> str:
        """How the names of this function's files begin, also those that Numba's cache has left."""
        function = self._dispatcher.py_func
        if function.__closure__:
            raise OSError("no source shows the values in a closure")
        return f"{Path(function.__code__.co_filename).stem}.{function.__name__}-"

    @cached_property
    def _current_prefix(self) -> str:
        """How they begin for today's sources."""
        return self._function_prefix + _digest(_sources(self._dispatcher.py_func.__module__))

    def path(self, signature: Any) -> Path:
        arguments, _ = sigutils.normalize_signature(signature)
        versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        checks_indices = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        variant = [*map(_described, arguments), *versions, processor, checks_indices]
        return self._folder / f"{self._current_prefix}-{_digest(variant)}.nbc"

    def _delete_outdated(self) -> None:
        for path in self._folder.glob(f"{self._function_prefix}*.nb[icl]"):
            if not path.name.startswith(self._current_prefix):
                path.unlink(missing_ok=True)


def _sources(module: str) -> list[str]:
    """A digest of `module`, and of each module of its package that it imports, directly or not.

    Numba copies into a function its callees, the constants that it reads and its tuples' fields.
    """
    package, digests, waiting = module.partition(".")[0], {}, [module]
    while waiting:
        name = waiting.pop()
        if name in digests or name not in sys.modules:
            continue
        path = Path(str(sys.modules[name].__file__))
        status = path.stat()
        # Some installers keep a file's old `st_mtime`. A time in the future is a clock's error.
        if any(IMPORTED_AT < at <= time.time() for at in (status.st_mtime, status.st_ctime)):
            raise OSError(f"{path} may no longer hold the code that is running")
        digests[name], imported = _read_source(path, status.st_ctime_ns, package)
        waiting += imported
    return sorted(digests.values())


@cache
def _read_source(path: Path, changed_at: int, package: str) -> tuple[str, list[str]]:
    """A file's digest, and the names that it imports from `package`, of which some are modules.

    With `changed_at` among the arguments, a file is read again once it has changed.
    """
    text, imported = path.read_text(encoding="utf-8"), []
    for source, names in _IMPORT.findall(text):
        if source.partition(".")[0] == package:
            imported += [source, *(f"{source}.{name}" for name in re.findall(r"\w+", names))]
    return _digest([text]), imported


def _described(argument: Any) -> str:
    """An argument's type in words. Numba's own name for a named tuple lacks its fields."""
    if not hasattr(argument, "types"):  # Only tuples have parts.
        return str(argument)
    kind: Any = getattr(argument, "instance_class", None)
    name = "" if kind is None else f"{kind.__module__}.{kind.__qualname__}{kind._fields}"
    return f"{name}({', '.join(map(_described, argument.types))})"


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def _digest(parts: Iterable[object]) -> str:
    text = "\n".join(map(str, parts))
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LETTERS]


@compiled_in_place
def span(offsets: np.ndarray, row: Whole) -> range:
    """The entries of one compressed row. Unsigned indices spare Numba a test for negative ones."""
    return range(np.uint64(offsets[row]), np.uint64(offsets[row + 1]))


@compiled_in_place
def copy_into(copy: np.ndarray, numbers: np.ndarray) -> None:
    """Numba takes seconds to compile an assignment to a slice."""
    for place in range(len(numbers)):
        copy[place] = numbers[place]


@inlined
def about_exp(x: float) -> float:
    """About exp(x), from arithmetic that every machine rounds alike."""
    power = 1.0 + abs(x) * 0.125 + x * x * 0.0078125
    power *= power
    power *= power
    power *= power
    return power if x > 0 else 1 / power


@compiled_sums
def total_of(numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += numbers[place]
    return total
