"""Gains and attacks on a dense matrix [items, targets] on the host."""

import numpy as np

from gpupro.constraints.partial import IN
from gpupro.runtime.compiling import compiled, compiled_sums


@compiled_sums
def dense_gain(row: np.ndarray, state: np.ndarray) -> float:
    gain = 0.0
    for target in range(len(row)):
        gain += max(row[target] - state[target], 0.0)
    return gain


@compiled_sums
def raise_best_two(row: np.ndarray, best: np.ndarray, second: np.ndarray) -> None:
    for target in range(len(row)):
        second[target] = max(second[target], min(best[target], row[target]))
        best[target] = max(best[target], row[target])


@compiled
def after_greedy_attack(
    benefits: np.ndarray, status: np.ndarray, count: int, state: np.ndarray
) -> None:
    """Fill `state` with that of the items that are in, less `count` removed greedily."""
    size, width = benefits.shape
    second = np.empty(width)
    removed = np.zeros(size, np.bool_)
    for number in range(count + 1):
        for target in range(width):
            state[target] = second[target] = 0.0
        for item in range(size):
            if status[item] == IN and not removed[item]:
                raise_best_two(benefits[item], state, second)
        if number == count:
            return
        worst, most = -1, -1.0
        for item in range(size):
            if status[item] == IN and not removed[item]:
                # An item is above the second best only at the targets where it is the best.
                loss = dense_gain(benefits[item], second)
                if loss > most:
                    worst, most = item, loss
        removed[worst] = True


@compiled_sums
def weighted_total(weights: np.ndarray, numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += weights[place] * numbers[place]
    return total


@compiled
def total_of_best(benefits: np.ndarray, needs: np.ndarray, status: np.ndarray) -> float:
    """Over the targets, the sum of as many best benefits as each `needs`, which never fall."""
    size, width = benefits.shape
    ranked = np.zeros((int(needs[-1]), width))
    for item in range(size):
        if status[item] == IN:
            sinking = benefits[item].copy()
            for rank in range(len(ranked)):
                _keep_higher(ranked[rank], sinking)
    total = 0.0
    for rank in range(len(ranked)):
        for target in range(width):
            if rank < needs[target]:
                total += ranked[rank, target]
    return total


@compiled_sums
def _keep_higher(kept: np.ndarray, other: np.ndarray) -> None:
    """`other` gets the lower of each pair."""
    for target in range(len(kept)):
        kept[target], other[target] = (
            max(kept[target], other[target]),
            min(kept[target], other[target]),
        )
