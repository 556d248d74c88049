"""Exemplar-based clustering."""

import math
from dataclasses import replace
from typing import Any, Literal

from gpupro.core.devices import Device
from gpupro.core.errors import InputError
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.core.threads import own_threads
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import MatrixObjective
from gpupro.objectives.inputs.similarities import SavedDistance
from gpupro.objectives.inputs.vector_benefits import from_vectors
from gpupro.objectives.inputs.vectors import VectorInput

_COARSEST = 1e-3  # of the vectors' variance: the most that a value's last digit may stand for


class Exemplar(MatrixObjective):
    """f(S) = mean over targets v of |v|^2 - min |s - v|^2, with s in S or the zero vector.

    A result also has the `mean_squared_distance` that is left, and its `gap` covers that too.

    Args:
        x: [items, dimensions]; further axes, as of images, are flattened. It may also be a column
            of arrays, or what `gpupro.io.read_vectors` returns.
        center: Shift each row, or each column, to zero mean. Columns use the means of `x`.
        normalize: Then scale each row to unit norm.
        weights: The targets' weights in the mean: one for each row of `target_vectors`, or else
            of `x`, as a sequence, or as a dict or Series by label.
        classes: Each item's class, given as the weights are. A pick then stands only for targets of
            its own class, and no other pairs are computed.
        target_vectors: The targets, if they are not the items. They are centred and normalized too.
        targets: None for all targets, a count to sample from them, or indices.
        seed: Decides that sample.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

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
        weights: Any = None,
        classes: Any = None,
        target_vectors: Any = None,
        targets: Any = None,
        seed: int = 0,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(x, device, memory, group)
        given = VectorInput(x, target_vectors, targets, seed, classes=classes)
        with own_threads():
            data = given.read(
                weights, labels, resources, center=center, normalize=normalize, may_shift=True
            )
            with resources.ranks.together():
                if data.targets.total_weight == 0:
                    raise InputError("every target has the weight 0: a mean needs a positive one")
            saved = SavedDistance(data)
            benefits, sample, held_out = from_vectors(data, saved, resources)
        super().__init__(*benefits, resources, data.labels)
        self._target_weights, self._target_labels = data.targets.weights, data.targets.labels
        self._sample, self._held_out = sample, held_out
        variance = float(data.points.squares.mean()) * data.points.scale**2
        is_blurred = math.ulp(saved.offset) > _COARSEST * variance > 0
        self.units = replace(saved.as_savings(is_squared=True), is_blurred=is_blurred)
