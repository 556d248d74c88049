"""The attacker of a selection whose rows of amounts are known."""

from collections.abc import Callable

import numpy as np

from gpupro.objectives.contract.sums import LocalRows
from gpupro.ops.cpu.concave import add_row
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.engines.sums.members import Members, best_change, levels_after, value_at
from gpupro.solver.engines.sums.tree import Tree, chord_bound
from gpupro.solver.problem import Problem
from gpupro.solver.settings import AttackSettings
from gpupro.solver.threats.choice import Selected


class SumSelected(Selected):
    def __init__(self, problem: Problem, members: np.ndarray, local: LocalRows) -> None:
        super().__init__(problem, members)
        self.rows = Members.of(local)

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        rows = self.rows
        if not is_losable.all():  # the levels still count the others
            rows = rows._replace(rows=rows.rows.take(np.flatnonzero(is_losable)))
        tau, settings = self.problem.losses.tau, self.problem.settings.attacks
        return SumAttacker(self.members[is_losable], tau, rows, settings)

    def left_after(self, attacks: np.ndarray) -> np.ndarray:
        return np.array([value_at(self.rows, levels_after(self.rows, one)) for one in attacks])

    @property
    def work_an_attack(self) -> float:
        return costs.SUM_PASS + costs.CURVE_ENTRY * len(self.rows.levels)


class SumAttacker(Attacker):
    def __init__(
        self, members: np.ndarray, tau: int, rows: Members, settings: AttackSettings
    ) -> None:
        super().__init__(members, tau, value_at(rows, rows.levels))
        self._rows = rows
        self.settings = settings

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        is_allowed = np.ones(len(self.members), dtype=bool) if within is None else within.copy()
        levels, order, left = self._rows.levels.copy(), [], self.total
        for _ in range(self.tau):
            member, left = self._change(levels, is_allowed, -1.0)
            is_allowed[member] = False
            order.append(member)
        return order, left

    def quick_bound(self) -> float:
        return chord_bound(self._rows, len(self.members), self.tau) if self.tau else self.total

    def local_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        # The tree's first node gives a bound, and a guess of another kind than swaps do.
        return self._searched(starts, effort, lambda tree: tree.visit(1, effort))

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        return self._searched(starts, effort, lambda tree: tree.search(effort, refuted_at))

    def _searched(
        self, starts: np.ndarray, effort: Effort, search: Callable[[Tree], None]
    ) -> WorstCase:
        if self.tau == 0:
            return WorstCase.of(starts, np.full(len(starts), self.total), self.total)
        few = starts[: self.settings.slow_starts]
        found = [self._improved(start.copy(), effort) for start in few]
        attack, least = min(found, key=lambda pair: pair[1])
        tree = Tree(self._rows, self.tau, attack, least)
        search(tree)
        if tree.least < least:
            found.append(self._improved(tree.attack, effort))
        attacks, left = zip(*found, strict=True)
        return WorstCase.of(np.array(attacks), np.array(left), tree.lower_bound)

    def _improved(self, attack: np.ndarray, effort: Effort) -> tuple[np.ndarray, float]:
        """Filled up to tau; then one more is removed and one returns, for as long as that pays."""
        levels, cost = levels_after(self._rows, attack), self._pass_cost
        while attack.sum() < self.tau:
            attack[self._change(levels, ~attack, -1.0)[0]] = True
            effort.spend(cost)
        left = value_at(self._rows, levels)
        while not effort.is_late:
            effort.spend(2 * cost)
            swapped = attack.copy()
            swapped[self._change(levels, ~swapped, -1.0)[0]] = True
            returned, swapped_left = self._change(levels, swapped, 1.0)
            if swapped_left >= left:
                break
            swapped[returned] = False
            attack, left = swapped, swapped_left
        return attack, left

    def _change(self, levels: np.ndarray, is_allowed: np.ndarray, sign: float) -> tuple[int, float]:
        """`best_change`, which is then made to `levels`."""
        member, left = best_change(self._rows, levels, is_allowed, sign)
        add_row(self._rows.rows, member, sign, levels)
        return member, left

    @property
    def _pass_cost(self) -> float:
        return costs.SUM_PASS + costs.CURVE_ENTRY * len(self._rows.rows.benefits)
