"""The loops for sums of concave functions, in plain torch: their definition, on any device.

Such an objective is f(S) = sum over targets t of weights[t] g(level[t]), where a target's level is
the sum of its amounts in the rows of S. `ops/cpu/concave.py` has the same loops for the CPU.

Three rules make every storage, device and number of ranks give the same answers:

- Amounts are rounded so that levels add up exactly, in any order.
- What a target adds to a gain is rounded to a whole number, so gains add up exactly too.
- That number comes from +, -, *, / and square roots alone, which all machines round alike. The
  formulas are arranged so that it never rises with the level, not even by rounding.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import filled, in_tiles, to_device
from gpupro.ops.sets import Matrix, longest, padded_rows, slices_of

# The kinds of g: sqrt(z), log(1 + z), min(z, cap) and 1 - exp(-z).
ROOT, LOG, CAPPED, CHANCE = range(4)

CERTAIN = 40.0  # 1 - exp(-z) is 1 in float64 from here on
TINY = 1e-300  # It keeps a divisor above zero.
LOG_2 = math.log(2)
# With these, the series reach float64's precision for every argument.
DOUBLINGS = 8
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(10, 0, -1))
ATANH_SERIES = tuple(2 / power for power in range(31, 0, -2))

_Terms = Callable[[Tensor, Tensor, Tensor], Tensor]  # from targets, their levels and amounts


class Curves(NamedTuple):
    """Each target's concave function."""

    kind: int
    weights: np.ndarray  # [targets]: the units that g = 1 is worth
    caps: np.ndarray  # [targets]; only CAPPED reads them

    def at(self, targets: np.ndarray | slice) -> "Curves":
        return Curves(self.kind, self.weights[targets], self.caps[targets])


class ConcaveOperators:
    """The loops on a `matrix` of amounts, whose targets have these `weights` and `caps`.

    `sets` and `candidates` are as in `ops/sets.py`. Temporaries have about `tile` elements.
    """

    def __init__(self, matrix: Matrix, kind: int, weights: Tensor, caps: Tensor, tile: int) -> None:
        self.matrix, self.tile = matrix, tile
        self.kind, self.weights, self.caps = kind, weights, caps

    def gains(self, rows: np.ndarray, levels: Tensor, slopes: Tensor | None = None) -> Tensor:
        """Each row's sum over t of weights[t] (g(levels[t] + amount) - g(levels[t])): [rows].

        With `slopes`, an amount earns `slopes[t]` up to the level, and follows g only beyond it.
        """
        items = to_device(rows, levels.device)[None]
        return self._row_sums(items, levels[None], partial(self._gain, slopes=slopes))[0]

    def set_values(self, sets: Tensor) -> Tensor:
        """The value of each set: [sets]."""

        def score(part: slice, levels: Tensor) -> Tensor:
            return self._worth(slice(None), levels).sum(1, keepdim=True)

        return self._by_sets(sets, 1, score)[:, 0]

    def set_gains(self, sets: Tensor, candidates: Tensor) -> Tensor:
        """`gains` for the `candidates` [sets, c] of each set. A member counts a second time."""

        def score(part: slice, levels: Tensor) -> Tensor:
            return self._row_sums(candidates[part], levels, self._gain)

        return self._by_sets(sets, candidates.shape[1], score)

    def member_steps(self, sets: Tensor, as_last: bool) -> Tensor:
        """What each member adds to the value of those before it, or `as_last` to all the others."""

        def step(at: Tensor, levels: Tensor, amounts: Tensor) -> Tensor:
            return self._worth(at, levels) - self._worth(at, levels - amounts)

        def score(part: slice, levels: Tensor) -> Tensor:
            if as_last or sets.shape[1] == 0:
                return self._row_sums(sets[part], levels, step)
            each = sets[part].split(1, dim=1)
            return torch.cat([self._row_sums(one, self._add(one, levels), step) for one in each], 1)

        return self._by_sets(sets if as_last else sets[:, :0], sets.shape[1], score)

    def _gain(
        self, at: Tensor | slice, levels: Tensor, amounts: Tensor, slopes: Tensor | None = None
    ) -> Tensor:
        """What `amounts` add to the targets `at`, in whole units."""
        rooms = room(self.kind, levels, self.caps[at])
        if slopes is None:
            return (self.weights[at] * rise(self.kind, levels, rooms, amounts)).round_()
        below = torch.minimum(amounts, levels)
        earned = slopes[at] * below + rise(self.kind, levels, rooms, amounts - below)
        return (self.weights[at] * earned).round_()

    def _worth(self, at: Tensor | slice, levels: Tensor) -> Tensor:
        return self._gain(at, levels.new_zeros(1), levels)

    def _by_sets(
        self, sets: Tensor, count: int, score: Callable[[slice, Tensor], Tensor]
    ) -> Tensor:
        """The `count` scores of each set, from the levels of a few sets at a time."""
        width = len(self.weights)

        def scores(part: slice) -> Tensor:
            levels = self.weights.new_zeros(len(sets[part]), width)
            return score(part, self._add(sets[part], levels))

        return filled(self.weights.new_empty(len(sets), count), self.tile // max(1, width), scores)

    def _add(self, sets: Tensor, levels: Tensor) -> Tensor:
        for some in slices_of(sets.shape[1], self._columns_at_once(sets)):
            targets, amounts = padded_rows(self.matrix, sets[:, some])
            levels.scatter_add_(1, targets.flatten(1), amounts.flatten(1))
        return levels

    def _row_sums(self, items: Tensor, levels: Tensor, terms: _Terms) -> Tensor:
        sums = levels.new_empty(items.shape)

        def fill(some: slice) -> None:
            targets, amounts = padded_rows(self.matrix, items[:, some])
            reached = levels.gather(1, targets.flatten(1)).view_as(amounts)
            sums[:, some] = terms(targets, reached, amounts).sum(2)

        in_tiles(items.shape[1], self._columns_at_once(items), fill)
        return sums

    def _columns_at_once(self, items: Tensor) -> int:
        return self.tile // max(1, len(items) * longest(self.matrix))


def room(kind: int, levels: Tensor, caps: Tensor) -> Tensor:
    """The part of `rise` that depends on the level alone, and so is computed once a target."""
    if kind == ROOT:
        return _sqrt(levels).clamp_(min=TINY)
    if kind == LOG:
        return (1 + levels).reciprocal_()
    if kind == CAPPED:
        return (caps - levels).clamp_(min=0)
    return (1 + _expm1(levels)).reciprocal_()


def rise(kind: int, levels: Tensor, rooms: Tensor, amounts: Tensor) -> Tensor:
    """g(level + amount) - g(level), without subtracting two numbers that are nearly equal."""
    if kind == ROOT:
        return amounts / (_sqrt(levels + amounts) + rooms)
    if kind == LOG:
        return _log1p(amounts * rooms)
    if kind == CAPPED:
        return torch.minimum(amounts, rooms)
    grown = _expm1(amounts)
    return rooms * (grown / (1 + grown))


def _sqrt(x: Tensor) -> Tensor:
    """On the CPU, torch may call a library whose last bit is not the standard's."""
    return torch.from_numpy(np.sqrt(x.numpy())) if x.is_cpu else x.sqrt()


def _expm1(x: Tensor) -> Tensor:
    small = x.clamp(max=CERTAIN) * 2.0**-DOUBLINGS
    grown = torch.zeros_like(small)
    for coefficient in EXP_SERIES:
        grown.add_(coefficient).mul_(small)
    for _ in range(DOUBLINGS):
        grown.mul_(grown + 2)
    return grown


def _log1p(x: Tensor) -> Tensor:
    halved, exponent = torch.frexp(1 + x)
    excess = torch.where(exponent == 1, x, 2 * halved - 1)
    ratio = (1 + 2 * excess.reciprocal_()).reciprocal_()
    square, series = ratio * ratio, torch.zeros_like(ratio)
    for coefficient in ATANH_SERIES:
        series.mul_(square).add_(coefficient)
    whole = exponent.double()
    return torch.minimum((whole - 1) * LOG_2 + ratio * series, whole * LOG_2)
