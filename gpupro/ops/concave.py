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
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, to_device
from gpupro.ops.rows import Entries, SparseRows, in_parts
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

Amounts = Tensor | SparseRows  # [rows, targets], float32 or float64
_Terms = Callable[[Tensor | slice, Tensor], Tensor]  # from targets and their amounts to gains


class Curves(NamedTuple):
    """Each target's concave function."""

    kind: int
    weights: np.ndarray  # [targets]: the units that g = 1 is worth
    caps: np.ndarray  # [targets]; only CAPPED reads them

    def at(self, targets: np.ndarray | slice) -> "Curves":
        return Curves(self.kind, self.weights[targets], self.caps[targets])


class ConcaveOperators:
    """Temporaries have about `tile` elements.

    A search names `rows` on the host. `sets` and `candidates` are as in `ops/sets.py`, and those
    loops never wait for the device if the arrays of `curves` are there too.
    """

    def __init__(self, tile: int) -> None:
        self.tile = tile

    def gains(self, matrix: Amounts, rows: np.ndarray, curves: Curves, levels: Tensor) -> Tensor:
        """Each row's sum over t of weights[t] (g(levels[t] + amount) - g(levels[t])): [rows]."""
        weights, caps = (to_device(array, levels.device) for array in curves[1:])
        rooms = room(curves.kind, levels, caps)

        def terms(at: Tensor | slice, amounts: Tensor) -> Tensor:
            return weights[at] * rise(curves.kind, levels[at], rooms[at], amounts)

        return self._rounded_sums(matrix, rows, terms, levels)

    def tangent_gains(
        self, matrix: Amounts, rows: np.ndarray, curves: Curves, levels: Tensor, slopes: Tensor
    ) -> Tensor:
        """As `gains`, but an amount earns `slopes[t]` up to the level, and follows g beyond it."""
        weights, caps = (to_device(array, levels.device) for array in curves[1:])
        rooms = room(curves.kind, levels, caps)

        def terms(at: Tensor | slice, amounts: Tensor) -> Tensor:
            below = torch.minimum(amounts, levels[at])
            beyond = rise(curves.kind, levels[at], rooms[at], amounts - below)
            return weights[at] * (slopes[at] * below + beyond)

        return self._rounded_sums(matrix, rows, terms, levels)

    def levels_of(self, matrix: Matrix, sets: Tensor, width: int) -> Tensor:
        """The sum of each set's rows: [sets, targets]."""
        levels = sets.new_zeros(len(sets), width, dtype=torch.float64)
        for some in self._columns(matrix, sets):
            targets, amounts = padded_rows(matrix, sets[:, some])
            levels.scatter_add_(1, targets.flatten(1), amounts.flatten(1))
        return levels

    def set_values(self, matrix: Matrix, curves: Curves, sets: Tensor) -> Tensor:
        """The value of each set: [sets]."""

        def score(part: slice, levels: Tensor) -> Tensor:
            return _worth(curves, slice(None), levels).sum(1, keepdim=True)

        return self._by_sets(matrix, curves, sets, 1, score)[:, 0]

    def set_gains(self, matrix: Matrix, curves: Curves, sets: Tensor, candidates: Tensor) -> Tensor:
        """`gains` for the `candidates` [sets, c] of each set. A member counts a second time."""
        weights, caps = (to_device(array, sets.device) for array in curves[1:])

        def terms(at: Tensor, levels: Tensor, amounts: Tensor) -> Tensor:
            rooms = room(curves.kind, levels, caps[at])
            return (weights[at] * rise(curves.kind, levels, rooms, amounts)).round_()

        def score(part: slice, levels: Tensor) -> Tensor:
            return self._row_sums(matrix, candidates[part], levels, terms)

        return self._by_sets(matrix, curves, sets, candidates.shape[1], score)

    def member_losses(self, matrix: Matrix, curves: Curves, sets: Tensor) -> Tensor:
        """By how much `set_values` falls without each member: [sets, k]."""

        def terms(at: Tensor, levels: Tensor, amounts: Tensor) -> Tensor:
            return _worth(curves, at, levels) - _worth(curves, at, levels - amounts)

        def score(part: slice, levels: Tensor) -> Tensor:
            return self._row_sums(matrix, sets[part], levels, terms)

        return self._by_sets(matrix, curves, sets, sets.shape[1], score)

    def prefix_values(self, matrix: Matrix, curves: Curves, sets: Tensor) -> Tensor:
        """`set_values` of the first 1, 2, ... k members: [sets, k]."""

        def score(part: slice, levels: Tensor) -> Tensor:
            steps = levels.new_empty(sets[part].shape)
            for place in range(sets.shape[1]):
                targets, amounts = padded_rows(matrix, sets[part, place])
                before = levels.gather(1, targets)
                rises = _worth(curves, targets, before + amounts) - _worth(curves, targets, before)
                steps[:, place] = rises.sum(1)
                levels.scatter_add_(1, targets, amounts)
            return steps.cumsum(1)

        return self._by_sets(matrix, curves, sets[:, :0], sets.shape[1], score)

    def _by_sets(
        self,
        matrix: Matrix,
        curves: Curves,
        sets: Tensor,
        count: int,
        score: Callable[[slice, Tensor], Tensor],
    ) -> Tensor:
        """The `count` scores of each set, from the levels of a few sets at a time."""
        scores, width = sets.new_empty(len(sets), count, dtype=torch.float64), len(curves.weights)

        def fill(part: slice) -> None:
            scores[part] = score(part, self.levels_of(matrix, sets[part], width))

        in_tiles(len(sets), self.tile // max(1, width), fill)
        return scores

    def _row_sums(
        self,
        matrix: Matrix,
        items: Tensor,
        levels: Tensor,
        terms: Callable[[Tensor, Tensor, Tensor], Tensor],
    ) -> Tensor:
        sums = levels.new_empty(items.shape)
        for some in self._columns(matrix, items):
            targets, amounts = padded_rows(matrix, items[:, some])
            reached = levels.gather(1, targets.flatten(1)).view_as(amounts)
            sums[:, some] = terms(targets, reached, amounts).sum(2)
        return sums

    def _columns(self, matrix: Matrix, items: Tensor) -> list[slice]:
        return slices_of(items.shape[1], self.tile // max(1, len(items) * longest(matrix)))

    def _rounded_sums(
        self, matrix: Amounts, rows: np.ndarray, terms: _Terms, like: Tensor
    ) -> Tensor:
        sums = like.new_zeros(len(rows))

        def fill_sparse(part: slice, entries: Entries) -> None:
            rounded = terms(entries.targets.long(), entries.benefits.double()).round_()
            sums[part] = entries.row_sums(rounded[None])[0]

        if isinstance(matrix, SparseRows):
            in_parts(matrix, rows, self.tile, fill_sparse)
            return sums

        def fill_dense(part: slice) -> None:
            amounts = matrix.index_select(0, to_device(rows[part], matrix.device)).double()
            sums[part] = terms(slice(None), amounts).round_().sum(1)

        in_tiles(len(rows), self.tile // max(1, matrix.shape[1]), fill_dense)
        return sums


def _worth(curves: Curves, at: Tensor | slice, levels: Tensor) -> Tensor:
    """What the targets `at` are worth at these levels, in whole units."""
    weights, caps = (to_device(array, levels.device)[at] for array in curves[1:])
    zeros = torch.zeros_like(weights)
    return (weights * rise(curves.kind, zeros, room(curves.kind, zeros, caps), levels)).round_()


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
