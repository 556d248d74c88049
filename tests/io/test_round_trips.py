"""Random graphs, vectors and sets, saved by their libraries' own writers and read back."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch

from gpupro.core.errors import InputError
from gpupro.io import read, read_graph, read_matrix, read_sets, read_vectors
from tests.io.helpers import arcs, arcs_of

NODES = {
    "numbers": lambda i: i,
    "words": lambda i: f"nöde{i}",
    "tuples": lambda i: (i // 3, i % 3),
    "nested tuples": lambda i: ((i, "a"), -0.5),
}


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def path(tmp_path):
    """Without a suffix, so that only the content tells the format."""
    return tmp_path / "data"


def random_graph(rng, node=int, directed=None):
    n = int(rng.integers(8, 40))
    directed = bool(rng.integers(2)) if directed is None else directed
    graph = nx.gnm_random_graph(n, int(rng.integers(n + 2, 3 * n)), int(rng.integers(99)), directed)
    graph.add_nodes_from([n, n + 1])
    for _, _, data in graph.edges(data=True):
        data.update(kind="x, {y} #1", weight=np.float64(rng.random()), more={"weight": [1, 2]})
    return nx.relabel_nodes(graph, node)


def written(node):
    return node if isinstance(node, int) else str(node)


def assert_same(graph, stored, weight=None):
    assert set(graph.labels) == set(map(written, stored))
    assert arcs(graph) == arcs_of(stored, written, weight)


@pytest.mark.parametrize("node", NODES.values(), ids=NODES)
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_networkx_edge_lists(rng, path, node, delimiter):
    stored = random_graph(rng, node)
    stored.remove_nodes_from(list(nx.isolates(stored)))
    directed = stored.is_directed()
    nx.write_edgelist(stored, path, delimiter=delimiter)
    undirected = read(path, directed=False if directed else None)
    assert arcs(undirected) == arcs_of(stored.to_undirected(), written)
    assert_same(read(path, directed=directed, weight_column="weight"), stored, "weight")
    nx.write_edgelist(stored, path, delimiter=delimiter, data=False)
    assert_same(read(path, directed=directed), stored)
    nx.write_weighted_edgelist(stored, path, delimiter=delimiter)
    assert_same(read(path, directed=directed, weight_column=3), stored, "weight")


@pytest.mark.parametrize("node", NODES.values(), ids=NODES)
def test_networkx_adjacency_lists(rng, path, node):
    stored = random_graph(rng, node)
    for delimiter in " ;":
        nx.write_adjlist(stored, path, delimiter=delimiter)
        assert_same(read(path, directed=stored.is_directed()), stored)
    path.write_bytes("\n".join(nx.generate_adjlist(stored)).encode())
    assert_same(read(path, directed=stored.is_directed()), stored)
    nx.write_multiline_adjlist(stored, path)
    with pytest.raises(InputError, match="multiline"):
        read(path)


@pytest.mark.parametrize("node", NODES.values(), ids=NODES)
@pytest.mark.parametrize("layout", [nx.node_link_data, nx.adjacency_data])
@pytest.mark.filterwarnings("ignore::FutureWarning")  # networkx 3.4 renames "links"
def test_networkx_json(rng, path, node, layout):
    stored = random_graph(rng, node)
    path.write_text(json.dumps(layout(stored), indent=int(rng.integers(2)) or None))
    assert_same(read(path, weight_column="weight"), stored, "weight")


def test_dimacs(rng, path):
    stored = random_graph(rng, lambda i: i + 1)
    mark = "a" if stored.is_directed() else "e"
    lines = [f"{mark} {u} {v} {weight}" for u, v, weight in stored.edges(data="weight")]
    path.write_text("\n".join(["c random", f"p sp {len(stored)} {len(lines)}", "c", *lines]))
    assert_same(read(path, weight_column="weight"), stored, "weight")


@pytest.mark.parametrize("code", ["", "1", "10", "011 2", "111"])
def test_metis(rng, path, code):
    stored = random_graph(rng, lambda i: i + 1, directed=False)
    flags = code.partition(" ")[0].zfill(3)
    start = "7 " * (int(flags[0]) + int(flags[1]) * int(code.partition(" ")[2] or 1))
    weight = "weight" if flags[2] == "1" else None
    lines = [
        start + " ".join(f"{v} {data[weight]}" if weight else str(v) for v, data in near.items())
        for _, near in sorted(stored.adjacency())
    ]
    path.write_text("\n".join(["% random", f"{len(stored)} {stored.size()} {code}", *lines, ""]))
    assert_same(read(path, weight_column=weight), stored, weight)


@pytest.mark.parametrize("counts", ["{n}", "{n} {m}", "{n}\t{m} 5", "{n} {m} 0.1", "{n}\n{m}"])
@pytest.mark.parametrize("data", [False, ["weight"]])
@pytest.mark.parametrize("first", [0, 1])
def test_a_first_line_of_counts(rng, path, counts, data, first):
    stored = random_graph(rng, lambda i: i + first, directed=True)
    stored.add_edge(first, first + 1, weight=0.5)  # or else the numbering could start later
    lines = [
        counts.format(n=len(stored), m=stored.size()),
        *nx.generate_edgelist(stored, data=data),
    ]
    path.write_text("\n".join(lines))
    for header in (None, True):
        graph = read_graph(path, directed=True, header=header, weight_column=3 if data else None)
        assert_same(graph, stored, "weight" if data else None)
    if "m" in counts:
        assert len(read(path, directed=False).labels) == len(stored)


def test_an_edge_index_with_its_number_of_nodes(rng, path):
    stored = random_graph(rng, directed=True)
    torch.save({"edge_index": torch.tensor(list(stored.edges)).T, "num_nodes": len(stored)}, path)
    assert_same(read(path, directed=True), stored)


def random_vectors(rng):
    shape = rng.integers(3, 30), rng.integers(3, 60)
    return rng.normal(size=shape) * 10.0 ** rng.integers(-6, 3)


CELLS = {
    "lists": np.ndarray.tolist,
    "tuples": lambda row: tuple(row.tolist()),
    "numpy scalars": list,
    "arrays": lambda row: np.array2string(row, precision=25),
    "joined": lambda row: " ".join(f"{value:.20e}" for value in row),
}


def with_embeddings(rng, values, cell):
    ids = [f"doc{i}" for i in range(len(values))]
    text = 'Hello, "you"\n# Heading\n\n50% off'
    columns = {"id": ids, "text": text, "n_tokens": rng.integers(99, size=len(ids))}
    return pd.DataFrame(columns | {"embedding": list(map(cell, values))})


@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
@pytest.mark.parametrize("kept", [["id", "text", "n_tokens"], ["id"]])
def test_embeddings_in_a_csv_column(rng, path, cell, kept):
    frame = with_embeddings(rng, values := random_vectors(rng), cell)[[*kept, "embedding"]]
    frame.to_csv(path, index=bool(rng.integers(2)), sep=str(rng.choice([",", ";", "\t"])))
    vectors = read(path)
    assert vectors.labels == list(frame["id"])
    np.testing.assert_allclose(vectors.values, values, rtol=1e-12)


@pytest.mark.parametrize("lines", [True, False])
def test_embeddings_in_json(rng, path, lines):
    frame = with_embeddings(rng, values := random_vectors(rng), np.ndarray.tolist)
    frame.to_json(path, orient="records", lines=lines, double_precision=15)
    vectors = read(path)
    assert vectors.labels == list(frame["id"])
    np.testing.assert_allclose(vectors.values, values, atol=1e-14)


@pytest.mark.parametrize("zero_based", [True, False])
def test_libsvm(rng, path, zero_based):
    datasets = pytest.importorskip("sklearn.datasets")
    values = random_vectors(rng)
    values[1:] *= rng.random(values[1:].shape) < 0.2
    values, classes = rng.permutation(values), rng.integers(-1, 2, size=len(values))
    extras = {"comment": "a note", "query_id": classes + 5} if rng.integers(2) else {}
    datasets.dump_svmlight_file(values, classes, str(path), zero_based=zero_based, **extras)
    np.testing.assert_allclose(read(path).values, values, rtol=1e-14)
    assert read_matrix(path).values.nnz == np.count_nonzero(values)


@pytest.mark.parametrize("has_counts", [True, False])
def test_word_vectors(rng, path, has_counts):
    words = ["the", '"', "#", "%", "##s", "//", "1", "0.5", "nan", ";", ". . .", 'a"b', "(", "{"]
    values = rng.normal(size=(len(words), rng.integers(2, 30))).round(5)
    words = ["the", *rng.permutation(words[1:]).tolist()]
    lines = [" ".join([word, *map(str, row)]) for word, row in zip(words, values, strict=True)]
    path.write_text(" \n".join(["{} {}".format(*values.shape)] * has_counts + lines))
    vectors = read(path)
    assert (vectors.labels, vectors.values.tolist()) == (words, values.tolist())


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.half, torch.int8])
def test_safetensors(rng, path, dtype):
    safetensors = pytest.importorskip("safetensors.torch")
    tensor = torch.tensor(rng.normal(size=(7, 5)) * 30).to(dtype)
    safetensors.save_file({"x": tensor, "ids": torch.arange(7) + 10}, path, {"by": "test"})
    vectors = read(path, label_column="ids")
    assert (vectors.labels, vectors.values.tolist()) == (list(range(10, 17)), tensor.tolist())


@pytest.mark.parametrize(("suffix", "dtype"), [("fvecs", "<f4"), ("ivecs", "<i4"), ("bvecs", "u1")])
@pytest.mark.parametrize("size", [3, 640])  # 640 starts as a pickle does
def test_vecs(write, suffix, dtype, size):
    values = (np.random.default_rng(0).random((5, size)) * 200).astype(dtype)
    content = b"".join(size.to_bytes(4, "little") + row.tobytes() for row in values)
    assert np.array_equal(read(write(content, f"x.{suffix}")).values, values)
    assert np.array_equal(read_vectors(write(content), format=suffix).values, values)
    with pytest.raises(InputError, match="cut short"):
        read(write(content[:-1], f"x.{suffix}"))


@pytest.mark.parametrize("start", ["", "test_{}: ", "test_{}{mark}"])
@pytest.mark.parametrize(("mark", "element"), [(" ", int), ("\t", int), (",", "item {}".format)])
def test_one_set_a_line(rng, path, start, mark, element):
    sizes = rng.integers(1, 9, size=rng.integers(8, 150))
    stored = [list(map(element, rng.choice(40, size, replace=False))) for size in sizes]
    lines = (start.format(i, mark=mark) + mark.join(map(str, s)) for i, s in enumerate(stored, 1))
    path.write_text("\n".join(lines))
    sets = read_sets(path)
    assert sets.labels == [f"test_{i}" if start else i for i in range(1, len(stored) + 1)]
    found = [{sets.target_labels[j] for j in row.nonzero()[0]} for row in sets.values.toarray()]
    assert found == list(map(set, stored))
