"""Objectives with a benefit matrix W: f(S) = sum over t of max over i in S of W[i, t]."""

import math
from collections.abc import Callable

import torch

from gpupro.matrix.base import Storage
from gpupro.matrix.sharded import Sharded
from gpupro.objectives.base import Labels
from gpupro.objectives.contract.built_in import BuiltIn
from gpupro.objectives.contract.matrix_oracle import MatrixOracle
from gpupro.objectives.contract.scale import Scale
from gpupro.runtime.devices import to_host
from gpupro.runtime.memory import format_bytes
from gpupro.runtime.resources import Resources
from gpupro.runtime.shortage import explaining_shortages
from gpupro.runtime.threads import own_threads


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

    def _oracle(self) -> MatrixOracle:
        return MatrixOracle(self._storage, self._scale, self._singles, self._targets)

    def _summary(self) -> dict[str, str]:
        storage = f"{self._storage.form}, {format_bytes(self._storage.nbytes)} on {self.device}"
        targets = self._sample or f"{self._targets:,}"
        return super()._summary() | {"targets": targets, "storage": storage}
