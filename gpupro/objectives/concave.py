"""Objectives that are sums of concave functions of the picks' amounts."""

from typing import Any, Literal

import numpy as np

from gpupro.core.devices import Device, explaining_shortages, require_memory
from gpupro.core.errors import InputError, real_number
from gpupro.core.memory import format_bytes
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.matrix.base import units_per_value
from gpupro.matrix.choice import BYTES_PER_ITEM, workspace_of
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import BuiltIn
from gpupro.objectives.forms.sums import AmountMatrix, ConcaveSums, SumFacts
from gpupro.objectives.inputs.amounts import (
    Columns,
    Matrix,
    bytes_of,
    dense_or_sparse,
    host_matrix,
    rounded_amounts,
)
from gpupro.objectives.inputs.arrays import names_of, require_within, with_entries
from gpupro.objectives.inputs.labelled import target_weights
from gpupro.ops.concave import CAPPED, CERTAIN, CHANCE, LOG, ROOT, Curves
from gpupro.ops.cpu.concave import rises


class SumObjective(BuiltIn):
    """A subclass only says what its amounts and its concave function are."""

    _name: str  # of the matrix, in errors
    _noun = "target"  # for one of its columns
    _highest = np.inf  # that an entry may be
    _cure: str  # for an entry that is negative, or higher

    @explaining_shortages()
    def __init__(
        self,
        data: Any,
        kind: int,
        weights: Any,
        labels: Labels,
        resources: Resources,
        alpha: float = 0.0,
    ) -> None:
        """`kind` is one of those in `ops/concave.py`. A cap is `alpha` times its column's sum."""
        ranks, workspace = resources.ranks, workspace_of(resources.memory)
        with ranks.together():
            matrix = host_matrix(data, self._name)
            require_within(matrix, self._name, 0, self._highest, self._cure)
            labels, names = names_of(data, matrix.shape, labels)
            (n, width), own = matrix.shape, ranks.share(len(names))
            weights = np.ones(width) if weights is None else weights
            weights = target_weights(weights, names, self._noun)
            matrix, columns, lengths = rounded_amounts(self._amounts(matrix), self._name)
            facts = _facts_of(Curves(kind, weights, alpha * columns.totals), columns, lengths)
            besides = workspace + BYTES_PER_ITEM * (n + width)
            local = matrix[:, own] if ranks.is_shared else matrix
            local = dense_or_sparse(local, lengths.sum() / (n * width), resources.memory - besides)
            job, cure = f"a {n:,} x {width:,} matrix", "shard it over devices"
            require_memory(bytes_of(local) + besides, resources.memory, job, cure)
        super().__init__(n, resources, labels)
        if ranks.is_shared:
            checksum = float(columns.totals.sum() + lengths @ np.arange(n))
            summary = checksum, kind, float(facts.curves.weights.sum()), facts.unit, n, width
            is_same = np.allclose(ranks.agree(summary), summary, rtol=1e-9, atol=0)
            ranks.require_same("data", (type(self).__name__, is_same))
        self._facts, self._demand = facts, float(weights.sum()) if kind == CHANCE else None
        self._storage = AmountMatrix(local, facts.curves.at(own), resources.device, workspace)
        self._singles = ConcaveSums(self._storage, facts, ranks, None).singles

    def _amounts(self, matrix: Matrix) -> Matrix:
        return matrix

    def _form(self) -> ConcaveSums:
        return ConcaveSums(self._storage, self._facts, self._ranks, self._singles)

    def _summary(self) -> dict[str, str]:
        shared = f", sharded over {self._ranks.size} ranks" if self._ranks.size > 1 else ""
        size = f"{format_bytes(self._storage.nbytes)} on {self.device}"
        return super()._summary() | {
            "targets": f"{len(self._facts.moved):,}",
            "storage": f"{self._storage.layout}{shared}, {size}",
        }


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

    _name, _noun = "x", "feature"
    _cure = (
        "features are amounts, which cannot be negative. Shift or clip them, or use "
        "FacilityLocation.from_vectors (--objective facility-location) for embeddings"
    )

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
        kind = ROOT if concave == "sqrt" else LOG
        super().__init__(x, kind, weights, labels, Resources.of(x, device, memory, group))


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

    _name = "the similarity"
    _cure = "a negative similarity makes a pick harmful, so clip them at 0 or shift them"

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
        resources = Resources.of(similarity, device, memory, group)
        resources.ranks.require_same("alphas", alpha)
        super().__init__(similarity, CAPPED, weights, labels, resources, alpha)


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

    _name, _highest = "the chances", 1.0
    _cure = "a chance is from 0 to 1, so divide percentages by 100"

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
        resources = Resources.of(chances, device, memory, group)
        super().__init__(chances, CHANCE, weights, labels, resources)

    def _amounts(self, matrix: Matrix) -> Matrix:
        """-log(1 - p), which turns the product into a sum, with g(z) = 1 - exp(-z)."""
        is_dense = isinstance(matrix, np.ndarray)
        amounts = np.negative(matrix if is_dense else matrix.data, dtype=np.float64)
        with np.errstate(divide="ignore"):
            np.log1p(amounts, out=amounts)
        np.minimum(np.negative(amounts, out=amounts), CERTAIN, out=amounts)
        return amounts if is_dense else with_entries(matrix, amounts)


def _facts_of(curves: Curves, columns: Columns, lengths: np.ndarray) -> SumFacts:
    """The weights of `curves` are the user's."""
    (kind, weights, caps), (_, totals, least, moved) = curves, columns
    is_reached = least < np.inf
    # The others' weights could overflow in units, and never count.
    weights = np.where(is_reached, weights, 0.0)
    with np.errstate(over="ignore"):
        units = units_per_value(float((weights * rises(kind, 0 * totals, totals, caps)).sum()))
        weights = weights * units
    if not np.isfinite(weights).all():
        raise InputError("the weights are at the edge of float64's range: rescale them")
    lowest = np.where(is_reached, least - moved, 0).clip(min=0)
    return SumFacts(Curves(kind, weights, caps), lengths, lowest, moved, 1 / units)
