"""Edges, as any format lists them: their nodes, weights and direction, and then a Graph."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gpupro.core.column_names import words_of
from gpupro.core.display import counted, listed
from gpupro.core.errors import AmbiguityError, InputError, Readings
from gpupro.io._catalog import Options
from gpupro.io._results import AS_STATED, BY_DEFAULT, Edges, Graph, summarize
from gpupro.io._source import BYTES_PER_ITEM, require_memory

_FILLERS = {"id", "name", "node", "vertex", "user", "account", "screen", "a", "b"}
# Ends with these names are merely the first and the second. Any others have roles.
_NEUTRAL = {"source", "src", "target", "tgt", "trg", "dst", "dest", "destination", "origin"}
_NEUTRAL |= {"from", "to", "start", "end", "head", "tail", "first", "second", "left", "right"}
_NEUTRAL |= {"u", "v", "i", "j", "x", "y"}
# Up to this many arcs for each pair are likelier an oversight than a direction.
_REPEATS = 1.02
_FOLLOWED = ({"followee"}, {"followed"}, {"following"}, {"follows"})

Shape = tuple[int, int]


def direction_doubt(name: str, cause: str, *, seems_directed: bool = True) -> AmbiguityError:
    readings: Readings = {
        "the first of each pair reaches the second": {"directed": True},
        "the second reaches the first": {"directed": True, "reverse": True},
    }
    undirected: Readings = {"each reaches the other": {"directed": False}}
    readings = readings | undirected if seems_directed else undirected | readings
    return AmbiguityError(f"{name} does not say which way its edges lead, and {cause}", readings)


def _oriented(name: str, edges: Edges, options: Options) -> Edges:
    """The edges, each leading from the node that reaches to the node that is reached."""
    tail, head = (set(words_of(end)) - _FILLERS for end in edges.end_names)
    follows = tail != head and (tail == {"follower"} or head in _FOLLOWED)
    is_followed = tail != head and (head == {"follower"} or tail in _FOLLOWED)
    reverse = options.reverse
    if options.directed is not None:
        if options.directed and follows and reverse is None:
            readings: Readings = {
                "an account reaches its followers": {"reverse": True},
                "a follower reaches whom they follow": {"reverse": False},
            }
            raise AmbiguityError(f"{name} lists each follower before whom they follow", readings)
        edges = replace(edges, one_way=options.directed, reason="as asked")
    elif follows != is_followed and (edges.reason == BY_DEFAULT or np.all(edges.one_way)):
        reason = "as an account reaches its followers" if reverse is None else "as asked"
        edges = replace(edges, one_way=True, reason=reason)
        reverse = follows if reverse is None else reverse
    elif edges.reason == BY_DEFAULT:
        has_roles = tail != head and not tail | head <= _NEUTRAL
        _require_undirected(name, edges, has_roles=has_roles or edges.end_names[0].startswith(":"))
    return replace(edges, tails=edges.heads, heads=edges.tails) if reverse else edges


def _require_undirected(name: str, edges: Edges, *, has_roles: bool) -> None:
    """A list of undirected edges has either no pair both ways, or every pair."""
    if not has_roles and (edges.tails <= edges.heads).all():
        return
    is_between = edges.tails != edges.heads
    tails, heads = edges.tails[is_between], edges.heads[is_between]
    # The last bit tells the two ways of a pair apart, so that one sort counts arcs and pairs.
    keys = np.sort(_keys(np.minimum(tails, heads), np.maximum(tails, heads)) << 1 | (tails < heads))
    arcs, pairs = int(_starts_run(keys).sum()), int(_starts_run(keys >> 1).sum())
    if pairs < arcs < 2 * pairs:
        cause = f"lists {arcs - pairs:,} of its {pairs:,} pairs both ways"
        raise direction_doubt(name, cause, seems_directed=has_roles or arcs > _REPEATS * pairs)
    if has_roles and arcs < 2 * pairs:
        first, second = edges.end_names
        raise direction_doubt(name, f"its ends {first!r} and {second!r} have different roles")


def build_graph(name: str, edges: Edges, options: Options) -> Graph:
    """Settle the direction, merge repeated edges and mirror undirected ones."""
    n = len(edges.labels)
    if n == 0:
        raise InputError(f"{name} has no nodes")
    edges = _oriented(name, edges, options)
    one_way = np.asarray(edges.one_way, dtype=bool)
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
    way = f"{'directed' if is_directed else 'undirected'} ({edges.reason})"
    headline = f"{counted(n, 'node')} and {counted(count, 'distinct edge')}, {way}"
    return Graph(edges.labels, adjacency, is_directed, summarize(headline, notes), edges.end_names)


def pairs_to_matrix(rows: np.ndarray, columns: np.ndarray, shape: Shape) -> sparse.csr_array:
    """A one for each pair, however often it is listed."""
    keys = _keys(rows, columns)
    keys.sort()
    keys = keys.compress(_starts_run(keys))
    return _matrix(keys, np.ones(len(keys), dtype=np.float32), shape)


def has_way_back(tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Whether each edge is also listed the other way round."""
    return np.isin(_keys(heads, tails), _keys(tails, heads))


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


def matrix_edges(matrix: Any, labels: list[Any], symmetric: bool | None, notes: list[str]) -> Edges:
    """The non-zero entries of an adjacency matrix. ``symmetric`` is the file's word, if any."""
    entries = sparse.coo_array(matrix)
    reason = AS_STATED
    if symmetric is None:
        rows = entries.tocsr()
        symmetric = (rows != rows.T).nnz == 0
        reason = f"as the matrix is {'' if symmetric else 'not '}symmetric"
    kept = entries.data != 0
    tails, heads, numbers = entries.row[kept], entries.col[kept], entries.data[kept]
    return Edges(labels, tails, heads, None, not symmetric, reason, notes, numbers)


def with_weights(name: str, edges: Edges, wanted: str) -> Edges:
    """The edges with one of their numbers as the weight, or NaN where an edge lacks it."""
    weights, source = edges.numbers, "its values"
    if weights is None:
        key = attribute_named(name, wanted, attribute_names(edges.edge_attributes))
        source = f"the attribute {key!r}"
        try:
            weights = np.array([float(edge.get(key, np.nan)) for edge in edges.edge_attributes])
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: the edge attribute {key} is not a number: {error}") from None
    elif wanted.lower() not in ("weight", "value", "3"):
        raise InputError(f"{name} has one unnamed number on each edge: pass --weight-column weight")
    return replace(edges, weights=weights, notes=[*edges.notes, f"weights from {source}"])


def attribute_names(attributes: Iterable[dict[str, Any]]) -> list[str]:
    return sorted({key for edge in attributes for key in edge})


def attribute_named(name: str, wanted: str, known: list[str]) -> str:
    if not (alike := [key for key in known if key.lower() == wanted.lower()]):
        others = listed(known) or "none"
        raise InputError(f"{name} has no edge attribute {wanted!r}; it has {others}")
    return wanted if wanted in known else alike[0]


def numbered_nodes(name: str, count: int, first: int) -> list[int]:
    require_memory(BYTES_PER_ITEM * count, f"{name}: {count:,} nodes")
    return list(range(first, first + count))


def node_numbers(name: str, written: np.ndarray, count: int, locate: Callable) -> np.ndarray:
    """The positions of nodes that a file numbers from 1 to ``count``."""
    is_node = (written >= 1) & (written <= count) & (written == written.round())
    if not is_node.all():
        place = f"{name}, {locate(index := int(is_node.argmin()))}"
        raise InputError(f"{place}: {written[index]:.15g} is not a node from 1 to {count:,}")
    return written.astype(np.int64) - 1
