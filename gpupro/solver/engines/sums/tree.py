"""Branch and bound over removals from a sum of concave functions.

With r removals to go, a target can lose at most its r largest amounts. Its loss is convex in the
amount removed, so it lies under the chord from nothing to that most. The chords give each member a
share, and no r members lose more than the r highest shares.
"""

import numpy as np

from gpupro.ops.cpu.curves import rise, room
from gpupro.ops.cpu.order import mark_highest
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled, compiled_in_place
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.sums.members import Members, best_change, levels_after, value_at

_FREE, _KEPT, _REMOVED, _GUESSED = range(4)


class Tree:
    """It looks for attacks that leave less than `least`, and keeps the worst as `attack`."""

    def __init__(self, members: Members, tau: int, attack: np.ndarray, least: float) -> None:
        self.members = members
        self.tau = tau
        self.attack = attack.copy()
        self.least = least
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


def chord_bound(members: Members, size: int, tau: int) -> float:
    """No removal of tau of the `size` members leaves less, where tau is at least 1."""
    shares = _shares(members, members.levels, np.ones(size, dtype=bool), tau)
    most_lost = np.sort(shares)[size - tau :].sum() + _rounding(members, tau)
    return max(0.0, value_at(members, members.levels) - most_lost)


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
            if is_free[member]:
                free += 1
            if is_removed[member]:
                to_go -= 1
        levels = levels_after(members, is_removed)

        # Try one attack of the node: the best last removal, or the members of highest share.
        shares = np.zeros(size)
        cutoff = 0.0  # the lowest share among those guessed
        highest = -1  # the member of highest share
        bound = np.inf
        if to_go == 1:
            last, left = best_change(members, levels, is_free, -1.0)
            is_removed[last] = True
        else:
            shares = _shares(members, levels, is_free, to_go)
            bound = value_at(members, levels)
            cutoff = mark_highest(shares, roles, np.int8(_FREE), np.int8(_GUESSED), to_go)
            for member in range(size):
                if roles[member] == _GUESSED:
                    roles[member], is_removed[member] = _FREE, True
                    bound -= shares[member]
                    if highest < 0 or shares[member] > shares[highest]:
                        highest = member
            left = value_at(members, levels_after(members, is_removed))
        if left < least:
            least = left
            for member in range(size):
                attack[member] = is_removed[member]
        # Attacks that differ by no more than rounding count as tied.
        if bound + rounding >= least or free == to_go:
            continue

        for member in range(size):
            if is_free[member] and bound + cutoff - shares[member] + rounding >= least:
                roles[member] = _KEPT
                free -= 1
        bounds[count] = bound = max(bounds[count], bound - rounding)
        if free > to_go:
            for member in range(size):
                all_roles[count + 1, member] = roles[member]
            roles[highest], all_roles[count + 1, highest] = _KEPT, _REMOVED
            bounds[count + 1] = bound
            count += 2
    return count, least, visited
