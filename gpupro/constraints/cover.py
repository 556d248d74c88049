"""Quick ways to meet the lower limits. They may fail where a selection exists."""

import numpy as np

from gpupro.constraints.rules import Rows, Rules
from gpupro.core.compiling import Whole, compiled, compiled_in_place, span
from gpupro.core.effort import Effort

_MOST_ATTEMPTS = 200  # of the greedy cover. Later ones seldom succeed
_MOST_VISITS = 1e9  # of items and entries, by all attempts together: about a second
_PICKS_A_CALL = 64  # Ctrl-C acts only between compiled calls
_WEIGHT_GROWTH = 1.1  # for a row that an attempt left short. More would undo what it got right


def cheapest_completion(rules: Rules, picks: np.ndarray, is_free: np.ndarray) -> np.ndarray | None:
    """Fill each lower limit in turn with its cheapest items. None if that breaks a rule."""
    used = rules.used_by(picks)
    short_rows = np.flatnonzero(used < rules.lower)
    reserve = picks[:0]
    if len(short_rows):
        free = cheapest_first(rules, is_free)
        by_row, by_item = rules.by_row(free, picks), rules.by_item
        is_taken = np.zeros(len(free), dtype=bool)
        for row in short_rows[::-1]:  # the quotas before the size, since their items count for it
            for place in by_row.indices[by_row.offsets[row] : by_row.offsets[row + 1]]:
                if used[row] >= rules.lower[row]:
                    break
                item = free[place]
                entries = slice(by_item.offsets[item], by_item.offsets[item + 1])
                own_rows, amounts = by_item.indices[entries], by_item.amounts[entries]
                fits = (used[own_rows] + amounts <= rules.upper[own_rows]).all()
                if fits and not is_taken[place]:
                    used[own_rows] += amounts
                    is_taken[place] = True
        reserve = free[is_taken]
    return reserve if rules.allows(np.concatenate([picks, reserve])) else None


def cheapest_first(rules: Rules, is_free: np.ndarray) -> np.ndarray:
    """The free items, by rising share of the budgets."""
    free = np.flatnonzero(is_free)
    return free[np.argsort(rules.shares[free], kind="stable")]


def greedy_cover(
    rules: Rules, picks: np.ndarray, items: np.ndarray, effort: Effort
) -> np.ndarray | None:
    """Those of `items` with which `picks` meet the rules, or None if no attempt finds any.

    An attempt keeps taking the item that serves the most rows that are short, for its share of the
    budgets and the size. The rows that it leaves short weigh more in the next attempt.
    """
    by_row = rules.by_row(items, picks)
    by_item = Rows.of(rules.amounts[items], by_row.lower, by_row.upper)
    shares = rules.shares[items] + 1 / max(1, rules.most)
    weights = np.ones(len(by_row.lower))
    visits = 0
    for _ in range(_MOST_ATTEMPTS):
        used = np.zeros(len(weights))
        is_open = np.ones(len(items), dtype=bool)
        is_taken = np.zeros(len(items), dtype=bool)
        while _take_some(by_row, by_item, weights, shares, used, is_open, is_taken):
            pass
        if rules.allows(np.concatenate([picks, items[is_taken]])):
            return items[is_taken]
        weights[used < by_row.lower] *= _WEIGHT_GROWTH
        visits += len(items) * int(is_taken.sum()) + len(by_row.indices)
        if visits > _MOST_VISITS or effort.is_late:
            break
    return None


@compiled
def _take_some(
    by_row: Rows,
    by_item: Rows,
    weights: np.ndarray,
    shares: np.ndarray,
    used: np.ndarray,
    is_open: np.ndarray,
    is_taken: np.ndarray,
) -> bool:
    """Take the next few items of an attempt. Returns whether more may follow."""
    served = np.zeros(len(shares))  # the weight of the short rows that each item is in
    short_rows = np.zeros(len(shares), np.int64)  # their number, which has no rounding
    for row in range(len(used)):
        if used[row] < by_row.lower[row]:
            for entry in span(by_row.offsets, row):
                served[by_row.indices[entry]] += weights[row]
                short_rows[by_row.indices[entry]] += 1

    for _ in range(_PICKS_A_CALL):
        best, best_score = -1, -np.inf
        for item in range(len(shares)):
            score = served[item] / shares[item]
            if is_open[item] and short_rows[item] > 0 and score > best_score:
                is_open[item] = _fits(by_item, used, item)
                if is_open[item]:
                    best, best_score = item, score
        if best < 0:
            return False
        is_open[best], is_taken[best] = False, True
        for own in span(by_item.offsets, best):
            row = by_item.indices[own]
            was_short = used[row] < by_row.lower[row]
            used[row] += by_item.amounts[own]
            if was_short and used[row] >= by_row.lower[row]:
                for entry in span(by_row.offsets, row):
                    served[by_row.indices[entry]] -= weights[row]
                    short_rows[by_row.indices[entry]] -= 1
    return True


@compiled_in_place
def _fits(by_item: Rows, used: np.ndarray, item: Whole) -> bool:
    for entry in span(by_item.offsets, item):
        row = by_item.indices[entry]
        if used[row] + by_item.amounts[entry] > by_item.upper[row]:
            return False
    return True
