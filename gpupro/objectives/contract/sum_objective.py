"""The second engine: f(S) = sum over t of weights[t] g(sum over i in S of amounts[i, t])."""

import numpy as np

from gpupro._errors import InputError
from gpupro.matrix.amounts import AmountMatrix
from gpupro.matrix.choice import BYTES_PER_ITEM, workspace_of
from gpupro.matrix.units import units_per_value
from gpupro.objectives.base import Labels
from gpupro.objectives.contract.built_in import BuiltIn
from gpupro.objectives.contract.sum_oracle import SumFacts, SumOracle
from gpupro.objectives.inputs.amounts import Rounded, bytes_of
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.curves import rises
from gpupro.runtime.devices import require_memory
from gpupro.runtime.memory import format_bytes
from gpupro.runtime.resources import Resources
from gpupro.runtime.shortage import explaining_shortages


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
        self._singles = SumOracle(self._storage, facts, ranks, None).singles

    def _oracle(self) -> SumOracle:
        return SumOracle(self._storage, self._facts, self._ranks, self._singles)

    def _summary(self) -> dict[str, str]:
        shared = f", sharded over {self._ranks.size} ranks" if self._ranks.size > 1 else ""
        size = f"{format_bytes(self._storage.nbytes)} on {self.device}"
        return super()._summary() | {
            "targets": f"{len(self._facts.moved):,}",
            "storage": f"{self._storage.form}{shared}, {size}",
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
