"""What the objectives on vectors share: reading them, and choosing the targets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from gpupro._checks import item_indices, whole_number
from gpupro._errors import InputError
from gpupro.matrix.choice import BYTES_PER_ITEM, WORKSPACE_SHARE, workspace_of
from gpupro.matrix.vectors.pairwise import Operands
from gpupro.matrix.vectors.points import Points, prepare_points
from gpupro.objectives.inputs.arrays import as_dense, as_sparse, is_sparse
from gpupro.runtime.devices import require_memory, sizes_within, to_device
from gpupro.runtime.resources import Resources


@dataclass(frozen=True)
class Targets:
    """The items that the objective sums over: all of them, or those at `indices`."""

    count: int
    indices: np.ndarray | None = None
    sample: str | None = None

    def pick(self, rows: Tensor, share: slice = slice(None)) -> Tensor:
        """The targets' rows, or a rank's share of them."""
        return rows[share if self.indices is None else to_device(self.indices[share], rows.device)]

    def paired_with(self, items: Tensor, share: slice) -> Operands:
        return items, share if self.indices is None else self.pick(items, share)

    def checksum(self, points: Points) -> float:
        marks = self.pick(points.from_origin + points.vectors[:, 0].square())
        return float(marks.cumsum(0).sum())


def read_points(
    x: Any,
    targets: Any,
    seed: int,
    resources: Resources,
    *,
    center: str | None = None,
    normalize: bool = False,
    may_shift: bool,
) -> tuple[Points, Targets]:
    with resources.ranks.together():
        if center not in (None, "rows", "columns"):
            raise InputError(f'center must be None, "rows" or "columns", not {center!r}')
        name = "the vectors"
        data = as_sparse(x, name) if is_sparse(x) else as_dense(x, name, flatten=True)
        n, d = data.shape
        chosen = _choose_targets(targets, n, whole_number("seed", seed))
        rows = n + (0 if chosen.indices is None else chosen.count)
        needed = rows * (4 * d + BYTES_PER_ITEM) + chosen.count * BYTES_PER_ITEM
        job, cure = f"holding {n:,} vectors of {d:,} dimensions", "use fewer items or dimensions"
        require_memory(needed / (1 - WORKSPACE_SHARE), resources.memory, job, cure)
        tile = sizes_within(resources.device, workspace_of(resources.memory)).tile
        return prepare_points(data, resources.device, tile, center, normalize, may_shift), chosen


def _choose_targets(targets: Any, n: int, seed: int) -> Targets:
    if targets is None:
        return Targets(n)
    if np.isscalar(targets) or getattr(targets, "ndim", None) == 0:
        count = whole_number("targets, as a count,", targets, least=1)
        if count > n:
            raise InputError(f"cannot sample {count:,} targets from {n:,} items: ask for fewer")
        if count == n:
            return Targets(n)
        indices = np.sort(np.random.default_rng(seed).choice(n, count, replace=False))
        return Targets(count, indices, f"a sample of {count:,} targets")
    indices = item_indices("targets", targets, n, distinct=False)
    if len(indices) == 0:
        raise InputError("targets is empty: give some indices, or None for all items")
    return Targets(len(indices), indices, f"a given sample of {len(indices):,} targets")
