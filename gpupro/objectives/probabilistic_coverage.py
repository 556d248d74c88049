"""Probabilistic set cover."""

from typing import Any

import numpy as np

from gpupro.core.devices import Device
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import SumObjective
from gpupro.objectives.inputs.amounts import Rounded, host_matrix, names_of, require_within
from gpupro.objectives.inputs.arrays import with_entries
from gpupro.objectives.inputs.labelled import target_weights
from gpupro.ops.concave import CERTAIN, CHANCE


class ProbabilisticCoverage(SumObjective):
    """f(S) = sum over targets t of weights[t] (1 - product over i in S of (1 - chances[i, t])).

    That is the expected weight covered, if the items cover a target independently of each other.

    Args:
        chances: [items, targets], dense or sparse: each from 0 to 1.
        weights: What each target is worth, as for `FacilityLocation`.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> f = gpupro.ProbabilisticCoverage([[0.5, 0], [0.5, 1]])
    >>> round(f([0, 1]).item(), 9)
    1.75
    """

    def __init__(
        self,
        chances: Any,
        weights: Any = None,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources, name = Resources.of(chances, device, memory, group), "the chances"
        with resources.ranks.together():
            matrix = host_matrix(chances, name)
            require_within(matrix, name, 1, "a chance is from 0 to 1, so divide percentages by 100")
            labels, columns = names_of(chances, matrix.shape, labels)
            weights = None if weights is None else target_weights(weights, columns)
            if isinstance(matrix, np.ndarray):
                amounts = Rounded.of(_as_amounts(matrix), name)
            else:
                amounts = Rounded.of(with_entries(matrix, _as_amounts(matrix.data)), name)
        super().__init__(amounts, CHANCE, resources, labels, weights=weights)
        self._demand = float(matrix.shape[1] if weights is None else weights.sum())

    def _whole_demand(self) -> float:
        return self._demand


def _as_amounts(chances: np.ndarray) -> np.ndarray:
    """-log(1 - p), which turns the product into a sum, with g(z) = 1 - exp(-z)."""
    amounts = np.negative(chances, dtype=np.float64)
    with np.errstate(divide="ignore"):
        np.log1p(amounts, out=amounts)
    return np.minimum(np.negative(amounts, out=amounts), CERTAIN, out=amounts)
