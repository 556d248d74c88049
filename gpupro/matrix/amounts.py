"""The matrix of a sum of concave functions, sparse or dense."""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.devices import to_device
from gpupro.matrix.base import Screen
from gpupro.ops.concave import Amounts, ConcaveOperators, Curves
from gpupro.ops.cpu.concave import NumbaConcaveOperators, in_place
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.rows import HostRows, SparseRows
from gpupro.ops.sets import DeviceRows, Matrix, longest, slices_of


class AmountMatrix(Screen):
    """`matrix` holds rounded amounts, and is not copied. `curves` are those of its targets."""

    def __init__(
        self,
        matrix: np.ndarray | scipy.sparse.csr_array,
        curves: Curves,
        device: torch.device,
        workspace: int,
    ) -> None:
        super().__init__(matrix.shape[0], matrix.shape[1], device, workspace)
        self.kind = curves.kind
        self.weights, self.caps = to_device(curves.weights, device), to_device(curves.caps, device)
        self.offsets: np.ndarray | None = None
        if isinstance(matrix, np.ndarray):
            self.layout, self.amounts = "dense", to_device(matrix, device)
            return
        self.layout, self.amounts = "sparse", to_device(matrix.data, device)
        self.offsets = matrix.indptr.astype(np.int64)
        self.device_offsets = to_device(self.offsets, device)
        self.targets = to_device(matrix.indices, device, torch.int32)
        self._longest = int(np.diff(self.offsets).max(initial=0))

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
        matrix, zeros, operators = self._matrix, self.zero_levels(), self.operators

        def on_host(some: np.ndarray) -> HostRows:
            if isinstance(matrix, Tensor):
                return operators.dense_above(matrix, some, zeros).on_host()
            return operators.sparse_above(matrix, some, zeros).on_host()

        # A GPU holds only a tile of the rows at a time.
        tiles = slices_of(len(items), self.sizes.tile // max(1, longest(self._stored)))
        rows = HostRows.stack([on_host(items[tile]) for tile in tiles] or [on_host(items)])
        arrays = rows.benefits, rows.targets.view(np.int32), rows.offsets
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
