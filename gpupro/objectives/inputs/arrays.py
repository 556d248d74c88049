"""The arrays, tables and batches that users have, checked and converted. None is modified."""

import math
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from gpupro.core.arrays import Stack, kept_labels
from gpupro.core.devices import to_host
from gpupro.core.errors import InputError, not_finite
from gpupro.core.threads import own_threads
from gpupro.objectives.base import Labels

_MOST_CHANNELS = 4  # red, green, blue and opacity
_LARGEST_PATCH = 32  # squares with no more pixels a side may be images however rough they are
_FEWEST_TO_JUDGE = 65  # a slice of fewer numbers is too small to tell from an image
_SLICES, _ROWS = 4, 64  # only so much of a stack is looked at, since it may be huge
_ROUGH = 0.75  # The roughness is under 0.3 for photos, and near 1 for embeddings
_DATASET_ROWS = 4096  # a dataset gives so many rows at a time far sooner than single ones


def is_instance(data: object, module: str, name: str) -> bool:
    """Without importing `module`: whoever has such an object has imported it already."""
    imported = sys.modules.get(module)
    return imported is not None and isinstance(data, getattr(imported, name))


def is_frame(data: Any) -> bool:
    return is_instance(data, "pandas", "DataFrame")


def is_series(data: object) -> bool:
    return is_instance(data, "pandas", "Series")


def is_sparse(data: object) -> bool:
    data = contents_of(data) if is_read_from_file(data) else data
    return scipy.sparse.issparse(data) or (
        isinstance(data, Tensor) and data.layout != torch.strided
    )


def as_pandas(data: Any) -> Any:
    """An Arrow or Polars table or column as its pandas counterpart; anything else as it is."""
    if is_instance(data, "polars", "LazyFrame"):
        data = data.collect()
    is_foreign = type(data).__module__.partition(".")[0] in ("pyarrow", "polars")
    return data.to_pandas() if is_foreign and hasattr(data, "to_pandas") else data


def is_read_from_file(data: object) -> bool:
    """Whether a reader of `gpupro.io` returned it. Objectives may not import that package."""
    return type(data).__module__.startswith("gpupro.io.") and hasattr(data, "labels")


def contents_of(data: Any) -> Any:
    """The matrix inside what a reader returned, or a table as a DataFrame, or `data` itself."""
    if is_read_from_file(data):
        return data.adjacency if hasattr(data, "adjacency") else data.values
    return as_pandas(data)


def labels_of(data: Any, labels: Labels) -> Labels:
    """The labels given, else those read from a file, else a dict's keys or pandas' index."""
    if labels is not None:
        return labels
    if is_read_from_file(data):
        return data.labels
    if is_instance(data, "pyarrow", "Table") and data.schema.pandas_metadata:
        return data.to_pandas().index
    if isinstance(data, Mapping) and not is_sparse(data):
        return list(data)
    return data.index if is_frame(data) or is_series(data) else None


def listed_labels(labels: Labels, count: int) -> Sequence[Hashable]:
    """`labels` as a list of `count`, or the positions if there are none."""
    if labels is None:
        return range(count)
    listed = kept_labels(labels)
    if len(listed) != count:
        raise InputError(f"{len(listed)} labels for {count} items: give one for each")
    return listed


def column_labels_of(data: Any, count: int) -> Sequence[Hashable]:
    """The names of a matrix's `count` columns, or their positions if they have none."""
    if is_read_from_file(data):
        return listed_labels(getattr(data, "target_labels", None), count)
    table = as_pandas(data)
    return listed_labels(table.columns if is_frame(table) else None, count)


def names_of(
    data: Any, shape: tuple[int, ...], labels: Labels
) -> tuple[Labels, Sequence[Hashable]]:
    """The items' labels and the targets'. A square matrix without column names has the items'."""
    labels, columns = labels_of(data, labels), column_labels_of(data, shape[1])
    if labels is None:
        return None, columns
    listed = listed_labels(labels, shape[0])
    return listed, listed if shape[0] == shape[1] and isinstance(columns, range) else columns


def as_dense(data: Any, name: str, *, flatten: bool = False) -> np.ndarray | Tensor:
    """A 2-D array or tensor of real numbers, not copied if it is one already."""
    data = contents_of(data)
    array = data.detach() if isinstance(data, Tensor) else _numeric_array(data, name)
    if flatten and array.ndim > 2 and len(array):
        if not _looks_like_images(array):
            raise InputError(
                f"the stack {tuple(array.shape)} given as {name} would be read as {len(array):,} "
                f"items of {math.prod(array.shape[1:]):,} numbers each, but its slices do not look "
                "like images. If they are shards, join them with numpy.concatenate. If each is a "
                "problem of its own, use gpupro.batched. If it is meant, use x.reshape(len(x), -1)"
            )
        array = array.reshape(len(array), -1)
    _require_matrix(array, name)
    return array


def as_sparse(data: Any, name: str) -> scipy.sparse.csr_array:
    """Sorted, finite, and with duplicates summed. It may share memory with `data`."""
    data = contents_of(data)
    if not is_sparse(data):
        data = as_dense(data, name)
    _require_matrix(data, name)
    if isinstance(data, Tensor):
        data = _tensor_entries(data.detach())
    elif isinstance(data, np.ndarray):
        where = data.nonzero()
        data = scipy.sparse.coo_array((data[where].astype(np.float64), where), data.shape)
    if not getattr(data, "has_canonical_format", True):
        # In a narrow integer type, summing duplicates could wrap around to zero.
        data = type(data)(data, copy=True)
        data.data = data.data.astype(np.float64)
        data.sum_duplicates()
    matrix = scipy.sparse.csr_array(data)
    if matrix.dtype.kind == "f":
        require_within(matrix, name)
    return matrix


def as_matrix(data: Any, name: str, *, flatten: bool = False) -> Any:
    """`as_sparse` or `as_dense`, whichever `data` is."""
    return as_sparse(data, name) if is_sparse(data) else as_dense(data, name, flatten=flatten)


def on_host(array: Any) -> np.ndarray:
    """An array, a tensor or a SciPy sparse matrix as an array, which may share its memory."""
    if not isinstance(array, Tensor):
        return array.toarray() if scipy.sparse.issparse(array) else array
    return to_host((array.float() if array.dtype == torch.bfloat16 else array).detach())


def with_entries(matrix: scipy.sparse.csr_array, values: np.ndarray) -> scipy.sparse.csr_array:
    """A copy of `matrix` that holds `values`, less the zeros among them."""
    copy = scipy.sparse.csr_array(
        (values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
    )
    if not values.all():
        copy.eliminate_zeros()
    return copy


def require_within(
    matrix: Any, name: str, lowest: float = -np.inf, highest: float = np.inf, cure: str = ""
) -> None:
    """Refuse entries of an array or a CSR matrix that are not finite, or are out of range."""
    numbers = matrix if isinstance(matrix, np.ndarray) else matrix.data
    low, high = float(numbers.min(initial=0)), float(numbers.max(initial=0))
    if math.isfinite(low + high) and lowest <= low <= high <= highest:
        return
    entry = int((np.isfinite(numbers) & (numbers >= lowest) & (numbers <= highest)).argmin())
    if isinstance(matrix, np.ndarray):
        row, column = divmod(entry, matrix.shape[1])
    else:
        row, column = int(matrix.indptr.searchsorted(entry, "right")) - 1, matrix.indices[entry]
    if not math.isfinite(value := float(numbers.flat[entry])):
        raise not_finite(name, row, value)
    raise InputError(f"row {row}, column {column} of {name} is {value:g}: {cure}")


def _require_matrix(data: Any, name: str) -> None:
    if data.is_complex() if isinstance(data, Tensor) else data.dtype.kind == "c":
        raise InputError(f"{name} is complex: give real numbers")
    if 0 in (shape := tuple(data.shape)):
        raise InputError(f"{name} is empty (shape {shape}): there is no data to select from")
    if len(shape) != 2:
        raise InputError(f"{name} has shape {shape}: give a 2-D matrix, with one row an item")


def _numeric_array(data: Any, name: str) -> np.ndarray:
    if isinstance(data, Iterator | DataLoader | Dataset) or _is_hugging_face(data):
        return _joined_batches(data, name)
    if is_frame(data):
        if data.shape[1] != 1 or not _holds_vectors(data.iloc[:, 0]):
            return _frame_values(data, name)
        data = data.iloc[:, 0]
    if _holds_vectors(data):
        data = _vectors_in(data, name)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    elif isinstance(data, list | tuple) and data and isinstance(data[0], Tensor):
        data = [on_host(row) for row in data]
    try:
        array = np.asarray(data)
        if array.dtype == object or array.dtype == np.longdouble:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        has_batches = isinstance(data, list | tuple) and getattr(data[0], "ndim", 0) > 1
        cure = "pass a list of batches as iter(batches)" if has_batches else error
        raise InputError(f"{name} must be rows of numbers, all of one length: {cure}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds text or dates: give real numbers (gpupro.io reads files)")
    return array


def _holds_vectors(column: Any) -> bool:
    """Whether it is a Series or a 1-D array whose cells are arrays, as embeddings often come."""
    is_column = is_series(column) or (isinstance(column, np.ndarray) and column.ndim == 1)
    return is_column and column.dtype.kind == "O" and any(map(_is_vector, column))


def _is_vector(cell: Any) -> bool:
    return isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0


def _vectors_in(column: Any, name: str) -> list[Any]:
    cells = list(column)
    for row, cell in enumerate(cells):
        if not _is_vector(cell):
            raise InputError(f"row {row} of {name} is {cell!r}: drop that row or give it a vector")
        if len(cell) != len(cells[0]):
            raise InputError(
                f"row {row} of {name} has {len(cell)} numbers and row 0 has {len(cells[0])}: "
                "give rows of one length"
            )
    return cells


def _frame_values(frame: Any, name: str) -> np.ndarray:
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            if frame.columns.is_unique and _holds_vectors(frame[column]):
                raise InputError(
                    f"column {column!r} of {name} holds vectors: pass just that column"
                )
            raise InputError(
                f"column {column!r} of {name} is not numeric: drop it, "
                f"or make it the labels with set_index({column!r})"
            )
    array = frame.to_numpy()
    return frame.to_numpy(np.float64, na_value=np.nan) if array.dtype == object else array


@own_threads()
def _tensor_entries(tensor: Tensor) -> scipy.sparse.coo_array:
    entries = tensor.to_sparse_coo().double().coalesce().cpu()
    if entries.dense_dim():
        entries = entries.to_dense().to_sparse_coo()
    where = tuple(entries.indices().numpy())
    return scipy.sparse.coo_array((entries.values().numpy(), where), tuple(tensor.shape))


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
    rows = on_host(some).astype(np.float64)
    # This is how much entries differ from the next in their row, where 1 is as from any other.
    with np.errstate(all="ignore"):  # bad entries get an error of their own later
        return not np.square(np.diff(rows)).mean() / (2 * rows.var((1, 2)).mean()) > _ROUGH


def _joined_batches(data: Any, name: str) -> np.ndarray:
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
    if isinstance(data, Dataset) and hasattr(data, "__len__"):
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
    batch = on_host(batch) if isinstance(batch, Tensor) else batch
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
