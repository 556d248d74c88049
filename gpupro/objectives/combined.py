"""Objectives that are made of others: weighted sums, and the mean value if picks fail by chance."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.core.arrays import RowNumbers
from gpupro.core.errors import InputError, real_number
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.coverage import Modular
from gpupro.objectives.forms.expected import ExpectedForm
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.weighted import form_of_sum

_WEIGHTS = (1e-100, 1e100)  # beyond them, the terms' units could leave float64's range


def shared_labels(terms: Sequence[Objective], combined: str) -> Sequence[Any] | None:
    """Refuse terms whose items differ. A term without labels takes the others'.

    `combined` says in the error what is being done to the terms, such as "added".
    """
    if len(sizes := {term.n for term in terms}) > 1:
        raise InputError(
            f"the objectives have {min(sizes):,} and {max(sizes):,} items: "
            f"only objectives on the same items can be {combined}"
        )
    no_labels = range(terms[0].n)
    given = [term._labels for term in terms if term._labels != no_labels]
    names = [labels for labels in given if not isinstance(labels, RowNumbers)]
    # A table's row numbers name its items only if another term has such numbers as labels.
    if names and set(names[0]).isdisjoint(no_labels):
        given = names
    for labels in given[1:]:
        for item, (first, other) in enumerate(zip(given[0], labels, strict=True)):
            if first != other:
                raise InputError(
                    f"item {item} is {first!r} in one objective and {other!r} in another: "
                    "give both the same items in the same order"
                )
    return next(iter(names or given), None)


class WeightedSum(Objective):
    """It holds its terms, and copies none of their data."""

    def __init__(self, weighted: Sequence[tuple[float, Objective]]) -> None:
        flat = [(weight * inner, term) for weight, f in weighted for inner, term in _terms_of(f)]
        terms = [term for _, term in flat]
        super().__init__(terms[0].n, labels=shared_labels(terms, "added"))
        self._weights, self._terms = [weight for weight, _ in flat], torch.nn.ModuleList(terms)
        for weight in filter(None, self._weights):
            if not _WEIGHTS[0] < weight < _WEIGHTS[1]:
                raise InputError(f"a weight of {weight:g} is too extreme: rescale the data instead")
        self._sample = next(filter(None, (term._sample for term in terms)), None)
        if self._form().matrix is not None:
            self._target_weights, self._target_labels = _joined_targets(self._weighted)

    @property
    def _weighted(self) -> list[tuple[float, Any]]:
        """The terms that count. No form can have a unit of 0, so without any it gives zeros."""
        pairs = [(weight, term) for weight, term in _terms_of(self) if weight]
        return pairs or [(1.0, Modular(np.zeros(self.n), device=self.device))]

    def _form(self) -> Form:
        return form_of_sum([(weight, term._form()) for weight, term in self._weighted])

    def _value_of_all(self) -> float:
        return sum(weight * term._value_of_all() for weight, term in self._weighted)

    def _whole_demand(self) -> float:
        return sum(weight * term._whole_demand() for weight, term in self._weighted)

    def _summary(self) -> dict[str, str]:
        terms = (f"{weight:g} x {type(term).__name__}" for weight, term in _terms_of(self))
        return super()._summary() | {"terms": " + ".join(terms)}


def _terms_of(f: Objective) -> list[tuple[float, Any]]:
    if isinstance(f, WeightedSum):
        return list(zip(f._weights, f._terms, strict=True))
    return [(1.0, f)]


def _joined_targets(weighted: list[tuple[float, Any]]) -> tuple[np.ndarray, Sequence[Any]]:
    """The terms' targets one after another, with weights that include the terms' own."""
    weights, labels = [], list[Any]()
    for weight, term in weighted:
        width = term._form().matrix.width
        own = term._target_weights
        weights.append(weight * (np.ones(width) if own is None else own))
        labels += range(width) if term._target_labels is None else list(term._target_labels)
    return np.concatenate(weights), labels


class Expected(Objective):
    """The mean value of `f` if each pick fails by the chance `failure`, independently.

    A target's j-th best pick serves it with the chance (1 - failure) failure^(j - 1). The value is
    exact, and not sampled. For `Siting` this is the reliability p-median problem (Snyder and Daskin
    2005): a mean distance stays a mean distance, and counts `unserved` where every pick fails.

    Args:
        f: An objective with a benefit matrix, such as `Siting`, `DomSet` or `FacilityLocation`.
        failure: The chance that a pick fails, from 0 to under 1.

    >>> import gpupro
    >>> f = gpupro.Expected(gpupro.Coverage(["abcd", "abcd", "e"]), failure=0.5)
    >>> f([0]).item(), f([0, 1]).item(), gpupro.select(f, 2, 0).indices
    (2.0, 3.0, [0, 1])
    """

    def __init__(self, f: Objective, failure: float) -> None:
        if form_of(f).matrix is None:
            raise InputError(
                f"Expected needs an objective with a benefit matrix, which {type(f).__name__} "
                "lacks: use tau to plan for its losses. In a WorstOf, make each term Expected"
            )
        super().__init__(f.n, labels=f._labels)
        self.failure = real_number("failure", failure, 0)
        if self.failure >= 1:
            raise InputError(f"failure is a chance under 1, not {failure:g}: 5% is 0.05")
        self.f = f
        self.units = f.units
        self._travel, self._sample = f._travel, f._sample
        self._target_weights, self._target_labels = f._target_weights, f._target_labels

    def _form(self) -> Form:
        matrix = self.f._form().matrix
        assert matrix is not None
        return ExpectedForm(matrix, self.failure)

    def _multilinear(self, chances: Tensor) -> Tensor:
        """An item serves if it is in, and does not fail."""
        return self.f._multilinear(chances * (1 - self.failure))

    def _value_of_all(self) -> float:
        return math.nan if math.isnan(self.f._value_of_all()) else super()._value_of_all()

    def _whole_demand(self) -> float:
        return self.f._whole_demand()

    def _summary(self) -> dict[str, str]:
        chance = f"each pick fails with the chance {self.failure:g}"
        return super()._summary() | {"mean of": f"{type(self.f).__name__}, if {chance}"}
