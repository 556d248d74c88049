"""The mean value of a benefit matrix's sets, if each item is in by a chance of its own.

A target's j-th best item serves it if that item is in and no better one is.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.devices import require_memory, to_device
from gpupro.core.threads import own_threads
from gpupro.matrix.base import DeviceData
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.rows import HostRows
from gpupro.ops.sets import slices_of

_BYTES_WHILE_SORTED = 64  # for each entry: the rows, the columns, their order and their padding
_COPIES_FOR_A_GRADIENT = 8  # of a tile, which autograd holds at once


def mean_best(benefits: Tensor, chances: Tensor) -> Tensor:
    """The mean of the first of `benefits` [..., ranks] that is in by its chance, or else of 0.

    Neighbours are merged in pairs. That divides by nothing, so a chance of 1 has a gradient too.
    """
    means, misses = benefits * chances, 1 - chances
    while means.shape[-1] > 1:
        if means.shape[-1] % 2:
            means, misses = (torch.nn.functional.pad(part, (0, 1)) for part in (means, misses))
        first_misses = misses[..., 0::2]
        means = means[..., 0::2] + first_misses * means[..., 1::2]
        misses = first_misses * misses[..., 1::2]
    return means[..., 0]


class RankedColumns(DeviceData):
    """Each target's items from its best benefit down, in blocks of columns of like length.

    Every rank holds all the columns, so that the gradient needs no exchange.
    """

    @torch.inference_mode(False)  # or columns made inside it could give no gradient outside
    def __init__(self, matrix: BenefitMatrix, device: torch.device) -> None:
        super().__init__(device)
        self.cells = matrix.cells // _COPIES_FOR_A_GRADIENT
        columns = _columns_of(matrix)
        lengths = np.diff(columns.indptr)
        size_class = np.frexp(lengths)[1]  # lengths in one class differ by under a factor of two
        self.shapes: list[tuple[int, int]] = []
        items, benefits = [np.empty(0, np.int32)], [np.empty(0)]
        for size in np.unique(size_class[lengths > 0]):
            targets = np.flatnonzero(size_class == size)
            places = np.arange(lengths[targets].max())
            is_entry = places < lengths[targets, None]
            entries = (columns.indptr[targets, None] + places) * is_entry
            block = columns.data[entries] * is_entry
            order = np.argsort(-block, axis=1, kind="stable")
            items.append(np.take_along_axis(columns.indices[entries], order, 1).ravel())
            benefits.append(np.take_along_axis(block, order, 1).ravel())
            self.shapes.append(block.shape)
        self.items = to_device(np.concatenate(items), device)
        self.benefits = to_device(np.concatenate(benefits), device)  # in the user's values

    def mean_value(self, y: Tensor) -> Tensor:
        return _MeanValue.apply(y.reshape(-1, y.shape[-1]), self).view(y.shape[:-1])

    def tiles(self, count: int) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Some of `count` rows of chances, with the items and the benefits of some targets."""
        sizes = [targets * length for targets, length in self.shapes]
        blocks = zip(self.shapes, self.items.split(sizes), self.benefits.split(sizes), strict=False)
        for shape, items, benefits in blocks:
            for targets in slices_of(shape[0], self.cells // shape[1]):
                own = items.view(shape)[targets].long(), benefits.view(shape)[targets]
                for rows in slices_of(count, self.cells // own[0].numel()):
                    yield rows, *own


class _MeanValue(torch.autograd.Function):
    """It computes each tile again for the gradient, so that it holds only one at a time."""

    @staticmethod
    @own_threads()
    def forward(context: Any, y: Tensor, columns: RankedColumns) -> Tensor:
        context.save_for_backward(y)
        context.columns, values = columns, y.new_zeros(len(y))
        for rows, items, benefits in columns.tiles(len(y)):
            values[rows] += mean_best(benefits, y[rows][:, items]).sum(1)
        return values

    @staticmethod
    @own_threads()
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None]:
        (y,), is_differentiated = context.saved_tensors, torch.is_grad_enabled()
        gradient = torch.zeros_like(y)
        for rows, items, benefits in context.columns.tiles(len(y)):
            with torch.enable_grad():
                own = y[rows]
                means = mean_best(benefits, own[:, items]).sum(1)
            (part,) = torch.autograd.grad(means, own, weights[rows], create_graph=is_differentiated)
            gradient[rows] += part
        return gradient, None


def _columns_of(matrix: BenefitMatrix) -> scipy.sparse.csc_array:
    """In the user's values. An offset is one more target, which every item serves alike."""
    everything, parts, entries = np.arange(matrix.n), [], 0
    for part in matrix.parts(everything):
        parts.append(matrix.rows(everything[part]))
        entries += len(parts[-1].targets)
        job, cure = "multilinear, which ranks every benefit,", "use fewer targets or neighbors="
        require_memory(_BYTES_WHILE_SORTED * entries, matrix.host_memory, job, cure)
    rows = HostRows.stack(parts).as_sparse(matrix.width) * matrix.unit
    if matrix.offset:
        rows = scipy.sparse.hstack([rows, np.full((matrix.n, 1), matrix.offset)], format="csr")
    return rows.tocsc()
