"""From what users give as sets and items to checked tensors. Nothing waits for a GPU twice."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import SIZES, in_tiles, to_device, to_host
from gpupro.core.errors import InputError, item_indices
from gpupro.core.threads import own_threads
from gpupro.ops.backends import operators_for

# A sum of small steps may pass 0 or 1 by this much, and the mean value is smooth there.
_CHANCE_SLACK = 1e-5
_CURE_FOR_INDICES = "pad indices with -1, and use f.index(labels) to turn labels into them"


class CheckedSets(NamedTuple):
    """The sets of one call."""

    sets: Tensor | list[np.ndarray]  # of distinct items. In a tensor, -1 pads
    is_batch: bool  # or else the user gave a single set
    is_padded: bool = True


def checked_sets(given: Any, n: int, keeps_places: bool = False) -> CheckedSets:
    """From one set, a list of sets, a tensor or array of indices [sets, k], or a mask [sets, n].

    If it `keeps_places`, an item that a list repeats becomes padding, as it does in a tensor.
    """
    if isinstance(given, Tensor | np.ndarray) and given.ndim > 1 and given.dtype != object:
        with own_threads():
            return _checked_tensor(as_tensor("the sets", given), n)
    listed = given.tolist() if hasattr(given, "tolist") else given
    listed = list(listed) if isinstance(listed, Iterable) else listed
    is_batch = isinstance(listed, list) and bool(listed) and all(map(is_set, listed))
    named = [(f"row {row} of the sets", one) for row, one in enumerate(listed)] if is_batch else []
    sets = [
        item_indices(name, one, n, distinct=not keeps_places)
        for name, one in named or [("the set", listed)]
    ]
    if keeps_places:
        table = torch.from_numpy(padded(sets))
        return CheckedSets(_distinct(table, n)[0] if table.numel() else table, is_batch)
    return CheckedSets(sets, is_batch)


def checked_items(
    name: str, given: Any, n: int, device: torch.device, count: int | None = None, least: int = -1
) -> Tensor:
    """Indices [count] under n, on `device`."""
    items = as_indices(name, given)
    if items.ndim != 1 or count not in (None, len(items)):
        wanted = "indices" if count is None else f"one index for each of the {count:,} sets"
        raise InputError(f"{name} must be a list of {wanted}, not of the shape {list(items.shape)}")
    _require_in_range(name, items, least, n)
    return items.to(device)


def checked_candidates(given: Any, count: int, n: int, device: torch.device) -> Tensor:
    candidates = as_indices("candidates", given)
    if candidates.ndim != 1 and (candidates.ndim != 2 or len(candidates) != count):
        raise InputError(
            f"candidates must be [c] for all sets, or [{count}, c] with a row for each set, "
            f"not {list(candidates.shape)}"
        )
    _require_in_range("candidates", candidates, -1, n)
    return candidates.to(device)


def checked_chances(given: Any, n: int, device: torch.device) -> Tensor:
    """Float64 [..., n] on `device`, with the gradient that it had."""
    y = as_tensor("y", given, "give a chance for each item")
    if y.ndim == 0 or y.shape[-1] != n or y.is_complex():
        raise InputError(f"y needs a chance for each of the {n:,} items, not {list(y.shape)}")
    y = y.double()
    is_chance = (y.detach() - 0.5).abs() <= 0.5 + _CHANCE_SLACK
    if not is_chance.all():
        place = (~is_chance).nonzero()[0].tolist()
        raise InputError(
            f"y{place} is {y[tuple(place)].item():g}, which is no chance from 0 to 1: "
            "use y.clamp(0, 1), or a sigmoid"
        )
    return y.to(device)


def padded(sets: Sequence[np.ndarray]) -> np.ndarray:
    """[sets, the largest size], in which -1 pads."""
    if len(sets) == 1:
        return np.array(sets, dtype=np.int64)
    sizes = np.fromiter(map(len, sets), np.int64, len(sets))
    table = np.full((len(sets), sizes.max(initial=0)), -1)
    if table.size:
        table[np.arange(table.shape[1]) < sizes[:, None]] = np.concatenate(sets)
    return table


def is_set(value: Any) -> bool:
    is_scalar = isinstance(value, str) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not is_scalar


def require(holds: Tensor | bool, message: str) -> None:
    """Reading a GPU's answer would wait for it. There the device asserts, as torch's checks do."""
    if isinstance(holds, Tensor) and holds.is_cuda:
        torch._assert_async(holds, message)
    elif not holds:
        raise InputError(message)


def _checked_tensor(given: Tensor, n: int) -> CheckedSets:
    if given.ndim != 2:
        raise InputError(
            f"the sets must be [sets, k], not {list(given.shape)}: use .flatten(0, -2)"
        )
    if given.dtype == torch.bool:
        return CheckedSets(_members_of(given, n), True)
    sets = as_indices("the sets", given)
    if sets.numel() == 0:
        return CheckedSets(sets.clone(), True, False)
    distinct, extremes = _distinct(sets, n)
    lowest, highest, lowest_distinct = to_host(extremes)
    if lowest < -1 or highest >= n:
        _require_in_range("the sets", sets.cpu(), -1, n)
    if sets.shape[1] == n and lowest >= 0 and highest <= 1 and lowest_distinct < 0:
        raise InputError(
            f"the sets have a 0 or a 1 for each of the {n} items, so they look like a mask: "
            "pass mask.bool()"
        )
    return CheckedSets(distinct, True, bool(lowest_distinct < 0))


def _members_of(mask: Tensor, n: int) -> Tensor:
    if mask.shape[1] != n:
        raise InputError(
            f"a mask needs a column for each of the {n:,} items, not {mask.shape[1]:,}"
        )
    if mask.is_cpu:
        sizes = np.count_nonzero(mask.numpy(), axis=1)
        table = np.full((len(mask), sizes.max(initial=0)), -1)
        table[np.arange(table.shape[1]) < sizes[:, None]] = np.flatnonzero(mask.numpy()) % n
        return torch.from_numpy(table)
    tile = SIZES[mask.device.type].tile // n
    sizes = [part.sum(1) for part in mask.split(max(1, tile))]
    most = int(torch.cat(sizes).max()) if len(mask) else 0
    sets = mask.new_empty(len(mask), most, dtype=torch.int64)

    def fill(part: slice) -> None:
        wanted = torch.arange(1, most + 1, device=mask.device).repeat(len(sets[part]), 1)
        places = torch.searchsorted(mask[part].cumsum(1), wanted)
        sets[part] = places.masked_fill_(places == n, -1)

    in_tiles(len(mask), tile, fill)
    return sets


def _distinct(sets: Tensor, n: int) -> tuple[Tensor, Tensor]:
    return operators_for(sets.device, SIZES[sets.device.type].tile).distinct_sets(sets, n)


def _require_in_range(name: str, items: Tensor, least: int, n: int) -> None:
    allowed = f"the indices are 0 to {n - 1:,}" + (", and -1 for none" if least < 0 else "")
    if not items.is_cpu:
        is_good = ((items >= least) & (items < n)).all()
        require(is_good, f"an index in {name} is out of range: {allowed}")
        return
    indices = items.numpy()
    if indices.min(initial=least) < least or indices.max(initial=least - 1) >= n:
        place = np.argwhere((indices < least) | (indices >= n))[0]
        raise InputError(
            f"index {indices[tuple(place)]} in row {place[0]} of {name} is out of range: {allowed}"
        )


def as_indices(name: str, given: Any) -> Tensor:
    tensor = as_tensor(name, given)
    is_index = not (tensor.is_floating_point() or tensor.is_complex() or tensor.dtype == torch.bool)
    if tensor.numel() and not is_index:
        raise InputError(
            f"{name} must be integer indices, not {tensor.dtype}: f.index(labels) turns labels "
            "into them, and f.multilinear takes chances"
        )
    return tensor.long()


def as_tensor(name: str, given: Any, cure: str = _CURE_FOR_INDICES) -> Tensor:
    """A tensor stays as it is, with its gradient. `cure` is for rows of several lengths."""
    if isinstance(given, Tensor):
        if given.layout != torch.strided or given.is_nested:
            raise InputError(f"{name} must be a dense tensor: use .to_dense(), or pad a nested one")
        return given
    try:
        return to_device(np.asarray(given), torch.device("cpu"))
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"{name} must be numbers in rows of one length, not this {type(given).__name__}: {cure}"
        ) from None
