"""Telling a stack of images, whose slices are items, from a stack of sets of vectors."""

import math

import numpy as np
from torch import Tensor

from gpupro._errors import InputError
from gpupro.runtime.devices import to_host

_MOST_CHANNELS = 4
_LARGEST_PATCH = 32  # pixels a side. Squares so small may be images however rough they are
_FEWEST_TO_JUDGE = 65  # numbers in a slice
_SLICES, _ROWS = 4, 64  # that are looked at
_ROUGH = 0.75  # as `_roughness` measures it. Photos are under 0.3, and embeddings near 1


def require_images(stack: np.ndarray | Tensor, name: str) -> None:
    """For an array of three or more axes, whose slices are about to be flattened into rows."""
    if _looks_like_images(stack):
        return
    count, *others = stack.shape
    raise InputError(
        f"the stack {tuple(stack.shape)} given as {name} would be read as {count:,} items of "
        f"{math.prod(others):,} numbers each, but its slices do not look like images. If they are "
        "shards, join them with numpy.concatenate. If each is a problem of its own, use "
        "gpupro.batched. If this is meant, pass x.reshape(len(x), -1)"
    )


def _looks_like_images(stack: np.ndarray | Tensor) -> bool:
    sides = [side for side in stack.shape[1:] if side != 1]
    if len(sides) < 2 or math.prod(sides) < _FEWEST_TO_JUDGE:
        return True
    is_patch = sides[-2] == sides[-1] <= _LARGEST_PATCH
    has_channels = len(sides) > 2 and min(sides[0], sides[-1]) <= _MOST_CHANNELS
    if is_patch or has_channels or str(stack.dtype).endswith(("uint8", "bool")):
        return True
    some = stack[:: max(1, len(stack) // _SLICES)].reshape(-1, math.prod(sides[:-1]), sides[-1])
    some = some[:, :: max(1, some.shape[1] // _ROWS)]
    rows = to_host(some.double()) if isinstance(some, Tensor) else some.astype(np.float64)
    return not _roughness(rows) > _ROUGH


def _roughness(slices: np.ndarray) -> float:
    """How much entries differ from the next in their row, where 1 is as much as from any other."""
    with np.errstate(all="ignore"):  # bad entries get an error of their own later
        return float(np.square(np.diff(slices)).mean() / (2 * slices.var((1, 2)).mean()))
