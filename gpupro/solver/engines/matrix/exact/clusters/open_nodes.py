"""Millions of open nodes, from which those of highest bound are taken many at a time."""

import numpy as np

Nodes = tuple[np.ndarray, np.ndarray]  # [nodes, places], and their bounds

_BYTES_PER_PLACE, _BYTES_PER_BOUND = 2, 8
_COPIES = 3  # that exist at once while the nodes are sorted
_SHARE_ON_TOP = 50  # at least one node in so many is in the top, so that sorting out is rare


class OpenNodes:
    """The highest are kept apart, so that taking some does not mean going through all."""

    def __init__(self, roots: np.ndarray, near_the_top: int) -> None:
        self.near_the_top = near_the_top
        self._top: Nodes = roots, np.full(len(roots), np.inf)
        self._rest: list[Nodes] = []
        self._rest_count = 0
        self._cutoff = -np.inf  # no bound in the rest is higher, and none in the top is lower

    @staticmethod
    def bytes_a_node(places: int) -> int:
        return _COPIES * (_BYTES_PER_PLACE * places + _BYTES_PER_BOUND)

    def __len__(self) -> int:
        return len(self._top[1]) + self._rest_count

    @property
    def highest(self) -> float:
        return float(self._top[1].max(initial=self._cutoff if self._rest_count else -np.inf))

    def push(self, nodes: np.ndarray, bounds: np.ndarray) -> None:
        is_high = bounds >= self._cutoff
        self._top = _joined([self._top, (nodes[is_high], bounds[is_high])])
        self._rest.append((nodes[~is_high], bounds[~is_high]))
        self._rest_count += len(self._rest[-1][1])

    def pop(self, count: int, to_beat: float) -> Nodes:
        """Up to `count` of the highest, if their bounds are over `to_beat`."""
        size = max(self.near_the_top, len(self) // _SHARE_ON_TOP)
        is_short = len(self._top[1]) < count and self._rest_count > 0
        if is_short or len(self._top[1]) > 2 * size:
            self._sort_out(size, to_beat)
        nodes, bounds = self._top
        is_taken = _highest(bounds, count)
        is_open = bounds > to_beat
        self._top = nodes[~is_taken & is_open], bounds[~is_taken & is_open]
        return nodes[is_taken & is_open], bounds[is_taken & is_open]

    def _sort_out(self, size: int, to_beat: float) -> None:
        nodes, bounds = _joined([self._top, *self._rest])
        is_high = _highest(bounds, size)
        is_low = ~is_high & (bounds > to_beat)
        self._top = nodes[is_high], bounds[is_high]
        self._rest = [(nodes[is_low], bounds[is_low])]
        self._rest_count = int(is_low.sum())
        self._cutoff = bounds[is_low].max(initial=-np.inf)


def _joined(parts: list[Nodes]) -> Nodes:
    nodes, bounds = zip(*parts, strict=True)
    return np.concatenate(nodes), np.concatenate(bounds)


def _highest(bounds: np.ndarray, count: int) -> np.ndarray:
    """A mask of so many. Among equal bounds it has the latest, which are nearest to a selection."""
    if count >= len(bounds):
        return np.ones(len(bounds), dtype=bool)
    cutoff = np.partition(bounds, -count)[-count]
    is_high = bounds > cutoff
    tied = np.flatnonzero(bounds == cutoff)
    is_high[tied[len(tied) - (count - is_high.sum()) :]] = True
    return is_high
