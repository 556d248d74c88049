"""The swaps worth considering from a selection, and what each would leave after given attacks."""

from collections.abc import Callable

import numpy as np

from gpupro.adversaries.attacker import Attacker
from gpupro.adversaries.attacks import attacker_of
from gpupro.adversaries.ranked import MatrixAttacker
from gpupro.algorithms.run import Run
from gpupro.algorithms.search.attacked import SPARE_DEPTH
from gpupro.algorithms.search.lazy import LazyGains, highest
from gpupro.matrix.ranking import Ranking
from gpupro.matrix.rows import SparseRows
from gpupro.objectives.contract.matrix_oracle import MatrixOracle
from gpupro.objectives.contract.oracle import State
from gpupro.runtime.effort import Effort

Scorer = Callable[[np.ndarray], np.ndarray]  # [attacks, members] to [attacks, members, candidates]


class Neighbourhood:
    """For any objective: a few items that gain most after the worst attacks, scored one by one."""

    pool_size = 6
    leaders_per_state = 8

    def __init__(self, run: Run, effort: Effort) -> None:
        self.run, self.oracle, self.effort = run, run.oracle, effort

    def swaps(
        self, current: Attacker, attacks: np.ndarray, may_enter: np.ndarray, may_leave: np.ndarray
    ) -> tuple[np.ndarray, Scorer]:
        """Candidates from the mask `may_enter` [n], and a function that scores their swaps."""
        oracle, members = self.oracle, current.members
        with oracle.charged_to(self.effort):
            states = [oracle.state(members[~attack]) for attack in attacks[:2]]
            candidates = self._leaders(states, may_enter)

        def score(attacks: np.ndarray) -> np.ndarray:
            table = np.empty((len(attacks), len(members), len(candidates)))
            with oracle.charged_to(self.effort):
                for attack, rows in zip(attacks, table, strict=True):
                    rows[:] = oracle.value(oracle.state(members[~attack]))
                    for place in np.flatnonzero(may_leave & ~attack):
                        if self.effort.is_late:
                            break
                        state = oracle.state(members[~attack & (members != members[place])])
                        rows[place] = oracle.value(state) + oracle.gains(state, candidates)
            return table

        return candidates, score

    def attacker_of(self, current: Attacker, swapped: np.ndarray) -> Attacker:
        return attacker_of(self.oracle, swapped, current.tau)

    def _leaders(self, states: list[State], is_free: np.ndarray) -> np.ndarray:
        found = [LazyGains(self.oracle, is_free).leaders(s, self.leaders_per_state) for s in states]
        return np.unique(np.concatenate(found))


class RankedNeighbourhood(Neighbourhood):
    """With a benefit matrix: a wide field, narrowed at each move under a few attacks."""

    oracle: MatrixOracle
    pool_size = 20
    leaders_per_state = 300
    screening_attacks = 3
    finalists = 200
    moves_per_field = 8

    def __init__(self, run: Run, effort: Effort) -> None:
        super().__init__(run, effort)
        self.moves_left, self.renewal_due = 0, 0.0

    def swaps(
        self, current: Attacker, attacks: np.ndarray, may_enter: np.ndarray, may_leave: np.ndarray
    ) -> tuple[np.ndarray, Scorer]:
        assert isinstance(current, MatrixAttacker)
        ranking, floor = current.ranking, current.ranking.level(current.tau + 1)
        self.moves_left -= 1
        if self.moves_left < 0 and self.oracle.ranks.agree(self.effort.spent >= self.renewal_due):
            self._renew_field(current, attacks)
        candidates = self.field[may_enter[self.field]]
        if len(candidates) > self.finalists:
            table = self._score(ranking, attacks[: self.screening_attacks], self.field_rows)
            promise = table.sum(0)[may_leave].max(0)[may_enter[self.field]]
            candidates = candidates[np.sort(highest(promise, self.finalists))]
        rows = self.oracle.rows(candidates, floor)
        self.effort.spend(25 * len(candidates) * ranking.block.entries / len(ranking.block))
        return candidates, lambda attacks: self._score(ranking, attacks, rows)

    def attacker_of(self, current: Attacker, swapped: np.ndarray) -> Attacker:
        assert isinstance(current, MatrixAttacker)
        # With one member changed, no benefit under this can rank high enough to matter.
        floor = (current.ranking.level(current.tau + SPARE_DEPTH) - 1).clamp_(min=0)
        ranking = Ranking.of(self.oracle.rows(swapped, floor), current.tau + 1 + SPARE_DEPTH)
        self.effort.spend(2_000_000 + 200 * ranking.block.entries)
        return MatrixAttacker(self.oracle, swapped, current.tau, ranking)

    def _renew_field(self, current: MatrixAttacker, attacks: np.ndarray) -> None:
        """Backups and replacements: what gains most after an attack, or over the runners-up."""
        members, ranking = current.members, current.ranking
        states = [self.oracle.state(members[~attack]) for attack in attacks[:2]] + [
            ranking.level(1)
        ]
        free_members = members[self.run.is_free[members]]
        self.field = np.union1d(self._leaders(states, self.run.is_free), free_members)
        self.field_rows = self.oracle.rows(self.field, ranking.level(current.tau + 1))
        self.effort.spend(100 * self.field_rows.entries)
        # Finding leaders reads most of the matrix, so with many items it is done more rarely.
        a_pass = 8 * self.oracle.n * self.field_rows.entries / max(1, len(self.field))
        self.moves_left = self.moves_per_field
        self.renewal_due = self.effort.spent + 2 * len(states) * a_pass

    def _score(self, ranking: Ranking, attacks: np.ndarray, rows: SparseRows) -> np.ndarray:
        cells = len(ranking.block) * len(rows)
        self.oracle.evaluations += len(attacks) * cells
        each = 700_000 + 25 * rows.entries + 25 * ranking.block.entries + 10 * cells
        self.effort.spend(len(attacks) * each)
        return ranking.swap_values(attacks, rows)


def neighbourhood_of(run: Run, effort: Effort) -> Neighbourhood:
    kind = RankedNeighbourhood if isinstance(run.oracle, MatrixOracle) else Neighbourhood
    return kind(run, effort)
