"""What the objectives on vectors share: reading them, and choosing and weighting the targets."""

from collections.abc import Hashable, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.core.arrays import deciding_column
from gpupro.core.devices import require_memory, sizes_within, to_device
from gpupro.core.errors import InputError, item_indices, warn, whole_number
from gpupro.core.ranks import Resources
from gpupro.matrix.base import power_of_two_from
from gpupro.matrix.choice import BYTES_PER_ITEM, WORKSPACE_SHARE, workspace_of
from gpupro.matrix.vectors.classes import Block, blocks_of
from gpupro.matrix.vectors.reading import Points, VectorReader, prepare_points
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_pandas,
    as_sparse,
    is_instance,
    is_sparse,
    labels_of,
    listed_labels,
)
from gpupro.objectives.inputs.labelled import (
    as_sequence,
    is_keyed,
    numbered_classes,
    target_weights,
)
from gpupro.ops.screens import NORM_BITS

_ITEMS = "the vectors"
_MOST_HELD_OUT = 2_000  # targets, whose mean is then within about 2% of their spread
_BYTES_PER_REREAD = 2 * BYTES_PER_ITEM  # besides the usual, how the vector was centred and rounded


@dataclass(frozen=True)
class Targets:
    """The points that the objective sums over."""

    rows: slice | np.ndarray  # among the points
    labels: Sequence[Hashable]
    weights: np.ndarray | None  # as the user gave them
    relative_weights: Tensor  # the weights over `heaviest`, or ones
    heaviest: float  # the highest weight, rounded up to a power of two
    sample: str | None = None
    held_out: "Targets | None" = None  # others, if these were drawn at random

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def total_weight(self) -> float:
        return self.count if self.weights is None else float(self.weights.sum())

    def pick(self, per_point: Tensor) -> Tensor:
        """The targets' rows of a tensor that has one for each point."""
        rows = self.rows
        return per_point[rows if isinstance(rows, slice) else to_device(rows, per_point.device)]

    def weighted_sum(self, per_target: Tensor) -> float:
        return float((per_target * self.relative_weights).sum())


@dataclass(frozen=True)
class VectorData:
    """`points` has the n items, then any other targets, then the rows `query` and `avoid`."""

    points: Points
    n: int
    labels: Labels
    targets: Targets
    query: slice | None
    avoid: slice | None
    served: int  # how many of the points are items or may be targets
    classes: np.ndarray | None  # [n], numbered from 0

    @property
    def blocks(self) -> list[Block]:
        """Which items may serve which targets."""
        if self.classes is None:
            return [Block(np.arange(self.n), np.arange(self.targets.count))]
        return blocks_of(self.classes, self.classes[self.targets.rows])

    @property
    def checksum(self) -> float:
        points = self.points
        marks = points.from_origin + points.firsts.mul(2.0**-NORM_BITS).square_()
        if self.classes is not None:
            marks[: self.n] += to_device(self.classes, marks.device)
        of_targets = self.targets.pick(marks) * self.targets.relative_weights
        return float(of_targets.cumsum(0).sum() + marks.cumsum(0).sum())


@dataclass(frozen=True)
class VectorInput:
    """The arguments of `Exemplar` and `FacilityLocation.from_vectors` that name vectors."""

    x: Any
    target_vectors: Any = None
    targets: Any = None
    seed: int = 0
    query: Any = None
    avoid: Any = None
    classes: Any = None

    def read(
        self,
        weights: Any,
        labels: Labels,
        resources: Resources,
        *,
        center: str | None = None,
        normalize: bool = False,
        may_shift: bool,
    ) -> VectorData:
        with resources.ranks.together():
            if center not in (None, "rows", "columns"):
                raise InputError(f'center must be None, "rows" or "columns", not {center!r}')
            parts = self._matrices()
            (n, d), rows, count = parts[_ITEMS].shape, {}, 0
            for name, part in parts.items():
                rows[name], count = slice(count, count + part.shape[0]), count + part.shape[0]
            pool = rows.get("target_vectors", rows[_ITEMS])
            labels = labels_of(self.x, labels)
            labels = None if labels is None else listed_labels(labels, n)
            pool_labels = labels_of(self.target_vectors, None) if pool.start else labels
            targets = self._targets(pool, pool_labels, weights, resources.device)
            classes = self._classes(listed_labels(labels, n))

            may_hold = _may_hold(count, n, d, targets, classes is not None, resources.memory)
            tile = sizes_within(resources.device, workspace_of(resources.memory)).tile
            reader = VectorReader(parts, resources.device, tile, center, normalize, may_shift)
            points = prepare_points(reader, may_hold)
        query, avoid = rows.get("query"), rows.get("avoid")
        return VectorData(points, n, labels, targets, query, avoid, pool.stop, classes)

    def _matrices(self) -> dict[str, Any]:
        parts = {_ITEMS: _as_matrix(self.x, _ITEMS)}
        _note_deciding_column(self.x, parts[_ITEMS])
        others = {"target_vectors": self.target_vectors, "query": self.query, "avoid": self.avoid}
        if isinstance(self.avoid, Sized) and not is_sparse(self.avoid) and len(self.avoid) == 0:
            del others["avoid"]
        for name, given in others.items():
            if given is not None:
                parts[name] = _as_matrix(_as_rows(given, self.x), name)
                if (d := parts[name].shape[1]) != parts[_ITEMS].shape[1]:
                    raise InputError(
                        f"{name} has {d:,} dimensions and x has {parts[_ITEMS].shape[1]:,}: "
                        "give vectors like the rows of x, such as x[indices]"
                    )
        return parts

    def _classes(self, labels: Sequence[Hashable]) -> np.ndarray | None:
        if self.classes is None:
            return None
        if self.target_vectors is not None:
            raise InputError(
                "classes are those of the rows of x, so target_vectors would have none: append "
                "them to x, name them with targets=, and exclude them from the picks"
            )
        return numbered_classes(self.classes, labels)

    def _targets(self, pool: slice, labels: Labels, given: Any, device: torch.device) -> Targets:
        """Choose among the points in `pool`, which have these `labels` and the weights `given`."""
        names = listed_labels(labels, pool.stop - pool.start)
        seed = whole_number("seed", self.seed)

        def at(indices: np.ndarray | None) -> Targets:
            chosen = names if indices is None else [names[index] for index in indices]
            rows = pool if indices is None else pool.start + indices
            if given is None:
                ones = torch.ones(len(chosen), dtype=torch.float64, device=device)
                return Targets(rows, chosen, None, ones, 1.0)
            if is_keyed(given) or (
                not _is_count(self.targets) and len(as_sequence(given)) == len(chosen) != len(names)
            ):
                weights = target_weights(given, chosen)
            else:
                weights = target_weights(given, names)[slice(None) if indices is None else indices]
            heaviest = power_of_two_from(float(weights.max()))
            return Targets(rows, chosen, weights, to_device(weights / heaviest, device), heaviest)

        indices, sample = _choose_targets(self.targets, len(names), seed)
        targets = replace(at(indices), sample=sample)
        if indices is None or not _is_count(self.targets):
            return targets
        others = at(_outside(indices, len(names), seed))
        return replace(targets, held_out=others) if others.total_weight else targets


def _outside(sample: np.ndarray, n: int, seed: int) -> np.ndarray:
    """Some random indices under n that the sorted `sample` lacks."""
    rest = n - len(sample)
    ranks = np.random.default_rng([seed, 1]).choice(rest, min(rest, _MOST_HELD_OUT), replace=False)
    ranks.sort()
    return ranks + np.searchsorted(sample - np.arange(len(sample)), ranks, side="right")


def _may_hold(count: int, n: int, d: int, targets: Targets, has_classes: bool, memory: int) -> bool:
    """Whether all `count` points fit. If just the targets do, the others can be read again."""
    room = memory * (1 - WORKSPACE_SHARE)
    are_copied = not isinstance(targets.rows, slice)
    held = count + (targets.count if are_copied else 0)
    held *= 2 if has_classes else 1  # each class has its own copy
    needed = held * (4 * d + BYTES_PER_ITEM) + targets.count * BYTES_PER_ITEM
    if needed <= room:
        return True
    job, cure = f"holding {count:,} vectors of {d:,} dimensions", "use fewer items or dimensions"
    if not has_classes:
        cure = "sample the targets with targets= (--targets), so that only those are held"
        if are_copied or count > n:
            needed = count * _BYTES_PER_REREAD + targets.count * (4 * d + BYTES_PER_ITEM)
            job = f"holding {targets.count:,} targets, and figures for {count:,} vectors,"
            cure = "use fewer targets or items"
    require_memory(needed / (1 - WORKSPACE_SHARE), memory, job, cure)
    return False


def _note_deciding_column(x: Any, matrix: Any) -> None:
    """A table may have a count or an id beside its features, which an array seldom has."""
    if not (is_instance(x, "pandas", "DataFrame") and isinstance(matrix, np.ndarray)):
        return
    if matrix.shape == x.shape and (column := deciding_column(matrix)) is not None:
        warn(
            f"column {x.columns[column]!r} has nearly all the variance, so the other features "
            "hardly count: rescale it or drop it, or pass x.to_numpy() if that is meant"
        )


def _as_matrix(data: Any, name: str) -> Any:
    return as_sparse(data, name) if is_sparse(data) else as_dense(data, name, flatten=True)


def _as_rows(given: Any, x: Any) -> Any:
    """One vector becomes one row, and a table's columns follow those of `x` by name."""
    given = as_pandas(given)
    if is_instance(given, "pandas", "Series") and given.dtype.kind in "biuf":
        given = given.to_frame().T
    if is_instance(given, "pandas", "DataFrame"):
        table = as_pandas(x)
        if is_instance(table, "pandas", "DataFrame") and table.columns.is_unique:
            has_same_columns = set(table.columns) == set(given.columns)
            return given[table.columns] if has_same_columns else given
    elif isinstance(given, list | tuple) and given and np.isscalar(given[0]):
        return [given]
    elif isinstance(given, np.ndarray | Tensor) and given.ndim == 1 and given.dtype != object:
        return given[None]
    return given


def _is_count(targets: Any) -> bool:
    return np.isscalar(targets) or getattr(targets, "ndim", None) == 0


def _choose_targets(targets: Any, n: int, seed: int) -> tuple[np.ndarray | None, str | None]:
    """Indices, or None for all n, and a description of them if they are a sample."""
    if targets is None:
        return None, None
    if _is_count(targets):
        count = whole_number("targets, as a count,", targets, least=1)
        if count > n:
            raise InputError(f"cannot sample {count:,} targets from {n:,} items: ask for fewer")
        if count == n:
            return None, None
        indices = np.sort(np.random.default_rng(seed).choice(n, count, replace=False))
        return indices, f"a sample of {count:,} targets"
    if getattr(targets, "ndim", 1) > 1:
        raise InputError("targets takes a count or indices: pass vectors as target_vectors")
    indices = item_indices("targets", targets, n, distinct=False)
    if len(indices) == 0:
        raise InputError("targets is empty: give some indices, or None for all items")
    return indices, f"a given sample of {len(indices):,} targets"
