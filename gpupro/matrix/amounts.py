"""The matrix of a sum of concave functions, sparse or dense."""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.devices import to_device, to_host
from gpupro.matrix.base import Screen
from gpupro.ops.concave import Amounts, ConcaveOperators, Curves
from gpupro.ops.cpu.concave import NumbaConcaveOperators, in_place
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.rows import HostRows, SparseRows, offsets_of
from gpupro.ops.sets import DeviceRows, Matrix


class AmountMatrix(Screen):
    """`matrix` holds rounded amounts, and is not copied. `curves` are those of its targets."""

    amounts: Tensor  # [items, targets] if dense, [entries] if sparse
    targets: Tensor
    device_offsets: Tensor
    weights: Tensor
    caps: Tensor

    def __init__(
        self,
        matrix: np.ndarray | scipy.sparse.csr_array,
        curves: Curves,
        device: torch.device,
        workspace: int,
    ) -> None:
        super().__init__(matrix.shape[0], matrix.shape[1], device, workspace)
        self.kind = curves.kind
        self.register_buffer("weights", to_device(curves.weights, device), persistent=False)
        self.register_buffer("caps", to_device(curves.caps, device), persistent=False)
        if isinstance(matrix, np.ndarray):
            self.layout, self.offsets, amounts = "dense", None, matrix
        else:
            self.layout, self.offsets, amounts = (
                "sparse",
                matrix.indptr.astype(np.int64),
                matrix.data,
            )
            self._longest = int(np.diff(self.offsets).max(initial=0))
            offsets = to_device(self.offsets, device)
            self.register_buffer("device_offsets", offsets, persistent=False)
            targets = to_device(matrix.indices, device, torch.int32)
            self.register_buffer("targets", targets, persistent=False)
        self.register_buffer("amounts", to_device(amounts, device), persistent=False)

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = np.arange(self.n) if items is None else items
        gains = [self._loops.gains(self._matrix, rows, self._curves, own) for own in levels]
        return torch.stack(gains)

    def tangent_gains(self, levels: Tensor, slopes: Tensor, items: np.ndarray) -> Tensor:
        return self._loops.tangent_gains(self._matrix, items, self._curves, levels, slopes)

    def levels_of(self, sets: Tensor) -> Tensor:
        return self._loops.levels_of(self._stored, sets, self.width)

    def set_values(self, sets: Tensor) -> Tensor:
        return self._loops.set_values(self._stored, self._curves, sets)

    def set_gains(self, sets: Tensor, candidates: Tensor) -> Tensor:
        return self._loops.set_gains(self._stored, self._curves, sets, candidates)

    def member_losses(self, sets: Tensor) -> Tensor:
        return self._loops.member_losses(self._stored, self._curves, sets)

    def prefix_values(self, sets: Tensor) -> Tensor:
        return self._loops.prefix_values(self._stored, self._curves, sets)

    def take(self, items: np.ndarray) -> scipy.sparse.csr_array:
        """The rows of `items` on the host, in float64 and without zeros."""
        if self.offsets is None:
            rows = to_host(self.amounts.index_select(0, to_device(items, self.device)))
            is_positive = rows > 0
            targets = np.broadcast_to(np.arange(self.width, dtype=np.int32), rows.shape)
            offsets = offsets_of(is_positive.sum(1))
            arrays = rows[is_positive].astype(np.float64), targets[is_positive], offsets
            return scipy.sparse.csr_array(arrays, rows.shape)
        lengths = self.offsets[items + 1] - self.offsets[items]
        offsets = offsets_of(lengths)
        positions = np.repeat(self.offsets[items] - offsets[:-1], lengths) + np.arange(offsets[-1])
        entries = to_device(positions, self.device)
        arrays = to_host(self.amounts[entries].double()), to_host(self.targets[entries]), offsets
        return scipy.sparse.csr_array(arrays, (len(items), self.width))

    def whole_on_host(self) -> HostRows | None:
        """The whole matrix, if compiled loops can read it where it is."""
        return in_place(self._matrix) if self._is_compiled else None

    @property
    def _matrix(self) -> Amounts:
        if self.offsets is None:
            return self.amounts
        return SparseRows(self.offsets, self.targets, self.amounts)

    @property
    def _stored(self) -> Matrix:
        if self.offsets is None:
            return self.amounts
        entries = self.device_offsets, self.targets, self.amounts
        return DeviceRows(*entries, self.width, self._longest)

    @property
    def _curves(self) -> Curves:
        if self._is_compiled:
            return Curves(self.kind, self.weights.numpy(), self.caps.numpy())
        return Curves(self.kind, self.weights, self.caps)  # type: ignore[arg-type]

    @property
    def _is_compiled(self) -> bool:
        return isinstance(self.operators, NumbaOperators)

    @property
    def _loops(self) -> ConcaveOperators:
        return (NumbaConcaveOperators if self._is_compiled else ConcaveOperators)(self.sizes.tile)
