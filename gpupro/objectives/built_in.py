"""The bases of the built-in objectives: those with benefits, and those with amounts."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import explaining_shortages, memory_limit, require_memory, to_host
from gpupro.core.errors import InputError
from gpupro.core.memory import format_bytes
from gpupro.core.ranks import Resources
from gpupro.core.threads import own_threads
from gpupro.matrix.amounts import AmountMatrix
from gpupro.matrix.base import Screen, Sharded, Storage, units_per_value
from gpupro.matrix.choice import BYTES_PER_ITEM, workspace_of
from gpupro.objectives.base import Labels, Objective
from gpupro.objectives.forms.stored_matrix import MatrixForm, Scale
from gpupro.objectives.forms.sums import SumFacts, SumForm
from gpupro.objectives.inputs.amounts import Rounded, bytes_of
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.concave import rises


class BuiltIn(Objective):
    """A subclass answers through a form of its own, and so needs no hooks."""

    def __init__(self, n: int, resources: Resources, labels: Labels) -> None:
        super().__init__(n, labels=labels)
        self._ranks = resources.ranks
        self._memory_asked = resources.memory_asked
        self.register_buffer("_anchor", torch.empty(0, device=resources.device), persistent=False)

    def evaluate(self, sets: Tensor) -> Tensor:
        return self(sets)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """After `.to(device)`, collectives use that device, and caches keep to its budget."""
        before = self.device
        super()._apply(fn, recurse)
        if self.device != before:
            self._ranks.device = self.device
            workspace = workspace_of(memory_limit(self._memory_asked, self.device))
            for module in self.modules():
                if isinstance(module, Screen):
                    module.keep_within(workspace)
        return self


class MatrixObjective(BuiltIn):
    """An objective with a benefit matrix. A subclass only says what that matrix is.

    `inputs/benefits.py` makes the first three arguments from a sparse or a dense matrix.
    """

    @explaining_shortages()
    def __init__(
        self,
        shape: tuple[int, int],
        build: Callable[[slice], Storage],
        scale: Scale,
        resources: Resources,
        labels: Labels,
    ) -> None:
        """`build` makes the storage for a range of the targets."""
        super().__init__(shape[0], resources, labels)
        self._targets, self._scale = shape[1], scale
        self._errors = scale.errors  # if it is a module, it then follows `.to(device)`
        self._total = scale.total
        ranks = resources.ranks
        checksum = ranks.agree(scale.checksum)  # devices may round it differently
        is_same = math.isclose(checksum, scale.checksum, rel_tol=1e-9)
        ranks.require_same("data", (type(self).__name__, shape, scale.unit, is_same))
        with torch.no_grad(), own_threads():
            with ranks.together():
                local = build(ranks.share(shape[1]))
            self._storage = local if ranks.size == 1 else Sharded(local, ranks)
            self._singles = to_host(self._storage.singles())  # shared by every run and every bucket

    def _form(self) -> MatrixForm:
        return MatrixForm(self._storage, self._scale, self._singles, self._targets)

    def _summary(self) -> dict[str, str]:
        storage = f"{self._storage.layout}, {format_bytes(self._storage.nbytes)} on {self.device}"
        targets = self._sample or f"{self._targets:,}"
        return super()._summary() | {"targets": targets, "storage": storage}


class SumObjective(BuiltIn):
    """A subclass only says what its amounts and its concave function are."""

    @explaining_shortages()
    def __init__(
        self,
        amounts: Rounded,
        kind: int,
        resources: Resources,
        labels: Labels,
        *,
        weights: np.ndarray | None = None,
        caps: np.ndarray | None = None,
    ) -> None:
        """`kind` is one of those in `ops/concave.py`, and `caps` are for CAPPED."""
        (n, width), ranks = amounts.matrix.shape, resources.ranks
        super().__init__(n, resources, labels)
        self._facts = facts = _facts_of(amounts, kind, weights, caps)
        if ranks.size > 1:
            checksum = float(amounts.columns.totals.sum() + amounts.lengths @ np.arange(n))
            summary = checksum, kind, float(facts.curves.weights.sum()), facts.unit, n, width
            is_same = np.allclose(ranks.agree(summary), summary, rtol=1e-9, atol=0)
            ranks.require_same("data", (type(self).__name__, is_same))

        own, workspace = ranks.share(width), workspace_of(resources.memory)
        besides = workspace + BYTES_PER_ITEM * (n + width)
        with ranks.together():
            matrix = amounts.stored(own, resources.memory - besides)
            job, cure = f"a {n:,} x {width:,} matrix", "shard it over devices"
            require_memory(bytes_of(matrix) + besides, resources.memory, job, cure)
        self._storage = AmountMatrix(matrix, facts.curves.at(own), resources.device, workspace)
        self._singles = SumForm(self._storage, facts, ranks, None).singles

    def _form(self) -> SumForm:
        return SumForm(self._storage, self._facts, self._ranks, self._singles)

    def _summary(self) -> dict[str, str]:
        shared = f", sharded over {self._ranks.size} ranks" if self._ranks.size > 1 else ""
        size = f"{format_bytes(self._storage.nbytes)} on {self.device}"
        return super()._summary() | {
            "targets": f"{len(self._facts.moved):,}",
            "storage": f"{self._storage.layout}{shared}, {size}",
        }


def _facts_of(
    amounts: Rounded, kind: int, weights: np.ndarray | None, caps: np.ndarray | None
) -> SumFacts:
    _, totals, least, moved = amounts.columns
    zeros = np.zeros(len(totals))
    weights = np.ones(len(totals)) if weights is None else weights
    caps = zeros if caps is None else caps
    is_reached = least < np.inf
    # The others' weights could overflow in units, and never count.
    weights = np.where(is_reached, weights, 0.0)
    with np.errstate(over="ignore"):
        units = units_per_value(float((weights * rises(kind, zeros, totals, caps)).sum()))
        weights = weights * units
    if not np.isfinite(weights).all():
        raise InputError("the weights are at the edge of float64's range: rescale them")
    lowest = np.where(is_reached, least - moved, 0).clip(min=0)
    return SumFacts(Curves(kind, weights, caps), amounts.lengths, lowest, moved, 1 / units)
