"""`_reference.fill_parts` for the CPU. It takes one problem at a time, which stays in the cache."""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.batched._inputs import LARGEST_TOTAL, require_finite
from gpupro.batched._reference import BITS, SMALLEST_TOTAL
from gpupro.runtime.compiling import compiled, compiled_in_place, compiled_sums
from gpupro.runtime.threads import even_slices, in_parallel, thread_count

_FEWEST_IN_A_TASK = 1 << 17  # entries; waking a thread for fewer takes longer than they do


def fill_parts(similarity: Tensor, sizes: list[int], picks: Tensor) -> None:
    is_narrow = similarity.is_floating_point() and similarity.dtype != torch.float64
    matrices = similarity.to(torch.float32 if is_narrow else torch.float64).contiguous().numpy()
    part_sizes, chosen = np.array(sizes, dtype=np.int64), picks.numpy()
    tasks = min(thread_count(), matrices.size // _FEWEST_IN_A_TASK)
    are_finite = in_parallel(
        even_slices(len(matrices), tasks),
        lambda problems: _fill_each(matrices[problems], part_sizes, chosen[problems]),
    )
    require_finite(all(are_finite))


@compiled
def _fill_each(matrices: np.ndarray, sizes: np.ndarray, picks: np.ndarray) -> bool:
    """Returns False if it stopped at a problem that is not finite."""
    batch, items, targets = matrices.shape
    benefits = np.empty((items, targets), matrices.dtype)
    levels = np.empty(targets, matrices.dtype)
    singles, bounds = np.empty(items), np.empty(items)
    for problem in range(batch):
        total = _value_of_all(matrices[problem], levels)
        if not total < LARGEST_TOTAL:
            return False
        exponent = math.frexp(max(total, SMALLEST_TOTAL))[1]
        _count_in_units(matrices[problem], math.ldexp(1.0, BITS - exponent), benefits, singles)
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
