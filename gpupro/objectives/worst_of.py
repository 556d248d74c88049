"""The least of several objectives: the worst scenario, or the group that is served worst."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from gpupro._errors import InputError
from gpupro._units import Units
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.objectives.per_group import per_group
from gpupro.objectives.shared_labels import shared_labels

# With more groups than this, greedy starts on the undivided objective, which is much quicker.
_MOST_TERMS_SUMMED = 12


class WorstOf(Objective):
    """The least of the terms' values: equation (3) of the paper.

    The adversary chooses the term and the removals together. It is not submodular, so use it with
    `select`, `saturate`, `certify`, `fewest`, `upper_bound` and the adversaries. A result's `terms`
    has every term's figure, and its `worst_term` names the worst.

    Args:
        terms: Objectives on the same items, as a list, or as a dict by name. Scale them so that
            their values compare, as in `f / 2`.

    >>> import gpupro
    >>> dry, wet = gpupro.Coverage(["abc", "ab", "d"]), gpupro.Coverage(["", "a", "bcd"])
    >>> result = gpupro.select(gpupro.WorstOf({"dry": dry, "wet": wet}), 2, 0)
    >>> result.value, result.terms
    (3.0, {'dry': 4.0, 'wet': 3.0})
    """

    def __init__(self, terms: Iterable[Objective] | Mapping[Hashable, Objective]) -> None:
        named = _named(terms)
        objectives = list(named.values())
        super().__init__(objectives[0].n, labels=shared_labels(objectives, "compared"))
        self._names = list(named)
        self._target_groups: np.ndarray | None = None  # the number of each target's term, or -1
        self._terms = torch.nn.ModuleList(objectives)
        self._shifts = [0.0] * len(objectives)
        self._whole: list[Objective] = []  # whose targets the terms divide. A list is no submodule
        self._sample = next(filter(None, (term._sample for term in objectives)), None)
        is_alike = all(term.units == objectives[0].units for term in objectives)
        self.units = objectives[0].units if is_alike else Units()

    @classmethod
    def per_group(cls, f: Objective, groups: Any) -> Self:
        """What the group of targets gets that is served worst.

        A group counts the share that it gets of its whole demand. For a mean distance, it counts
        its own mean distance.

        Args:
            f: An objective with a benefit matrix, or `Expected` of one.
            groups: Each target's group: a sequence by position, or a dict or Series by label. A
                target whose group is None or NaN is in no group. For `Influence`, they are groups
                of people.

        >>> import gpupro
        >>> f = gpupro.Coverage(["abc", "ad", "e"])
        >>> groups = {"a": "north", "b": "north", "c": "north", "d": "south", "e": "south"}
        >>> gpupro.select(gpupro.WorstOf.per_group(f, groups), 1, 0).terms
        {'north': 0.3333333333333333, 'south': 0.5}
        """
        oracle_of(f)
        divided = per_group(f, groups)
        worst = cls(divided.terms)
        worst._shifts, worst.units = divided.shifts, divided.units
        worst._whole = [f]
        worst._travel, worst._sample = f._travel, f._sample
        worst._target_groups = divided.group_of_target
        return worst

    def evaluate(self, sets: Tensor) -> Tensor:
        return self(sets)

    def _oracle(self) -> LeastOracle:
        oracles = [term._oracle() for term in self._objectives]
        is_many = self._whole and len(oracles) > _MOST_TERMS_SUMMED
        return LeastOracle(oracles, self._shifts, self._whole[0]._oracle() if is_many else None)

    def _value_of_all(self) -> float:
        pairs = zip(self._objectives, self._shifts, strict=True)
        return float(np.min([term._value_of_all() + shift for term, shift in pairs]))

    def _whole_demand(self) -> float:
        if self._whole and self.units.is_distance:
            return self._whole[0]._whole_demand()  # which refuses
        return float(np.min([term._whole_demand() for term in self._objectives]))

    def _term_values(self, indices: np.ndarray) -> dict[Hashable, float]:
        oracle = self._oracle()
        values = oracle.values_by_term([indices])[:, 0] * oracle.unit
        return dict(zip(self._names, values.tolist(), strict=True))

    @property
    def _objectives(self) -> list[Any]:
        return list(self._terms)

    def _summary(self) -> dict[str, str]:
        return super()._summary() | {"the least of": f"{len(self._names):,} terms"}


def _named(terms: Any) -> dict[Hashable, Objective]:
    if isinstance(terms, Objective) or not isinstance(terms, Iterable):
        raise InputError("WorstOf takes a list or a dict of objectives, as in WorstOf([f, g])")
    named = dict(terms) if isinstance(terms, Mapping) else dict(enumerate(terms))
    if not named:
        raise InputError("WorstOf needs at least one objective")
    for name, term in named.items():
        if isinstance(oracle_of(term), LeastOracle):
            raise InputError(f"the term {name!r} is itself a WorstOf: list all terms in one")
    return named
