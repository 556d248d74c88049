"""Checks on a batch of problems, none of which waits for a GPU."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro._errors import InputError
from gpupro.objectives.contract.batches import require
from gpupro.runtime.devices import SIZES, memory_limit, require_memory, resolve_device, to_device
from gpupro.runtime.resources import Memory
from gpupro.runtime.threads import thread_count

LARGEST_TOTAL = 1e290  # beyond it, sums are at the edge of float64's range

_BYTES_PER_ENTRY = 16  # a float64 copy, and one temporary of its size
_BYTES_PER_LINE = 64  # for each item and each target: its gain, its best benefit and the like


def checked_similarity(similarity: Any, keeps_gradient: bool = False) -> Tensor:
    """A dense tensor [batch, items, targets] of real numbers, which may share the user's memory."""
    tensor = _as_tensor("similarity", similarity)
    shape = list(tensor.shape)
    if tensor.ndim != 3:
        cure = ": pass similarity[None] for a single problem" if tensor.ndim == 2 else ""
        raise InputError(f"similarity must be [batch, items, targets], not {shape}{cure}")
    if 0 in shape[1:]:
        raise InputError(f"similarity is {shape}: a problem needs at least one item and one target")
    if tensor.is_complex():
        raise InputError("similarity is complex: pass real numbers, such as its .abs()")
    if not (tensor.is_cpu or tensor.is_cuda):
        resolve_device(tensor.device)  # which refuses it, and names the devices that work
    return tensor if keeps_gradient else tensor.detach()


def checked_picks(picks: Any, similarity: Tensor) -> Tensor:
    """int64 [batch, k], on the device of `similarity`."""
    tensor = _as_tensor("picks", picks)
    batch, items, _ = similarity.shape
    if tensor.ndim != 2 or len(tensor) != batch:
        raise InputError(
            f"picks must be [batch, k], with a row for each of the {batch:,} problems, "
            f"not {list(tensor.shape)}"
        )
    is_index = not (tensor.is_floating_point() or tensor.is_complex() or tensor.dtype == torch.bool)
    if tensor.numel() and not is_index:
        raise InputError(f"picks must be integer indices of items, not {tensor.dtype}")
    tensor = tensor.long()
    in_order = tensor.sort(1).values
    require(
        ((in_order >= 0) & (in_order < items)).all(),
        f"picks has an index that is out of range: items are 0 to {items - 1:,}",
    )
    require(
        (in_order[:, 1:] != in_order[:, :-1]).all(),
        "a row of picks has an item more than once: a problem's picks must be distinct",
    )
    return tensor.to(similarity.device)


def require_finite(is_finite: Tensor | bool) -> None:
    require(
        is_finite,
        "similarity has NaN, infinity or a number near it: replace those, as with "
        "similarity.nan_to_num(0, 0). A cosine is NaN where a vector is all zeros",
    )


def _as_tensor(name: str, given: Any) -> Tensor:
    if isinstance(given, Tensor):
        if given.layout != torch.strided or given.is_nested:
            raise InputError(f"{name} must be dense: use .to_dense(), or pad a nested tensor")
        return given
    if isinstance(given, list | tuple) and any(isinstance(part, Tensor) for part in given):
        raise InputError(f"{name} is a list of tensors: join them with torch.stack")
    try:
        return to_device(np.asarray(given), torch.device("cpu"))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a tensor or an array of numbers, of one shape for all problems, "
            f"not this {type(given).__name__}"
        ) from None


def problems_at_once(similarity: Tensor, rows: int, memory: Memory) -> int:
    """How many problems make a slice, if the work on each holds so many of its rows."""
    device, targets = similarity.device, similarity.shape[2]
    needed = _BYTES_PER_ENTRY * rows * targets + _BYTES_PER_LINE * (rows + targets)
    in_a_tile = SIZES[device.type].tile // (rows * targets)
    threads = thread_count() if device.type == "cpu" else 1
    worthwhile = max(1, in_a_tile) * threads
    if memory is None and device.type == "cpu" and in_a_tile > 0:
        return worthwhile  # a few megabytes: asking what is free would take as long as the work
    budget = memory_limit(memory, device)
    job = f"one problem of {rows:,} x {targets:,}"
    require_memory(needed, budget, job, "use gpupro.FacilityLocation on each problem")
    return min(worthwhile, budget // needed)
