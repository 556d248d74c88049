"""Keeping machine code on disk, in the folder that Numba chooses.

Numba's own cache notices a change only in a function's own file, so after an upgrade it can run a
callee's old code. It also raises if one of its files is damaged or cannot be written.

Here each signature of a function has one file, named after everything that its code depends on.
There is no index, so processes that compile at the same time cannot mix up their files.

What the machine code of a compiled function depends on.

Numba copies into it the functions that it calls, the constants that it reads, and the order of its
named tuples' fields. Any of them may be defined in another file.
"""

import hashlib
import inspect
import pickle
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType, NoneType
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from numba.core import caching, serialize, sigutils, types
from numba.extending import is_jitted

from gpupro.core.files import write_whole

_CONSTANTS = (int, float, complex, str, bytes, NoneType, Enum, np.generic, np.dtype, types.Type)

_CHECKSUM_BYTES = 4
_DIGEST_LETTERS = 16  # 64 bits, which keep the paths short enough for Windows

_imported_digests: dict[str, str] = {}


def source_digest(path: str) -> str:
    """A hash of a file's contents. Raises OSError if there is no such file."""
    status = Path(path).stat()
    return _hashed_file(path, status.st_mtime_ns, status.st_size)


def describe_argument(argument: Any) -> str:
    """An argument's type in words. Numba's own name for a named tuple lacks its fields."""
    if not hasattr(argument, "types"):  # only tuples have parts
        return str(argument)
    parts = ", ".join(map(describe_argument, argument.types))
    if hasattr(argument, "instance_class"):
        return f"{_describe_named_tuple(argument.instance_class)}({parts})"
    return f"({parts})"


class Dependencies:
    """One line of text for each thing that a compiled function uses, directly or through a callee.

    Args:
        dispatcher: The compiled function.
        imported_digests: The hash that each file of compiled functions had when it was imported.
            A file may have been replaced since then, and its new text is not what is running.
    """

    def __init__(self, dispatcher: Any, imported_digests: dict[str, str]) -> None:
        self.lines: list[str] = []
        self._imported_digests = imported_digests
        self._package = dispatcher.py_func.__module__.partition(".")[0]
        self._visited: set[object] = set()
        self._add(dispatcher, [])

    def _add(self, value: Any, names: list[str]) -> None:
        """`names` are all that the calling function mentions, as globals or as attributes."""
        if is_jitted(value):
            self.lines.append(_describe_options(value.targetoptions))
            self._add_function(value.py_func)
        elif isinstance(value, ModuleType):
            self._add_module(value, names)
        elif isinstance(value, type) and hasattr(value, "_fields"):
            self.lines.append(_describe_named_tuple(value))
        elif isinstance(value, tuple):
            self.lines.append(f"a tuple of {len(value)}")
            self._add(type(value), names)
            for part in value:
                self._add(part, names)
        elif isinstance(value, np.ndarray):
            self.lines.append(f"{value.dtype} {value.shape} {value.tobytes().hex()}")
        elif isinstance(value, _CONSTANTS):
            self.lines.append(f"{type(value).__name__} {value!r}")
        elif callable(value):
            self._add_callable(value)

    def _add_function(self, function: Callable[..., Any]) -> None:
        self.lines.append(f"{function.__module__}.{function.__qualname__}")
        if function in self._visited:
            return
        self._visited.add(function)
        self._add_file(function.__code__.co_filename)
        names = list(_names_in(function.__code__))
        for name in names:
            if name in function.__globals__:
                self._add(function.__globals__[name], names)
        for cell in function.__closure__ or ():
            self._add(cell.cell_contents, names)
        self._add(function.__defaults__, names)

    def _add_module(self, module: ModuleType, names: list[str]) -> None:
        """For `module.name`. A library's version stands for all that is in it."""
        self.lines.append(module.__name__)
        if not self._is_in_package(module.__name__):
            return
        for name in names:
            if name in vars(module):
                other_names = [other for other in names if other != name]
                self._add(vars(module)[name], other_names)

    def _add_callable(self, value: Any) -> None:
        """For what Numba implements itself, and for our own extensions of Numba."""
        home = getattr(value, "__module__", None) or ""
        self.lines.append(f"{home}.{getattr(value, '__name__', '')}")
        if not self._is_in_package(home):
            return
        function = inspect.unwrap(value)
        if inspect.isfunction(function):
            self._add_function(function)
        else:
            self._add_file(inspect.getfile(sys.modules[home]))

    def _add_file(self, path: str) -> None:
        self.lines.append(self._imported_digests.get(path) or source_digest(path))

    def _is_in_package(self, module_name: str) -> bool:
        return module_name.partition(".")[0] == self._package


@cache
def _hashed_file(path: str, modified: int, size: int) -> str:
    """The time and the size are arguments so that a file is read again once it has changed."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):  # an inner function or a comprehension
            yield from _names_in(constant)


def _describe_named_tuple(kind: Any) -> str:
    return f"{kind.__module__}.{kind.__qualname__}{kind._fields}{kind._field_defaults}"


def _describe_options(options: dict[str, Any]) -> str:
    """A set is sorted, because its order differs from one process to the next."""
    described = []
    for name, value in sorted(options.items()):
        described.append(f"{name}={sorted(value) if isinstance(value, set) else value}")
    return " ".join(described)


def keep_on_disk(dispatcher: Any) -> None:
    """Let a compiled function reuse the machine code of earlier runs."""
    path = dispatcher.py_func.__code__.co_filename
    try:
        _imported_digests[path] = source_digest(path)
    except OSError:  # without the source, nothing would show that the code has changed
        return
    dispatcher._cache = _CodeCache(dispatcher)


class _CodeCache(caching.NullCache):
    """A cache only saves time. Whatever goes wrong in it, the function is compiled instead."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            stored = self._path(sig, target_context.codegen()).read_bytes()
            checksum, pickled = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(pickled):
                return self._storage.rebuild(target_context, pickle.loads(pickled))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if not self._storage.check_cachable(cres):
                return
            pickled = serialize.dumps(self._storage.reduce(cres))
            self._storage.locator.ensure_cache_path()
            write_whole(self._path(sig, cres.codegen), _checksum(pickled) + pickled, is_cache=True)
            self._delete_outdated()

    @cached_property
    def _storage(self) -> Any:
        """Numba's choice of a folder, and its format. It raises if no folder can be written."""
        return caching.CompileResultCacheImpl(self._dispatcher.py_func)

    @cached_property
    def _folder(self) -> Path:
        return Path(self._storage.locator.get_cache_path())

    @cached_property
    def _function_prefix(self) -> str:
        """How the names of this function's files begin, also those that Numba's cache has left."""
        function = self._dispatcher.py_func
        return f"{Path(function.__code__.co_filename).stem}.{function.__name__}-"

    @cached_property
    def _current_prefix(self) -> str:
        """How they begin for today's sources. Only at the first call are all callees defined."""
        dependencies = Dependencies(self._dispatcher, _imported_digests)
        return self._function_prefix + _digest(dependencies.lines)

    def _path(self, signature: Any, codegen: Any) -> Path:
        arguments, _ = sigutils.normalize_signature(signature)
        versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
        processor = codegen.magic_tuple()
        checks_indices = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        variant = [*map(describe_argument, arguments), *versions, processor, checks_indices]
        return self._folder / f"{self._current_prefix}-{_digest(variant)}.nbc"

    def _delete_outdated(self) -> None:
        for path in self._folder.glob(f"{self._function_prefix}*.nb[ic]"):
            if not path.name.startswith(self._current_prefix):
                path.unlink(missing_ok=True)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def _digest(parts: Iterable[object]) -> str:
    text = "\n".join(map(str, parts))
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LETTERS]
