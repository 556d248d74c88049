"""Greedy, PRo and the mean value on many small problems, which are plain tensors.

As in every objective, benefits are counted in whole units. Their sums are then exact in any order,
so all devices make the same picks. The CPU has a compiled loop that updates gains lazily. On a GPU,
no step depends on a value that is read back.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.algorithms.pro import bucket_sizes
from gpupro.core.compiling import compiled, compiled_in_place, compiled_sums
from gpupro.core.devices import (
    SIZES,
    in_tiles,
    memory_limit,
    require_memory,
    resolve_device,
)
from gpupro.core.errors import DoesNotFitError, InputError, removal_count, whole_number
from gpupro.core.ranks import Memory
from gpupro.core.threads import in_parallel, own_threads, thread_count, thread_slices
from gpupro.objectives.forms.batches import as_indices, as_tensor, checked_chances, require
from gpupro.objectives.forms.multilinear import mean_best
from gpupro.ops.backends import wanted_back_end

_BITS = 50  # All items together are worth under 2**50 units, so float64 adds them exactly.
_SMALLEST_TOTAL, _LARGEST_TOTAL = 1e-290, 1e290  # Beyond these, units or sums could overflow.
_BYTES_PER_ENTRY = 16  # An entry has a float64 copy, and one temporary of that size.
_BYTES_PER_LINE = 64  # Each item and each target has a gain, a best benefit and the like.
_FEWEST_ENTRIES = 1 << 17  # Greedy on fewer takes less time than waking a thread.


def greedy(similarity: Any, k: int, *, memory: Memory = None) -> Tensor:
    """`gpupro.greedy` on each problem: int64 [batch, k]. Ties go to the lowest index.

    Args:
        similarity: A tensor or an array [batch, items, targets].
        k: How many items to pick in each problem.
        memory: The bytes that may be used besides the input and the result, as a number or as text
            such as "2GB".

    >>> import torch, gpupro
    >>> similarity = torch.tensor([[[3, 0], [2, 2], [0, 1]], [[1, 0], [0, 1], [5, 0]]])
    >>> gpupro.batched.greedy(similarity, 2).tolist()
    [[1, 0], [2, 1]]
    """
    tensor = checked_similarity(similarity)
    return _fill_parts(tensor, [_pick_count(k, tensor)], memory)


def pro(similarity: Any, k: int, tau: int, eta: int = 1, *, memory: Memory = None) -> Tensor:
    """`gpupro.pro` on each problem: int64 [batch, k], with the buckets first.

    Args:
        similarity: A tensor or an array [batch, items, targets].
        k: How many items to pick in each problem.
        tau: How many of them may be lost.
        eta: The size of the smallest buckets.
        memory: As for `greedy`.

    >>> import torch, gpupro
    >>> similarity = torch.tensor([[[9, 0], [8, 0], [0, 1]]])
    >>> gpupro.batched.pro(similarity, 2, tau=1).tolist()
    [[0, 1]]
    """
    tensor = checked_similarity(similarity)
    k = _pick_count(k, tensor)
    tau = removal_count(tau, k)
    eta = whole_number("eta", eta, least=1)
    buckets = bucket_sizes(tau, eta)
    if sum(buckets) > k:
        fitting = max(fewer for fewer in range(tau) if sum(bucket_sizes(fewer, eta)) <= k)
        raise DoesNotFitError(
            f"the buckets of pro need {sum(buckets):,} items at tau = {tau}, which do not fit in "
            f"k = {k}. The largest tau that fits is {fitting}"
        )
    return _fill_parts(tensor, [*buckets, k - sum(buckets)], memory)


@own_threads()
def multilinear(similarity: Any, y: Any) -> Tensor:
    """Each problem's exact mean value, if it has item i by the chance `y[:, i]`: [batch].

    It is differentiable in both arguments, and has their dtype, but at least float32.

    Args:
        similarity: A tensor or an array [batch, items, targets].
        y: Chances from 0 to 1, as [batch, items].

    >>> import torch, gpupro
    >>> gpupro.batched.multilinear(torch.tensor([[[4.0], [2.0]]]), torch.tensor([[0.5, 0.5]]))
    tensor([2.5000])
    """
    tensor = checked_similarity(similarity, keeps_gradient=True)
    chances = checked_chances(y, tensor.shape[1], tensor.device)
    if chances.shape != tensor.shape[:2]:
        raise InputError(
            f"y must be [batch, items], {list(tensor.shape[:2])}, not {list(chances.shape)}"
        )
    given = y.dtype if isinstance(y, Tensor) else torch.float32
    dtype = torch.promote_types(torch.promote_types(tensor.dtype, given), torch.float32)
    benefits, order = tensor.to(dtype).clamp(min=0).mT.sort(dim=2, descending=True, stable=True)
    _require_finite(benefits.detach()[..., 0].isfinite().all())
    ranked = chances.to(dtype)[:, None].expand_as(order).gather(2, order)
    return mean_best(benefits, ranked).sum(1)


def _pick_count(k: int, similarity: Tensor) -> int:
    count, items = whole_number("k", k), similarity.shape[1]
    if count > items:
        raise InputError(f"k = {count:,} is more than the {items:,} items of a problem: lower k")
    return count


def checked_similarity(similarity: Any, keeps_gradient: bool = False) -> Tensor:
    """A dense tensor [batch, items, targets] of real numbers, which may share the user's memory."""
    if isinstance(similarity, list | tuple) and any(map(torch.is_tensor, similarity)):
        raise InputError("similarity is a list of tensors: join them with torch.stack")
    tensor = as_tensor("similarity", similarity, "give all problems one shape")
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
    tensor = as_indices("picks", picks)
    batch, items, _ = similarity.shape
    if tensor.ndim != 2 or len(tensor) != batch:
        raise InputError(
            f"picks must be [batch, k], with a row for each of the {batch:,} problems, "
            f"not {list(tensor.shape)}"
        )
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


def _require_finite(is_finite: Tensor | bool) -> None:
    require(
        is_finite,
        "similarity has NaN, infinity or a number near it: replace those, as with "
        "similarity.nan_to_num(0, 0). A cosine is NaN where a vector is all zeros",
    )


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


@own_threads()
def _fill_parts(similarity: Tensor, sizes: list[int], memory: Memory) -> Tensor:
    """Greedy starts afresh for each of `sizes`, among the items that no earlier part took."""
    batch, items, _ = similarity.shape
    picks = similarity.new_empty(batch, sum(sizes), dtype=torch.int64)
    is_compiled = similarity.is_cpu and wanted_back_end() != "reference"
    fill_parts = _fill_compiled if is_compiled else _fill_in_torch

    def fill(problems: slice) -> None:
        fill_parts(similarity[problems], sizes, picks[problems])

    in_tiles(batch, problems_at_once(similarity, items, memory), fill)
    return picks


def _fill_in_torch(similarity: Tensor, sizes: list[int], picks: Tensor) -> None:
    """Write greedy's `picks` [batch, sum of sizes]. It starts afresh for each of `sizes`."""
    benefits, _ = in_units(similarity)
    batch, items, targets = benefits.shape
    is_taken = benefits.new_zeros(batch, items, dtype=torch.bool)
    count = 0
    for size in sizes:
        levels = benefits.new_zeros(batch, 1, targets)
        for _ in range(size):
            # The value with each item ranks the items as their gains do.
            values = torch.maximum(benefits, levels).sum(2)
            best = values.masked_fill_(is_taken, -1).argmax(1, keepdim=True)
            is_taken.scatter_(1, best, True)
            levels = torch.maximum(levels, picked_rows(benefits, best))
            picks[:, count] = best[:, 0]
            count += 1


def in_units(similarity: Tensor) -> tuple[Tensor, Tensor]:
    """Whole benefits of 0 or more, and how many units make a value of 1 in each problem."""
    benefits = similarity.to(torch.float64, copy=True).clamp_(min=0)
    totals = benefits.amax(1).sum(1)
    _require_finite((totals < _LARGEST_TOTAL).all())
    totals.clamp_(min=_SMALLEST_TOTAL)
    # A number's mantissa over the number is exactly a power of two.
    units = totals.frexp().mantissa / totals * 2.0**_BITS
    return benefits.mul_(units[:, None, None]).round_(), units


def picked_rows(matrices: Tensor, items: Tensor) -> Tensor:
    """The rows `items` [batch, count] of each matrix: [batch, count, targets]."""
    problems = torch.arange(len(matrices), device=matrices.device)
    return matrices[problems[:, None], items]


def _fill_compiled(similarity: Tensor, sizes: list[int], picks: Tensor) -> None:
    is_narrow = similarity.is_floating_point() and similarity.dtype != torch.float64
    matrices = similarity.to(torch.float32 if is_narrow else torch.float64).contiguous().numpy()
    part_sizes, chosen = np.array(sizes, dtype=np.int64), picks.numpy()
    are_finite = in_parallel(
        thread_slices(len(matrices), matrices.size, _FEWEST_ENTRIES),
        lambda problems: _fill_each(matrices[problems], part_sizes, chosen[problems]),
    )
    _require_finite(all(are_finite))


@compiled
def _fill_each(matrices: np.ndarray, sizes: np.ndarray, picks: np.ndarray) -> bool:
    """Returns False if it stopped at a problem that is not finite."""
    batch, items, targets = matrices.shape
    benefits = np.empty((items, targets), matrices.dtype)
    levels = np.empty(targets, matrices.dtype)
    singles, bounds = np.empty(items), np.empty(items)
    for problem in range(batch):
        total = _value_of_all(matrices[problem], levels)
        if not total < _LARGEST_TOTAL:
            return False
        exponent = math.frexp(max(total, _SMALLEST_TOTAL))[1]
        _count_in_units(matrices[problem], math.ldexp(1.0, _BITS - exponent), benefits, singles)
        start = 0
        for size in sizes:
            _fill_part(benefits, singles, bounds, levels, picks[problem, start : start + size])
            start += size
    return True


@compiled_in_place
def _value_of_all(matrix: np.ndarray, best: np.ndarray) -> float:
    """NaN if any entry is. `best` is room for each target's best entry."""
    for target in range(len(best)):
        best[target] = 0
    has_nan = False
    for item in range(len(matrix)):
        for target in range(len(best)):
            entry = matrix[item, target]
            has_nan |= entry != entry
            best[target] = max(best[target], entry)
    total = 0.0
    for target in range(len(best)):
        total += best[target]
    return np.nan if has_nan else total


@compiled_sums
def _count_in_units(
    matrix: np.ndarray, units: float, benefits: np.ndarray, singles: np.ndarray
) -> None:
    """Rounding adds no digits to a number, so `benefits` may have the dtype of `matrix`."""
    for item in range(len(matrix)):
        single = 0.0
        for target in range(matrix.shape[1]):
            benefit = np.rint(max(matrix[item, target] * units, 0.0))
            benefits[item, target] = benefit
            single += benefit
        singles[item] = single


@compiled_sums
def _fill_part(
    benefits: np.ndarray,
    singles: np.ndarray,
    bounds: np.ndarray,
    levels: np.ndarray,
    picks: np.ndarray,
) -> None:
    """Greedy from the empty set. An item that is taken has -1 in `singles` and in `bounds`."""
    for item in range(len(bounds)):
        bounds[item] = singles[item]
    for target in range(len(levels)):
        levels[target] = 0
    value = 0.0
    for step in range(len(picks)):
        best, best_gain = 0, -1.0
        for item in range(len(bounds)):
            # An earlier gain bounds the present one, which spares most of the sums.
            if step > 0 and bounds[item] > best_gain:
                value_with_item = 0.0
                for target in range(len(levels)):
                    value_with_item += max(benefits[item, target], levels[target])
                bounds[item] = value_with_item - value
            if bounds[item] > best_gain:
                best, best_gain = item, bounds[item]
        for target in range(len(levels)):
            levels[target] = max(levels[target], benefits[best, target])
        picks[step] = best
        value += best_gain
        singles[best] = bounds[best] = -1.0
