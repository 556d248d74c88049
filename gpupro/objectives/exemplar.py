"""Exemplar-based clustering."""

import warnings
from typing import Any, Literal

import torch

from gpupro.matrix.base import Storage
from gpupro.matrix.choice import store_pairwise, workspace_of
from gpupro.matrix.units import units_per_value
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.objectives.base import Labels
from gpupro.objectives.contract.matrix_objective import MatrixObjective
from gpupro.objectives.contract.scale import Scale
from gpupro.objectives.inputs.arrays import labels_of
from gpupro.objectives.inputs.vectors import read_points
from gpupro.runtime.devices import Device
from gpupro.runtime.resources import Memory, ProcessGroup, Resources

_NEARLY_ALL = 0.95


class Exemplar(MatrixObjective):
    """f(S) = mean over targets v of |v|^2 - min |s - v|^2, with s in S or the zero vector.

    `x` is [items, dimensions]; further axes, as of images, are flattened. `center` shifts each
    row or each column to zero mean, and `normalize` then scales each row to unit norm. `targets`
    is None for all items, a count to sample with `seed`, or indices.

    >>> import gpupro
    >>> f = gpupro.Exemplar([[2.0, 0.0], [3.0, 0.0], [0.0, -4.0], [0.0, -4.0]])
    >>> f([0]).item(), gpupro.greedy(f, 2).indices
    (3.0, [2, 0])
    """

    def __init__(
        self,
        x: Any,
        *,
        center: Literal["rows", "columns"] | None = None,
        normalize: bool = False,
        targets: Any = None,
        seed: int = 0,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(x, device, memory, group)
        points, chosen = read_points(
            x, targets, seed, resources, center=center, normalize=normalize, may_shift=True
        )
        # What |v|^2 has beyond the largest distance, any pick earns. Counting that apart leaves
        # the grid's digits for the distances, however far from the origin the data is.
        squares = chosen.pick(points.from_origin)
        contested = squares.clamp(max=4 * float(points.squares.max()))
        ceiling = float(contested.sum())
        units, to_value = units_per_value(ceiling), points.scale**2 / chosen.count
        scale = Scale(
            unit=to_value / units,
            offset=to_value * float((squares - contested).sum()),
            rounding=6 * points.roundoff * ceiling * units + 4 * chosen.count,
            checksum=chosen.checksum(points),
        )

        def build(share: slice) -> Storage:
            item_bias = -torch.round(points.squares * units)
            target_bias = chosen.pick(item_bias, share) + torch.round(contested[share] * units)
            vectors = chosen.paired_with(points.vectors, share)
            workspace = workspace_of(resources.memory)
            exact = Pairwise(vectors, (item_bias, target_bias), units, 2, workspace)
            return store_pairwise(exact, resources.memory, resources.ranks)

        shape = len(points.vectors), chosen.count
        super().__init__(shape, build, scale, resources, labels_of(x, labels))
        self._sample = chosen.sample
        first, everything = self._singles.max() * scale.unit, ceiling * to_value
        if chosen.count > 1 and first + scale.offset > _NEARLY_ALL * (everything + scale.offset):
            warnings.warn(
                f"one item alone is worth over {_NEARLY_ALL:.0%} of all items together, so every "
                "selection will look near-perfect. If the data is far from the origin, pass "
                'center="columns" (--center columns); if not, look for an outlier.',
                stacklevel=2,
            )
