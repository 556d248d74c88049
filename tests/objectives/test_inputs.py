"""The objects that users have give one answer, and are left as they were."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch

import gpupro
from tests import naive

ARCS = np.array([[0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 0], [1, 0, 0, 1]])
REACH = [3, 2, 1, 2]
X = np.random.default_rng(0).integers(-8, 9, size=(12, 4)).astype(np.float64)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


DENSE_FORMS = {
    "list": lambda a: a.tolist(),
    "list of tensors": lambda a: list(torch.tensor(a)),
    "int8": lambda a: a.astype(np.int8),
    "float16": lambda a: a.astype(np.float16),
    "big-endian": lambda a: a.astype(">f4"),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "reversed strides": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
    "frame": pd.DataFrame,
    "nullable frame": lambda a: pd.DataFrame(a).astype("Float64"),
    "tensor": torch.tensor,
    "half": lambda a: torch.tensor(a).half(),
    "bfloat16": lambda a: torch.tensor(a).bfloat16(),
    "grad": lambda a: torch.tensor(a * 1.0, requires_grad=True) * 1,
    "coo tensor": lambda a: torch.tensor(a).to_sparse(),
    "half coo tensor": lambda a: torch.tensor(a).half().to_sparse(),
    "hybrid tensor": lambda a: torch.tensor(a).to_sparse(1),
    "csr tensor": lambda a: torch.tensor(a).to_sparse_csr(),
}
FORMS = DENSE_FORMS | {
    f"{name}_{flavour}": getattr(sp, f"{name}_{flavour}")
    for name in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    for flavour in ("array", "matrix")
}


@pytest.mark.filterwarnings("ignore:Sparse CSR tensor support")
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_a_matrix(form):
    assert gpupro.DomSet(form(ARCS)).gains([]).tolist() == REACH
    expected = naive.exemplar(X).sum(1)
    assert gpupro.Exemplar(form(X)).gains([]).tolist() == pytest.approx(expected, rel=1e-12)
    assert gpupro.FacilityLocation(form(X)).gains([]).tolist() == X.clip(0).sum(1).tolist()


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_keeps_its_node_order_and_ignores_weights(kind):
    graph = kind()
    graph.add_nodes_from(["z", (1, 2), 5, "alone"])
    graph.add_edges_from([("z", 5), ("z", 5), (5, 5), ("z", (1, 2))], weight=0)
    f = gpupro.DomSet(graph)
    assert f.labels == ["z", (1, 2), 5, "alone"]
    assert f.gains([]).tolist() == ([3, 1, 1, 1] if graph.is_directed() else [3, 2, 2, 1])


def test_messy_sparse_input_is_cleaned_on_a_copy():
    indices, offsets = np.array([2, 1, 2, 3, 0], np.int64), np.array([0, 4, 5, 5, 5], np.int64)
    matrix = sp.csr_array((np.array([1.0, 1, 1, 0, 1]), indices, offsets), (4, 4))
    assert gpupro.DomSet(matrix).gains([]).tolist() == [3, 2, 1, 1]
    assert gpupro.Coverage(matrix).gains([]).tolist() == [2, 1, 0, 0]
    assert matrix.indices.tolist() == [2, 1, 2, 3, 0]
    assert matrix.data.tolist() == [1, 1, 1, 0, 1]


def test_duplicates_in_a_narrow_type_do_not_wrap_to_zero():
    matrix = sp.coo_array((np.ones(256, np.uint8), ([0] * 256, [1] * 256)), (2, 2))
    assert gpupro.DomSet(matrix)([0]) == 2


@pytest.mark.parametrize("build", [gpupro.DomSet, gpupro.Coverage, gpupro.FacilityLocation])
def test_later_changes_to_the_input_do_not_reach_the_objective(build):
    matrix = sp.csr_array(ARCS * 1.0)
    f = build(matrix)
    before = f.gains([0])
    matrix.indices[:] = matrix.data[:] = 0
    assert torch.equal(f.gains([0]), before)


@pytest.mark.parametrize("center", ["rows", "columns"])
def test_centring_leaves_the_input_alone(center):
    x = torch.tensor(X)
    f = gpupro.Exemplar(x, center=center)
    centred = X - X.mean(1 if center == "rows" else 0, keepdims=True)
    assert f.gains([]).tolist() == pytest.approx(naive.exemplar(centred).sum(1), rel=1e-6)
    assert np.array_equal(x, X)


def test_edge_lists_are_numbered_by_label_whatever_their_order():
    edges = [(10**12, 9), (9, 10), (10, 10**12), (9, 11)]
    for listed in edges, edges[::-1], np.array(edges), torch.tensor(edges), pd.DataFrame(edges):
        f = gpupro.DomSet.from_edges(listed, directed=True, reverse=True)
        assert (f.labels, f.gains([]).tolist()) == ([9, 10, 11, 10**12], [2, 2, 2, 2])
    assert gpupro.DomSet.from_edges(edges).gains([]).tolist() == [4, 3, 2, 3]


def test_a_frame_gives_labels_and_its_columns_follow_its_rows():
    frame = pd.DataFrame(ARCS, index=list("abcd"), columns=list("abcd"))[list("dcba")]
    f = gpupro.DomSet(frame)
    assert (f.labels, f.gains([]).tolist(), f.index(["c", "a"])) == (list("abcd"), REACH, [2, 0])
    assert gpupro.greedy(gpupro.Exemplar(frame), 1).labels[0] in "abcd"


def test_frames_whose_rows_and_columns_name_different_nodes():
    f = gpupro.DomSet(pd.crosstab(pd.Series(["a", "b"]), pd.Series(["b", "c"])))
    assert (f.labels, f.gains([]).tolist()) == (["a", "b", "c"], [2, 2, 1])
    chain = pd.DataFrame(np.eye(3, k=1), index=list("abc"), columns=list("abc"))
    for graph in chain, nx.DiGraph(["ab", "bc"]):
        f = gpupro.Influence(graph, probability=chain.loc[list("bca"), list("cab")], samples=50)
        assert f([0]).item() == pytest.approx(3)


def test_a_reversed_view_of_one_row():
    assert gpupro.Exemplar(X[:1][::-1])([0]) == (X[0] ** 2).sum()


def test_images_are_flattened():
    assert gpupro.Exemplar(X.reshape(12, 2, 2))([1]) == gpupro.Exemplar(X)([1])


def test_coverage_forms_agree():
    weights = [1, 2, 4, 0]
    forms = [
        ARCS,
        sp.csr_array(ARCS),
        [[1, 2], [2], [], [0, 3, 3]],
        pd.Series([{1, 2}, {2}, (), {0, 3}]),
    ]
    for sets in forms:
        assert gpupro.Coverage(sets, weights).gains([]).tolist() == [6, 4, 0, 1]
    assert gpupro.select(gpupro.Coverage([[], [], []]), 2, 1).certified_ratio == 1


def with_entry(value, row=7):
    x = X.copy()
    x[row, 1] = value
    return x


F = gpupro.DomSet(nx.path_graph(10), device="cpu")
MISTAKES = {
    "row 7 holds NaN": lambda: gpupro.Exemplar(with_entry(np.nan), center="columns"),
    "row 0 holds infinity": lambda: gpupro.Exemplar(with_entry(np.inf, 0), normalize=True),
    "row 7 holds infinity": lambda: gpupro.Exemplar(with_entry(-np.inf), center="rows"),
    "row 7 of the similarity holds inf": lambda: gpupro.FacilityLocation(with_entry(-np.inf)),
    "row 7 of the similarity holds NaN": lambda: gpupro.FacilityLocation(
        sp.csr_array(with_entry(np.nan))
    ),
    "row 1 of the adjacency matrix holds NaN": lambda: gpupro.DomSet([[0, 1], [np.nan, 0]]),
    "rescale": lambda: gpupro.Exemplar(X * 1e200),
    "edge of float64": lambda: gpupro.Exemplar(X * 1e-200, normalize=True),
    "no data": lambda: gpupro.Exemplar(np.empty((0, 3))),
    "graph is empty": lambda: gpupro.DomSet(nx.Graph()),
    "edge list is empty": lambda: gpupro.DomSet.from_edges([]),
    "square, not 12 x 4": lambda: gpupro.DomSet(X),
    "m x 2": lambda: gpupro.DomSet.from_edges(np.zeros((2, 5))),
    "pair of nodes": lambda: gpupro.DomSet.from_edges([(1, 2), (1, 2, 0.5)]),
    "2-D": lambda: gpupro.Exemplar([1.0, 2.0]),
    "one length": lambda: gpupro.Exemplar([[1.0, 2.0], [3.0]]),
    "complex": lambda: gpupro.Exemplar(X * 1j),
    "column 'name'": lambda: gpupro.Exemplar(pd.DataFrame({"name": ["a"], "x": [1]})),
    "center must be": lambda: gpupro.Exemplar(X, center=True),
    "cannot sample 13": lambda: gpupro.Exemplar(X, targets=13),
    "metric must be": lambda: gpupro.FacilityLocation.from_vectors(X, metric="l1"),
    "only 0 and 1": lambda: gpupro.Coverage(np.array([[1, 2], [3, 4]])),
    "'b' has no weight": lambda: gpupro.Coverage(["ab"], {"a": 1}),
    "not negative": lambda: gpupro.Coverage(["a"], {"a": -1}),
    "3 labels for 12": lambda: gpupro.Exemplar(X, labels="abc"),
    "no item is labelled '3'": lambda: F.index(["3"]),
    "several items": lambda: gpupro.Coverage(["a", "b"], labels="xx").index(["x"]),
    "index 10 .* out of range": lambda: F([10]),
    "index -1 .* out of range": lambda: F.gains([-1]),
    "not an integer index": lambda: F([1.5]),
    "True, which is not": lambda: F(np.ones(10, bool)),
    "not a device": lambda: gpupro.DomSet(ARCS, device="gpu"),
    "not a memory size": lambda: gpupro.DomSet(ARCS, memory="lots"),
    "needs about .* budget is 100 bytes": lambda: gpupro.Exemplar(X, memory=100),
    "process group": lambda: gpupro.DomSet(ARCS, group=True),
    "gave nan for \\[0\\]": lambda: gpupro.SetFunction(lambda items: np.nan, 3)([0]),
    "must be an objective": lambda: gpupro.greedy(X, 2),
}


@pytest.mark.parametrize(("cause", "mistake"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_names_its_cause(cause, mistake):
    with pytest.raises(gpupro.InputError, match=cause):
        mistake()


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_cuda_without_cuda():
    with pytest.raises(gpupro.InputError, match="CUDA is not available"):
        gpupro.DomSet(ARCS, device="cuda")
