"""Keeping machine code on disk, in the folder that Numba chooses.

Numba's own cache notices a change only in a function's own file, so after an upgrade it can run a
callee's old code. It also raises if one of its files is damaged or cannot be written.

Here each signature of a function has one file, named after everything that its code depends on.
There is no index, so processes that compile at the same time cannot mix up their files.
"""

import hashlib
import pickle
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from numba.core import caching, serialize, sigutils

from gpupro._files import write_whole
from gpupro.runtime.dependencies import Dependencies, describe_argument, source_digest

_CHECKSUM_BYTES = 4
_DIGEST_LETTERS = 16  # 64 bits, which keep the paths short enough for Windows

_imported_digests: dict[str, str] = {}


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
