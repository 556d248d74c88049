"""Attacking a selection of a sum of concave functions, by local search and branch and bound.

With r removals to go, a target can lose at most its r largest amounts. Its loss is convex in the
amount removed, so it lies under the chord from nothing to that most. The chords give each member a
share, and no r members lose more than the r highest shares.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.compiling import compiled, compiled_in_place, copy_into, span
from gpupro.core.effort import Effort
from gpupro.objectives.forms.sums import LocalRows
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.concave import add_row, rise, room, rooms_of, row_gain
from gpupro.ops.cpu.picks import mark_highest
from gpupro.ops.rows import HostRows, full_rows
from gpupro.solver.attack.attacker import SLOW_STARTS, Attacker, WorstCase
from gpupro.solver.attack.selected import Selected

_FREE, _KEPT, _REMOVED, _GUESSED = range(4)


class Members(NamedTuple):
    """The rows of a selection, and room to compute in. The arrays are [targets]."""

    rows: HostRows
    curves: Curves
    levels: np.ndarray  # before any removal
    zeros: np.ndarray
    rooms: np.ndarray  # at the level 0
    trial: HostRows  # one full row, for levels whose value is wanted

    @classmethod
    def of(cls, local: LocalRows) -> Self:
        levels, zeros, trial = np.zeros((3, len(local.targets)))
        for member in range(len(local.rows.offsets) - 1):
            add_row(local.rows, member, 1.0, levels)
        rooms = rooms_of(local.curves, zeros)
        return cls(local.rows, local.curves, levels, zeros, rooms, full_rows(trial[None]))


class SumSelected(Selected):
    def __init__(self, problem: Problem, members: np.ndarray, local: LocalRows) -> None:
        super().__init__(problem, members)
        self.rows = Members.of(local)

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        rows = self.rows
        if not is_losable.all():  # the levels still count the others
            rows = rows._replace(rows=rows.rows.take(np.flatnonzero(is_losable)))
        return _SumAttacker(self.members[is_losable], self.problem.losses.tau, rows)

    def left_after(self, attacks: np.ndarray) -> np.ndarray:
        return np.array([_value_at(self.rows, _levels_after(self.rows, one)) for one in attacks])

    @property
    def work_an_attack(self) -> float:
        return costs.COMPILED_PASS + costs.CURVE_ENTRY * len(self.rows.levels)


class _SumAttacker(Attacker):
    def __init__(self, members: np.ndarray, tau: int, rows: Members) -> None:
        super().__init__(members, tau, _value_at(rows, rows.levels))
        self._rows = rows

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        is_allowed = np.ones(len(self.members), dtype=bool) if within is None else within.copy()
        levels, order, left = self._rows.levels.copy(), [], self.total
        for _ in range(self.tau):
            member, left = self._change(levels, is_allowed, -1.0)
            is_allowed[member] = False
            order.append(member)
        return order, left

    def greedy_case(self) -> WorstCase:
        return self._greedy_case(self._chord_bound)

    def _chord_bound(self) -> float:
        rows, is_free = self._rows, np.ones(len(self.members), dtype=bool)
        highest = np.sort(_shares(rows, rows.levels, is_free, self.tau))[-self.tau :]
        return max(0.0, self.total - (highest.sum() + _rounding(rows, self.tau)))

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        # The tree's first node gives a bound, and a guess of another kind than swaps do.
        return self._searched(starts, effort, lambda tree: tree.visit(1, effort))

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        return self._searched(starts, effort, lambda tree: tree.search(effort, refuted_at))

    def _searched(
        self, starts: np.ndarray, effort: Effort, search: Callable[["SumTree"], None]
    ) -> WorstCase:
        if self.tau == 0:
            return self.greedy_case()
        found = [self._improved(start.copy(), effort) for start in starts[:SLOW_STARTS]]
        attack, least = min(found, key=lambda pair: pair[1])
        tree = SumTree(self._rows, self.tau, attack, least)
        search(tree)
        if tree.least < least:
            found.append(self._improved(tree.attack, effort))
        attacks, left = zip(*found, strict=True)
        return WorstCase.of(np.array(attacks), np.array(left), tree.lower_bound)

    def _improved(self, attack: np.ndarray, effort: Effort) -> tuple[np.ndarray, float]:
        """Filled up to tau; then one more is removed and one returns, for as long as that pays."""
        levels, cost = _levels_after(self._rows, attack), self._pass_cost
        while attack.sum() < self.tau:
            attack[self._change(levels, ~attack, -1.0)[0]] = True
            effort.spend(cost)
        left = _value_at(self._rows, levels)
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
        """`_best_change`, which is then made to `levels`."""
        member, left = _best_change(self._rows, levels, is_allowed, sign)
        add_row(self._rows.rows, member, sign, levels)
        return member, left

    @property
    def _pass_cost(self) -> float:
        return costs.COMPILED_PASS + costs.CURVE_ENTRY * len(self._rows.rows.benefits)


class SumTree:
    """It looks for attacks that leave less than `least`, and keeps the worst as `attack`."""

    def __init__(self, members: Members, tau: int, attack: np.ndarray, least: float) -> None:
        self.members, self.tau, self.attack, self.least = members, tau, attack.copy(), least
        size = len(attack)
        # The open nodes, as a stack: each member's role, and a bound on what the node leaves.
        self._roles, self._bounds = np.zeros((size + 2, size), np.int8), np.zeros(size + 2)
        self.open = 1

    def search(self, effort: Effort, refuted_at: float) -> None:
        """It visits at least one node."""
        while self.open:
            work = min(costs.LONGEST_CALL, effort.work - effort.spent)
            self.visit(max(1, int(work // self._node_cost)), effort)
            if effort.is_exhausted or self.least <= refuted_at:
                return

    def visit(self, most_nodes: int, effort: Effort) -> None:
        stack = self._roles, self._bounds, self.open
        self.open, self.least, visited = _visit(
            self.members, self.tau, stack, self.attack, self.least, most_nodes
        )
        effort.spend(costs.CALL + self._node_cost * visited)

    @property
    def _node_cost(self) -> float:
        passes = costs.SUM_NODE_PASSES + self.tau
        entries = len(self.members.rows.benefits) + passes * len(self.members.levels)
        return costs.SUM_NODE + costs.CURVE_ENTRY * entries

    @property
    def lower_bound(self) -> float:
        return float(self._bounds[: self.open].min(initial=self.least))


@compiled
def _levels_after(members: Members, is_removed: np.ndarray) -> np.ndarray:
    levels = members.levels.copy()
    for member in range(len(is_removed)):
        if is_removed[member]:
            add_row(members.rows, member, -1.0, levels)
    return levels


@compiled_in_place
def _value_at(members: Members, levels: np.ndarray) -> float:
    offsets, targets, _ = members.trial
    row = HostRows(offsets, targets, levels)
    return row_gain(row, np.int64(0), members.curves, members.zeros, members.rooms)


@compiled_in_place
def _best_change(
    members: Members, levels: np.ndarray, is_allowed: np.ndarray, sign: float
) -> tuple[int, float]:
    """The allowed member whose removal (`sign` -1) or return (1) leaves least, and what it leaves.

    Ties go to the earliest member.
    """
    (offsets, targets, amounts), (kind, weights, _) = members.rows, members.curves
    trial, rooms, before = members.trial.benefits, members.rooms, _value_at(members, levels)
    best, least = -1, np.inf
    for member in range(len(is_allowed)):
        if not is_allowed[member]:
            continue
        if offsets[member + 1] - offsets[member] == len(levels):
            full = amounts[offsets[member] : offsets[member + 1]]
            for target in range(len(full)):
                trial[target] = levels[target] + sign * full[target]
            left = _value_at(members, trial)
        else:
            left = before
            for entry in span(offsets, member):
                t = targets[entry]
                changed = levels[t] + sign * amounts[entry]
                left += np.rint(weights[t] * rise(kind, 0.0, rooms[t], changed))
                left -= np.rint(weights[t] * rise(kind, 0.0, rooms[t], levels[t]))
        if left < least:
            best, least = member, left
    return best, least


@compiled_in_place
def _rounding(members: Members, tau: int) -> float:
    """The units by which rounded shares and rounded values can disagree."""
    offsets, longest = members.rows.offsets, 0
    for member in range(len(offsets) - 1):
        longest = max(longest, offsets[member + 1] - offsets[member])
    return len(members.levels) + 0.5 * tau * longest


@compiled
def _shares(members: Members, levels: np.ndarray, is_free: np.ndarray, to_go: int) -> np.ndarray:
    (offsets, targets, amounts), (kind, weights, caps) = members.rows, members.curves
    width = len(levels)
    largest = np.zeros((width, to_go))  # each target's amounts, from the largest down
    for member in range(len(is_free)):
        start, length = offsets[member], offsets[member + 1] - offsets[member]
        for entry in range(length if is_free[member] else 0):
            t = entry if length == width else np.int64(targets[start + entry])
            amount, place = amounts[start + entry], to_go - 1
            if amount > largest[t, place]:
                while place > 0 and largest[t, place - 1] < amount:
                    largest[t, place] = largest[t, place - 1]
                    place -= 1
                largest[t, place] = amount

    slopes, shares = np.zeros(width), np.zeros(len(is_free))
    for t in range(width):
        most = 0.0
        for place in range(to_go):
            most += largest[t, place]
        if most > 0:
            rest = levels[t] - most
            slopes[t] = weights[t] * rise(kind, rest, room(kind, rest, caps[t]), most) / most
    for member in range(len(is_free)):
        start, length = offsets[member], offsets[member + 1] - offsets[member]
        share = 0.0
        for entry in range(length if is_free[member] else 0):
            t = entry if length == width else np.int64(targets[start + entry])
            share += np.rint(slopes[t] * amounts[start + entry])
        shares[member] = share
    return shares


@compiled
def _visit(
    members: Members,
    tau: int,
    stack: tuple[np.ndarray, np.ndarray, int],
    attack: np.ndarray,
    least: float,
    most_nodes: int,
) -> tuple[int, float, int]:
    """Returns the nodes still open, the least that an attack leaves, and the nodes visited."""
    all_roles, bounds, count = stack
    size = len(attack)
    visited = 0
    is_free, is_removed = np.empty(size, np.bool_), np.empty(size, np.bool_)
    rounding = _rounding(members, tau)
    while count and visited < most_nodes:
        count -= 1
        visited += 1
        roles = all_roles[count]
        to_go, free = tau, 0
        for member in range(size):
            is_free[member] = roles[member] == _FREE
            is_removed[member] = roles[member] == _REMOVED
            free += is_free[member]
            to_go -= is_removed[member]
        levels = _levels_after(members, is_removed)

        # Try one attack of the node: the best last removal, or the members of highest share.
        shares = np.zeros(size)
        cutoff = 0.0  # the lowest share among those guessed
        highest = -1  # the member of highest share
        bound = np.inf
        if to_go == 1:
            last, left = _best_change(members, levels, is_free, -1.0)
            is_removed[last] = True
        else:
            shares = _shares(members, levels, is_free, to_go)
            bound = _value_at(members, levels)
            cutoff = mark_highest(shares, roles, np.int8(_FREE), np.int8(_GUESSED), to_go)
            for member in range(size):
                if roles[member] == _GUESSED:
                    roles[member], is_removed[member] = _FREE, True
                    bound -= shares[member]
                    if highest < 0 or shares[member] > shares[highest]:
                        highest = member
            left = _value_at(members, _levels_after(members, is_removed))
        if left < least:
            least = left
            copy_into(attack, is_removed)
        # Attacks that differ by no more than rounding count as tied.
        if bound + rounding >= least or free == to_go:
            continue

        for member in range(size):
            if is_free[member] and bound + cutoff - shares[member] + rounding >= least:
                roles[member] = _KEPT
                free -= 1
        bounds[count] = bound = max(bounds[count], bound - rounding)
        if free > to_go:
            copy_into(all_roles[count + 1], roles)
            roles[highest], all_roles[count + 1, highest] = _KEPT, _REMOVED
            bounds[count + 1] = bound
            count += 2
    return count, least, visited
