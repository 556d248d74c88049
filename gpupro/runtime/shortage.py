"""An allocation that fails becomes an error that names the cure."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from gpupro._errors import InputError, TooLargeError

USE_THE_HOST = 'pass device="cpu" (--device cpu) to use the computer\'s own memory'
_USE_LESS = "set a lower memory= (--memory), so that less is stored, or use fewer items or targets"


class _GPUMemoryError(TooLargeError, torch.OutOfMemoryError):
    """Code that waits for torch's own error, to try a smaller size, still catches it."""


@contextmanager
def explaining_shortages() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, InputError) or not _is_shortage(error):
            raise
        raise out_of_memory(error) from error


def out_of_memory(error: Exception) -> TooLargeError:
    """The error to raise in place of the one from a failed allocation."""
    if isinstance(error, TooLargeError):
        return error
    first_line, _, _ = str(error).partition("\n")
    cause = f" ({first_line})" if first_line else ""
    if isinstance(error, torch.OutOfMemoryError):
        return _GPUMemoryError(f"the GPU is out of memory{cause}: {USE_THE_HOST}, or {_USE_LESS}")
    return TooLargeError(f"out of memory{cause}: {_USE_LESS}")


def _is_shortage(error: Exception) -> bool:
    # On the CPU, torch raises a plain RuntimeError.
    is_named = isinstance(error, MemoryError | torch.OutOfMemoryError)
    return is_named or "DefaultCPUAllocator" in str(error)
