"""The bound at one node of the search over items.

A node says of each item whether it is in, out or free. Its bound is that of `bound/search.py` for
the selections that it allows, at thresholds that a few subgradient updates improve.
"""

from typing import NamedTuple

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
from gpupro.ops.cpu.picks import mark_highest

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


@in_numpy(lambda status, wanted: np.count_nonzero(status == wanted))
@compiled_sums
def count_of(status: np.ndarray, wanted: Whole) -> int:
    count = 0
    for item in range(len(status)):
        count += status[item] == wanted
    return count
