"""The constraints that users write: a budget, and quotas."""

import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from gpupro.core.display import format_value
from gpupro.core.errors import Indices, InputError, item_indices, real_number, whole_number
from gpupro.objectives.base import Objective
from gpupro.objectives.inputs.arrays import as_pandas
from gpupro.objectives.inputs.labelled import Grouping, as_sequence, is_keyed, plain, target_weights

Limits = int | Mapping[Any, int] | None


class Budget:
    """The picks may cost at most `limit` in all. The adversary ignores what they cost.

    Args:
        costs: Each item's cost, 0 or more: a sequence by position, or a dict or Series by label.
        limit: The most to spend.

    Both count as precisely as their dtype, so ten costs of 0.1 in float32 fit in a limit of 1.

    >>> import gpupro
    >>> f = gpupro.Coverage({"x": "abcd", "y": "abc", "z": "de"})
    >>> result = gpupro.greedy(f, None, constraints=gpupro.Budget({"x": 9, "y": 4, "z": 5}, 10))
    >>> result.labels, result.spent
    (['y', 'z'], [9.0])
    """

    def __init__(self, costs: Any, limit: float) -> None:
        self.limit = real_number("the budget's limit", plain(limit), 0)
        self.costs = costs if is_keyed(costs) else as_sequence(costs, "cost")
        self._costs_of(list(costs.keys()) if is_keyed(costs) else range(len(self.costs)))
        self._cost_precision = _precision_of(as_pandas(costs))
        self._limit_precision = _precision_of(limit)

    def __repr__(self) -> str:
        return f"Budget(limit={self.limit:g})"

    def __str__(self) -> str:
        return f"the budget of {format_value(self.limit)}"

    def _costs_of(self, labels: Sequence[Hashable]) -> np.ndarray:
        return target_weights(self.costs, labels, "item", "cost")

    def _lowest(self, costs: np.ndarray) -> np.ndarray:
        """The least that each cost can have been before it was rounded to its dtype."""
        return costs - _rounding_error(costs, self._cost_precision)

    @property
    def _highest_limit(self) -> float:
        """The most that the limit can have been before it was rounded to its dtype."""
        return self.limit + float(_rounding_error(np.array(self.limit), self._limit_precision))


class Quota:
    """How many picks may come from a group of items, before any loss. Quotas may overlap.

    Args:
        indices: The group's items, as indices even where the labels are integers.
        at_least: The fewest picks from them.
        at_most: The most picks from them.
        name: What results and errors call the group.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "efg", "h"])
    >>> result = gpupro.greedy(f, 2, constraints=gpupro.Quota([0, 1], at_most=1, name="north"))
    >>> result.indices, result.counts
    ([0, 2], {'north': 1})
    """

    def __init__(
        self,
        indices: Indices,
        at_least: int | None = None,
        at_most: int | None = None,
        *,
        name: Hashable = None,
    ) -> None:
        if at_least is None and at_most is None:
            raise InputError("a quota needs a limit: give at_least, at_most or both")
        self.name = name
        self.at_least = 0 if at_least is None else whole_number("at_least", at_least)
        self.at_most = None if at_most is None else whole_number("at_most", at_most)
        if self.at_most is not None and self.at_least > self.at_most:
            raise InputError(
                f"{self._title} asks for at least {self.at_least} and at most {self.at_most} "
                "items: lower at_least or raise at_most"
            )
        self._members = item_indices("the quota", indices, sys.maxsize, distinct=False)
        self._grouping: Grouping | None = None

    @classmethod
    def per_group(cls, groups: Any, at_least: Limits = None, at_most: Limits = None) -> list[Self]:
        """One quota for each group, named after it.

        Args:
            groups: Each item's group: a sequence by position, or a dict or Series by label. An
                item whose group is None or NaN is in no group.
            at_least: The fewest picks from each group, or a dict of them by group.
            at_most: The most picks from each group, or a dict of them by group.

        >>> import gpupro
        >>> quotas = gpupro.Quota.per_group(["cat", "cat", "dog"], at_least=1)
        >>> gpupro.greedy(gpupro.Coverage(["abcd", "efg", "h"]), 2, constraints=quotas).counts
        {'cat': 1, 'dog': 1}
        """
        if at_least is None and at_most is None:
            raise InputError("quotas need a limit: give at_least, at_most or both")
        grouping = Grouping(groups, if_overlapping="make one Quota(indices) for each")
        fewest = _limits(grouping, "at_least", at_least)
        most = _limits(grouping, "at_most", at_most)
        quotas = []
        for group, places in grouping.places.items():
            quotas.append(cls(places, fewest.get(group) or 0, most.get(group), name=group))
            quotas[-1]._grouping = grouping
        return quotas

    def __repr__(self) -> str:
        return f"Quota(name={self.name!r}, at_least={self.at_least}, at_most={self.at_most})"

    def _described(self, number: int) -> str:
        """`number` tells quotas apart that have no name."""
        limits = []
        if self.at_least > 0:
            limits.append(f"at least {self.at_least}")
        if self.at_most is not None:
            limits.append(f"at most {self.at_most}")
        title = f"quota {number}" if self.name is None else self._title
        return f"{title} ({' and '.join(limits)})"

    @property
    def _title(self) -> str:
        return "a quota" if self.name is None else f"the quota for {self.name!r}"

    def _items_of(self, f: Objective, known: dict[Any, np.ndarray]) -> np.ndarray:
        """`known` keeps each grouping's items, so that its labels are looked up only once."""
        if self._grouping is None:
            return item_indices(self._title, self._members, f.n)
        if self._grouping not in known:
            known[self._grouping] = self._grouping.entries_for(f.labels)
        return np.flatnonzero(np.isin(known[self._grouping], self._members))


def _limits(grouping: Grouping, name: str, limits: Any) -> dict[Hashable, int | None]:
    if not is_keyed(limits):
        return dict.fromkeys(grouping.places, limits)
    for group in limits.keys():  # noqa: SIM118 (a Series iterates over its values)
        if group not in grouping.places:
            raise InputError(
                f"{name} has a limit for {group!r}, but no item is in that group: "
                f"groups look like {next(iter(grouping.places))!r}"
            )
    return dict(limits.items())


Constraint = Budget | Quota
Constraints = Constraint | Iterable[Constraint | Iterable[Constraint]] | None


def listed(constraints: Any) -> list[Constraint]:
    """One constraint, or lists of them, as one flat list."""
    if constraints is None:
        return []
    if isinstance(constraints, Constraint):
        return [constraints]
    if isinstance(constraints, str | Mapping) or not isinstance(constraints, Iterable):
        raise InputError(
            f"constraints holds {constraints!r}: give a list of gpupro.Budget and gpupro.Quota"
        )
    return [constraint for entry in constraints for constraint in listed(entry)]


class _Precision(NamedTuple):
    """Of a floating-point type that is coarser than float64."""

    epsilon: float  # the gap between 1 and the next number
    smallest_normal: float  # under this the gaps stop shrinking


def _precision_of(numbers: Any) -> _Precision | None:
    """For one number, an array, a Series, a list or a dict. None means float64, or better."""
    dtypes = {getattr(numbers, "dtype", np.dtype(object))}
    if isinstance(numbers, Mapping):
        numbers = list(numbers.values())
    if dtypes == {np.dtype(object)} and np.iterable(numbers):
        dtypes = {getattr(number, "dtype", None) for number in numbers}
    return max(filter(None, map(_precision_of_dtype, dtypes)), default=None)


def _rounding_error(numbers: np.ndarray, precision: _Precision | None) -> np.ndarray:
    """How far each number may be from the one that was meant. Whole numbers count as exact."""
    if precision is None:
        return np.zeros_like(numbers)
    _, exponents = np.frexp(np.maximum(numbers, precision.smallest_normal))
    gaps = np.ldexp(precision.epsilon, exponents - 1)
    is_exact = (numbers == np.floor(numbers)) & (gaps <= 1)
    return np.where(is_exact, 0.0, gaps / 2)


def _precision_of_dtype(dtype: Any) -> _Precision | None:
    dtype = getattr(dtype, "numpy_dtype", dtype)  # of a nullable or an Arrow column in pandas
    limits: Any
    if isinstance(dtype, torch.dtype) and dtype.is_floating_point:
        limits = torch.finfo(dtype)
    elif isinstance(dtype, np.dtype) and dtype.kind == "f":
        limits = np.finfo(dtype)
    else:
        return None
    if limits.eps <= np.finfo(np.float64).eps:
        return None
    return _Precision(float(limits.eps), float(limits.smallest_normal))
