"""A selection of an objective with a benefit matrix, as its ranking."""

import numpy as np

from gpupro.ops.rows import offsets_of
from gpupro.runtime import costs
from gpupro.solver.attacker import Attacker
from gpupro.solver.engines.matrix.attack.attacker import MatrixAttacker
from gpupro.solver.engines.matrix.ranking import Ranking, surviving_levels
from gpupro.solver.problem import Problem
from gpupro.solver.threats.choice import Selected


class MatrixSelected(Selected):
    def __init__(
        self, problem: Problem, members: np.ndarray, ranking: Ranking, memory: int
    ) -> None:
        """`ranking` is deeper than any attack is large. A search may hold `memory` bytes."""
        super().__init__(problem, members)
        self.ranking = ranking
        self.memory = memory

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        ranking, safe_value = self.ranking, 0.0
        if not is_losable.all():
            floor = surviving_levels(ranking, is_losable)
            ranking, safe_value = _above(floor, ranking, is_losable), float(floor.sum())
        members = self.members[is_losable]
        return MatrixAttacker(self.problem, members, ranking, self.memory, safe_value)

    def left_after(self, attacks: np.ndarray) -> np.ndarray:
        return np.array([surviving_levels(self.ranking, attack).sum() for attack in attacks])

    @property
    def work_an_attack(self) -> float:
        return costs.SHORT_CALL + costs.ATTACKED_TARGET * len(self.ranking.offsets)


def _above(floor: np.ndarray, ranking: Ranking, is_losable: np.ndarray) -> Ranking:
    """The losable members' benefits beyond the `floor` that the others give, numbered anew."""
    targets = np.repeat(np.arange(len(floor)), np.diff(ranking.offsets))
    beyond = ranking.benefits - floor[targets]
    is_kept = beyond > 0
    numbers = (is_losable.cumsum() - 1).astype(np.uint32)
    offsets = offsets_of(np.bincount(targets[is_kept], minlength=len(floor)))
    return Ranking(offsets, numbers[ranking.members[is_kept]], beyond[is_kept])
