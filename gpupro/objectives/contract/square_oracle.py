"""The oracle of an objective that is given by a matrix of items by items."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from gpupro.matrix.square import SquareMatrix
from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime import costs
from gpupro.runtime.ranks import Ranks

_FEW_ITEMS = 300  # sets with no more items between them share one block of the matrix
_LARGEST_BLOCK = 1 << 22


class SquareOracle(Oracle[np.ndarray]):
    """A state is the array of members. Every rank computes every answer by itself."""

    batch_size = 64
    _work = 0.0

    def __init__(self, square: SquareMatrix, singles: np.ndarray, ranks: Ranks) -> None:
        self.square, self.n, self.singles, self._ranks = square, square.n, singles, ranks

    @abstractmethod
    def _value_of(self, members: np.ndarray, block: np.ndarray) -> float:
        """From the members' own block of the matrix, which may be overwritten."""

    @abstractmethod
    def _gains_of(self, members: np.ndarray, items: np.ndarray) -> np.ndarray:
        """For items that are not members."""

    @abstractmethod
    def _work_for(self, size: int, count: int) -> float:
        """The cost of `count` gains given `size` members."""

    def state(self, items: np.ndarray) -> np.ndarray:
        return items

    def extended(self, state: np.ndarray, items: np.ndarray) -> np.ndarray:
        return np.append(state, items)

    def value(self, state: np.ndarray) -> float:
        return float(self.values([state])[0])

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        union = np.unique(np.concatenate([np.arange(0), *sets]))
        if len(sets) > 1 and len(union) > max(_FEW_ITEMS, 2 * max(map(len, sets))):
            return np.array([self.value(items) for items in sets])
        self.evaluations += len(sets)
        self._work += sum(costs.CALL + self._work_for(len(s), len(s)) for s in sets)
        block, values = self.square.block(union, union), np.empty(len(sets))
        for number, items in enumerate(sets):
            places = np.sort(union.searchsorted(items))  # so that their order changes no bit
            values[number] = self._value_of(union[places], block[places][:, places].copy())
        return values

    def gains(self, state: np.ndarray, items: np.ndarray) -> np.ndarray:
        self.evaluations += len(items)
        self._work += 3 * costs.CALL + self._work_for(len(state), len(state) + len(items))
        gains, outside = np.zeros(len(items)), np.flatnonzero(~np.isin(items, state))
        step = max(len(state), _LARGEST_BLOCK // max(1, len(state)))
        for start in range(0, len(outside), step):
            places = outside[start : start + step]
            gains[places] = self._gains_of(state, items[places])
        return gains

    @property
    def shortlists_cost_nothing(self) -> bool:
        return True

    @property
    def work_done(self) -> float:
        return self._work

    @property
    def work_per_evaluation(self) -> float:
        return costs.CALL
