"""Vectors that come in parts: as batches from an iterator, or as a stack of images."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.core.arrays import Stack
from gpupro.core.devices import to_host
from gpupro.core.errors import InputError

_MOST_CHANNELS = 4
_LARGEST_PATCH = 32  # pixels a side. Squares so small may be images however rough they are
_FEWEST_TO_JUDGE = 65  # numbers in a slice
_SLICES, _ROWS = 4, 64  # that are looked at
_ROUGH = 0.75  # as `_roughness` measures it. Photos are under 0.3, and embeddings near 1

_DATASET_ROWS = 4096  # read at a time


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


def comes_in_batches(data: object) -> bool:
    return isinstance(
        data, Iterator | torch.utils.data.DataLoader | torch.utils.data.Dataset
    ) or _is_hugging_face(data)


def joined_batches(data: Any, name: str) -> np.ndarray:
    """All rows in one array. A batch of one dimension is a single row."""
    stack, shape = None, ()
    for number, batch in enumerate(_batches(data, name)):
        rows = _as_rows(batch, f"batch {number} of {name}")
        if len(rows) == 0:
            continue
        if stack is None:
            stack, shape = Stack(rows), rows.shape
        elif stack.fits(rows):
            stack.append(rows)
        else:
            raise InputError(
                f"batch {number} of {name} has the shape {rows.shape}, and the first {shape}: "
                "give batches of one width"
            )
    if stack is None:
        raise InputError(f"{name} gave no rows: an iterator can be used only once, so make it anew")
    return stack.finished()


def _is_hugging_face(data: object) -> bool:
    return type(data).__module__.partition(".")[0] == "datasets"


def _batches(data: Any, name: str) -> Iterable[Any]:
    if hasattr(data, "column_names") and _is_hugging_face(data):
        if isinstance(data, Mapping):
            raise InputError(
                f"a dataset with the splits {', '.join(data)} was given as {name}: "
                f"pass one column of one split, such as dataset[{next(iter(data))!r}]['embedding']"
            )
        raise InputError(
            f"a whole dataset was given as {name}, with the columns "
            f"{', '.join(data.column_names or '?')}: pass the column of vectors, such as "
            "dataset['embedding']"
        )
    source: Any = getattr(data, "source", None)
    column = getattr(data, "column_name", None)
    if _is_hugging_face(source) and hasattr(source, "iter"):  # far quicker than row by row
        is_computed = getattr(source, "format", {}).get("type") == "custom"  # by set_transform
        if not is_computed:
            source = source.select_columns([column]).with_format("numpy")
        return (batch[column] for batch in source.iter(_DATASET_ROWS))
    if isinstance(data, torch.utils.data.Dataset) and hasattr(data, "__len__"):
        return (data[row] for row in range(len(data)))
    return data


def _as_rows(batch: Any, name: str) -> np.ndarray:
    if isinstance(batch, list | tuple) and len(batch) == 1 and isinstance(batch[0], Tensor):
        batch = batch[0]  # as a TensorDataset wraps it
    if isinstance(batch, Mapping):
        raise InputError(
            f"{name} is a dict of {', '.join(map(repr, batch))}: pass just the vectors, "
            "such as (batch['embedding'] for batch in batches)"
        )
    if isinstance(batch, list | tuple) and _has_several_fields(batch):
        raise InputError(
            f"{name} has {len(batch)} parts, such as vectors and classes: pass just the vectors, "
            "such as (batch[0] for batch in batches)"
        )
    if isinstance(batch, Tensor):
        batch = batch.detach().cpu()
        batch = batch.float() if batch.dtype == torch.bfloat16 else batch
    try:
        rows = np.asarray(batch)
    except (TypeError, ValueError, RuntimeError):
        rows = np.array(None)
    if rows.dtype.kind not in "biuf" or rows.ndim == 0:
        raise InputError(
            f"{name} is not rows of numbers, all of one length, but {batch!r:.60}: "
            "give arrays or tensors of shape [rows, dimensions]"
        )
    return rows[None] if rows.ndim == 1 and len(rows) else rows


def _has_several_fields(batch: list[Any] | tuple[Any, ...]) -> bool:
    """Whether it is like (vectors, classes), rather than a list of rows."""
    dimensions = {getattr(part, "ndim", None) for part in batch}
    return len(dimensions) > 1 or any((count or 0) > 1 for count in dimensions)
