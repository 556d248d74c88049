"""The attacker of a selection whose ranking is known."""

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.engines.matrix.attack.local_search import improved
from gpupro.solver.engines.matrix.attack.loss_sets import BYTES_PER_ENTRY, heaviest, loss_sets_of
from gpupro.solver.engines.matrix.attack.shares import highest_mask, member_shares
from gpupro.solver.engines.matrix.attack.tree import Tree
from gpupro.solver.engines.matrix.ranking import (
    Ranking,
    even_shares,
    greedy_removals,
    level,
    surviving_levels,
)

_MOST_ENTRIES = 3_000_000  # in the loss sets of a limited search, until those are used up
_SET_STARTS, _QUICK_SET_STARTS = 6, 3
_FEWEST_FOR_SHARES = 5  # removals


class MatrixAttacker(Attacker):
    """`ranking` is at least tau + 1 deep, and the search may hold `memory` bytes."""

    def __init__(self, members: np.ndarray, tau: int, ranking: Ranking, memory: int) -> None:
        super().__init__(members, tau, float(level(ranking, 0).sum()))
        self.ranking = ranking
        self._affordable = memory // BYTES_PER_ENTRY
        self._most_entries = 0  # that `_sets` were allowed

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        allowed = np.ones(len(self.members), dtype=bool) if within is None else within
        order = np.empty(self.tau, dtype=np.int64)
        lost = greedy_removals(self.ranking, allowed, order)
        return order.tolist(), self.total - lost

    def quick_bound(self) -> float:
        size = len(self.members)
        shares = np.sort(even_shares(self.ranking, self.tau, size))[size - self.tau :]
        return max(0.0, self.total - shares.sum())

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        if self.tau == 0:
            return WorstCase.of(starts, np.full(len(starts), self.total), self.total)
        self._prepare(_MOST_ENTRIES if effort.is_limited else self._affordable, effort)
        attacks, losses = improved(
            self._sets, np.vstack([starts, self._heaviest]), self.tau, effort
        )
        if effort.work <= 0:
            return self._worst_case(starts, attacks, losses, 0.0, effort)
        tree = Tree(self._sets, self.tau, losses.max())
        tree.search(effort, self.total - refuted_at if self._is_exact else np.inf)
        found, more = improved(self._sets, tree.found[::-1], self.tau, effort)
        attacks, losses = np.vstack([attacks, found]), np.concatenate([losses, more])
        worst = self._worst_case(
            starts, attacks, losses, max(0, self.total - tree.most_loss), effort
        )
        can_refine = not tree.open and self._most_entries < self._affordable
        if worst.is_proved or not can_refine or effort.is_exhausted:
            return worst
        self._prepare(self._affordable, effort)
        finer = self.attack(worst.attacks, effort, refuted_at)
        return WorstCase.of(finer.attacks, finer.left, max(worst.lower_bound, finer.lower_bound))

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        if self.tau == 0:
            return self.attack(starts, effort)
        self._prepare(_MOST_ENTRIES, effort)
        seeds, lower_bound = [starts, self._heaviest[:_QUICK_SET_STARTS]], 0.0
        if self.tau >= _FEWEST_FOR_SHARES:
            # Swaps alone miss a large cluster of members that back each other up. Shares show it.
            rounds = min(4 + self.tau // 4, 24)
            shares = member_shares(self._sets, np.ones(len(self.members)), self.tau, rounds)
            effort.spend(costs.CALL + costs.LOSS_SET_ENTRY * rounds * len(self._sets.members))
            seeds.insert(0, highest_mask(shares, self.tau)[None])
            lower_bound = max(0.0, self.total - shares @ seeds[0][0])
        attacks, losses = improved(self._sets, np.vstack(seeds), self.tau, effort)
        return self._worst_case(starts, attacks, losses, lower_bound, effort)

    def _worst_case(
        self,
        starts: np.ndarray,
        attacks: np.ndarray,
        losses: np.ndarray,
        lower_bound: float,
        effort: Effort,
    ) -> WorstCase:
        if self._is_exact:
            return WorstCase.of(attacks, self.total - losses, lower_bound)
        # Shortened sets overstate losses, so the search may even have weakened a start.
        attacks = np.vstack([starts[starts.sum(1) == self.tau], attacks])
        left = np.array([surviving_levels(self.ranking, attack).sum() for attack in attacks])
        effort.spend(costs.RANKED_ENTRY * len(attacks) * len(self.ranking.offsets))
        return WorstCase.of(attacks, left, lower_bound)

    def _prepare(self, most_entries: int, effort: Effort) -> None:
        """Build the loss sets, unless those at hand are at least as exact."""
        most_entries = min(most_entries, self._affordable)
        if most_entries > self._most_entries:
            size = len(self.members)
            self._sets, marks, self._is_exact = loss_sets_of(
                self.ranking, size, self.tau, most_entries
            )
            self._heaviest = heaviest(self._sets, marks, _SET_STARTS)
            self._most_entries = self._affordable if self._is_exact else most_entries
            steps = len(self.ranking.members) + len(self.ranking.offsets) // 4
            effort.spend(2 * costs.CALL + costs.LOSS_SET_STEP * steps)
