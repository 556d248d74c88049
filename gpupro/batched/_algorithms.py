"""The public functions. Each checks its arguments, and works on slices of the batch."""

import math
from typing import Any

import torch
from torch import Tensor

from gpupro._checks import removal_count, whole_number
from gpupro._errors import DoesNotFitError, InputError
from gpupro.batched import _host, _reference
from gpupro.batched._inputs import checked_picks, checked_similarity
from gpupro.ops.backends import wanted_back_end
from gpupro.runtime.devices import SIZES, in_tiles, memory_limit, require_memory
from gpupro.runtime.resources import Memory
from gpupro.runtime.threads import own_threads, thread_count

_BYTES_PER_ENTRY = 16  # a float64 copy, and one temporary of its size
_BYTES_PER_LINE = 64  # for each item and each target: its gain, its best benefit and the like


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
    buckets = _bucket_sizes(tau, eta)
    if sum(buckets) > k:
        fitting = max(fewer for fewer in range(tau) if sum(_bucket_sizes(fewer, eta)) <= k)
        raise DoesNotFitError(
            f"the buckets of pro need {sum(buckets):,} items at tau = {tau}, which do not fit in "
            f"k = {k}. The largest tau that fits is {fitting}"
        )
    return _fill_parts(tensor, [*buckets, k - sum(buckets)], memory)


@own_threads()
def greedy_adversary(
    similarity: Any, picks: Any, tau: int, *, memory: Memory = None
) -> tuple[Tensor, Tensor]:
    """`gpupro.greedy_adversary` on each problem. Ties go to the earliest pick.

    Args:
        similarity: A tensor or an array [batch, items, targets].
        picks: Distinct items of each problem, [batch, k].
        tau: How many of them to remove.
        memory: As for `greedy`.

    Returns:
        The removed items, int64 [batch, tau], in the order of their removal. And the value that is
        left, [batch], in the dtype of `similarity`, or as int64 if that is no floating type.

    >>> import torch, gpupro
    >>> similarity = torch.tensor([[[9.0, 0.0], [7.0, 0.0], [0.0, 1.0]]])
    >>> gpupro.batched.greedy_adversary(similarity, [[0, 1, 2]], 1)
    (tensor([[0]]), tensor([8.]))
    """
    tensor = checked_similarity(similarity)
    members = checked_picks(picks, tensor)
    batch, k = members.shape
    tau = removal_count(tau, k)
    removed = members.new_empty(batch, tau)
    left = tensor.new_zeros(batch, dtype=None if tensor.is_floating_point() else torch.int64)

    def attack(problems: slice) -> None:
        removed[problems], left[problems] = _reference.remove_greedily(
            tensor[problems], members[problems], tau
        )

    if k > 0:
        in_tiles(batch, _problems_at_once(tensor, k, memory), attack)
    return removed, left


def _pick_count(k: int, similarity: Tensor) -> int:
    count, items = whole_number("k", k), similarity.shape[1]
    if count > items:
        raise InputError(f"k = {count:,} is more than the {items:,} items of a problem: lower k")
    return count


def _bucket_sizes(tau: int, eta: int) -> list[int]:
    """For i = 0 to ceil(log2 tau), ceil(tau / 2^i) buckets of 2^i eta items."""
    if tau == 0:
        return []
    sizes = []
    for i in range(math.ceil(math.log2(tau)) + 1):
        sizes += [2**i * eta] * math.ceil(tau / 2**i)
    return sizes


@own_threads()
def _fill_parts(similarity: Tensor, sizes: list[int], memory: Memory) -> Tensor:
    """Greedy starts afresh for each of `sizes`, among the items that no earlier part took."""
    batch, items, _ = similarity.shape
    picks = similarity.new_empty(batch, sum(sizes), dtype=torch.int64)
    is_compiled = similarity.is_cpu and wanted_back_end() != "reference"
    fill_parts = _host.fill_parts if is_compiled else _reference.fill_parts

    def fill(problems: slice) -> None:
        fill_parts(similarity[problems], sizes, picks[problems])

    in_tiles(batch, _problems_at_once(similarity, items, memory), fill)
    return picks


def _problems_at_once(similarity: Tensor, rows: int, memory: Memory) -> int:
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
