"""Input that could be taken for something else is understood, refused or warned of."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import torch

import gpupro

X = np.random.default_rng(0).normal(size=(6, 3))
TABLES = [pa.table, pa.record_batch, pl.DataFrame, pl.LazyFrame]


@pytest.mark.parametrize("mask", [[0, 0, 0, 1, 1], np.ones(5, int), torch.arange(5) > 2])
def test_a_mask_is_not_taken_for_indices(mask):
    with pytest.raises(gpupro.InputError, match="flatnonzero"):
        gpupro.greedy(gpupro.Coverage(list("abcde")), 2, exclude=mask)


def test_short_lists_of_small_indices_are_not_masks():
    assert gpupro.Coverage(list("ab"))([0, 1]) == 2
    assert gpupro.Coverage(list("abcde"))([[0, 0, 3], [0, 1, 1], [0, 0, 0, 1, 2]]).tolist() == [
        2,
        2,
        3,
    ]


@pytest.mark.parametrize("table", TABLES)
def test_arrow_and_polars_tables(table):
    f = gpupro.DomSet.from_edges(table({"from": ["a", "b"], "to": ["c", "c"]}))
    assert (f.labels, f.gains([]).tolist()) == (["a", "b", "c"], [2, 2, 3])
    columns = {"x": [1, 0], "y": [1, 1]}
    for build in gpupro.Coverage, gpupro.FacilityLocation:
        assert build(table(columns), weights={"y": 5, "x": 1}).gains([]).tolist() == [6, 5]
    assert gpupro.DomSet(table(columns)).gains([]).tolist() == [2, 1]
    assert gpupro.Exemplar(table(dict(zip("xyz", X.T, strict=True))))([1]) == gpupro.Exemplar(X)(
        [1]
    )


def test_a_column_of_arrays():
    frame = pd.DataFrame({"embedding": list(X), "name": list("abcdef")}).set_index("name")
    expected, table = gpupro.Exemplar(X).gains([]), pa.Table.from_pandas(frame)
    for column in frame.embedding, frame.embedding.map(list), frame, table:
        assert gpupro.Exemplar(column).labels == list("abcdef")
        assert torch.equal(gpupro.Exemplar(column).gains([]), expected)
    for column in frame.embedding.to_numpy(), table["embedding"], pl.Series(X):
        assert torch.equal(gpupro.Exemplar(column).gains([]), expected)
    with pytest.raises(gpupro.InputError, match=r"row 1 .* is None"):
        gpupro.Exemplar(pd.Series([X[0], None]))
    with pytest.raises(gpupro.InputError, match=r"row 1 .* has 2 numbers"):
        gpupro.Exemplar(pd.Series([X[0], X[1, :2]]))


def test_what_the_readers_return(tmp_path):
    (pairs := tmp_path / "pairs.csv").write_text("source,target\nann,bob\nann,cy\n")
    (table := tmp_path / "table.csv").write_text("name,x,y\nann,1.5,0\nbob,0,2.5\n")
    graph, vectors = gpupro.io.read_graph(pairs), gpupro.io.read_vectors(table)
    chances = {("ann", "bob"): 1, ("cy", "ann"): 1}
    assert gpupro.DomSet(graph).labels == ["ann", "bob", "cy"]
    assert gpupro.Influence(graph, probability=chances).gains([]).tolist() == pytest.approx([3] * 3)
    for build in gpupro.Exemplar, gpupro.FacilityLocation.from_vectors, gpupro.FacilityLocation:
        assert gpupro.greedy(build(vectors, weights={"ann": 1, "bob": 2}), 1).labels == ["bob"]
    f = gpupro.Coverage(gpupro.io.read_sets(pairs), {"bob": 2, "cy": 5})
    assert (f.labels, f([0])) == (["ann"], 7)


def test_probabilities_keyed_by_edge():
    graph, chances = nx.path_graph("abc"), {("c", "b"): 0.0, ("a", "b"): 1.0}
    for given in chances, pd.Series(chances):
        assert gpupro.Influence(graph, probability=given).gains([]).tolist() == pytest.approx(
            [2, 2, 1]
        )
    with pytest.raises(gpupro.InputError, match=r"edge \('b', 'a'\) has no probability"):
        gpupro.Influence(graph.to_directed(), probability=chances)
    with pytest.raises(gpupro.InputError, match="different probability each way"):
        gpupro.Influence(graph, probability=chances | {("b", "a"): 0.5})


@pytest.mark.parametrize("form", [np.asarray, torch.tensor, scipy.sparse.csr_array, pd.DataFrame])
def test_distances_are_not_similarities(form):
    distances = np.linalg.norm(X[:, None] - X, axis=2)
    with pytest.raises(gpupro.InputError, match="holds distances"):
        gpupro.FacilityLocation(form(distances))
    with pytest.warns(UserWarning, match="does not serve itself") as caught:
        gpupro.FacilityLocation(form(np.exp(-distances) - np.eye(6)))
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="no positive entry"):
        gpupro.FacilityLocation(form(-distances))
    assert gpupro.FacilityLocation(form(np.exp(-distances)))(range(6)) == 6


@pytest.mark.parametrize("dimensions", [2, 10, 300])
@pytest.mark.parametrize("n", [20, 200])
def test_distances_are_told_from_similarities_without_a_diagonal(n, dimensions):
    random = np.random.default_rng(n)
    x = random.normal(size=(4, dimensions))[random.integers(4, size=n)]
    x += random.normal(size=x.shape)
    squares = np.square(x[:, None] - x).sum(2)
    for distances in squares, np.sqrt(squares):
        with pytest.raises(gpupro.InputError, match="holds distances"):
            gpupro.FacilityLocation(distances)
        for similarities in np.exp(-distances / distances.mean()), distances.max() - distances:
            np.fill_diagonal(similarities, 0)
            with pytest.warns(UserWarning, match="does not serve itself"):
                gpupro.FacilityLocation(similarities)
