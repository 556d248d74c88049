"""Proving the optimum of a problem that is small, or becomes so once the bound rules items out.

The bound at one node of the search over items.

A node says of each item whether it is in, out or free. Its bound is that of `bounds/proof.py` for
the selections that it allows, at thresholds that a few subgradient updates improve.
"""

import heapq
import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from gpupro.constraints.multipliers import FREE, IN, OUT, SmallRules, narrow
from gpupro.core import costs
from gpupro.core.compiling import Whole, compiled, copy_into, part_of_caller
from gpupro.core.effort import Effort
from gpupro.ops.cpu.picks import mark_highest
from gpupro.solver.bound.search import Strategy
from gpupro.solver.engine import ExactSearch
from gpupro.solver.exact.table import (
    Question,
    after_greedy_attack,
    dense_gain,
    quantum_of,
    total_of_best,
    weighted_total,
)
from gpupro.solver.proof_settings import NodeSettings

_AIMED_AT = 2  # a role besides IN, OUT and FREE

_BYTES_PER_THRESHOLD = 4
_BYTES_PER_NODE = 300  # of the Python objects around its arrays


class Table(NamedTuple):
    benefits: np.ndarray  # [items, targets]
    needs: np.ndarray  # [targets]: how many of its best benefits each counts. With losses, it is 1
    strides: np.ndarray  # [targets]: how far each threshold moves in an update, relatively
    rules: SmallRules
    tau: int
    quantum: float  # every selection keeps a multiple of this
    updates: int  # from each starting point of a node
    settings: NodeSettings


class Node(NamedTuple):
    """The arrays that the work on one node changes."""

    status: np.ndarray  # [items]
    thresholds: np.ndarray  # [targets]: the best so far
    chosen: np.ndarray  # [items]: the status of the selection that reaches the bound
    usage: np.ndarray  # [items]: how often the bound has lately counted each


@part_of_caller
def tighten(table: Table, node: Node, k: int, to_beat: float, updates: int) -> tuple[float, int]:
    """Lower the bound of a node with up to k items, and settle the items that it can.

    Returns the bound, and the cells read. The updates only find a local minimum, which depends on
    who is aimed at. So they start from the parent's thresholds, and then from what the items that
    are in keep after each likely number of removals.
    """
    inside = 0
    for item in range(len(node.status)):
        node.usage[item] = 0.0
        if node.status[item] == IN:
            inside += 1
    most_removed = min(table.tau, inside)
    forced_removals = table.tau - (k - inside)  # that the items yet to come cannot absorb
    fewest_removed = max(most_removed - table.settings.fewer_removals, forced_removals)
    fewest_removed = max(fewest_removed, 0 if inside else 1)
    other_starts = max(0, most_removed - fewest_removed + 1) if table.tau else 0

    thresholds = node.thresholds.copy()
    lowest, cells = np.inf, costs.NODE_CELLS
    for start in range(1 + other_starts):
        if start > 0:
            removed = most_removed + 1 - start
            after_greedy_attack(table.benefits, node.status, removed, thresholds)
            cells += costs.ATTACKED_CELLS * (removed + 1) * inside * len(thresholds)
        lowest, read = _descend(table, node, k, thresholds, to_beat, updates, lowest)
        cells += read
        if lowest < to_beat + table.quantum:
            break
    return lowest, cells


@part_of_caller
def _descend(
    table: Table,
    node: Node,
    k: int,
    thresholds: np.ndarray,
    to_beat: float,
    updates: int,
    lowest: float,
) -> tuple[float, int]:
    """Update `thresholds`. The node takes note of any bound under `lowest`."""
    benefits, settings, status = table.benefits, table.settings, node.status
    size, width = benefits.shape
    slopes, drift = np.empty(width), np.zeros(width)
    gains, roles = np.zeros(size), np.empty(size, np.int8)
    patience = settings.patience + updates // settings.updates_a_patience
    pace = 1.0
    own_lowest = np.inf
    fruitless = cells = 0
    for number in range(updates):
        for item in range(size):
            if status[item] != OUT:
                gains[item] = dense_gain(benefits[item], thresholds)
                cells += width + costs.ROW_CELLS
        bound = _bound_and_settle(
            table, k, status, gains, weighted_total(table.needs, thresholds), to_beat, roles
        )
        if bound < to_beat + table.quantum:
            return bound, cells
        if bound < lowest:
            lowest = bound
            copy_into(node.thresholds, thresholds)
            for item in range(size):
                node.chosen[item] = IN if roles[item] >= IN else OUT
        fruitless = 0 if bound < own_lowest else fruitless + 1
        own_lowest = min(bound, own_lowest)
        if fruitless > patience:
            pace *= settings.slowing
            fruitless = 0
        if pace < settings.least_pace:
            break

        # Raising a threshold by 1 costs its need, and saves 1 for each survivor above it.
        for target in range(width):
            slopes[target] = -table.needs[target]
        for item in range(size):
            use = 1.0 if roles[item] == IN else 0.0
            node.usage[item] += (use - node.usage[item]) / min(number + 1, settings.usage_window)
            if roles[item] == IN:
                row = benefits[item]
                cells += width
                for target in range(width):
                    slopes[target] += row[target] > thresholds[target]
        wanted_fall = settings.overshoot * pace * (bound - to_beat)
        if not _move(table, thresholds, slopes, drift, wanted_fall):
            break
        cells += costs.THRESHOLD_CELLS * width + costs.ROW_CELLS * size
    return lowest, cells


@part_of_caller
def _move(
    table: Table, thresholds: np.ndarray, slopes: np.ndarray, drift: np.ndarray, wanted_fall: float
) -> bool:
    """As far as would lower the bound by `wanted_fall`, were it linear. False at a minimum."""
    strides, momentum = table.strides, table.settings.momentum
    steepness = 0.0
    for target in range(len(thresholds)):
        slope = slopes[target] if thresholds[target] > 0 else max(slopes[target], 0.0)
        drift[target] = momentum * drift[target] + slope
        steepness += strides[target] * drift[target] * drift[target]
    if steepness == 0:
        return False
    length = wanted_fall / steepness
    for target in range(len(thresholds)):
        moved = thresholds[target] + length * strides[target] * drift[target]
        thresholds[target] = max(np.rint(moved), 0.0)
    return True


@part_of_caller
def _bound_and_settle(
    table: Table,
    k: int,
    status: np.ndarray,
    gains: np.ndarray,
    total: float,
    to_beat: float,
    roles: np.ndarray,
) -> float:
    """The bound from these gains. Marks in `roles` who survives and who is aimed at in it.

    A free item is ruled out if no better selection can have it, and in if none can lack it.
    """
    places, free = k, 0
    for item in range(len(status)):
        roles[item] = status[item]
        if status[item] == IN:
            places -= 1
        elif status[item] == FREE:
            free += 1
    if places < 0:
        return -np.inf
    last_in = mark_highest(gains, roles, np.int8(FREE), np.int8(IN), min(places, free))
    unfilled = max(0, places - free)
    mark_highest(gains, roles, np.int8(IN), np.int8(_AIMED_AT), min(table.tau, k - unfilled))
    bound = total
    top = first_out = 0.0  # the highest gains among the survivors, and among those left out
    for item in range(len(status)):
        if roles[item] == IN:
            bound += gains[item]
            top = max(top, gains[item])
        elif roles[item] == FREE:
            first_out = max(first_out, gains[item])

    # Gains above the highest survivor's count only as that much, since they are aimed at.
    slack = bound - (to_beat + table.quantum)
    for item in range(len(status)):
        if status[item] == FREE and slack >= 0:
            gain = min(gains[item], top)
            if roles[item] == FREE and min(last_in, top) - gain > slack:
                status[item] = OUT
            elif roles[item] != FREE and gain - min(first_out, top) > slack:
                status[item] = IN
    return bound


class Nodes(NamedTuple):
    """A stack of open nodes."""

    statuses: np.ndarray  # [nodes, items], int8
    thresholds: np.ndarray  # [nodes, targets]
    bounds: np.ndarray  # [nodes]

    @classmethod
    def with_room(cls, k: int, items: int, targets: int) -> Self:
        """Each node on the stack has one more item in than the one under it."""
        room = k + 2
        return cls(np.empty((room, items), np.int8), np.empty((room, targets)), np.empty(room))


@compiled
def explore(
    table: Table,
    nodes: Nodes,
    to_beat: float,
    first_updates: int,
    most_cells: float,
    found: np.ndarray,
) -> tuple[int, int]:
    """Search depth first from the stack's one node, for a selection that keeps more than `to_beat`.

    It returns early with a selection that seems to, marked in `found`, or once it has read
    `most_cells`. Returns the number of nodes that are still open, and the cells read.
    """
    size, width = table.benefits.shape
    usage, chosen, state = np.empty(size), np.empty(size, np.int8), np.empty(width)
    count, cells = 1, 0
    updates = first_updates
    while count and cells < most_cells:
        status, thresholds = nodes.statuses[count - 1], nodes.thresholds[count - 1]
        bound = -np.inf
        k = narrow(table.rules, status)
        if k >= 0:
            node = Node(status, thresholds, chosen, usage)
            bound, read = tighten(table, node, k, to_beat, updates)
            cells += read
            k = narrow(table.rules, status)  # some items may be settled now
        updates = table.updates
        cells += costs.NODE_RULE_CELLS * table.rules.amounts.size
        bound = min(bound, nodes.bounds[count - 1])
        if k < 0 or bound < to_beat + table.quantum:
            count -= 1
            continue
        nodes.bounds[count - 1] = bound

        item, left, read = _branching_item(table, status, usage, state)
        cells += read
        is_leaf = left == k  # all that are left fit, and together they keep most
        if is_leaf:
            count -= 1
            for other in range(size):
                chosen[other] = OUT if status[other] == OUT else IN
        else:
            copy_into(nodes.statuses[count], status)
            copy_into(nodes.thresholds[count], thresholds)
            nodes.statuses[count, item] = IN
            nodes.bounds[count] = bound
            status[item] = OUT
            cells += _rule_out_worse(table, status, np.int64(item))
            count += 1
        if is_leaf or (table.tau == 0 and narrow(table.rules, chosen) >= 0):
            cells += costs.ATTACKED_CELLS * (table.tau + 1) * k * width
            if table.tau:
                after_greedy_attack(table.benefits, chosen, table.tau, state)
                kept = weighted_total(table.needs, state)
            else:
                kept = total_of_best(table.benefits, table.needs, chosen)
            if kept > to_beat:
                copy_into(found, chosen)
                break
    return count, cells


@part_of_caller
def _branching_item(
    table: Table, status: np.ndarray, usage: np.ndarray, state: np.ndarray
) -> tuple[int, int, int]:
    """The free item to branch on, how many items are not out, and the cells read.

    It is the item that gains most after an attack on those that are in. Where nothing is lost, it
    is the one that the bound uses most nearly half of the time.
    """
    benefits, tau = table.benefits, table.tau
    inside = free = cells = 0
    for item in range(len(status)):
        if status[item] == IN:
            inside += 1
    if tau:
        after_greedy_attack(benefits, status, min(tau, inside), state)
        cells = (len(status) + costs.ATTACKED_CELLS * (tau + 1) * inside) * len(state)
    best, highest = -1, -np.inf
    for item in range(len(status)):
        if status[item] == FREE:
            free += 1
            score = dense_gain(benefits[item], state) if tau else -abs(usage[item] - 0.5)
            if score > highest:
                best, highest = item, score
    return best, inside + free, cells


@part_of_caller
def _rule_out_worse(table: Table, status: np.ndarray, item: Whole) -> int:
    """Without `item`, rule out the free items whose place it could take at no loss to any target.

    A selection with one of them is matched by one with `item`. Returns the cells read.
    """
    benefits, amounts, lower = table.benefits, table.rules.amounts, table.rules.lower
    cells = 0
    for other in range(len(status)):
        is_replaceable = status[other] == FREE
        for row in range(len(lower)):
            saved = amounts[row, other] - amounts[row, item]
            is_replaceable &= saved == 0 or (saved > 0 and lower[row] == 0)
        if is_replaceable:
            cells += benefits.shape[1]
            if dense_gain(benefits[other], benefits[item]) == 0:
                status[other] = OUT
    return cells


class ItemSearch(ExactSearch):
    """Open nodes wait by their bounds. Each turn searches under the highest for a short while."""

    def __init__(self, question: Question, strategy: Strategy) -> None:
        """The adversary either aims at all that it removes, or removes only by chance."""
        problem, memory = question.problem, question.memory
        self.items = question.items
        self.settings = problem.settings.exact
        self.table = table = _table_of(question, strategy)
        self.extra = strategy.extra
        # Weighted benefits are rounded, so a selection may seem so much better than it is.
        self.rounding = 0.0 if strategy.is_plain else table.needs.sum() / 2
        layers = np.arange(len(strategy.weights)).clip(max=len(question.thresholds) - 1)
        thresholds = np.rint(strategy.weights[:, None] * question.thresholds[layers]).ravel()
        size, width = table.benefits.shape
        self._nodes = Nodes.with_room(problem.k, size, width)
        node_bytes = _BYTES_PER_THRESHOLD * width + size + _BYTES_PER_NODE
        self._most_open = int(memory * self.settings.memory_share) // node_bytes
        self._root_thresholds = thresholds
        self._numbers = itertools.count(0, -1)  # among equal bounds, the latest node comes first
        included = len(problem.include)
        status = np.where(np.arange(size) < included, IN, FREE).astype(np.int8)
        self._open = [(-math.inf, next(self._numbers), status, thresholds)]

        free, places = size - included, problem.places
        if not problem.rules.is_size_only:  # selections may have any size, and half is commonest
            places = min(places, free // 2)
        is_few = math.comb(free, places) <= self.settings.hopeful_selections
        self.may_end_suddenly = table.tau == 0 or is_few

    @property
    def bound(self) -> float:
        highest = -self._open[0][0] if self._open else -math.inf
        quantum = self.table.quantum
        return highest // quantum * quantum + self.extra if math.isfinite(highest) else highest

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        nodes, table = self._nodes, self.table
        negated_bound, _, status, thresholds = heapq.heappop(self._open)
        nodes.statuses[0], nodes.thresholds[0], nodes.bounds[0] = status, thresholds, -negated_bound
        is_root = math.isinf(negated_bound)
        first_updates = self.settings.root_updates if is_root else table.updates
        found = np.zeros(len(self.items), dtype=np.int8)
        most_cells = self.settings.work_a_turn / costs.DENSE_CELL
        to_beat += self.rounding - self.extra
        count, cells = explore(table, nodes, to_beat, first_updates, most_cells, found)
        effort.spend(costs.EXACT_TURN + costs.DENSE_CELL * cells)
        for number in range(count):
            self._reopen(nodes.statuses[number], nodes.thresholds[number], nodes.bounds[number])
        return self.items[found == IN] if found.any() else None

    def _reopen(self, status: np.ndarray, thresholds: np.ndarray, bound: float) -> None:
        # Any thresholds are valid, so they are kept roughly, and only while there is room.
        has_room = len(self._open) < self._most_open
        kept = thresholds.astype(np.float32) if has_room else self._root_thresholds
        heapq.heappush(self._open, (-bound, next(self._numbers), status.copy(), kept))


def _table_of(question: Question, strategy: Strategy) -> Table:
    """Each layer has a copy of the targets, with its weight in their benefits."""
    problem, benefits = question.problem, question.benefits
    needs = np.repeat(np.arange(1.0, len(strategy.weights) + 1), benefits.shape[1])
    if not strategy.is_plain:
        benefits = np.hstack([np.rint(weight * benefits) for weight in strategy.weights])
    spans = benefits.max(0) - benefits.min(0)
    strides = spans / (spans.max(initial=0) or 1)
    strides += problem.settings.exact.least_stride * strides.sum() / max(1, len(strides))
    tau, settings = strategy.aimed, problem.settings.nodes
    updates = settings.updates_with_losses if tau else settings.updates_without_losses
    rules = SmallRules.of(problem.rules, question.items)
    return Table(
        benefits, needs, strides / needs, rules, tau, quantum_of(benefits), updates, settings
    )
