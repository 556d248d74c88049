"""Branch and bound over the items, on a dense matrix [items, targets] on the host.

A node says of each item whether it is in, out or free. Its bound is that of `thresholds.py` for
the selections that it allows, at thresholds that a few subgradient steps improve.
"""

from typing import NamedTuple

import numpy as np

from gpupro.constraints.partial import FREE, IN, OUT, SmallRules, narrow
from gpupro.ops.cpu.order import mark_highest
from gpupro.runtime.compiling import (
    Whole,
    compiled,
    compiled_sums,
    copy_into,
    part_of_caller,
)
from gpupro.solver.engines.matrix.bound.moves import total_of

_AIMED_AT = 2


class Table(NamedTuple):
    benefits: np.ndarray  # [items, targets]
    scales: np.ndarray  # [targets]: how far each threshold moves in a step, relatively
    rules: SmallRules
    tau: int
    step: float  # every selection keeps a multiple of this


class Nodes(NamedTuple):
    """A stack of open nodes, with room for 2 more than a selection has items."""

    statuses: np.ndarray  # [nodes, items], int8
    thresholds: np.ndarray  # [nodes, targets]
    bounds: np.ndarray  # [nodes]


@compiled
def explore(
    table: Table,
    nodes: Nodes,
    to_beat: float,
    first_steps: int,
    most_cells: float,
    found: np.ndarray,
) -> tuple[int, int]:
    """Search depth first from the stack's one node, for a selection that keeps more than `to_beat`.

    It returns early with a selection that seems to, marked in `found`, or once it has read
    `most_cells`. Returns the number of nodes that are still open, and the cells read.
    """
    count, cells, steps = 1, 0, first_steps
    size, tau = len(found), table.tau
    usage, chosen = np.empty(size), np.empty(size, np.int8)
    while count and cells < most_cells:
        status, thresholds = nodes.statuses[count - 1], nodes.thresholds[count - 1]
        bound, k = -np.inf, narrow(table.rules, status)
        if k >= 0:
            bound, read = _tighten(table, k, status, thresholds, to_beat, steps, usage, chosen)
            cells, k = cells + read, narrow(table.rules, status)  # some items may be settled now
        bound, steps = min(bound, nodes.bounds[count - 1]), 40 if tau == 0 else 6
        cells += 16 * table.rules.amounts.size
        if k < 0 or bound < to_beat + table.step:
            count -= 1
            continue
        nodes.bounds[count - 1] = bound

        # Branch on the free item that gains most after an attack on the included ones or, where
        # nothing is lost, on the one that the bound uses most nearly half the time.
        item, left = -1, 0
        for other in range(size):
            left += status[other] != OUT
            usage[other] = usage[other] if tau else -abs(usage[other] - 0.5)
            if status[other] == FREE and (item < 0 or usage[other] > usage[item]):
                item = other
        is_leaf = left == k  # all that are left fit, and together they keep most
        if is_leaf:
            count -= 1
            for other in range(size):
                chosen[other] = OUT if status[other] == OUT else IN
        else:
            copy_into(nodes.statuses[count], status)
            copy_into(nodes.thresholds[count], thresholds)
            status[item], nodes.statuses[count, item], nodes.bounds[count] = OUT, IN, bound
            cells += _rule_out_worse(table, status, np.int64(item))
            count += 1
        if is_leaf or (tau == 0 and narrow(table.rules, chosen) >= 0):
            state = np.empty(len(thresholds))
            cells += 4 * (tau + 1) * k * len(state)
            _after_greedy_attack(table.benefits, chosen, tau, state)
            if total_of(state) > to_beat:
                copy_into(found, chosen)
                break
    return count, cells


@part_of_caller
def _tighten(
    table: Table,
    k: int,
    status: np.ndarray,
    best: np.ndarray,
    to_beat: float,
    steps: int,
    usage: np.ndarray,
    best_chosen: np.ndarray,
) -> tuple[float, int]:
    """Lower the node's bound from its thresholds `best`, and settle the items that it can.

    Its selections have up to k items. Fills `usage` with the figure to branch by, and marks in
    `best_chosen` the selection that reaches the bound. Returns the bound, and the cells read.
    """
    benefits, scales, _, tau, step = table
    size, width = benefits.shape
    thresholds, slopes, drift = np.empty(width), np.empty(width), np.empty(width)
    gains, roles = np.zeros(size), np.empty(size, np.int8)
    inside, lowest, cells = 0, np.inf, 2000
    for item in range(size):
        inside, usage[item] = inside + (status[item] == IN), 0.0

    # The steps only find a local minimum, which depends on who is aimed at. So besides the parent's
    # thresholds, they start from what the included items keep after the loss of one or more.
    most_removed = min(tau, inside)
    fewest_removed = max(most_removed - 2, tau - (k - inside), 1 - (inside > 0))
    for removed in range(most_removed + 1, fewest_removed - 1 if tau else most_removed, -1):
        if removed > most_removed:
            copy_into(thresholds, best)
        else:
            _after_greedy_attack(benefits, status, removed, thresholds)
            cells += 4 * (removed + 1) * inside * width
        pace, stalled, own_lowest = 1.0, 0, np.inf
        for number in range(steps):
            for item in range(size):
                if status[item] != OUT:
                    gains[item] = _gain(benefits[item], thresholds)
                    cells += width + 40
            total = total_of(thresholds)
            bound = _bound_and_settle(table, k, status, gains, total, to_beat, roles)
            if bound < to_beat + step:
                return bound, cells
            if bound < lowest:
                lowest = bound
                copy_into(best, thresholds)
                for item in range(size):
                    best_chosen[item] = IN if roles[item] >= IN else OUT
            stalled, own_lowest = 0 if bound < own_lowest else stalled + 1, min(bound, own_lowest)
            if stalled > 2 + steps // 40:
                pace, stalled = pace * 0.7, 0
            if pace < 0.003:
                break

            # Raising a threshold by 1 costs 1, and saves 1 for each survivor above it.
            for target in range(width):
                slopes[target] = -1.0
            for item in range(size):
                if tau == 0:
                    usage[item] += ((roles[item] == IN) - usage[item]) / min(number + 1, 20)
                if roles[item] == IN:
                    row, cells = benefits[item], cells + width
                    for target in range(width):
                        slopes[target] += row[target] > thresholds[target]
            length = 0.0
            for target in range(width):
                slope = slopes[target] if thresholds[target] > 0 else max(slopes[target], 0.0)
                drift[target] = 0.7 * drift[target] + slope if number else slope
                length += scales[target] * drift[target] * drift[target]
            if length == 0:
                break
            stride, cells = 1.5 * pace * (bound - to_beat) / length, cells + 12 * width + 40 * size
            for target in range(width):
                moved = thresholds[target] + stride * scales[target] * drift[target]
                thresholds[target] = max(np.rint(moved), 0.0)
    if tau:
        _after_greedy_attack(benefits, status, most_removed, thresholds)
        for item in range(size):
            usage[item] = _gain(benefits[item], thresholds) if status[item] == FREE else 0.0
        cells += (size + 4 * (tau + 1) * inside) * width
    return lowest, cells


@part_of_caller
def _rule_out_worse(table: Table, status: np.ndarray, item: Whole) -> int:
    """Without `item`, rule out the free items whose place it could take at no loss to any target.

    A selection with one of them is matched by one with `item`. Returns the cells read.
    """
    (amounts, _, lower, _), benefits, cells = table.rules, table.benefits, 0
    for other in range(len(status)):
        is_worse = status[other] == FREE
        for row in range(len(lower)):
            saved = amounts[row, other] - amounts[row, item]
            is_worse &= saved == 0 or (saved > 0 and lower[row] == 0)
        cells += is_worse * benefits.shape[1]
        if is_worse and _gain(benefits[other], benefits[item]) == 0:
            status[other] = OUT
    return cells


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
        places, free = places - (status[item] == IN), free + (status[item] == FREE)
    if places < 0:
        return -np.inf
    last = mark_highest(gains, roles, np.int8(FREE), np.int8(IN), min(places, free))
    aimed = min(table.tau, k - max(0, places - free))
    mark_highest(gains, roles, np.int8(IN), np.int8(_AIMED_AT), aimed)
    bound, top, runner_up = total, 0.0, 0.0
    for item in range(len(status)):
        if roles[item] == IN:
            bound, top = bound + gains[item], max(top, gains[item])
        elif roles[item] == FREE:
            runner_up = max(runner_up, gains[item])
    # Gains above the highest survivor's count only as that much, since they are aimed at.
    slack = bound - (to_beat + table.step)
    for item in range(len(status)):
        if status[item] == FREE and slack >= 0:
            gain = min(gains[item], top)
            if roles[item] == FREE and min(last, top) - gain > slack:
                status[item] = OUT
            elif roles[item] != FREE and gain - min(runner_up, top) > slack:
                status[item] = IN
    return bound


@compiled
def _after_greedy_attack(
    benefits: np.ndarray, status: np.ndarray, count: int, state: np.ndarray
) -> None:
    """Fill `state` with that of the included items, less `count` removed greedily."""
    size, width = benefits.shape
    second, removed = np.empty(width), np.zeros(size, np.bool_)
    for number in range(count + 1):
        for target in range(width):
            state[target] = second[target] = 0.0
        for item in range(size):
            if status[item] == IN and not removed[item]:
                _raise_best_two(benefits[item], state, second)
        worst, most = -1, -1.0
        for item in range(size if number < count else 0):
            if status[item] == IN and not removed[item]:
                loss = _gain(benefits[item], second)  # only its own targets are above the second
                worst, most = (item, loss) if loss > most else (worst, most)
        removed[worst] = True


@compiled_sums
def _raise_best_two(row: np.ndarray, best: np.ndarray, second: np.ndarray) -> None:
    for target in range(len(row)):
        second[target] = max(second[target], min(best[target], row[target]))
        best[target] = max(best[target], row[target])


@compiled_sums
def _gain(row: np.ndarray, state: np.ndarray) -> float:
    gain = 0.0
    for target in range(len(row)):
        gain += max(row[target] - state[target], 0.0)
    return gain
