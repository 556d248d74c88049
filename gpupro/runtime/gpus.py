"""The state of a GPU: whether it works, how much it has free, and whether it is the current one."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import torch

from gpupro._checks import warn
from gpupro.runtime.memory import format_bytes

# A GPU is nearly full if it has less free than both of these.
_FEWEST_FREE_BYTES = 10**9
_LEAST_FREE_SHARE = 0.1


def has_usable_gpu() -> bool:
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


def free_gpu_memory(device: torch.device) -> int:
    """Bytes that the driver has free, or that torch has reserved and does not use."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def as_current(device: torch.device) -> AbstractContextManager[object]:
    """For libraries that work on the current GPU, wherever their tensors are."""
    is_elsewhere = device.type == "cuda" and device.index != torch.cuda.current_device()
    return torch.cuda.device(device) if is_elsewhere else nullcontext()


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
