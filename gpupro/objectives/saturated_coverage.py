"""Saturated coverage."""

from typing import Any

import numpy as np

from gpupro.core.devices import Device
from gpupro.core.errors import InputError, real_number
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import SumObjective
from gpupro.objectives.inputs.amounts import Rounded, host_matrix, names_of, require_within
from gpupro.objectives.inputs.labelled import target_weights
from gpupro.ops.concave import CAPPED


class SaturatedCoverage(SumObjective):
    """f(S) = sum over targets t of weights[t] min(sum over i in S of similarity[i, t], cap[t]).

    A target's cap is `alpha` times the sum of its column. Once that is reached, only the other
    targets count (Lin and Bilmes 2011).

    Args:
        similarity: [items, targets], dense or sparse. None is negative.
        alpha: The share of its column at which a target is saturated: above 0, and at most 1.
            Well above k / n, no target saturates, and the items with the largest sums are picked.
        weights: What each target is worth, as for `FacilityLocation`.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> f = gpupro.SaturatedCoverage([[4, 0], [4, 0], [0, 2]], alpha=0.5)
    >>> f([0, 1]).item(), f([0, 2]).item()
    (4.0, 5.0)
    """

    def __init__(
        self,
        similarity: Any,
        alpha: float = 0.1,
        *,
        weights: Any = None,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        if not 0 < (alpha := real_number("alpha", alpha, 0)) <= 1:
            raise InputError(f"alpha is a share above 0 and at most 1, such as 0.1, not {alpha:g}")
        resources, name = Resources.of(similarity, device, memory, group), "the similarity"
        resources.ranks.require_same("alphas", alpha)
        with resources.ranks.together():
            matrix = host_matrix(similarity, name)
            cure = "a negative similarity makes a pick harmful, so clip them at 0 or shift them"
            require_within(matrix, name, np.inf, cure)
            labels, columns = names_of(similarity, matrix.shape, labels)
            weights = None if weights is None else target_weights(weights, columns)
            amounts = Rounded.of(matrix, name)
        caps = alpha * amounts.columns.totals
        super().__init__(amounts, CAPPED, resources, labels, weights=weights, caps=caps)
