"""The public functions. Each checks its arguments, and works on slices of the batch."""

import math
from typing import Any

import torch
from torch import Tensor

from gpupro._checks import removal_count, whole_number
from gpupro._errors import DoesNotFitError, InputError
from gpupro.batched import _host, _reference
from gpupro.batched._inputs import checked_similarity, problems_at_once, require_finite
from gpupro.objectives.contract.batches import checked_chances
from gpupro.objectives.contract.multilinear import mean_best
from gpupro.ops.backends import wanted_back_end
from gpupro.runtime.devices import in_tiles
from gpupro.runtime.resources import Memory
from gpupro.runtime.threads import own_threads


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
    require_finite(benefits.detach()[..., 0].isfinite().all())
    ranked = chances.to(dtype)[:, None].expand_as(order).gather(2, order)
    return mean_best(benefits, ranked).sum(1)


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

    in_tiles(batch, problems_at_once(similarity, items, memory), fill)
    return picks
