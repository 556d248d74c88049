"""Finding one selection that meets the rules, or saying why there is none."""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from gpupro.constraints.multipliers import improve_multipliers, penalties_at
from gpupro.constraints.program import Program
from gpupro.constraints.rules import Rows, Rules
from gpupro.core.compiling import Whole, compiled, compiled_in_place, span
from gpupro.core.effort import Effort
from gpupro.core.errors import DoesNotFitError, InputError

_LEAST_SECONDS = 1.0  # There is no result without a selection, so even a short limit allows this.
_SIZE_SWEEPS = 5  # More sweeps of the multipliers seldom lower the largest size by a whole item.
_SIZE_ROUNDING = 1e-6  # It keeps a bound of 2.9999999 items from becoming 2.

_MOST_ATTEMPTS = 200  # Later attempts of the greedy cover seldom succeed.
_MOST_VISITS = 1e9  # All attempts together visit so many items and entries in about a second.
_PICKS_A_CALL = 64  # Ctrl-C acts only between compiled calls.
_WEIGHT_GROWTH = 1.1  # More weight on a row left short would undo what the attempt got right.

_MOST_NAMED = 6  # A message that named more rules would be hard to read.
_MOST_PARTS = 16  # More rows than this are dropped from a message in parts, not one by one.
_MOST_ENTRIES = 1_000_000  # The linear programs that shorten one message have so many in all.

_Refutation = Callable[[Program, np.ndarray], bool]  # whether it shows that rows cannot be met


class UndecidedError(InputError):
    """No selection was found that meets the rules, and no proof that there is none."""


def completion(
    rules: Rules, include: np.ndarray, is_free: np.ndarray, effort: Effort | None = None
) -> np.ndarray:
    """Cheap free items with which `include` meets the rules.

    Only the deadline of `effort` counts, and none of its work is spent. Without a deadline, the
    search has a fixed size, so its result is repeatable.

    Raises:
        DoesNotFitError: It is proved that there are no such items.
        UndecidedError: The search has ended with neither such items nor that proof.
    """
    if (reserve := cheapest_completion(rules, include, is_free)) is not None:
        return reserve
    effort = (effort or Effort()).lasting(_LEAST_SECONDS)
    program = Program(rules, include, is_free, effort)
    rows = np.arange(len(rules.lower))
    among = "with the included items" if len(include) else "from the items allowed"
    if program.fails_simple_sums(rows):
        raise DoesNotFitError(_describe_conflict(program, among))

    def cover() -> np.ndarray | None:
        return greedy_cover(rules, include, program.items, effort)

    # A small program comes before the cover, because it is quick and finds cheaper items.
    if not program.is_small and (reserve := cover()) is not None:
        return reserve
    answer = program.solve(rows)
    if answer.solution is not None:
        return answer.solution
    if answer.is_impossible:
        raise DoesNotFitError(_describe_conflict(program, among))
    if program.is_small and (reserve := cover()) is not None:
        return reserve
    if answer.misses_by_tolerance:
        raise UndecidedError(
            f"the selections {among} that come nearest to meeting the constraints overspend by "
            "about a millionth of a budget: raise the budget a little, or round the costs"
        )
    more_time = "raise the time limit" if effort.is_timed else "give a long time limit"
    raise UndecidedError(
        f"no selection {among} was found that meets the constraints with k = {rules.most:,}, "
        f"though one may exist: raise k, relax a constraint, or {more_time}"
    )


def largest_size(rules: Rules, include: np.ndarray, is_free: np.ndarray) -> int:
    """No allowed selection has more items."""
    rows = rules.by_row(np.flatnonzero(is_free), include)
    worth = np.ones(is_free.sum())
    # With equal worths, a multiplier on the size would leave the quotas nothing to improve.
    rows.upper[rules.size_row] = rules.n
    multipliers = np.zeros(len(rows.lower))
    mattered = np.zeros(len(worth), dtype=bool)
    improve_multipliers(rows, worth, multipliers, np.int64(_SIZE_SWEEPS), mattered)
    penalties, limits = penalties_at(rows, multipliers, len(worth))
    most_free = limits + (worth - penalties).clip(min=0).sum()
    return min(rules.most, len(include) + int(most_free + _SIZE_ROUNDING))


def cheapest_completion(rules: Rules, picks: np.ndarray, is_free: np.ndarray) -> np.ndarray | None:
    """Fill each lower limit in turn with its cheapest items. None if that breaks a rule."""
    used = rules.used_by(picks)
    short_rows = np.flatnonzero(used < rules.lower)
    reserve = picks[:0]
    if len(short_rows):
        free = rules.cheapest_first(is_free)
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
                is_open[item] = _has_room(by_item, used, item)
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
def _has_room(by_item: Rows, used: np.ndarray, item: Whole) -> bool:
    for entry in span(by_item.offsets, item):
        row = by_item.indices[entry]
        if used[row] + by_item.amounts[entry] > by_item.upper[row]:
            return False
    return True


def _describe_conflict(program: Program, among: str) -> str:
    """The message for a program that has no solution. `among` says from which items."""
    rules = program.rules
    all_rows = np.arange(len(rules.lower))
    is_impossible = _quickest_proof(program, all_rows)
    rows = _without_needless(program, all_rows, is_impossible)

    names = rules.names()
    names[rules.size_row] = f"k = {rules.most:,}"
    if rules.size_row in rows and _needs_least_size(program, rows, is_impossible):
        tau = rules.least - 1
        need = f"more than tau = {tau} items" if tau else "one item"
        names[rules.size_row] = f"the need for {need}"
    named = [names[row] for row in rows[:_MOST_NAMED]]
    if len(rows) > _MOST_NAMED:
        named.append(f"{len(rows) - _MOST_NAMED:,} more quotas")
    if len(named) == 1:
        return f"no selection {among} meets {named[0]}: relax it"

    conflict = f"no selection {among} meets {', '.join(named[:-1])} and {named[-1]} together"
    needed = _items_for_quotas(program)
    if rules.size_row in rows and needed > rules.most:
        return f"{conflict}: the quotas need {needed:,} items or more, so raise k or relax them"
    return f"{conflict}: relax one of them"


def _quickest_proof(program: Program, all_rows: np.ndarray) -> _Refutation:
    """A large program gets weaker proofs. They may leave more rows in the message, never fewer."""
    if program.is_small:
        return lambda program, rows: program.solve(rows).is_impossible
    if program.fails_simple_sums(all_rows):
        return Program.fails_simple_sums
    programs_left = _MOST_ENTRIES // program.table.nnz

    def fails_in_fractions(program: Program, rows: np.ndarray) -> bool:
        nonlocal programs_left
        programs_left -= 1
        return programs_left >= 0 and program.fails_in_fractions(rows)

    return fails_in_fractions


def _without_needless(program: Program, rows: np.ndarray, is_impossible: _Refutation) -> np.ndarray:
    """Drop ever smaller parts of `rows`, wherever the rest still cannot be met."""
    part_size = len(rows)
    while part_size > 1 and (part_size > len(rows) // _MOST_PARTS or len(rows) <= _MOST_PARTS):
        part_size = math.ceil(part_size / 2)
        for part in np.split(rows, range(part_size, len(rows), part_size)):
            if program.effort.is_late:
                return rows
            rest = np.setdiff1d(rows, part)
            if len(rest) and is_impossible(program, rest):
                rows = rest
    return rows


def _needs_least_size(program: Program, rows: np.ndarray, is_impossible: _Refutation) -> bool:
    """Whether the conflict lies in the size's lower limit, and not in k."""
    size_row = program.rules.size_row
    if program.lower[size_row] <= 0:
        return False
    without_k = copy(program)
    without_k.upper = program.upper.copy()
    without_k.upper[size_row] = program.rules.n
    return is_impossible(without_k, rows)


def _items_for_quotas(program: Program) -> int:
    """No selection with fewer items, the included ones among them, meets the quotas."""
    rules = program.rules
    quota_rows = np.arange(len(rules.lower))[rules.quota_rows]
    included = rules.most - int(program.upper[rules.size_row])
    return included + math.ceil(program.least_use(rules.size_row, quota_rows))
