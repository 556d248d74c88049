"""The inner loops in plain torch, for any device. No step depends on a value read from it.

As in every objective, benefits are counted in whole units. Their sums are then exact in any order,
so all devices make the same picks.
"""

import torch
from torch import Tensor

from gpupro.batched._inputs import LARGEST_TOTAL, require_finite

BITS = 50  # all items together are worth under 2**BITS units
SMALLEST_TOTAL = 1e-290  # under it, the number of units in a value would overflow


def fill_parts(similarity: Tensor, sizes: list[int], picks: Tensor) -> None:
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
            levels = torch.maximum(levels, rows_of(benefits, best))
            picks[:, count] = best[:, 0]
            count += 1


def in_units(similarity: Tensor) -> tuple[Tensor, Tensor]:
    """Whole benefits of 0 or more, and how many units make a value of 1 in each problem."""
    benefits = similarity.to(torch.float64, copy=True).clamp_(min=0)
    totals = benefits.amax(1).sum(1)
    require_finite((totals < LARGEST_TOTAL).all())
    totals.clamp_(min=SMALLEST_TOTAL)
    # A number's mantissa over the number is exactly a power of two.
    units = totals.frexp().mantissa / totals * 2.0**BITS
    return benefits.mul_(units[:, None, None]).round_(), units


def rows_of(matrices: Tensor, items: Tensor) -> Tensor:
    """The rows `items` [batch, count] of each matrix: [batch, count, targets]."""
    problems = torch.arange(len(matrices), device=matrices.device)
    return matrices[problems[:, None], items]
