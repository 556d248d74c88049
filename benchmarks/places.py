"""The memory that large inputs take: a network of roads, and a folder of shards."""

import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.sparse.csgraph import dijkstra

import gpupro
from benchmarks.harness import once
from gpupro.core.memory import format_bytes


def road_network(device: str, side: int = 317, site_count: int = 1000) -> None:
    """A grid of two-way streets, in which every node is a target."""
    random = np.random.default_rng(0)
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(side * side))
    for node in range(side * side):
        row, column = divmod(node, side)
        for other, exists in ((node + 1, column + 1 < side), (node + side, row + 1 < side)):
            if exists:
                minutes = random.uniform(0.1, 1)
                graph.add_edges_from([(node, other), (other, node)], minutes=minutes)
    sites = random.choice(len(graph), site_count, replace=False)

    built = once(partial(gpupro.Siting.from_graph, graph, "minutes", sites, device=device))
    print(f"{site_count:,} sites on {len(graph):,} nodes: building {built}")
    planned = once(partial(gpupro.select, built.result, 10, 1))
    peak = format_bytes(max(built.peak_bytes, planned.peak_bytes))
    print(f"select at k = 10, tau = 1: {planned}; the process peaked at {peak}")
    arcs = nx.to_scipy_sparse_array(graph, weight="minutes")
    paths = once(partial(dijkstra, arcs, indices=sites))
    print(f"building takes {built.seconds / paths.seconds:.2f} times as long as SciPy's paths")


def shards(device: str, count: int = 20, rows: int = 10_000, width: int = 384) -> None:
    """Parquet files with an id and a column of lists."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for shard in range(count):
            numbers = random.standard_normal(rows * width, np.float32)
            columns = {
                "id": np.arange(shard * rows, (shard + 1) * rows),
                "embedding": pa.FixedSizeListArray.from_arrays(numbers, width),
            }
            pq.write_table(pa.table(columns), Path(folder, f"part-{shard}.parquet"))
        read = once(partial(gpupro.io.read_vectors, folder))
    print(f"{count} shards with {format_bytes(read.result.values.nbytes)} of vectors: {read}")
