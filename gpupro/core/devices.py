"""Choosing a device, fitting work into its memory, and moving arrays to and from it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from gpupro.core.errors import InputError, TooLargeError, warn
from gpupro.core.memory import format_bytes, free_host_memory, parse_bytes
from gpupro.core.progress import Advance, progress
from gpupro.core.threads import even_slices, in_parallel, thread_count

Result = TypeVar("Result")
Device = torch.device | str | int | None

_DEFAULT_MEMORY_SHARE = 0.5  # The other half of what is free is left to the rest of the program.
# A GPU is nearly full if it has less free than both of these.
_FEWEST_FREE_BYTES, _LEAST_FREE_SHARE = 10**9, 0.1
_SMALLEST_TILE = 1 << 17  # On fewer elements, Python's overhead would take most of the time.
_SMALLEST_SEARCH = 64_000_000  # The program itself takes several times as many bytes.
_FEWEST_SHARED_ROWS = 32  # A thread's product on fewer rows mostly waits for memory.
_WORKING_BYTES = 48  # One element of a tile can cause so many bytes of temporaries.
_FAST_FLOAT64 = (60, 70, 80, 90, 100)  # These are the P100, V100, A100, H100 and B200.

_USE_THE_HOST = 'pass device="cpu" (--device cpu) to use the computer\'s own memory'
_USE_LESS = "set a lower memory= (--memory), so that less is stored, or use fewer items or targets"


@dataclass(frozen=True)
class Sizes:
    """How much to do at a time. A CPU is fastest within its cache, and a GPU on large launches."""

    tile: int  # elements in one elementwise step
    product: int  # elements in the result of one matrix product
    batch: int  # items that are worth scoring or fetching together


SIZES = {
    "cpu": Sizes(tile=1 << 20, product=6 << 20, batch=64),
    "cuda": Sizes(tile=1 << 26, product=1 << 26, batch=512),
}


def sizes_within(device: torch.device, workspace: int) -> Sizes:
    """The device's sizes, cut so that temporaries stay within `workspace` bytes."""
    sizes, most = SIZES[device.type], max(_SMALLEST_TILE, workspace // _WORKING_BYTES)
    if most >= sizes.product >= sizes.tile:
        return sizes
    return Sizes(min(sizes.tile, most), min(sizes.product, most), sizes.batch)


def resolve_device(device: Device, data: object = None) -> torch.device:
    """The device asked for, else that of the tensor `data`, else a usable GPU, else the CPU."""
    if device is None and isinstance(data, Tensor):
        device = data.device
    elif device is None:
        device = "cuda" if _has_usable_gpu() else "cpu"
    cure = "use cpu, cuda or cuda:N"
    try:
        kind = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
    except (RuntimeError, TypeError):
        raise InputError(f"{device!r} is not a device: {cure}") from None
    if kind.type not in SIZES:
        raise InputError(f"device {kind} is not supported (gpupro needs float64): {cure}")
    if kind.type == "cpu":
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(
            f"CUDA is not available to this PyTorch ({torch.__version__}): "
            "use the device cpu, or install a CUDA build of PyTorch on a machine with a GPU"
        )
    index = torch.cuda.current_device() if kind.index is None else kind.index
    if index >= torch.cuda.device_count():
        raise InputError(f"there is no {kind}: use cuda:0 to cuda:{torch.cuda.device_count() - 1}")
    return torch.device("cuda", index)


def _has_usable_gpu() -> bool:
    if not torch.cuda.is_available():
        return False
    try:
        index = torch.cuda.current_device()
    except RuntimeError:  # CUDA cannot start, which the trial will report
        index = 0
    return passes_trial(torch.device("cuda", index))


@cache
def passes_trial(device: torch.device) -> bool:
    """Tried once, so that a program's objectives are on one device, and there is one note."""
    obstacle = _obstacle(device)
    if obstacle is not None:
        warn(
            f"gpupro uses the CPU, since the GPU {device} {obstacle}. Name a device to choose for "
            'yourself, as with device="cpu" or device="cuda" (--device)'
        )
    return obstacle is None


def _obstacle(device: torch.device) -> str | None:
    try:
        # A build of torch that has no kernels for this GPU fails only once one is launched.
        torch.ones(2, dtype=torch.float64, device=device).sum().item()
        free, total = free_gpu_memory(device), torch.cuda.mem_get_info(device)[1]
    except RuntimeError as error:
        cause, _, _ = str(error).partition("\n")
        return f"fails under PyTorch {torch.__version__} ({cause})"
    if free < min(_FEWEST_FREE_BYTES, _LEAST_FREE_SHARE * total):
        return f"has only {format_bytes(free)} of {format_bytes(total)} free"
    return None


def free_gpu_memory(device: torch.device) -> int:
    """Bytes that the driver has free, or that torch has reserved and does not use."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def as_current(device: torch.device) -> AbstractContextManager[object]:
    """For libraries that work on the current GPU, wherever their tensors are."""
    is_elsewhere = device.type == "cuda" and device.index != torch.cuda.current_device()
    return torch.cuda.device(device) if is_elsewhere else nullcontext()


@cache
def capability(device: torch.device) -> int | None:
    """An NVIDIA GPU's compute capability, such as 75 for a T4. None for any other device."""
    if device.type != "cuda" or torch.version.cuda is None:
        return None
    major, minor = torch.cuda.get_device_capability(device)
    return 10 * major + minor


def has_fast_float64(device: torch.device) -> bool:
    """Most GPUs multiply float64 at 1/32 or 1/64 of float32's speed."""
    return device.type == "cpu" or capability(device) in _FAST_FLOAT64


def memory_limit(memory: float | str | None, device: torch.device) -> int:
    """Bytes that an objective may take: `memory`, or a share of what the device has free."""
    free = free_gpu_memory(device) if device.type == "cuda" else free_host_memory()
    return int(free * _DEFAULT_MEMORY_SHARE) if memory is None else min(parse_bytes(memory), free)


def search_memory(device: torch.device, memory: int) -> int:
    """Bytes that a search may hold on the host, for an objective with `memory` on `device`."""
    free = int(free_host_memory() * _DEFAULT_MEMORY_SHARE)
    return min(free, max(memory, _SMALLEST_SEARCH)) if device.type == "cpu" else free


def require_memory(needed: float, memory: int, job: str, cure: str) -> None:
    if needed > memory:
        if torch.cuda.is_available():
            cure += f". If that is the GPU's budget, {_USE_THE_HOST}"
        raise TooLargeError(
            f"{job} needs about {format_bytes(needed)}, and the memory budget is "
            f"{format_bytes(memory)}: raise it with memory= (--memory), or {cure}"
        )


def to_device(array: Any, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """A tensor that may share memory with `array`, so it must not be written to."""
    if not isinstance(array, Tensor):
        if not (array.dtype.isnative and array.flags.carray) or min(array.strides, default=0) < 0:
            array = np.array(array, array.dtype.newbyteorder("="), order="C")
        array = torch.from_numpy(array)
    return array.to(device=device, dtype=dtype)


def large_empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """`torch.empty`. On the CPU, NumPy asks Linux for large pages, which are faster to fill."""
    if device.type != "cpu" or 0 in shape:
        return torch.empty(shape, dtype=dtype, device=device)
    return torch.from_numpy(np.empty(shape, str(dtype).removeprefix("torch.")))


def to_host(tensor: Tensor) -> np.ndarray:
    """Read a result back. On a GPU this waits for all queued work, so loops do it sparingly."""
    return tensor.cpu().numpy()


def as_array(tensor: Tensor) -> np.ndarray:
    """A tensor on the CPU, in the one layout for which the loops are compiled."""
    return tensor.contiguous().numpy()


def as_indices(rows: np.ndarray | None, count: int = 0) -> np.ndarray:
    """`rows`, or else all `count` rows, in the one type for which the loops are compiled."""
    return np.arange(count) if rows is None else np.ascontiguousarray(rows, dtype=np.int64)


def in_tiles(count: int, step: int, work: Callable[[slice], object]) -> None:
    """Call `work` on consecutive slices of range(count), halving them if the GPU runs out."""
    start, step = 0, max(1, step)
    while start < count:
        stop = min(start + step, count)
        try:
            work(slice(start, stop))
        except torch.OutOfMemoryError as error:
            if stop - start == 1:
                raise _out_of_memory(error) from error
            step = (stop - start) // 2
        else:
            start = stop


def filled(result: Tensor, step: int, compute: Callable[[slice], Tensor]) -> Tensor:
    """`result`, whose rows `compute` has given `in_tiles`."""
    in_tiles(len(result), step, lambda tile: result[tile].copy_(compute(tile)))
    return result


def map_tiles(
    device: torch.device, count: int, step: int, work: Callable[[slice], Result], title: str = ""
) -> list[Result]:
    """`in_tiles`, for work that may run on several tiles at once. Returns its results in order.

    On the CPU, the threads share the room of one tile. With a `title`, it shows its progress.
    """
    results: list[Result] = []

    def counted(tile: slice) -> Result:
        result = work(tile)
        advance(tile.stop - tile.start)
        return result

    with progress(title, count) if title else nullcontext(Advance(None)) as advance:
        if device.type == "cpu" and count:
            share = max(min(step, count) // thread_count(), min(step, _FEWEST_SHARED_ROWS), 1)
            return in_parallel(even_slices(count, count // share + (count > step)), counted)
        in_tiles(count, step, lambda tile: results.append(counted(tile)))
    return results


def shared_out(
    result: Tensor, step: int, compute: Callable[[slice], Tensor], title: str = ""
) -> Tensor:
    """As `filled`, with the tiles shared out by `map_tiles`."""
    map_tiles(result.device, len(result), step, lambda at: result[at].copy_(compute(at)), title)
    return result


class _GPUMemoryError(TooLargeError, torch.OutOfMemoryError):
    """Code that waits for torch's own error, to try a smaller size, still catches it."""


@contextmanager
def explaining_shortages() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # On the CPU, torch raises a plain RuntimeError.
        is_named = isinstance(error, MemoryError | torch.OutOfMemoryError)
        if isinstance(error, InputError) or not (is_named or "DefaultCPUAllocator" in str(error)):
            raise
        raise _out_of_memory(error) from error


def _out_of_memory(error: Exception) -> TooLargeError:
    """The error to raise in place of the one from a failed allocation."""
    if isinstance(error, TooLargeError):
        return error
    first_line, _, _ = str(error).partition("\n")
    cause = f" ({first_line})" if first_line else ""
    if isinstance(error, torch.OutOfMemoryError):
        return _GPUMemoryError(f"the GPU is out of memory{cause}: {_USE_THE_HOST}, or {_USE_LESS}")
    return TooLargeError(f"out of memory{cause}: {_USE_LESS}")
