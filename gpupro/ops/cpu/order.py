"""Heaps and partial sorts for compiled loops. Numba's own take seconds to compile."""

import numpy as np

from gpupro.runtime.compiling import Whole, compiled, compiled_in_place


@compiled_in_place
def sift_down(keys: np.ndarray, places: np.ndarray, size: Whole, node: Whole) -> None:
    """Restore a heap whose top has the highest key and, among equal keys, the lowest place."""
    key, place = keys[node], places[node]
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size:
            left, right = keys[child], keys[child + 1]
            child += (right > left) | ((right == left) & (places[child + 1] < places[child]))
        if key > keys[child] or (key == keys[child] and place < places[child]):
            break
        keys[node], places[node] = keys[child], places[child]
        node = child
    keys[node], places[node] = key, place


@compiled
def heap_of(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The keys, places and size of a heap of the bounds above -inf."""
    keys, places, size = np.empty(len(bounds)), np.empty(len(bounds), dtype=np.int32), 0
    for place in range(len(bounds)):
        keys[size], places[size] = bounds[place], place
        size += bounds[place] > -np.inf
    for node in range(size // 2 - 1, -1, -1):
        sift_down(keys, places, np.int64(size), node)
    return keys, places, size


@compiled_in_place
def move_highest_first(values: np.ndarray, count: Whole, wanted: int) -> None:
    """Reorder values[:count]: the `wanted` highest come first, and the lowest of them last."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[wanted - 1], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < wanted - 1:
            low = left
        if wanted - 1 < left:
            high = right


@compiled
def mark_highest(
    values: np.ndarray, marks: np.ndarray, old: Whole, new: Whole, count: int
) -> float:
    """Among the places marked `old`, mark the `count` highest `new`; ties go to the lowest place.

    Returns the lowest value so marked, or infinity if there is none.
    """
    if count == 0:
        return np.inf
    among, size = np.empty(len(values)), 0
    for place in range(len(values)):
        among[size] = values[place]
        size += marks[place] == old
    move_highest_first(among, np.int64(size), count)
    cutoff, tied = among[count - 1], 0
    for place in range(count):
        tied += among[place] == cutoff
    for place in range(len(values)):
        if marks[place] == old and (values[place] > cutoff or (values[place] == cutoff and tied)):
            marks[place] = new
            tied -= values[place] == cutoff
    return cutoff
