"""The exact search over items, for a problem that is small once the bound rules items out.

A node says of each item whether it is in, out or free. Its bound is that of `bound/search.py` for
the selections that it allows, at thresholds that a few subgradient updates improve.
"""

import heapq
import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from gpupro.constraints.rules import Rules
from gpupro.core import costs
from gpupro.core.compiling import (
    Whole,
    compiled,
    compiled_in_place,
    compiled_sums,
    copy_into,
    in_numpy,
)
from gpupro.core.effort import Effort
from gpupro.ops.cpu.picks import mark_highest
from gpupro.solver.bound.search import Strategy
from gpupro.solver.exact.search import ExactSearch, Question, quantum_of

# The updates from each starting point. With nothing lost the bound is tight, so more pay.
_UPDATES_WITH_LOSSES, _UPDATES_WITHOUT_LOSSES = 6, 40
_ROOT_UPDATES = 600  # Every other node inherits the root's bound, so it gets many more.
_LEAST_STRIDE = 0.01  # Every threshold moves by at least this share of the mean stride.
_WORK_A_TURN = costs.LONGEST_CALL  # Then the search goes on from the open node of highest bound.
_HOPEFUL_SELECTIONS = 1e14  # Among fewer, a search with removals may finish unforeseen.

_BYTES_PER_THRESHOLD = 4
_BYTES_PER_NODE = 300  # of the Python objects around its arrays

OVERSHOOT = 1.5  # The first update goes this many times as far as would reach the value to beat.
_MOMENTUM = 0.7  # This weight on earlier slopes damps the zigzag of the updates.
# The pace is slowed by this factor once more than so many updates have not paid, and updates stop
# under the least pace. A long run is patient for one more update in each so many.
_SLOWING, _PATIENCE, _LEAST_PACE, _UPDATES_A_PATIENCE = 0.7, 2, 0.003, 40
_FEWER_REMOVALS = 2  # Thresholds also start from the states after up to so many removals fewer.
_USAGE_WINDOW = 20  # How often the bound uses an item is a mean over about so many updates.

OUT, FREE, IN, _AIMED_AT = -1, 0, 1, 2


class SmallRules(NamedTuple):
    """The rules on a few items, as a dense table."""

    amounts: np.ndarray  # [rows, items]
    orders: np.ndarray  # [rows, items]: the items from the lowest amount up
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, rules: Rules, items: np.ndarray) -> "SmallRules":
        amounts = np.ascontiguousarray(rules.amounts[items].T.toarray())
        return cls(amounts, amounts.argsort(1, kind="stable"), rules.lower, rules.upper)


class ItemTable(NamedTuple):
    benefits: np.ndarray  # [items, targets]
    needs: np.ndarray  # [targets]: how many of its best benefits each counts. With losses, it is 1
    strides: np.ndarray  # [targets]: how far each threshold moves in an update, relatively
    rules: SmallRules
    tau: int
    quantum: float  # every selection keeps a multiple of this
    updates: int  # from each starting point of a node


class ItemNode(NamedTuple):
    """The arrays that the work on one node changes."""

    status: np.ndarray  # [items]
    thresholds: np.ndarray  # [targets]: the best so far
    chosen: np.ndarray  # [items]: the status of the selection that reaches the bound
    usage: np.ndarray  # [items]: how often the bound has lately counted each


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


@compiled
def tighten(
    table: ItemTable, node: ItemNode, k: int, to_beat: float, updates: int
) -> tuple[float, int]:
    """Lower the bound of a node with up to k items, and settle the items that it can.

    Returns the bound, and the cells read. The updates only find a local minimum, which depends on
    who is aimed at. So they start from the parent's thresholds, and then from what the items that
    are in keep after each likely number of removals.
    """
    inside = count_of(node.status, np.int8(IN))
    for item in range(len(node.status)):
        node.usage[item] = 0.0
    most_removed = min(table.tau, inside)
    forced_removals = table.tau - (k - inside)  # that the items yet to come cannot absorb
    fewest_removed = max(most_removed - _FEWER_REMOVALS, forced_removals)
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


@compiled
def _descend(
    table: ItemTable,
    node: ItemNode,
    k: int,
    thresholds: np.ndarray,
    to_beat: float,
    updates: int,
    lowest: float,
) -> tuple[float, int]:
    """Update `thresholds`. The node takes note of any bound under `lowest`."""
    benefits, status = table.benefits, node.status
    size, width = benefits.shape
    slopes, drift = np.empty(width), np.zeros(width)
    gains, roles = np.zeros(size), np.empty(size, np.int8)
    patience = _PATIENCE + updates // _UPDATES_A_PATIENCE
    pace = 1.0
    own_lowest = np.inf
    fruitless = cells = 0
    for number in range(updates):
        for item in range(size):
            if status[item] != OUT:
                gains[item] = dense_gain(benefits[item], thresholds)
                cells += width + costs.ROW_CELLS
        total = weighted_total(table.needs, thresholds)
        bound = _bound_and_settle(table, k, status, gains, total, to_beat, roles)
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
            pace *= _SLOWING
            fruitless = 0
        if pace < _LEAST_PACE:
            break

        # Raising a threshold by 1 costs its need, and saves 1 for each survivor above it.
        for target in range(width):
            slopes[target] = -table.needs[target]
        for item in range(size):
            use = 1.0 if roles[item] == IN else 0.0
            node.usage[item] += (use - node.usage[item]) / min(number + 1, _USAGE_WINDOW)
            if roles[item] == IN:
                row = benefits[item]
                cells += width
                for target in range(width):
                    slopes[target] += row[target] > thresholds[target]
        wanted_fall = OVERSHOOT * pace * (bound - to_beat)
        if not _move(table.strides, thresholds, slopes, drift, wanted_fall):
            break
        cells += costs.THRESHOLD_CELLS * width + costs.ROW_CELLS * size
    return lowest, cells


@compiled_in_place
def _move(
    strides: np.ndarray, thresholds: np.ndarray, slopes: np.ndarray, drift: np.ndarray, fall: float
) -> bool:
    """As far as would lower the bound by `fall`, were it linear. False at a minimum."""
    steepness = 0.0
    for target in range(len(thresholds)):
        slope = slopes[target] if thresholds[target] > 0 else max(slopes[target], 0.0)
        drift[target] = _MOMENTUM * drift[target] + slope
        steepness += strides[target] * drift[target] * drift[target]
    if steepness == 0:
        return False
    length = fall / steepness
    for target in range(len(thresholds)):
        moved = thresholds[target] + length * strides[target] * drift[target]
        thresholds[target] = max(np.rint(moved), 0.0)
    return True


@compiled_in_place
def _bound_and_settle(
    table: ItemTable,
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
    places, free = k - count_of(status, np.int8(IN)), count_of(status, np.int8(FREE))
    copy_into(roles, status)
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


@compiled
def narrow(rules: SmallRules, status: np.ndarray) -> int:
    """Mark OUT the free items that no longer fit.

    Returns the most items that an allowed selection can have, or -1 if it is seen that none exists.
    """
    amounts, orders, lower, upper = rules
    used = np.zeros(len(lower))
    for item in range(len(status)):
        if status[item] == IN:
            for row in range(len(used)):
                used[row] += amounts[row, item]
    for row in range(len(used)):
        if used[row] > upper[row]:
            return -1
        for item in range(len(status)):
            if status[item] == FREE and used[row] + amounts[row, item] > upper[row]:
                status[item] = OUT

    # No more items can join than the cheapest ones of any row. Lower limits are on counts only.
    places = len(status)
    needed = 0.0
    for row in range(len(used)):
        total = used[row]
        fitting = 0
        for item in orders[row]:
            if status[item] == FREE:
                total += amounts[row, item]
                if total <= upper[row]:
                    fitting += 1
        if total < lower[row]:
            return -1
        places = min(places, fitting)
        needed = max(needed, lower[row] - used[row])
    return count_of(status, np.int8(IN)) + places if needed <= places else -1


@in_numpy(lambda status, wanted: np.count_nonzero(status == wanted))
@compiled_sums
def count_of(status: np.ndarray, wanted: Whole) -> int:
    count = 0
    for item in range(len(status)):
        count += status[item] == wanted
    return count


@in_numpy(lambda row, state: np.maximum(row - state, 0.0).sum())
@compiled_sums
def dense_gain(row: np.ndarray, state: np.ndarray) -> float:
    gain = 0.0
    for target in range(len(row)):
        gain += max(row[target] - state[target], 0.0)
    return gain


@compiled_sums
def _raise_best_two(row: np.ndarray, best: np.ndarray, second: np.ndarray) -> None:
    for target in range(len(row)):
        second[target] = max(second[target], min(best[target], row[target]))
        best[target] = max(best[target], row[target])


@compiled
def after_greedy_attack(
    benefits: np.ndarray, status: np.ndarray, count: int, state: np.ndarray
) -> None:
    """Fill `state` with that of the items that are in, less `count` removed greedily."""
    size, width = benefits.shape
    second = np.empty(width)
    removed = np.zeros(size, np.bool_)
    for number in range(count + 1):
        for target in range(width):
            state[target] = second[target] = 0.0
        for item in range(size):
            if status[item] == IN and not removed[item]:
                _raise_best_two(benefits[item], state, second)
        if number == count:
            return
        worst, most = -1, -1.0
        for item in range(size):
            if status[item] == IN and not removed[item]:
                # An item is above the second best only at the targets where it is the best.
                loss = dense_gain(benefits[item], second)
                if loss > most:
                    worst, most = item, loss
        removed[worst] = True


@compiled_sums
def weighted_total(weights: np.ndarray, numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += weights[place] * numbers[place]
    return total
