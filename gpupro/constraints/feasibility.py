"""Finding one selection that meets the rules, or saying why there is none."""

import numpy as np

from gpupro._errors import DoesNotFitError, InputError
from gpupro.constraints.conflicts import describe_conflict
from gpupro.constraints.cover import cheapest_completion, greedy_cover
from gpupro.constraints.prices import charges_at, improve_prices
from gpupro.constraints.program import Program
from gpupro.constraints.rules import Rules
from gpupro.runtime.effort import Effort

_LEAST_SECONDS = 1.0  # however short the time limit, since there is no result without a selection
_SIZE_SWEEPS = 5  # of the prices that bound the size. More seldom lower it by a whole item
_SIZE_ROUNDING = 1e-6  # keeps a bound of 2.9999999 items from becoming 2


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
        raise DoesNotFitError(describe_conflict(program, among))

    def cover() -> np.ndarray | None:
        return greedy_cover(rules, include, program.items, effort)

    # A small program comes before the cover, because it is quick and finds cheaper items.
    if not program.is_small and (reserve := cover()) is not None:
        return reserve
    answer = program.solve(rows)
    if answer.solution is not None:
        return answer.solution
    if answer.is_impossible:
        raise DoesNotFitError(describe_conflict(program, among))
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
    # With equal worths, a price on the size would leave the quotas nothing to improve.
    rows.upper[rules.size_row] = rules.n
    prices = np.zeros(len(rows.lower))
    mattered = np.zeros(len(worth), dtype=bool)
    improve_prices(rows, worth, prices, np.int64(_SIZE_SWEEPS), mattered)
    charges, limits = charges_at(rows, prices, len(worth))
    most_free = limits + (worth - charges).clip(min=0).sum()
    return min(rules.most, len(include) + int(most_free + _SIZE_ROUNDING))
