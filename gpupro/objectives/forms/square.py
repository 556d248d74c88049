"""The form of an objective that is given by a matrix of items by items."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpupro.core import costs
from gpupro.core.ranks import Ranks
from gpupro.matrix.square import SquareMatrix
from gpupro.objectives.forms.form import Form, Work
from gpupro.objectives.forms.state import HostState, Sets, Shortlist
from gpupro.ops.sets import slices_of

_FEW_ITEMS = 300  # sets with no more items between them share one block of the matrix
_LARGEST_BLOCK = 1 << 22  # gains read so many entries at a time, which take 32 MB


class SquareForm(Form):
    """Every rank computes every answer by itself."""

    batch_size = 64
    shortlists_cost_nothing = True
    _work_done = 0.0

    def __init__(self, square: SquareMatrix, singles: np.ndarray, ranks: Ranks) -> None:
        self.square, self.n, self.singles, self.ranks = square, square.n, singles, ranks

    @abstractmethod
    def _value_of(self, members: np.ndarray, block: np.ndarray) -> float:
        """From the members' own block of the matrix, which may be overwritten."""

    @abstractmethod
    def _losses_of(self, members: np.ndarray, block: np.ndarray) -> np.ndarray:
        """Likewise, what the removal of each member alone costs."""

    @abstractmethod
    def _steps_of(self, members: np.ndarray, block: np.ndarray) -> np.ndarray:
        """Likewise, what each member adds to those before it."""

    @abstractmethod
    def _shortlist(self, items: np.ndarray, state: "SquareState") -> Shortlist: ...

    @abstractmethod
    def _work_for(self, size: int, count: int) -> float:
        """The cost of `count` gains given `size` members."""

    def batch(self, sets: Sets) -> "SquareState":
        return SquareState(self, sets)

    @property
    def work_done(self) -> float:
        return self._work_done

    @cached_property
    def work(self) -> Work:
        return self._work(self.n * costs.CALL, costs.CALL)


class SquareState(HostState):
    _form: SquareForm

    def total(self) -> float:
        return float(self._form.values([self._members])[0])

    def totals(self) -> np.ndarray:
        form, sets = self._form, self._host_sets
        union = np.unique(np.concatenate([np.arange(0), *sets]))
        if len(sets) > 1 and len(union) > max(_FEW_ITEMS, 2 * max(map(len, sets))):
            return np.concatenate([form.state(items).totals() for items in sets])
        form._work_done += sum(costs.CALL + form._work_for(len(s), len(s)) for s in sets)
        block, values = form.square.block(union, union), np.empty(len(sets))
        for number, items in enumerate(sets):
            places = np.sort(union.searchsorted(items))  # so that their order changes no bit
            values[number] = form._value_of(union[places], block[places][:, places].copy())
        return values

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        form, members = self._form, self._members
        form._work_done += 3 * costs.CALL + form._work_for(len(members), len(members) + len(items))
        step = max(len(members), _LARGEST_BLOCK // max(1, len(members)))
        parts = [self.shortlist(items[part]).gains() for part in slices_of(len(items), step)]
        return np.concatenate([np.empty(0), *parts])

    def shortlist(self, items: np.ndarray) -> Shortlist:
        return self._form._shortlist(items, self)

    def _losses(self) -> Tensor:
        return self._by_members(self._form._losses_of)

    def _prefixes(self) -> Tensor:
        return self._by_members(self._form._steps_of).cumsum(1)

    def _by_members(self, score: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Tensor:
        scores = np.zeros(self._sets.shape)
        for items, own in zip(self._sets.numpy(), scores, strict=True):
            members = items[items >= 0]
            own[items >= 0] = score(members, self._form.square.block(members, members))
        return torch.from_numpy(scores)
