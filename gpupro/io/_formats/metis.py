"""METIS graphs: `n m [fmt [ncon]]`, and then on line i the neighbours of node i."""

import re

import numpy as np

from gpupro._errors import InputError
from gpupro.io._content import Edges, node_numbers, numbered_nodes
from gpupro.io._graph import wants_values
from gpupro.io._guards import MEMORY_PER_TREE_BYTE, require_memory
from gpupro.io._options import Options
from gpupro.io._source import Source

_COUNTS = re.compile(
    rb"(?:\s*+%.*+)*+\s*+(\d{1,18})[ \t]+(\d{1,18})"
    rb"(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,9}))?)?[ \t]*\n"
)


def read_metis(source: Source, options: Options) -> Edges:
    name, text = source.name, source.read()
    require_memory(MEMORY_PER_TREE_BYTE * len(text), f"{name}: its lists")
    counts = _COUNTS.match(text)
    if counts is None:
        raise InputError(
            f"{name} does not start with the numbers of nodes and edges, as a METIS graph does: "
            "name its --format, such as adjlist or edgelist"
        )
    n, m = int(counts[1]), int(counts[2])
    digits = (counts[3] or b"0").decode().zfill(3)
    has_size, has_node_weights, has_weights = (digit == "1" for digit in digits)
    skipped = 1 if has_size else 0  # numbers that come before a node's neighbours
    if has_node_weights:
        skipped += int(counts[4] or 1)
    per_neighbour = 2 if has_weights else 1
    lines = _node_lines(name, text, counts.end(), n)
    rows = [_numbers(name, number, line)[skipped:] for number, line in lines.items()]
    if has_weights and (odd := [i for i, row in zip(lines, rows, strict=True) if len(row) % 2]):
        raise InputError(f"{name}, line {odd[0]}: a neighbour has no weight after it")

    entries = np.array([value for row in rows for value in row]).reshape(-1, per_neighbour)
    tails = np.arange(len(rows)).repeat([len(row) // per_neighbour for row in rows])
    heads = node_numbers(name, entries[:, 0], n, lambda i: f"line {list(lines)[tails[i]]}")
    edges = Edges(numbered_nodes(name, n, first=1), tails, heads, None, False)
    if len(heads) not in (m, 2 * m):
        raise InputError(
            f"{name} promises {m:,} edges, each listed twice, and lists {len(heads):,} neighbours: "
            "if it is not a METIS graph, name its --format, such as adjlist"
        )
    if wants_values(name, options.weight_column):
        if not has_weights:
            raise InputError(f"{name} has no weights on its edges (--weight-column)")
        edges.weights = entries[:, 1]
    edges.notes.append("read as a METIS graph")
    return edges


def _node_lines(name: str, text: bytes, start: int, n: int) -> dict[int, bytes]:
    """The lines by their number. An empty one is a node without neighbours."""
    numbered = enumerate(text[start:].rstrip().split(b"\n"), text.count(b"\n", 0, start) + 1)
    lines = {number: line for number, line in numbered if not line.lstrip().startswith(b"%")}
    if len(lines) > n:
        raise InputError(
            f"{name} promises {n:,} nodes and has {len(lines):,} lines: if it is not a METIS "
            "graph, name its --format, such as adjlist or edgelist"
        )
    return lines


def _numbers(name: str, number: int, line: bytes) -> list[float]:
    try:
        return list(map(float, line.split()))
    except ValueError:
        raise InputError(f"{name}, line {number}: a METIS graph has only numbers") from None


def fits_metis(source: Source) -> bool:
    """Whether the counts hold and each edge is listed from both ends, as no other file has it."""
    text = source.read()
    counts = _COUNTS.match(text)
    if counts is None or not 0 < 4 * int(counts[2]) <= len(text) or int(counts[1]) > len(text):
        return False
    if not int(counts[1]) // 2 <= text.count(b"\n", counts.end()) <= 2 * int(counts[1]) + 10:
        return False
    try:
        edges = read_metis(source, Options())
    except InputError:
        return False
    forward, backward = edges.tails << 32 | edges.heads, edges.heads << 32 | edges.tails
    is_simple = len(np.unique(forward)) == 2 * int(counts[2]) and (forward != backward).all()
    return bool(is_simple) and np.array_equal(np.sort(forward), np.sort(backward))
