"""Feature-based selection."""

from typing import Any, Literal

import numpy as np

from gpupro.core.devices import Device
from gpupro.core.errors import InputError
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import SumObjective
from gpupro.objectives.inputs.amounts import Rounded, host_matrix, names_of, require_within
from gpupro.objectives.inputs.labelled import target_weights
from gpupro.ops.concave import LOG, ROOT


class FeatureBased(SumObjective):
    """f(S) = sum over features t of weights[t] g(sum over i in S of x[i, t]).

    More of a feature is worth less the more there is of it already, so the picks spread over all
    the features. No similarities between items are needed.

    Args:
        x: [items, features], dense or sparse, such as word counts or pixels. None is negative.
        concave: g is the square root for "sqrt", and log(1 + .) for "log".
        weights: What each feature is worth, 1 by default: a sequence, or a dict or Series keyed by
            the column names.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the features.

    >>> import gpupro
    >>> f = gpupro.FeatureBased([[9, 0], [7, 0], [0, 4]])
    >>> f([0, 1]).item(), gpupro.greedy(f, 2).indices
    (4.0, [0, 2])
    """

    def __init__(
        self,
        x: Any,
        concave: Literal["sqrt", "log"] = "sqrt",
        weights: Any = None,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        if not isinstance(concave, str) or concave not in ("sqrt", "log"):
            raise InputError(f'concave must be "sqrt" or "log", not {concave!r}')
        resources = Resources.of(x, device, memory, group)
        with resources.ranks.together():
            matrix = host_matrix(x, "x")
            cure = (
                "features are amounts, which cannot be negative. Shift or clip them, or use "
                "FacilityLocation.from_vectors (--objective facility-location) for embeddings"
            )
            require_within(matrix, "x", np.inf, cure)
            labels, columns = names_of(x, matrix.shape, labels)
            weights = None if weights is None else target_weights(weights, columns, "feature")
            amounts = Rounded.of(matrix, "x")
        kind = ROOT if concave == "sqrt" else LOG
        super().__init__(amounts, kind, resources, labels, weights=weights)
