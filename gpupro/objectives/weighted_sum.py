"""What `f + g` and `0.5 * f` make."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro._errors import InputError
from gpupro.objectives.base import Objective
from gpupro.objectives.contract.oracle import Oracle
from gpupro.objectives.contract.weighted_oracles import oracle_of_sum
from gpupro.objectives.modular import Modular
from gpupro.objectives.shared_labels import shared_labels

_WEIGHTS = (1e-100, 1e100)  # beyond them, the terms' units could leave float64's range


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
        if self._oracle().matrix is not None:
            self._target_weights, self._target_labels = _joined_targets(self._weighted)

    def evaluate(self, sets: Tensor) -> Tensor:
        return self(sets)

    @property
    def _weighted(self) -> list[tuple[float, Any]]:
        """The terms that count. No oracle can have a unit of 0, so without any it gives zeros."""
        pairs = [(weight, term) for weight, term in _terms_of(self) if weight]
        return pairs or [(1.0, Modular(np.zeros(self.n), device=self.device))]

    def _oracle(self) -> Oracle:
        return oracle_of_sum([(weight, term._oracle()) for weight, term in self._weighted])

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
        width = term._oracle().matrix.width
        own = term._target_weights
        weights.append(weight * (np.ones(width) if own is None else own))
        labels += range(width) if term._target_labels is None else list(term._target_labels)
    return np.concatenate(weights), labels
