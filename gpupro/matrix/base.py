"""What every storage of a benefit matrix can do, alone or split over ranks, and its units."""

import math
import sys
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, to_device, to_host
from gpupro.core.errors import InputError
from gpupro.core.ranks import Ranks
from gpupro.matrix.reader import Reader, device_rows, renumbered
from gpupro.ops.rows import BestTwo, HostRows, SparseRows
from gpupro.ops.sets import Matrix, padded_rows

# Float64 holds whole numbers up to 2**53. The spare bits are for sums of several values.
_BITS = 50


class DeviceData(torch.nn.Module):
    """Tensors that follow `.to(device)` and can be sent to other processes.

    A tensor that is assigned to an attribute becomes a buffer. Buffers are derived data, so none
    is persistent: a parent's checkpoint does not carry them.
    """

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._anchor = torch.empty(0, device=device)  # It is wherever `.to(device)` last put it.

    def __setattr__(self, name: str, value: Any) -> None:
        """`Module` checks every assignment, which would dominate the time of a small problem."""
        if isinstance(value, Tensor) or name in vars(self).get("_buffers", ()):
            vars(self).pop(name, None)
            self._non_persistent_buffers_set.add(name)
            self._buffers[name] = value
        elif isinstance(value, torch.nn.Module):
            super().__setattr__(name, value)
        else:
            object.__setattr__(self, name, value)

    @property
    def device(self) -> torch.device:
        return cast(Tensor, self._buffers["_anchor"]).device

    @property
    def nbytes(self) -> int:
        storages = (buffer.untyped_storage() for buffer in self.buffers())
        return sum({storage.data_ptr(): storage.nbytes() for storage in storages}.values())

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow `.to(device)`, but not a parent module's `.half()`, which would round benefits."""

        def keeping_dtype(tensor: Tensor) -> Tensor:
            moved = fn(tensor)
            return moved if moved.dtype == tensor.dtype else tensor.to(moved.device)

        return super()._apply(keeping_dtype, recurse)

    def __getstate__(self) -> dict[str, Any]:
        """With arrays for CPU tensors. To send a tensor to another process, torch would move it
        into shared memory, and free the old memory under any thread that is reading it."""
        state = dict(super().__getstate__())
        state["_buffers"] = {
            name: buffer.numpy() if buffer is not None and buffer.is_cpu else buffer
            for name, buffer in self._buffers.items()
        }
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        cpu = torch.device("cpu")
        buffers = {
            name: to_device(buffer, cpu) if isinstance(buffer, np.ndarray) else buffer
            for name, buffer in state["_buffers"].items()
        }
        # joblib hands over read-only memory maps, for which Numba would compile every loop again.
        arrays = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
        indices = {name: np.array(array) for name, array in arrays.items() if array.ndim == 1}
        super().__setstate__(state | indices | {"_buffers": buffers})


class Storage(DeviceData, Reader):
    """A benefit matrix, or a screen of one. A subclass must write `gains` and `take`."""

    layout: str  # its name in summaries
    ranks = Ranks()
    has_exact_bounds = True  # whether `bounds` are the gains themselves
    lookahead = 0  # how many likely items `prefetch` has a use for
    dtype = torch.float64

    def __init__(self, n: int, width: int, device: torch.device, workspace: int) -> None:
        super().__init__(device)
        self.n, self.width, self.workspace = n, width, workspace

    @abstractmethod
    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        """Sum over t of max(0, W[i, t] - levels[set, t]), for `items` or for all: [sets, items]."""

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        """How many of the `entries` are in the row of each of `items`."""
        return np.full(len(items), self.width)

    def zero_levels(self) -> Tensor:
        return torch.zeros(self.width, dtype=torch.float64, device=self.device)

    def keep_within(self, workspace: int) -> None:
        """Take another device's share of bytes for temporaries."""
        self.workspace = workspace

    @abstractmethod
    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        """The exact rows of `items`, with only the entries above `floor` [targets]."""

    def fetch(self, items: np.ndarray, floor: Tensor, for_growth: bool = False) -> HostRows:
        """`take` or `take_for_growth`, on the host. A GPU holds only a tile of them at a time."""
        take = self.take_for_growth if for_growth else self.take
        if self.device.type == "cpu" or len(items) == 0:
            return take(items, floor).on_host()
        parts: list[HostRows] = []
        step = self.sizes.tile * len(items) // max(1, int(self.entries_in(items).sum()))
        in_tiles(len(items), step, lambda tile: parts.append(take(items[tile], floor).on_host()))
        return HostRows.stack(parts)

    def all_gains(self, sets: Tensor, depth: int, factor: float) -> Tensor:
        gains = sets.new_empty(len(sets), depth, self.n, dtype=torch.float64)

        def fill(part: slice) -> None:
            levels = self.levels_of(sets[part], depth).flatten(0, 1)
            torch.mul(self.gains(levels), factor, out=gains[part].flatten(0, 1))

        in_tiles(len(sets), self.levels_at_once(depth), fill)
        return gains.transpose(1, 2)

    # Optional: a storage overrides these where it has a faster way.

    def host_matrix(self, items: np.ndarray) -> Matrix:
        return device_rows(self.take(items, self.zero_levels()), self.width)

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        distinct, numbers = renumbered(to_host(items), self.n)
        return padded_rows(self.host_matrix(distinct), to_device(numbers, self.device))

    def bounds(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        """Upper bounds on `gains`."""
        return self.gains(levels, items)

    def singles(self) -> Tensor:
        """`bounds` for all items, given the empty set: [items]."""
        return self.bounds(self.zero_levels()[None])[0]

    def take_for_growth(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        """`take`, for a caller whose floor will only rise, as a growing set's levels do."""
        return self.take(items, floor)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        """A hint that `items` are about to be taken, and probably the first of `likely` next."""

    def whole_on_host(self) -> HostRows | None:
        """The whole exact matrix, if compiled loops can read it where it is."""
        return None


class Sharded(Storage):
    """Each rank keeps its own columns in any storage, and its own part of all levels and rows."""

    def __init__(self, local: Storage, ranks: Ranks) -> None:
        super().__init__(local.n, local.width, local.device, local.workspace)
        self.layout = f"{local.layout}, sharded over {ranks.size} ranks"
        self.local = local
        self.ranks = ranks
        self.has_exact_bounds = all(ranks.gather(local.has_exact_bounds))
        self.lookahead = max(ranks.gather(local.lookahead))
        self._longest = sum(ranks.gather(local.longest))
        self._entries = sum(ranks.gather(local.entries))

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        return self.ranks.sum(self.local.gains(levels, items))

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return self.local.take(items, floor)

    def set_values(self, sets: Tensor) -> Tensor:
        return self.ranks.sum(self.local.set_values(sets))

    def values_at(self, levels: Tensor) -> Tensor:
        return self.ranks.sum(self.local.values_at(levels))

    def set_gains(
        self, sets: Tensor, candidates: Tensor | None, depth: int = 1, levels: Tensor | None = None
    ) -> Tensor:
        return self.ranks.sum(self.local.set_gains(sets, candidates, depth, levels))

    def all_gains(self, sets: Tensor, depth: int, factor: float) -> Tensor:
        return self.ranks.sum(self.local.all_gains(sets, depth, 1.0)).mul_(factor)

    def greedy_removals(self, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
        return self._removals_in_turns(sets, tau)

    def bounds(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        # Whole numbers, so that the order in which ranks add up cannot matter.
        return self.ranks.sum(self.local.bounds(levels, items).ceil_())

    def fetch(self, items: np.ndarray, floor: Tensor, for_growth: bool = False) -> HostRows:
        return self.local.fetch(items, floor, for_growth)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.local.prefetch(items, likely)

    @property
    def longest(self) -> int:
        return self._longest

    @property
    def entries(self) -> int:
        return self._entries

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return np.sum(self.ranks.gather(self.local.entries_in(items)), axis=0)


def units_per_value(ceiling: float) -> float:
    """The largest power of two that keeps `ceiling`, a bound on any set's value, under 2**50."""
    if ceiling != 0 and not 1e-290 < ceiling < 1e290:
        raise InputError(
            f"values of about {ceiling:.0e} are at the edge of float64's range: rescale the data"
        )
    return math.ldexp(1.0, _BITS - math.frexp(ceiling)[1])


def power_of_two_from(value: float) -> float:
    """The least power of two that is at least `value`, or else the highest that there is."""
    fraction, exponent = math.frexp(value)
    if fraction == 0.5:
        return value
    return math.ldexp(1.0, min(exponent, sys.float_info.max_exp - 1))


def are_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())


def swap_tables(storage: Storage, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
    """`Operators.swap_tables`, in a single call if the storage's workspace allows."""
    device, tile, count = storage.device, storage.sizes.product, len(rows.offsets) - 1
    tables = np.empty((len(left.best), 1 + places, count))

    def for_attacks(attacks: slice) -> None:
        best, second, owners = (to_device(array[attacks], device) for array in left)

        def for_rows(part: slice) -> None:
            own = rows.part(part).on(device)
            scored = storage.operators.swap_tables(own, best, second, owners, places)
            tables[attacks, :, part] = to_host(scored)

        row_size = len(best) * (1 + places) + int(np.diff(rows.offsets).max(initial=0))
        in_tiles(count, tile // row_size, for_rows)

    in_tiles(len(tables), tile // max(1, left.best.shape[1]), for_attacks)
    return tables
