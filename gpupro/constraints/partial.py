"""What the rules imply for a selection of which some items are in, some out, and the rest free."""

from typing import NamedTuple

import numpy as np

from gpupro.constraints.rules import Rules
from gpupro.runtime.compiling import compiled

OUT, FREE, IN = -1, 0, 1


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


@compiled
def narrow(rules: SmallRules, status: np.ndarray) -> int:
    """Mark OUT the free items that no longer fit.

    Returns the most items that an allowed selection can have, or -1 if it is seen that none exists.
    """
    amounts, orders, lower, upper = rules
    used = np.zeros(len(lower))
    inside = 0
    for item in range(len(status)):
        if status[item] == IN:
            inside += 1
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
    return inside + places if needed <= places else -1
