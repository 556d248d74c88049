"""Objectives that are sums of concave functions of the picks' amounts."""

from typing import Any, Literal

import numpy as np

from gpupro.core.devices import Device, explaining_shortages, require_memory
from gpupro.core.errors import InputError, real_number
from gpupro.core.memory import format_bytes
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.matrix.amounts import AmountMatrix
from gpupro.matrix.base import units_per_value
from gpupro.matrix.choice import BYTES_PER_ITEM, workspace_of
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import BuiltIn
from gpupro.objectives.forms.sums import ConcaveSums, SumFacts
from gpupro.objectives.inputs.amounts import Matrix, Rounded, bytes_of, host_matrix, require_within
from gpupro.objectives.inputs.arrays import names_of, with_entries
from gpupro.objectives.inputs.labelled import target_weights
from gpupro.ops.concave import CAPPED, CERTAIN, CHANCE, LOG, ROOT, Curves
from gpupro.ops.cpu.concave import rises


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
        self._singles = ConcaveSums(self._storage, facts, ranks, None).singles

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
            cure = (
                "features are amounts, which cannot be negative. Shift or clip them, or use "
                "FacilityLocation.from_vectors (--objective facility-location) for embeddings"
            )
            matrix, labels, weights = _read(x, "x", labels, weights, "feature", np.inf, cure)
            amounts = Rounded.of(matrix, "x")
        kind = ROOT if concave == "sqrt" else LOG
        super().__init__(amounts, kind, resources, labels, weights=weights)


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
            cure = "a negative similarity makes a pick harmful, so clip them at 0 or shift them"
            matrix, labels, weights = _read(
                similarity, name, labels, weights, "target", np.inf, cure
            )
            amounts = Rounded.of(matrix, name)
        caps = alpha * amounts.columns.totals
        super().__init__(amounts, CAPPED, resources, labels, weights=weights, caps=caps)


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
            cure = "a chance is from 0 to 1, so divide percentages by 100"
            matrix, labels, weights = _read(chances, name, labels, weights, "target", 1, cure)
            if isinstance(matrix, np.ndarray):
                amounts = Rounded.of(_as_amounts(matrix), name)
            else:
                amounts = Rounded.of(with_entries(matrix, _as_amounts(matrix.data)), name)
        super().__init__(amounts, CHANCE, resources, labels, weights=weights)
        self._demand = float(matrix.shape[1] if weights is None else weights.sum())


def _as_amounts(chances: np.ndarray) -> np.ndarray:
    """-log(1 - p), which turns the product into a sum, with g(z) = 1 - exp(-z)."""
    amounts = np.negative(chances, dtype=np.float64)
    with np.errstate(divide="ignore"):
        np.log1p(amounts, out=amounts)
    return np.minimum(np.negative(amounts, out=amounts), CERTAIN, out=amounts)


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


def _read(
    data: Any, name: str, labels: Labels, weights: Any, noun: str, highest: float, cure: str
) -> tuple[Matrix, Labels, np.ndarray | None]:
    """A matrix of numbers from 0 to `highest`, its items' labels and its columns' weights."""
    matrix = host_matrix(data, name)
    require_within(matrix, name, highest, cure)
    labels, columns = names_of(data, matrix.shape, labels)
    return matrix, labels, None if weights is None else target_weights(weights, columns, noun)
