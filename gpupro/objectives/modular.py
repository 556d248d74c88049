"""Items that are good in themselves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from gpupro.core.devices import Device
from gpupro.core.errors import InputError
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import MatrixObjective
from gpupro.objectives.inputs.arrays import labels_of, listed_labels
from gpupro.objectives.inputs.benefits import from_sparse
from gpupro.objectives.inputs.labelled import as_floats, as_sequence


class Modular(MatrixObjective):
    """f(S) = the sum of the scores of the items in S, such as their relevance or quality.

    Add it to another objective, as in `f + 0.1 * Modular(relevance)`. Each item is the only one to
    serve a target of its own, so the sum keeps a benefit matrix, with its fast attack and bound.

    Args:
        scores: A finite number of 0 or more for each item: a sequence, or a dict or Series whose
            keys label the items.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> topics = gpupro.Coverage(["ab", "ab", "c"])
    >>> gpupro.greedy(topics + 0.5 * gpupro.Modular([0, 1, 0]), 2).indices
    [1, 2]
    """

    def __init__(
        self,
        scores: Any,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(scores, device, memory, group)
        labels = labels_of(scores, labels)
        if isinstance(scores, Mapping):
            labels = list(scores) if labels is None else labels
            scores = list(scores.values())
        with resources.ranks.together():
            given = as_sequence(scores, "score")
            names = listed_labels(labels, len(given))
            matrix = _diagonal(_checked(given, names))
        super().__init__(*from_sparse(matrix, resources), resources, names)
        self._target_labels = names
        # These targets stand for nobody, so an explanation does not count them as served.
        self._target_weights = np.zeros(self.n)


def _checked(given: Any, labels: Sequence[Any]) -> np.ndarray:
    scores = as_floats(given)
    if len(scores) == 0:
        raise InputError("there are no scores: give one for each item")
    is_finite = np.isfinite(scores)
    if not is_finite.all():
        item = int(is_finite.argmin())
        raise InputError(
            f"item {labels[item]!r} has the score {given[item]}: give each item one finite "
            "number, and 0 to one that has no score"
        )
    lowest = int(scores.argmin())
    if scores[lowest] < 0:
        raise InputError(
            f"item {labels[lowest]!r} has the negative score {scores[lowest]:g}, but a pick must "
            "never lower the value. Subtract the lowest score from all (scores - scores.min()), "
            "which keeps the order of selections of one size, or clip them at 0"
        )
    return scores


def _diagonal(scores: np.ndarray) -> scipy.sparse.csr_array:
    positive = np.flatnonzero(scores)
    shape = len(scores), len(scores)
    return scipy.sparse.csr_array((scores[positive], (positive, positive)), shape)
