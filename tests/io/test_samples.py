"""One small file of each kind that people have, with its right reading."""

import gzip

import pytest

from gpupro.core.errors import InputError
from gpupro.io import read, read_graph, read_sets, read_vectors
from gpupro.io._catalog import FORMAT_NAMES
from tests.io.helpers import SAMPLES, arcs, both_ways

PAW = [(1, 2), (1, 3), (1, 4), (2, 3)]
GRID = [f"({i}, {j})" for i in range(2) for j in range(3)]
NAMES = ["alpha one", "beta two", "delta four", "gamma three"]
GRAPHS = {
    "nx-two-attributes.txt": (range(5), [(0, 1), (1, 2), (2, 3), (3, 4)]),
    "nx-weight-dict.txt": (range(4), [(0, 1), (1, 2), (2, 3)]),
    "nx-tuple-nodes.edgelist": (
        GRID,
        [(GRID[u], GRID[v]) for u, v in [(0, 3), (0, 1), (1, 4), (1, 2), (2, 5), (3, 4), (4, 5)]],
    ),
    "nx.adjlist": (range(1, 5), PAW),
    "metis.graph": (range(1, 5), PAW),
    "dimacs.col": (range(1, 5), [(1, 2), (2, 3), (3, 4)]),
    "node-link.json": ("abc", ["ab", "bc"]),
    "count-line-isolated-node.txt": (range(8), [(0, 2), *((i, i + 1) for i in range(6))]),
    "count-line-weighted.txt": (range(1, 5), [*PAW, (3, 4)]),
    "count-line-n-only.txt": (range(4), [(0, 1), (1, 2), (2, 3)]),
    "no-break-space.csv": (
        NAMES,
        [(NAMES[u], NAMES[v]) for u, v in [(0, 1), (1, 3), (3, 0), (2, 0)]],
    ),
    "excel-cp1252.csv": (
        ["Brühl", "Düren", "Jülich", "Köln"],
        [("Köln", "Düren"), ("Düren", "Jülich"), ("Köln", "Brühl")],
    ),
}
# The labels, the number of items, and the last item.
VECTORS = {
    "embedding-column.csv": (list("abcd"), 4, [0, 0.8, 0.1]),
    "embeddings.jsonl": (list("abc"), 3, [0, 0.8, 0.1]),
    "glove-hash.txt": (["the", ",", "#", "%", "of"], 5, [0.6, 0.1, 0.2]),
    "dense.libsvm": (None, 4, [0.1, 0.4]),
    "class-column.arff": (None, 6, [1.4, 2.6]),
    "points.tsp": ([1, 2, 3, 4], 4, [1, 6]),
    "units-row.csv": (["w1", "w2", "w3"], 3, [4, 7.5]),
    "sites-objectid.csv": (["007", "012", "031", "044"], 4, [-1.1, 50.1]),
    "repeated-name.csv": (
        ["Senden (1)", "Senden (2)", "Berlin", "Hamburg"],
        4,
        [53.551, 9.993, 1845229],
    ),
    "thousands-marks.csv": (
        ["Berlin", "Hamburg", "Munich", "Cologne", "Bad Homburg"],
        5,
        [50.227, 8.618, 51859],
    ),
}


@pytest.fixture(params=["as it is", "packed, without its suffix"])
def sample(request, write):
    if request.param == "as it is":
        return lambda name: SAMPLES / name
    return lambda name: write(gzip.compress((SAMPLES / name).read_bytes()), "data")


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs(sample, name):
    labels, edges = GRAPHS[name]
    for graph in (read(sample(name)), read_graph(sample(name))):
        assert (graph.labels, arcs(graph)) == (list(labels), both_ways(*edges))


@pytest.mark.parametrize("name", VECTORS)
def test_vectors(sample, name):
    for vectors in (read(sample(name)), read_vectors(sample(name))):
        assert (vectors.labels, len(vectors.values), vectors.values[-1].tolist()) == VECTORS[name]


def test_weights():
    graph = read(SAMPLES / "nx-weight-dict.txt", weight_column="weight", directed=True)
    assert arcs(graph) == {(0, 1): 0.5, (1, 2): 0.25, (2, 3): 0.5}
    for header in (None, True):
        path = SAMPLES / "count-line-weighted.txt"
        graph = read(path, weight_column=3, directed=True, header=header)
        assert arcs(graph) == {(1, 2): 0.5, (1, 3): 0.5, (2, 3): 0.5, (3, 4): 1, (4, 1): 1}


def test_thousands_marks_hold_for_a_column_that_is_read_alone():
    vectors = read_vectors(SAMPLES / "thousands-marks.csv", columns="population")
    assert vectors.values[:, 0].tolist() == [3426354, 1845229, 1260391, 963395, 51859]


def test_the_assumed_encoding_is_named():
    assert "cp1252" in read(SAMPLES / "excel-cp1252.csv").summary


def test_transactions(sample):
    sets = read_sets(sample("transactions.dat"))
    assert (sets.labels, sets.target_labels) == ([1, 2, 3, 4, 5], list(range(1, 13)))
    assert (sets.values[[0]].indices + 1).tolist() == [1, 3, 5, 7, 10]


def test_format_overrides_marks_and_suffix(write):
    path = write("1 2 3\n2 3 1\n3 1 2\n", "triangle.gml")
    assert read(path, format="adjlist").adjacency.nnz == 6
    assert read_vectors(path, format="CSV", columns="1-3").values.shape == (3, 3)
    assert read_sets(path, format="sets").values.nnz == 9
    assert read_graph(write("p col 2 1\n"), format="adjlist").labels == ["1", "2", "col", "p"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "doc"}, "format= takes one of adjlist, arff"),
        ({"format": "photos"}, "only a folder"),
        ({"format": "npy"}, "cannot be read as npy"),
        ({"format": "metis"}, "not a METIS graph"),
        ({"format": "libsvm"}, "cannot be read as libsvm"),
        ({"format": "adjlist", "columns": "1,2"}, "columns= does not apply"),
    ],
)
def test_a_wrong_format_is_named(write, options, message):
    with pytest.raises(InputError, match=message):
        read(write("1 2\n2 3\n3 1\n"), **options)


@pytest.mark.parametrize(
    "text",
    [
        "Dear Ann,\nthe data is in the other file.\nCall me if it will not open\nBob\n",
        "digraph G {\n  a -> b;\n}\n",
        "1 5 7\n1 2\n4 5 6 9\n8\n2 3 5 7 8\n",
    ],
)
def test_a_file_of_no_format_is_told_so(write, text):
    with pytest.raises(InputError, match="fits no known format") as raised:
        read(write(text))
    assert "mend" not in str(raised.value)


def test_the_manual_lists_every_format():
    manual = (SAMPLES.parents[2] / "docs" / "files.md").read_text()
    assert [name for name in FORMAT_NAMES if f"`{name}`" not in manual] == []
