"""Edges, as any format lists them, to a Graph."""

from typing import Any

import numpy as np
from scipy import sparse

from gpupro._errors import InputError
from gpupro.io._content import AS_STATED, Edges
from gpupro.io._results import Graph, counted, summarize


def build_graph(name: str, edges: Edges, directed: bool | None) -> Graph:
    """Merge repeated edges and mirror undirected ones. ``directed`` overrides the file."""
    n = len(edges.labels)
    if n == 0:
        raise InputError(f"{name} has no nodes")
    one_way = np.asarray(edges.one_way if directed is None else directed, dtype=bool)
    is_directed = bool(one_way.any())
    if edges.weights is None and not is_directed:  # half as much to sort as with mirrored edges
        ends = edges.tails, edges.heads
        upper = pairs_to_matrix(np.minimum(*ends), np.maximum(*ends), (n, n))
        adjacency = upper.maximum(upper.T)
    else:
        back = np.flatnonzero(np.broadcast_to(~one_way, edges.tails.shape))
        tails = np.concatenate([edges.tails, edges.heads[back]])
        heads = np.concatenate([edges.heads, edges.tails[back]])
        if edges.weights is None:
            adjacency = pairs_to_matrix(tails, heads, (n, n))
        else:
            weights = np.concatenate([edges.weights, edges.weights[back]], dtype=np.float64)
            adjacency = _weighted_matrix(name, edges.labels, _keys(tails, heads), weights)

    loops = int(np.count_nonzero(adjacency.diagonal()))
    count = adjacency.nnz if is_directed else (adjacency.nnz + loops) // 2
    notes = list(edges.notes)
    if is_directed and not one_way.all():
        notes.append("its undirected edges lead both ways")
    if loops:
        notes.append(f"the edges include {counted(loops, 'self-loop')}")
    headline = (
        f"{counted(n, 'node')} and {counted(count, 'distinct edge')}, "
        f"{'directed' if is_directed else 'undirected'} "
        f"({edges.reason if directed is None else 'as asked'})"
    )
    summary = summarize(headline, notes)
    return Graph(edges.labels, adjacency, is_directed, summary, edges.end_names)


def pairs_to_matrix(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """A one for each pair, however often it is listed."""
    keys = _keys(rows, columns)
    keys.sort()
    keys = keys.compress(_starts_run(keys))
    return _matrix(keys, np.ones(len(keys), dtype=np.float32), shape)


def _keys(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """One integer for each entry, so that a plain sort puts them in the order of a CSR matrix."""
    keys = np.left_shift(rows, 32, dtype=np.int64)
    keys |= columns
    return keys


def _starts_run(keys: np.ndarray) -> np.ndarray:
    starts = np.ones(len(keys), dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=starts[1:])
    return starts


def _matrix(keys: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    offsets = np.searchsorted(keys, np.arange(shape[0] + 1, dtype=np.int64) << 32)
    offsets = offsets.astype(np.int32) if len(keys) < 2**31 else offsets
    columns = keys.astype(np.int32)  # keeps the low half
    return sparse.csr_array((values, columns, offsets), shape=shape)


def _weighted_matrix(
    name: str, labels: list[Any], keys: np.ndarray, weights: np.ndarray
) -> sparse.csr_array:
    order = keys.argsort()
    keys, weights = keys[order], weights[order]
    starts = _starts_run(keys)

    def fault(index: np.integer, cause: str) -> InputError:
        tail, head = (labels[node] for node in divmod(int(keys[index]), 2**32))
        return InputError(f"{name}: the edge from {tail!r} to {head!r} {cause}")

    if not (finite := np.isfinite(weights)).all():
        raise fault(finite.argmin(), "has a missing or infinite weight (--weight-column)")
    if (clashes := ~starts[1:] & (weights[1:] != weights[:-1])).any():
        index = clashes.argmax()
        raise fault(
            index,
            f"has two weights, {weights[index]:g} and {weights[index + 1]:g}: merge its lines, "
            "or pass --directed if they are its two directions",
        )
    kept = starts & (weights != 0)
    return _matrix(keys[kept], weights[kept], (len(labels), len(labels)))


def wants_values(name: str, weight_column: str | int | None) -> bool:
    """Whether weights are asked for, in a format whose only number on an edge has no name."""
    if weight_column is not None and str(weight_column).lower() not in ("weight", "value", "3"):
        raise InputError(f"{name} has one unnamed number on each edge: pass --weight-column weight")
    return weight_column is not None


def matrix_edges(
    matrix: Any, labels: list[Any], weighted: bool, symmetric: bool | None, notes: list[str]
) -> Edges:
    """The non-zero entries of an adjacency matrix. ``symmetric`` is the file's word, if any."""
    entries = sparse.coo_array(matrix)
    reason = AS_STATED
    if symmetric is None:
        rows = entries.tocsr()
        symmetric = (rows != rows.T).nnz == 0
        reason = f"as the matrix is {'' if symmetric else 'not '}symmetric"
    kept = entries.data != 0
    weights = entries.data[kept] if weighted else None
    notes = [*notes, "weights from the matrix's values"] if weighted else notes
    tails, heads = entries.row[kept], entries.col[kept]
    return Edges(labels, tails, heads, weights, not symmetric, reason, notes)
