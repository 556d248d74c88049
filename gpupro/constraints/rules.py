"""All that limits a selection, as linear rows: lower <= the sum of its items' amounts <= upper.

The rows are the budgets, then the size, then the quotas. Every sum within a limit is exact.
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
from gpupro.objectives.base import Objective
from gpupro.runtime.compiling import compiled, compiled_in_place, span

_COST_BITS = 50
_LEAST_SHARE = 1e-9  # of the budgets, for an item that costs nothing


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
        entries = slice(*self.offsets[row : row + 2])
        offsets = self.offsets.copy()
        offsets[row + 1 :] -= entries.stop - entries.start
        indices, amounts = np.delete(self.indices, entries), np.delete(self.amounts, entries)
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

    @cached_property
    def amounts(self) -> scipy.sparse.csr_array:
        """[items, rows]"""
        everything = np.arange(self.n)
        amounts = [_in_steps(costs, budget.limit)[0] for budget, costs in self.budgets]
        amounts += [np.ones(self.n), *(np.ones(len(items)) for _, items in self.quotas)]
        items = [everything] * (len(self.budgets) + 1) + [items for _, items in self.quotas]
        offsets = np.cumsum([0, *map(len, items)])
        columns = np.concatenate(amounts), np.concatenate(items), offsets
        table = scipy.sparse.csc_array(columns, (self.n, len(items))).tocsr()
        table.eliminate_zeros()
        return table

    @cached_property
    def lower(self) -> np.ndarray:
        quotas = [quota.at_least for quota, _ in self.quotas]
        return np.array([0.0] * len(self.budgets) + [self.least, *quotas], dtype=np.float64)

    @cached_property
    def upper(self) -> np.ndarray:
        budgets = [_in_steps(np.zeros(0), budget.limit)[1] for budget, _ in self.budgets]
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
        return _summed_rows(self.by_item, np.asarray(items, dtype=np.int64))

    def allows(self, items: np.ndarray) -> bool:
        used = self.used_by(items)
        return bool(((self.lower <= used) & (used <= self.upper)).all())

    def allows_each(self, sets: np.ndarray) -> np.ndarray:
        """For sets [count, size], which must be among few items."""
        items, places = np.unique(sets, return_inverse=True)
        used = self.amounts[items].toarray()[places.reshape(sets.shape)].sum(1)
        return ((self.lower <= used) & (used <= self.upper)).all(1)

    def may_replace_any(self, members: np.ndarray, may_leave: np.ndarray) -> np.ndarray:
        """[items]: False for those that could take no place among `may_leave`, even the dearest."""
        if self.is_size_only or not may_leave.any():
            return np.ones(self.n, dtype=bool)
        freed = self.amounts[members[may_leave]].max(0).toarray().ravel()
        return _fit_in(self.by_item, self.upper - self.used_by(members) + freed)

    def has_room_for(self, members: np.ndarray) -> np.ndarray:
        """[items]: whether each could join `members` within the upper limits."""
        return _fit_in(self.by_item, self.upper - self.used_by(members))

    def allows_swaps(self, members: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """[members, candidates]: whether the candidate may take the member's place."""
        used, is_allowed = self.used_by(members), np.ones((len(members), len(candidates)), bool)
        for row, costs in enumerate(self._costs):
            room = self.upper[row] - used[row] + costs[members]
            is_allowed &= costs[candidates] <= room[:, None]
        if self.quotas:
            _keep_quotas(
                self._in_quotas, used[len(self.budgets) + 1 :], members, candidates, is_allowed
            )
        return is_allowed

    @cached_property
    def shares(self) -> np.ndarray:
        """[items]: the share of the budgets that each takes, which is always above 0."""
        rows = zip(self._costs, self.upper, strict=False)
        return sum((costs / limit for costs, limit in rows), np.full(self.n, _LEAST_SHARE))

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
        counts: dict[Hashable, int] = {}
        used = self.used_by(items)[len(self.budgets) + 1 :] if self.quotas else items[:0]
        for number, ((quota, _), count) in enumerate(zip(self.quotas, used, strict=True), 1):
            name = f"quota {number}" if quota.name is None else quota.name
            counts[f"{name} (quota {number})" if name in counts else name] = int(count)
        spent = [math.fsum(costs[items]) for _, costs in self.budgets]
        return {"spent": spent or None, "counts": counts or None}

    @cached_property
    def _costs(self) -> np.ndarray:
        """[budgets, items]"""
        return self.amounts[:, : len(self.budgets)].T.toarray()

    @cached_property
    def _in_quotas(self) -> Rows:
        """`by_item`, for the quotas alone."""
        rows = slice(len(self.budgets) + 1, None)
        return Rows.of(self.amounts[:, rows], self.lower[rows], self.upper[rows])


@compiled
def _summed_rows(by_item: Rows, items: np.ndarray) -> np.ndarray:
    used = np.zeros(len(by_item.lower))
    for item in items:
        for entry in span(by_item.offsets, item):
            used[by_item.indices[entry]] += by_item.amounts[entry]
    return used


@compiled
def _fit_in(by_item: Rows, room: np.ndarray) -> np.ndarray:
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
            counts[quotas[entry]] -= 1
            short += counts[quotas[entry]] < lower[quotas[entry]]
        for number in range(len(candidates)):
            restored = 0
            for entry in span(offsets, candidates[number]):
                is_allowed[place, number] &= counts[quotas[entry]] < upper[quotas[entry]]
                restored += counts[quotas[entry]] < lower[quotas[entry]]
            is_allowed[place, number] &= restored == short
        for entry in span(offsets, members[place]):
            counts[quotas[entry]] += 1


def _in_steps(costs: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
    """Costs and limit on a scale where the limit is about 1, as multiples of one tiny step.

    Costs are rounded down and the limit up, so that 0.1 and 0.2 fit in 0.3.
    """
    step = 2.0**-_COST_BITS
    if limit == 0:
        return np.where(costs > 0, 2.0, 0.0), 1.0
    exponent = _COST_BITS - math.frexp(limit)[1]
    steps = np.floor(np.ldexp(np.minimum(costs, 2 * limit), exponent))
    return steps * step, (math.floor(math.ldexp(limit, exponent)) + 1) * step
