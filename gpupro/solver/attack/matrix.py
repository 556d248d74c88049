"""The attacker of a selection whose ranking is known."""

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.ops.rows import offsets_of
from gpupro.solver.attack.attacker import Attacker, WorstCase
from gpupro.solver.attack.hazards import Selected
from gpupro.solver.attack.loss_sets import BYTES_PER_ENTRY, heaviest, improved, loss_sets_of
from gpupro.solver.attack.ranking import (
    Ranking,
    even_shares,
    greedy_removals,
    levels_at,
    surviving_levels,
)
from gpupro.solver.attack.tree import Tree, highest_mask, member_shares


class MatrixAttacker(Attacker):
    """`ranking` is at least tau + 1 deep, and the search may hold `memory` bytes."""

    def __init__(
        self,
        problem: Problem,
        members: np.ndarray,
        ranking: Ranking,
        memory: int,
        safe_value: float,
    ) -> None:
        """`safe_value` is worth that no attack can take, and that `ranking` leaves out."""
        total = safe_value + float(levels_at(ranking, 0).sum())
        super().__init__(members, problem.losses.tau, total)
        self.ranking = ranking
        self.safe_value = safe_value
        self.settings = problem.settings.attacks
        self._tree_settings = problem.settings.attack_tree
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

    def local_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        if self.tau == 0:
            return self._nothing_lost(starts)
        self._prepare(self.settings.most_entries, effort)
        attacks, losses = self._improved([starts, self._heaviest], effort)
        return self._worst_case(starts, attacks, losses, 0.0, effort)

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        if self.tau == 0:
            return self._nothing_lost(starts)
        settings = self.settings
        self._prepare(settings.most_entries, effort)
        seeds = [starts, self._heaviest[: settings.quick_set_starts]]
        lower_bound = 0.0
        if self.tau >= settings.fewest_for_shares:
            # Swaps alone miss a large cluster of members that back each other up. Shares show it.
            rounds = settings.fewest_share_rounds + self.tau // settings.removals_a_share_round
            rounds = min(rounds, settings.most_share_rounds)
            shares = member_shares(self._sets, np.ones(len(self.members)), self.tau, rounds)
            effort.spend(costs.CALL + costs.LOSS_SET_ENTRY * rounds * len(self._sets.members))
            highest = highest_mask(shares, self.tau)
            seeds.insert(0, highest[None])
            lower_bound = max(0.0, self.total - shares[highest].sum())
        attacks, losses = self._improved(seeds, effort)
        return self._worst_case(starts, attacks, losses, lower_bound, effort)

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        if self.tau == 0:
            return self._nothing_lost(starts)
        self._prepare(self.settings.most_entries if effort.is_limited else self._affordable, effort)
        attacks, losses = self._improved([starts, self._heaviest], effort)
        tree = Tree(self._sets, self.tau, losses.max(), self._tree_settings, self.settings)
        tree.search(effort, self.total - refuted_at if self._is_exact else np.inf)
        found, found_losses = self._improved([tree.found[::-1]], effort)
        attacks, losses = np.vstack([attacks, found]), np.concatenate([losses, found_losses])
        lower_bound = max(0, self.total - tree.most_loss)
        worst = self._worst_case(starts, attacks, losses, lower_bound, effort)

        can_refine = not tree.open and self._most_entries < self._affordable
        if worst.is_proved or not can_refine or effort.is_exhausted:
            return worst
        self._prepare(self._affordable, effort)
        finer = self.attack(worst.attacks, effort, refuted_at)
        return WorstCase.of(finer.attacks, finer.left, max(worst.lower_bound, finer.lower_bound))

    def _nothing_lost(self, starts: np.ndarray) -> WorstCase:
        return WorstCase.of(starts, np.full(len(starts), self.total), self.total)

    def _improved(self, starts: list[np.ndarray], effort: Effort) -> tuple[np.ndarray, np.ndarray]:
        return improved(self._sets, np.vstack(starts), self.tau, self.settings, effort)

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
        return WorstCase.of(attacks, self.safe_value + left, lower_bound)

    def _prepare(self, most_entries: int, effort: Effort) -> None:
        """Build the loss sets, unless those at hand are at least as exact."""
        most_entries = min(most_entries, self._affordable)
        if most_entries <= self._most_entries:
            return
        ranking, settings = self.ranking, self.settings
        self._sets, marks, self._is_exact = loss_sets_of(
            ranking, len(self.members), self.tau, most_entries, settings.sizes_when_shortened
        )
        self._heaviest = heaviest(self._sets, marks, settings.set_starts)
        self._most_entries = self._affordable if self._is_exact else most_entries
        drops = len(ranking.members) + len(ranking.offsets) // costs.TARGETS_A_LOSS_SET_STEP
        effort.spend(costs.LOSS_SETS + costs.LOSS_SET_STEP * drops)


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
