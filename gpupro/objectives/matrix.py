"""The one engine of all built-in objectives: f(S) = sum over t of max over i in S of W[i, t]."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse
import torch
import torch.distributed as dist
from torch import Tensor

from gpupro._errors import InputError
from gpupro._host import format_bytes
from gpupro.kernels.base import Kernel
from gpupro.kernels.block import Block
from gpupro.kernels.devices import Device, in_tiles, memory_budget, resolve_device, to_host
from gpupro.kernels.grid import units_per_value
from gpupro.kernels.peers import Peers, peers_of
from gpupro.kernels.sharded import Sharded
from gpupro.kernels.storage import store_sparse
from gpupro.objectives.base import Labels, Objective
from gpupro.objectives.oracle import Oracle, Shortlist

Group: TypeAlias = "dist.ProcessGroup | None"
Memory = float | str | None

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Scale:
    """How a kernel's units become the user's values."""

    unit: float  # the value of one unit
    offset: float = 0.0  # what every set but the empty one is worth besides
    step: float = 1.0  # every set is worth a multiple of this many units
    rounding: float = 0.0  # units by which the grid may have moved a set's worth
    checksum: float = 0.0  # of the data, which all ranks must share


@dataclass(frozen=True)
class Place:
    """Where an objective lives: the options `device`, `memory` and `group`, resolved."""

    device: torch.device
    budget: int
    peers: Peers

    @classmethod
    def of(cls, data: object, device: Device, memory: Memory, group: Group) -> "Place":
        resolved = resolve_device(device, data)
        peers = peers_of(group)
        if group is not None and resolved.type == "cpu" and dist.get_backend(group) == "nccl":
            raise InputError('NCCL cannot share an objective on the CPU: pass device="cuda"')
        return cls(resolved, memory_budget(memory, resolved), peers)


class MatrixObjective(Objective):
    """An objective with a benefit matrix. A subclass only says what that matrix is."""

    def __init__(
        self,
        shape: tuple[int, int],
        build: Callable[[slice], Kernel],
        scale: Scale,
        place: Place,
        labels: Labels,
    ) -> None:
        """`build` makes the kernel for a range of the targets."""
        super().__init__(shape[0], labels=labels)
        self._targets, self._scale = shape[1], scale
        peers = place.peers
        checksum = peers.agree(scale.checksum)  # devices may round it differently
        is_same = math.isclose(checksum, scale.checksum, rel_tol=1e-9)
        peers.require_same("data", (type(self).__name__, shape, scale.unit, is_same))
        with torch.no_grad(), peers.together():
            local = build(peers.share(shape[1]))
        self._kernel = local if peers.size == 1 else Sharded(local, peers)
        self._singles = to_host(self._kernel.singles())  # shared by every run and every bucket

    def evaluate(self, sets: Tensor) -> Tensor:
        return self(sets)

    def _oracle(self) -> "MatrixOracle":
        return MatrixOracle(self._kernel, self._scale, self._singles)

    def _reported_gains(self, gains: np.ndarray, sets: list[np.ndarray]) -> np.ndarray:
        is_first = np.array([len(items) == 0 for items in sets])
        return gains * self._scale.unit + self._scale.offset * is_first[:, None]

    def _summary(self) -> dict[str, str]:
        storage = f"{self._kernel.storage}, {format_bytes(self._kernel.nbytes)} on {self.device}"
        targets = self._sample or f"{self._targets:,}"
        return super()._summary() | {"targets": targets, "storage": storage}


def from_sparse(
    matrix: scipy.sparse.csr_array, place: Place
) -> tuple[tuple[int, int], Callable[[slice], Kernel], Scale]:
    """The first three arguments of `MatrixObjective`, for a boolean or positive matrix."""
    width = matrix.shape[1]
    checksum = (
        0.0
        if place.peers.size == 1
        else (matrix @ np.arange(1.0, width + 1)) @ np.arange(1.0, matrix.shape[0] + 1)
    )
    if matrix.dtype == bool:
        units = units_per_value(width)
        scale = Scale(1 / units, step=units, checksum=checksum)
    else:
        best = np.zeros(width)
        np.maximum.at(best, matrix.indices, matrix.data)
        units = units_per_value(best.sum())
        scale = Scale(1 / units, rounding=width / 2, checksum=checksum)

    def build(targets: slice) -> Kernel:
        local = matrix if targets == slice(0, width) else matrix[:, targets]
        return store_sparse(local, units, place.device, place.budget)

    return matrix.shape, build, scale


class MatrixOracle(Oracle):
    """A state is a tensor [targets], the best benefit so far for each."""

    def __init__(self, kernel: Kernel, scale: Scale, singles: np.ndarray) -> None:
        self.kernel = kernel
        self.scale = scale
        self.singles = singles
        self.n = kernel.n
        self.peers = kernel.peers
        self.shortlist_size, self.lookahead = kernel.shortlist

    def state(self, items: np.ndarray) -> Tensor:
        return self._states([items])[0] if len(items) else self.kernel.empty_state()

    def value(self, state: Tensor) -> float:
        return float(self.peers.sum(state.sum()))

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        self.evaluations += len(sets)
        values = torch.empty(len(sets), dtype=torch.float64, device=self.kernel.device)
        for batch in self._batches(sets):
            values[batch] = self._states(sets[batch]).sum(1)
        return to_host(self.peers.sum(values))

    def gains(self, state: Tensor, items: np.ndarray) -> np.ndarray:
        return self._read(self.kernel.gains(state, items))

    def gains_given(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        states = (self._states(sets[batch]) for batch in self._batches(sets))
        return np.concatenate([self._read(self.kernel.gains(batch)) for batch in states])

    def bounds(self, state: Tensor, items: np.ndarray) -> np.ndarray:
        return self._read(self.kernel.bounds(state, items))

    def shortlist(self, items: np.ndarray, state: Tensor) -> Shortlist:
        block = self.kernel.glance(items, state)
        return Shortlist(gains=lambda state: self._read(block.gains(state)), add=block.add)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.kernel.prefetch(items, likely)

    def rows(self, items: np.ndarray, floor: Tensor | None = None) -> Block:
        """The benefits of `items` that are above `floor`."""
        return self.kernel.take(items, floor)

    @property
    def work_per_pass(self) -> float:
        return 2.0 * self.kernel.entries

    def is_tight(self, bound: float, units: float) -> bool:
        return super().is_tight(bound // self.scale.step * self.scale.step, units)

    def reported(self, units: float, size: int) -> float:
        return float(units) * self.scale.unit + self.scale.offset if size else 0.0

    def reported_bound(self, units: float, k: int) -> float:
        steps = math.floor(super().reported_bound(units, k) / self.scale.step)
        return self.reported(steps * self.scale.step + self.scale.rounding, 1)

    def _read(self, gains: Tensor) -> np.ndarray:
        self.evaluations += gains.numel()
        return to_host(gains)

    def _batches(self, sets: Sequence[np.ndarray]) -> list[slice]:
        step = self.peers.agree(max(1, self.kernel.sizes.product // max(1, self.kernel.width)))
        return [slice(start, start + step) for start in range(0, len(sets), step)]

    def _states(self, sets: Sequence[np.ndarray]) -> Tensor:
        items = np.unique(np.concatenate(sets))
        chosen = np.array([np.isin(items, members) for members in sets])
        states = self.kernel.empty_state().repeat(len(sets), 1)

        def raise_to(rows: slice) -> None:
            torch.maximum(states, self.rows(items[rows]).cover(chosen[:, rows]), out=states)

        in_tiles(len(items), _ROWS_AT_ONCE, raise_to)
        return states
