"""Branch and bound over the items, on a dense matrix [items, targets] on the host."""

from typing import NamedTuple, Self

import numpy as np

from gpupro.constraints.partial import FREE, IN, OUT, narrow
from gpupro.runtime import costs
from gpupro.runtime.compiling import Whole, compiled, copy_into, part_of_caller
from gpupro.solver.engines.matrix.exact.dense import (
    after_greedy_attack,
    dense_gain,
    total_of_best,
    weighted_total,
)
from gpupro.solver.engines.matrix.exact.node_bound import Node, Table, tighten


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
