"""Attacking a selection of an objective that has a benefit matrix."""

import numpy as np

from gpupro.adversaries.attacker import Attacker, Outcome
from gpupro.adversaries.branching import Tree
from gpupro.adversaries.loss_sets import LossSets
from gpupro.matrix.ranking import Ranking
from gpupro.objectives.contract.matrix_oracle import MatrixOracle
from gpupro.runtime.devices import to_host
from gpupro.runtime.effort import Effort

_MOST_ENTRIES = 3_000_000  # in the groups of a limited search; more are coarsened
_GROUP_STARTS = 6
_FINEST = 1e-6  # rounding above this share of what is left voids a proof


class MatrixAttacker(Attacker):
    oracle: MatrixOracle

    def __init__(
        self, oracle: MatrixOracle, members: np.ndarray, tau: int, ranking: Ranking
    ) -> None:
        super().__init__(oracle, members, tau)
        self.ranking = ranking  # at least tau + 1 deep
        self.total = ranking.total()
        self._groups: LossSets | None = None

    def left_without_each(self, removed: np.ndarray, left: float, among: np.ndarray) -> np.ndarray:
        self.oracle.evaluations += len(among)
        return left - self.ranking.sole_losses(removed)[among]

    def quick_bound(self) -> float:
        shares = np.sort(self.ranking.even_shares(self.tau))[len(self.members) - self.tau :]
        return max(0.0, self.total - shares.sum())

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> Outcome:
        if self.tau == 0:
            return Outcome.of(starts, np.full(len(starts), self.total), self.total)
        most_entries = _MOST_ENTRIES if effort.is_limited else np.inf
        groups = self._groups = self._groups or self._grouped(most_entries, effort)
        seeds = np.concatenate([starts, groups.heaviest(_GROUP_STARTS)])
        attacks, losses = groups.improve(seeds, self.tau, effort)
        least, is_done = 0.0, False
        if effort.work > 0:
            tree = Tree(groups, self.tau, losses.max())
            tree.search(effort, self.total - refuted_at if groups.is_exact else np.inf)
            found, more = groups.improve(tree.found, self.tau, effort)
            attacks, losses = np.concatenate([attacks, found]), np.concatenate([losses, more])
            least = max(least, self.total - tree.most_loss)
            is_done = not tree.open and not effort.is_exhausted
        # Ranks search alike, but their clocks and their exponentials may differ.
        result = attacks, self.total - losses, least, is_done
        attacks, left, least, is_done = self.oracle.ranks.agree(result)
        if not groups.is_exact:  # then the search may even have weakened a start
            attacks = np.concatenate([starts[starts.sum(1) == self.tau], attacks])
            left = np.array([self.ranking.left(attack) for attack in attacks])
            effort.spend(15 * len(attacks) * self.ranking.block.entries)
        self.oracle.evaluations += len(attacks)
        outcome = Outcome.of(attacks, left, least)
        if is_done and not outcome.is_proved:  # the coarse groups have given all they can
            self._groups = self._grouped(np.inf, effort)
            finer = self.attack(outcome.attacks, effort, refuted_at)
            return Outcome.of(finer.attacks, finer.left, max(least, finer.least))
        return outcome

    def blur(self, left: float) -> float:
        # The grid is relative to all items' value, which one vast benefit can put far above this.
        blur = self.ranking.block.entries / 2
        return blur if self.oracle.scale.step == 1 and 0 < left * _FINEST < blur else 0.0

    def _grouped(self, most_entries: float, effort: Effort) -> LossSets:
        ranking = self.ranking
        mine = ranking.members[:-1], ranking.places, ranking.steps(self.tau)
        parts = self.oracle.ranks.gather([to_host(column) for column in mine])
        members, places, steps = map(np.concatenate, zip(*parts, strict=True))
        groups = LossSets.of(members, places, steps, len(self.members), most_entries)
        effort.spend(1_000_000 + 80 * len(members) + 30 * groups.incidence.nnz)
        return groups
