"""Benefit matrices that are made from other matrices, a few rows at a time."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import to_device, to_host
from gpupro.matrix.base import DeviceData
from gpupro.matrix.choice import workspace_of
from gpupro.matrix.reader import Reader, device_rows
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix, Levels, MatrixState, RowShortlist
from gpupro.objectives.forms.form import CombinedForm, Form, Work
from gpupro.objectives.forms.state import Shortlist
from gpupro.ops.cpu.loops import sparse_gains
from gpupro.ops.rows import BestTwo, HostRows
from gpupro.ops.sets import Matrix

_ABOVE_ALL = 2.0**53  # no benefit reaches this level, so a target at it adds to no gain

# A part has fewer digits than the whole matrix, so rounding up to this share of it is ignored.
_NEGLIGIBLE_IN_A_PART = 1e-5


class DerivedMatrix(CombinedForm, BenefitMatrix):
    """A subclass makes its rows from those of its `sources`, on the host and on their GPU."""

    def __init__(self, components: Sequence[Form]) -> None:
        """Sources on several devices or ranks meet on the host."""
        super().__init__(components)
        self.sources = [form.matrix for form in components if form.matrix is not None]
        self.lookahead = max(source.lookahead for source in self.sources)
        if self.ranks.is_shared or any(source.device != self.device for source in self.sources):
            self.device = torch.device("cpu")

    @abstractmethod
    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        """`Reader.padded_rows`."""

    @cached_property
    def reader(self) -> Reader:
        return _DerivedReader(self)

    @property
    def host_memory(self) -> int:
        return min(source.host_memory for source in self.sources)

    def parts(self, items: np.ndarray) -> list[slice]:
        stops = sorted({part.stop for source in self.sources for part in source.parts(items)})
        return [slice(*pair) for pair in zip([0, *stops], stops, strict=False)]

    def swap_tables(self, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
        return self.sources[0].swap_tables(rows, left, places)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        for source in self.sources:
            source.prefetch(items, likely)


class _DerivedReader(Reader):
    def __init__(self, matrix: DerivedMatrix) -> None:
        self.matrix, self.n, self.width = matrix, matrix.n, matrix.width
        if matrix.ranks.is_shared:  # every rank must cut a batch alike
            self.workspace = workspace_of(matrix.host_memory)
        else:
            self.workspace = min(source.reader.workspace for source in matrix.sources)

    @property
    def device(self) -> torch.device:
        return self.matrix.device

    @property
    def longest(self) -> int:
        return sum(source.reader.longest for source in self.matrix.sources)

    @property
    def entries(self) -> int:
        return sum(source.reader.entries for source in self.matrix.sources)

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        return self.matrix.padded_rows(items)

    def host_matrix(self, items: np.ndarray) -> Matrix:
        return device_rows(self.matrix.rows(items).on(torch.device("cpu")), self.width)


class HostLevels(Levels):
    """Exact gains come from the matrix's rows. A subclass asks its sources for bounds."""

    def __init__(self, matrix: DerivedMatrix, levels: np.ndarray | Tensor) -> None:
        self.matrix = matrix
        self.levels = (to_host(levels) if isinstance(levels, Tensor) else levels).copy()

    def total(self) -> float:
        return float(self.levels.sum())

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        self.matrix.evaluations += len(items)
        levels = np.atleast_2d(self.levels)
        gains = np.empty((len(levels), len(items)))
        for part in self.matrix.parts(items):
            places = np.arange(len(items[part]))
            sparse_gains(self.matrix.rows(items[part]), places, levels, gains, part.start)
        return gains if self.levels.ndim == 2 else gains[0]

    def shortlist(self, items: np.ndarray, state: MatrixState) -> Shortlist:
        rows = self.matrix.rows(items, self.levels)
        return RowShortlist(items, state, rows, np.arange(len(items)), self.levels.copy())


class TargetList(DeviceData):
    """Sorted targets, on the host and on the device."""

    def __init__(self, targets: np.ndarray, device: torch.device) -> None:
        super().__init__(device)
        self.on_host = targets
        self.on_device = to_device(targets, device, torch.int64)


class SomeTargets(DerivedMatrix):
    """The part of the value of `whole` that comes from the sorted `targets`.

    All items together are worth `total` units there.
    """

    def __init__(self, whole: BenefitMatrix, targets: TargetList, total: float) -> None:
        self.whole, self.total = whole, total
        self.targets, self._device_targets = targets.on_host, targets.on_device
        super().__init__([whole])
        self.width, self.step, self.unit = len(self.targets), whole.step, whole.unit
        self.has_exact_bounds = whole.has_exact_bounds

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        targets, benefits = self.whole.reader.padded_rows(items)
        own = self._device_targets
        places = torch.searchsorted(own, targets.contiguous()).clamp_(max=len(own) - 1)
        return places, benefits * (own[places] == targets)

    def over(self, levels: np.ndarray | Tensor) -> Levels:
        return _SomeLevels(self, levels)

    def rows(self, items: np.ndarray, floor: np.ndarray | None = None) -> HostRows:
        floor = np.zeros(self.width) if floor is None else floor
        rows = self.whole.rows(items, self.spread_out(floor))
        return rows._replace(targets=self.targets.searchsorted(rows.targets).astype(np.uint32))

    @cached_property
    def singles(self) -> np.ndarray:
        return self.over(np.zeros(self.width)).bounds_of(np.arange(self.n))

    @cached_property
    def work(self) -> Work:
        return self._work(self.whole.work.per_pass, self.whole.work.per_evaluation)

    def bound_margin(self, k: int) -> float:
        return self.whole.bound_margin(k)

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        rounding = self.bound_margin(len(members))
        return rounding if rounding > _NEGLIGIBLE_IN_A_PART * self.total else 0.0

    def spread_out(self, levels: np.ndarray) -> np.ndarray:
        spread = np.full((*levels.shape[:-1], self.whole.width), _ABOVE_ALL)
        spread[..., self.targets] = levels
        return spread


class _SomeLevels(HostLevels):
    matrix: SomeTargets

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        self.matrix.evaluations += len(items)
        return self._of_whole.gains_of(items)

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        self.matrix.evaluations += len(items)
        return self._of_whole.bounds_of(items)

    @cached_property
    def _of_whole(self) -> Levels:
        return self.matrix.whole.over(self.matrix.spread_out(self.levels))
