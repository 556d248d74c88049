"""All that limits a selection, as linear rows: lower <= the sum of its items' amounts <= upper.

Every array with one entry for each row has them in this order, which `Rules` names:

| rows          | an item's amount                        | limits                      |
|---------------|-----------------------------------------|-----------------------------|
| `budget_rows` | its cost, scaled so the limit is near 1 | 0, and the budget's limit   |
| `size_row`    | 1                                       | `least` and `most`          |
| `quota_rows`  | 1 if it is in the group, and else 0     | `at_least` and `at_most`    |

Budgets and quotas each keep the order in which they were given. Every sum within a limit is exact.
"""

import math
import zlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from gpupro.constraints.kinds import Budget, Constraints, Quota, listed
from gpupro.core.compiling import compiled, compiled_in_place, span
from gpupro.objectives.base import Objective

_COST_BITS = 50  # Float64 has 53, so sums of up to eight times a limit are exact.
_LEAST_SHARE = 1e-9  # With this share of the budgets, even a free item has a gain per cost.


class Rows(NamedTuple):
    """A sparse table of amounts for compiled loops, by row or by item, with the rows' limits."""

    offsets: np.ndarray
    indices: np.ndarray
    amounts: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, table: scipy.sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> "Rows":
        return cls(
            table.indptr.astype(np.int64), table.indices.astype(np.int64), table.data, lower, upper
        )

    def without_entries(self, row: int) -> "Rows":
        entries = slice(self.offsets[row], self.offsets[row + 1])
        offsets = self.offsets.copy()
        offsets[row + 1 :] -= entries.stop - entries.start
        indices = np.delete(self.indices, entries)
        amounts = np.delete(self.amounts, entries)
        return Rows(offsets, indices, amounts, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Rules:
    """Selections of `least` to `most` of n items. With no other row, algorithms take `most`."""

    n: int
    least: int
    most: int
    budgets: list[tuple[Budget, np.ndarray]] = field(default_factory=list)  # with their costs
    quotas: list[tuple[Quota, np.ndarray]] = field(default_factory=list)  # with their items

    @classmethod
    def of(cls, f: Objective, constraints: Constraints) -> Self:
        """The rules of `constraints` alone, for selections of any size."""
        given, known = listed(constraints), dict[Any, np.ndarray]()
        budgets = [(c, c._costs_of(f._labels)) for c in given if isinstance(c, Budget)]
        quotas = [(c, c._items_of(f, known)) for c in given if isinstance(c, Quota)]
        return cls(f.n, 0, f.n, budgets, quotas)

    @property
    def is_size_only(self) -> bool:
        return not (self.budgets or self.quotas)

    @property
    def budget_rows(self) -> slice:
        return slice(0, self.size_row)

    @property
    def size_row(self) -> int:
        return len(self.budgets)

    @property
    def quota_rows(self) -> slice:
        return slice(self.size_row + 1, None)

    @cached_property
    def amounts(self) -> scipy.sparse.csr_array:
        """[items, rows]"""
        everything = np.arange(self.n)
        rows = [(everything, _scaled_costs(budget, costs)) for budget, costs in self.budgets]
        rows.append((everything, np.ones(self.n)))
        rows.extend((items, np.ones(len(items))) for _, items in self.quotas)
        items, amounts = zip(*rows, strict=True)
        offsets = np.cumsum([0, *map(len, items)])
        columns = np.concatenate(amounts), np.concatenate(items), offsets
        table = scipy.sparse.csc_array(columns, (self.n, len(rows))).tocsr()
        table.eliminate_zeros()
        return table

    @cached_property
    def lower(self) -> np.ndarray:
        budgets = [0 for _ in self.budgets]
        quotas = [quota.at_least for quota, _ in self.quotas]
        return np.array([*budgets, self.least, *quotas], dtype=np.float64)

    @cached_property
    def upper(self) -> np.ndarray:
        budgets = [_scaled_limit(budget) for budget, _ in self.budgets]
        quotas = [self.n if quota.at_most is None else quota.at_most for quota, _ in self.quotas]
        return np.array([*budgets, self.most, *quotas], dtype=np.float64)

    @cached_property
    def by_item(self) -> Rows:
        return Rows.of(self.amounts, self.lower, self.upper)

    def by_row(self, items: np.ndarray, taken: np.ndarray) -> Rows:
        """On `items` alone, with the limits that remain once the items `taken` are in."""
        used = self.used_by(taken)
        return Rows.of(self.amounts[items].T.tocsr(), self.lower - used, self.upper - used)

    def used_by(self, items: np.ndarray) -> np.ndarray:
        """[rows]"""
        return _summed_amounts(self.by_item, np.asarray(items, dtype=np.int64))

    def allows(self, items: np.ndarray) -> bool:
        used = self.used_by(items)
        return bool(((self.lower <= used) & (used <= self.upper)).all())

    def allows_each(self, sets: np.ndarray) -> np.ndarray:
        """For sets [count, size], which must be among few items."""
        items, places = np.unique(sets, return_inverse=True)
        used = self.amounts[items].toarray()[places.reshape(sets.shape)].sum(1)
        return ((self.lower <= used) & (used <= self.upper)).all(1)

    def has_room_for(self, members: np.ndarray) -> np.ndarray:
        """[items]: whether each could join `members` within the upper limits."""
        return _fit_in(self.by_item, self.upper - self.used_by(members))

    def allows_swaps(self, members: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """[members, candidates]: whether the candidate may take the member's place."""
        used = self.used_by(members)
        is_allowed = np.ones((len(members), len(candidates)), bool)
        for row, costs in enumerate(self._costs):
            room = self.upper[row] - used[row] + costs[members]
            is_allowed &= costs[candidates] <= room[:, None]
        if self.quotas:
            _keep_quotas(self._in_quotas, used[self.quota_rows], members, candidates, is_allowed)
        return is_allowed

    @cached_property
    def shares(self) -> np.ndarray:
        """[items]: the share of each budget that an item takes, summed. It is always above 0."""
        shares = np.full(self.n, _LEAST_SHARE)
        for costs, limit in zip(self._costs, self.upper[self.budget_rows], strict=True):
            shares += costs / limit
        return shares

    @cached_property
    def whole_costs(self) -> np.ndarray:
        """[items]: as `shares`, on a scale where sums are exact. Without a budget, all are 0."""
        limits = self.upper[self.budget_rows]
        weighted = self._costs * (limits.max(initial=0) / limits)[:, None]
        return np.ldexp(weighted.sum(0), _COST_BITS).astype(np.int64)

    def cheapest_first(self, is_free: np.ndarray) -> np.ndarray:
        """The free items, by rising share of the budgets."""
        free = np.flatnonzero(is_free)
        return free[np.argsort(self.shares[free], kind="stable")]

    def checksum(self) -> int:
        """Equal on ranks that were given the same constraints."""
        if self.is_size_only:
            return 0
        return zlib.crc32(b"".join(part.tobytes() for part in self.by_item))

    def names(self) -> list[str]:
        """What an error calls each row."""
        quotas = [quota._described(number) for number, (quota, _) in enumerate(self.quotas, 1)]
        return [*(str(budget) for budget, _ in self.budgets), "the size", *quotas]

    def report(self, items: np.ndarray) -> dict[str, Any]:
        """The fields in which a `Selection` says what it spent, and has of each group."""
        if self.is_size_only:
            return {"spent": None, "counts": None}
        used = self.used_by(items)
        spent = []
        for row, (budget, costs) in enumerate(self.budgets):
            total = math.fsum(costs[items])
            is_met = used[row] <= self.upper[row]  # then only rounding can put the total over it
            spent.append(min(total, budget.limit) if is_met else total)
        counts: dict[Hashable, int] = {}
        for number, (quota, _) in enumerate(self.quotas, 1):
            name = f"quota {number}" if quota.name is None else quota.name
            if name in counts:
                name = f"{name} (quota {number})"
            counts[name] = int(used[self.size_row + number])
        return {"spent": spent or None, "counts": counts or None}

    @cached_property
    def _costs(self) -> np.ndarray:
        """[budgets, items]"""
        return self.amounts[:, self.budget_rows].T.toarray()

    @cached_property
    def _in_quotas(self) -> Rows:
        """`by_item`, for the quotas alone."""
        rows = self.quota_rows
        return Rows.of(self.amounts[:, rows], self.lower[rows], self.upper[rows])


def _scaled_costs(budget: Budget, costs: np.ndarray) -> np.ndarray:
    """On a scale where the limit is about 1, as whole multiples of one tiny step.

    Costs are rounded down and the limit up, so that 0.1 and 0.2 fit in 0.3.
    """
    limit = budget._highest_limit
    if limit == 0:
        return np.where(costs > 0, 2 * _scaled_limit(budget), 0.0)
    # All costs over the limit are alike in that they never fit, and huge ones would overflow.
    capped = np.minimum(budget._lowest(costs), 2 * limit)
    steps = np.floor(np.ldexp(capped, _exponent_of_steps(limit)))
    return np.ldexp(steps, -_COST_BITS)


def _scaled_limit(budget: Budget) -> float:
    limit = budget._highest_limit
    if limit == 0:
        return 1.0
    steps = math.floor(math.ldexp(limit, _exponent_of_steps(limit))) + 1
    return math.ldexp(steps, -_COST_BITS)


def _exponent_of_steps(limit: float) -> int:
    """A cost times 2 to this power is its number of steps."""
    return _COST_BITS - math.frexp(limit)[1]


@compiled
def _summed_amounts(by_item: Rows, items: np.ndarray) -> np.ndarray:
    """[rows]: what `items` use of each."""
    used = np.zeros(len(by_item.lower))
    for item in items:
        for entry in span(by_item.offsets, item):
            used[by_item.indices[entry]] += by_item.amounts[entry]
    return used


@compiled
def _fit_in(by_item: Rows, room: np.ndarray) -> np.ndarray:
    """[items]: whether each, by itself, fits in the `room` of every row."""
    fits = np.ones(len(by_item.offsets) - 1, np.bool_)
    for item in range(len(fits)):
        for entry in span(by_item.offsets, item):
            fits[item] &= by_item.amounts[entry] <= room[by_item.indices[entry]]
    return fits


@compiled_in_place
def _keep_quotas(
    by_item: Rows,
    counts: np.ndarray,
    members: np.ndarray,
    candidates: np.ndarray,
    is_allowed: np.ndarray,
) -> None:
    """Unmark the swaps that break a quota. The members have `counts` of each."""
    offsets, quotas, _, lower, upper = by_item
    for place in range(len(members)):
        short = 0  # quotas that fall under their lower limits without the member
        for entry in span(offsets, members[place]):
            quota = quotas[entry]
            counts[quota] -= 1
            if counts[quota] < lower[quota]:
                short += 1
        for number in range(len(candidates)):
            restored = 0
            for entry in span(offsets, candidates[number]):
                quota = quotas[entry]
                is_allowed[place, number] &= counts[quota] < upper[quota]
                if counts[quota] < lower[quota]:
                    restored += 1
            is_allowed[place, number] &= restored == short
        for entry in span(offsets, members[place]):
            counts[quotas[entry]] += 1
