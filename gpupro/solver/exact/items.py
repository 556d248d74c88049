"""The exact search over items, for a problem that is small once the bound rules items out.

It branches on whether one item is in or out.
"""

import heapq
import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import (
    Whole,
    compiled,
    compiled_in_place,
    compiled_sums,
    copy_into,
)
from gpupro.core.effort import Effort
from gpupro.solver.bound.search import Strategy
from gpupro.solver.exact.item_bound import (
    FREE,
    IN,
    OUT,
    ItemNode,
    ItemTable,
    SmallRules,
    after_greedy_attack,
    count_of,
    dense_gain,
    narrow,
    tighten,
    weighted_total,
)
from gpupro.solver.exact.search import ExactSearch, Question, quantum_of

# The updates from each starting point. With nothing lost the bound is tight, so more pay.
_UPDATES_WITH_LOSSES, _UPDATES_WITHOUT_LOSSES = 6, 40
_ROOT_UPDATES = 600  # Every other node inherits the root's bound, so it gets many more.
_LEAST_STRIDE = 0.01  # Every threshold moves by at least this share of the mean stride.
_WORK_A_TURN = costs.LONGEST_CALL  # Then the search goes on from the open node of highest bound.
_HOPEFUL_SELECTIONS = 1e14  # Among fewer, a search with removals may finish unforeseen.

_BYTES_PER_THRESHOLD = 4
_BYTES_PER_NODE = 300  # of the Python objects around its arrays


class _Frontier(NamedTuple):
    """A stack of open nodes."""

    statuses: np.ndarray  # [nodes, items], int8
    thresholds: np.ndarray  # [nodes, targets]
    bounds: np.ndarray  # [nodes]

    @classmethod
    def with_room(cls, k: int, items: int, targets: int) -> Self:
        """Each node on the stack has one more item in than the one under it."""
        room = k + 2
        return cls(np.empty((room, items), np.int8), np.empty((room, targets)), np.empty(room))


class ItemSearch(ExactSearch):
    """Open nodes wait by their bounds. Each turn searches under the highest for a short while."""

    def __init__(self, question: Question, strategy: Strategy) -> None:
        """The adversary either aims at all that it removes, or removes only by chance."""
        problem = question.problem
        self.items = question.items
        self.table = table = _table_of(question, strategy)
        self.extra = strategy.extra
        # Weighted benefits are rounded, so a selection may seem so much better than it is.
        self.rounding = 0.0 if strategy.is_plain else table.needs.sum() / 2
        layers = np.arange(len(strategy.weights)).clip(max=len(question.thresholds) - 1)
        thresholds = np.rint(strategy.weights[:, None] * question.thresholds[layers]).ravel()
        size, width = table.benefits.shape
        self._nodes = _Frontier.with_room(problem.k, size, width)
        node_bytes = _BYTES_PER_THRESHOLD * width + size + _BYTES_PER_NODE
        self._most_open = int(question.memory) // node_bytes
        self._root_thresholds = thresholds
        self._numbers = itertools.count(0, -1)  # among equal bounds, the latest node comes first
        included = len(problem.include)
        status = np.where(np.arange(size) < included, IN, FREE).astype(np.int8)
        self._open = [(-math.inf, next(self._numbers), status, thresholds)]

        free, places = size - included, problem.places
        if not problem.rules.is_size_only:  # selections may have any size, and half is commonest
            places = min(places, free // 2)
        is_few = math.comb(free, places) <= _HOPEFUL_SELECTIONS
        self.may_end_suddenly = table.tau == 0 or is_few

    @property
    def bound(self) -> float:  # type: ignore[override]
        highest = -self._open[0][0] if self._open else -math.inf
        quantum = self.table.quantum
        return highest // quantum * quantum + self.extra if math.isfinite(highest) else highest

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        nodes, table = self._nodes, self.table
        negated_bound, _, status, thresholds = heapq.heappop(self._open)
        nodes.statuses[0], nodes.thresholds[0], nodes.bounds[0] = status, thresholds, -negated_bound
        is_root = math.isinf(negated_bound)
        first_updates = _ROOT_UPDATES if is_root else table.updates
        found = np.zeros(len(self.items), dtype=np.int8)
        most_cells = _WORK_A_TURN / costs.DENSE_CELL
        to_beat += self.rounding - self.extra
        count, cells = _explore(table, nodes, to_beat, first_updates, most_cells, found)
        effort.spend(costs.SEARCH_CALL + costs.DENSE_CELL * cells)
        for number in range(count):
            self._reopen(nodes.statuses[number], nodes.thresholds[number], nodes.bounds[number])
        return self.items[found == IN] if found.any() else None

    def _reopen(self, status: np.ndarray, thresholds: np.ndarray, bound: float) -> None:
        # Any thresholds are valid, so they are kept roughly, and only while there is room.
        has_room = len(self._open) < self._most_open
        kept = thresholds.astype(np.float32) if has_room else self._root_thresholds
        heapq.heappush(self._open, (-bound, next(self._numbers), status.copy(), kept))


def _table_of(question: Question, strategy: Strategy) -> ItemTable:
    """Each layer has a copy of the targets, with its weight in their benefits."""
    problem, benefits = question.problem, question.benefits
    needs = np.repeat(np.arange(1.0, len(strategy.weights) + 1), benefits.shape[1])
    if not strategy.is_plain:
        benefits = np.hstack([np.rint(weight * benefits) for weight in strategy.weights])
    spans = benefits.max(0) - benefits.min(0)
    strides = spans / (spans.max(initial=0) or 1)
    strides += _LEAST_STRIDE * strides.sum() / max(1, len(strides))
    tau = strategy.aimed
    updates = _UPDATES_WITH_LOSSES if tau else _UPDATES_WITHOUT_LOSSES
    rules = SmallRules.of(problem.rules, question.items)
    return ItemTable(benefits, needs, strides / needs, rules, tau, quantum_of(benefits), updates)


@compiled
def _explore(
    table: ItemTable,
    nodes: _Frontier,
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
            node = ItemNode(status, thresholds, chosen, usage)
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
                kept = _total_of_best(table.benefits, table.needs, chosen)
            if kept > to_beat:
                copy_into(found, chosen)
                break
    return count, cells


@compiled_in_place
def _branching_item(
    table: ItemTable, status: np.ndarray, usage: np.ndarray, state: np.ndarray
) -> tuple[int, int, int]:
    """The free item to branch on, how many items are not out, and the cells read.

    It is the item that gains most after an attack on those that are in. Where nothing is lost, it
    is the one that the bound uses most nearly half of the time.
    """
    benefits, tau = table.benefits, table.tau
    inside, free, cells = count_of(status, np.int8(IN)), count_of(status, np.int8(FREE)), 0
    if tau:
        after_greedy_attack(benefits, status, min(tau, inside), state)
        cells = (len(status) + costs.ATTACKED_CELLS * (tau + 1) * inside) * len(state)
    best, highest = -1, -np.inf
    for item in range(len(status)):
        if status[item] == FREE:
            score = dense_gain(benefits[item], state) if tau else -abs(usage[item] - 0.5)
            if score > highest:
                best, highest = item, score
    return best, inside + free, cells


@compiled_in_place
def _rule_out_worse(table: ItemTable, status: np.ndarray, item: Whole) -> int:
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


@compiled
def _total_of_best(benefits: np.ndarray, needs: np.ndarray, status: np.ndarray) -> float:
    """Over the targets, the sum of as many best benefits as each `needs`, which never fall."""
    size, width = benefits.shape
    ranked = np.zeros((int(needs[-1]), width))
    for item in range(size):
        if status[item] == IN:
            sinking = benefits[item].copy()
            for rank in range(len(ranked)):
                _keep_higher(ranked[rank], sinking)
    total = 0.0
    for rank in range(len(ranked)):
        for target in range(width):
            if rank < needs[target]:
                total += ranked[rank, target]
    return total


@compiled_sums
def _keep_higher(kept: np.ndarray, other: np.ndarray) -> None:
    """`other` gets the lower of each pair."""
    for target in range(len(kept)):
        one, two = kept[target], other[target]
        kept[target], other[target] = max(one, two), min(one, two)
