"""Turn oversized input, and the failures of other libraries' parsers, into clear errors."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from gpupro.core.errors import InputError, TooLargeError
from gpupro.core.memory import format_bytes, free_host_memory

BYTES_PER_ITEM = 100  # a label, an offset and their temporaries
MEMORY_PER_TEXT_BYTE = 10  # the text, its cells and the arrays made from them
MEMORY_PER_TREE_BYTE = 25  # of text that is parsed into Python objects, as XML and JSON are


def require_memory(size: float, claim: str) -> None:
    """Refuse ``claim``, a phrase that names the file, unless ``size`` bytes are free."""
    free = free_host_memory()
    if size > free:
        raise TooLargeError(
            f"{claim} would take about {format_bytes(size)} of memory to read, "
            f"and {format_bytes(free)} is free"
        )


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    """Report an allocation that failed although the estimates allowed it."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(f"{name} holds, or claims to hold, more than fits in memory") from None


@contextmanager
def parsing(name: str, file_format: str) -> Iterator[None]:
    """Blame the file for a parser's failure: damaged input raises almost any exception."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:  # a failed memory map
            raise MemoryError from error
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{name} cannot be read as {file_format}; it may be damaged or cut short: {cause}"
        ) from error
