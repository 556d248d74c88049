"""What the objectives on vectors share: reading them, and choosing and weighting the targets."""

from collections.abc import Hashable, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.core.arrays import deciding_column
from gpupro.core.devices import require_memory, sizes_within, to_device
from gpupro.core.errors import InputError, item_indices, real_number, warn, whole_number
from gpupro.core.ranks import Resources
from gpupro.matrix.base import power_of_two_from
from gpupro.matrix.choice import BYTES_PER_ITEM, WORKSPACE_SHARE, workspace_of
from gpupro.matrix.vectors.classes import Block, blocks_of
from gpupro.matrix.vectors.lazy import tiles_of
from gpupro.matrix.vectors.reading import Points, VectorReader, prepare_points
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.arrays import (
    as_matrix,
    as_pandas,
    is_frame,
    is_series,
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

_ITEMS = "the vectors"
_MOST_HELD_OUT = 2_000  # the mean of so many targets is within about 2% of their spread
_BYTES_PER_REREAD = 2 * BYTES_PER_ITEM  # besides the usual, how the vector was centred and rounded


@dataclass(frozen=True)
class TargetPoints:
    """The points that the objective sums over."""

    rows: slice | np.ndarray  # among the points
    labels: Sequence[Hashable]
    weights: np.ndarray | None  # as the user gave them
    relative_weights: Tensor  # the weights over `heaviest`, or ones
    heaviest: float  # the highest weight, rounded up to a power of two
    sample: str | None = None
    held_out: "TargetPoints | None" = None  # others, if these were drawn at random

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
    targets: TargetPoints
    query: range | None
    avoid: range | None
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
        firsts = torch.cat([tile[:, 0].double() for tile in tiles_of(points.vectors)])
        marks = points.from_origin + firsts.square_()
        if self.classes is not None:
            marks[: self.n] += to_device(self.classes, marks.device)
        of_targets = self.targets.pick(marks) * self.targets.relative_weights
        return float(of_targets.cumsum(0).sum() + marks.cumsum(0).sum())


def read_vectors(
    x: Any,
    resources: Resources,
    *,
    others: dict[str, Any],
    weights: Any,
    classes: Any,
    targets: Any,
    seed: int,
    labels: Labels,
    center: str | None = None,
    normalize: bool,
    may_shift: bool,
) -> VectorData:
    """`others` has the arguments `target_vectors`, `query` and `avoid`, by name."""
    with resources.ranks.together():
        if center not in (None, "rows", "columns"):
            raise InputError(f'center must be None, "rows" or "columns", not {center!r}')
        parts = _matrices(x, others)
        (n, d), rows, count = parts[_ITEMS].shape, {}, 0
        for name, part in parts.items():
            rows[name], count = range(count, count + part.shape[0]), count + part.shape[0]
        pool = rows.get("target_vectors", rows[_ITEMS])
        labels = names = listed_labels(labels_of(x, labels), n)
        if pool.start:
            names = listed_labels(labels_of(others["target_vectors"], None), len(pool))
        chosen = _targets(targets, seed, pool, names, weights, resources.device)
        if classes is not None and pool.start:
            raise InputError(
                "classes are those of the rows of x, so target_vectors would have none: append "
                "them to x, name them with targets=, and exclude them from the picks"
            )
        classes = None if classes is None else numbered_classes(classes, labels)

        may_hold = _may_hold(count, n, d, chosen, classes is not None, resources.memory)
        tile = sizes_within(resources.device, workspace_of(resources.memory)).tile
        reader = VectorReader(parts, resources.device, tile, center, normalize, may_shift)
        points = prepare_points(reader, may_hold)
    query, avoid = rows.get("query"), rows.get("avoid")
    return VectorData(points, n, labels, chosen, query, avoid, pool.stop, classes)


def checked_gamma(metric: str, gamma: float | None, metrics: Sequence[str]) -> float | None:
    """It also checks that `metric` is one of `metrics`."""
    if metric not in metrics:
        choices = f"{', '.join(metrics[:-1])} or {metrics[-1]}"
        raise InputError(f"metric must be {choices}, not {metric!r}")
    if gamma is not None and metric != "rbf":
        raise InputError(f'gamma has no meaning for {metric}: drop it, or use metric="rbf"')
    return None if gamma is None else real_number("gamma", gamma, 0)


def _matrices(x: Any, others: dict[str, Any]) -> dict[str, Any]:
    parts = {_ITEMS: as_matrix(x, _ITEMS, flatten=True)}
    # A table may have a count or an id beside its features, which an array seldom has.
    is_table = is_frame(x) and x.shape == parts[_ITEMS].shape
    if is_table and (column := deciding_column(parts[_ITEMS])) is not None:
        warn(
            f"column {x.columns[column]!r} has nearly all the variance, so the other features "
            "hardly count: rescale it or drop it, or pass x.to_numpy() if that is meant"
        )
    for name, given in others.items():
        may_be_empty = isinstance(given, Sized) and not is_sparse(given) and name == "avoid"
        if given is None or (may_be_empty and len(given) == 0):
            continue
        parts[name] = as_matrix(_as_rows(given, x), name, flatten=True)
        if (d := parts[name].shape[1]) != parts[_ITEMS].shape[1]:
            raise InputError(
                f"{name} has {d:,} dimensions and x has {parts[_ITEMS].shape[1]:,}: "
                "give vectors like the rows of x, such as x[indices]"
            )
    return parts


def _targets(
    asked: Any, seed: int, pool: range, names: Sequence[Hashable], given: Any, device: torch.device
) -> TargetPoints:
    """Choose among the points in `pool`, which have these `names` and the weights `given`."""
    seed = whole_number("seed", seed)

    def at(indices: np.ndarray | None) -> TargetPoints:
        chosen = names if indices is None else [names[index] for index in indices]
        rows = slice(pool.start, pool.stop) if indices is None else pool.start + indices
        if given is None:
            ones = torch.ones(len(chosen), dtype=torch.float64, device=device)
            return TargetPoints(rows, chosen, None, ones, 1.0)
        if is_keyed(given) or (
            not _is_count(asked) and len(as_sequence(given)) == len(chosen) != len(names)
        ):
            weights = target_weights(given, chosen)
        else:
            weights = target_weights(given, names)[slice(None) if indices is None else indices]
        heaviest = power_of_two_from(float(weights.max()))
        return TargetPoints(rows, chosen, weights, to_device(weights / heaviest, device), heaviest)

    indices, sample = _choose_targets(asked, len(names), seed)
    targets = replace(at(indices), sample=sample)
    if indices is None or not _is_count(asked):
        return targets
    rest, random = np.delete(np.arange(len(names)), indices), np.random.default_rng([seed, 1])
    others = at(np.sort(random.choice(rest, min(len(rest), _MOST_HELD_OUT), replace=False)))
    return replace(targets, held_out=others) if others.total_weight else targets


def _may_hold(
    count: int, n: int, d: int, targets: TargetPoints, has_classes: bool, memory: int
) -> bool:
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


def _as_rows(given: Any, x: Any) -> Any:
    """One vector becomes one row, and a table's columns follow those of `x` by name."""
    given = as_pandas(given)
    if is_series(given) and given.dtype.kind in "biuf":
        given = given.to_frame().T
    if is_frame(given):
        table = as_pandas(x)
        if is_frame(table) and table.columns.is_unique:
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
