from pathlib import Path

from gpupro.io._catalog import Options
from gpupro.io._file import File

SAMPLES = Path(__file__).with_name("samples")


def arcs(graph):
    """Each stored entry's value, by the labels of its ends."""
    entries = graph.adjacency.tocoo()
    ends = zip(entries.row, entries.col, entries.data, strict=True)
    return {(graph.labels[row], graph.labels[column]): value for row, column, value in ends}


def both_ways(*edges):
    return {pair: 1 for tail, head in edges for pair in ((tail, head), (head, tail))}


def arcs_of(graph, label=lambda node: node, weight=None):
    """The same for a networkx graph."""
    edges = graph.to_directed().edges(data=True)
    return {(label(u), label(v)): data[weight] if weight else 1 for u, v, data in edges}


def read_file(source, **options):
    return File.open(source, Options(**options))
