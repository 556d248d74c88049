"""A shortlist whose rows of benefits are on the host, where compiled loops score them."""

import numpy as np

from gpupro.objectives.contract.oracle import BenefitMatrix, Oracle, Shortlist, State
from gpupro.ops.cpu.loops import raise_by_row, sparse_gains
from gpupro.ops.cpu.picks import Picks, Rival, pick_rows
from gpupro.ops.rows import HostRows


class RowShortlist(Shortlist[State]):
    """Item `items[j]` is the row `rows[j]` of `matrix`, and `levels` is the state on the host."""

    def __init__(
        self,
        oracle: Oracle[State],
        items: np.ndarray,
        matrix: HostRows,
        rows: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        self.oracle, self.items = oracle, items
        self.matrix, self.rows, self.levels = matrix, rows, levels

    @property
    def state(self) -> State:
        whole: BenefitMatrix[State] | None = self.oracle.matrix
        assert whole is not None
        return whole.state_at(self.levels)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.oracle.evaluations += len(places)
        gains = np.empty((1, len(places)))
        sparse_gains(*self.matrix, self.rows[places], self.levels[None], gains, 0)
        return gains[0]

    def add(self, place: int) -> None:
        raise_by_row(*self.matrix, self.rows[place], self.levels)

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        picks, evaluations = pick_rows(
            self.matrix, self.rows, None, self.levels, bounds, rival, most
        )
        self.oracle.evaluations += evaluations
        return picks
