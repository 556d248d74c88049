"""Weights, targets that are not the items, and selection for a query."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro.matrix import choice
from tests import naive
from tests.generated import clustered, scattered
from tests.objectives.helpers import METRICS, similarities
from tests.problems import DEVICES

RANDOM = np.random.default_rng(0)
X, Y, QUERY, AVOID = (RANDOM.normal(size=(rows, 5)) for rows in (40, 25, 3, 2))
COUNTS = RANDOM.integers(4, size=40)
REPEATED = np.repeat(np.arange(40), COUNTS)
SETS = [[], [3], [5, 20, 31]]
from_vectors = gpupro.FacilityLocation.from_vectors

ON_VECTORS = {
    "exemplar": gpupro.Exemplar,
    "centred": lambda x, **o: gpupro.Exemplar(x, center="columns", normalize=True, **o),
    "neighbors": lambda x, **o: from_vectors(x, metric="rbf", neighbors=4, **o),
    **{m: lambda x, m=m, **o: from_vectors(x, metric=m, **o) for m in METRICS},
}


def assert_same(f, other):
    assert f.gains(SETS).cpu().numpy() == pytest.approx(other.gains(SETS).cpu().numpy(), abs=1e-9)


def assert_has_benefits(f, benefits):
    expected = np.array([naive.gains(benefits, items) for items in SETS])
    assert f.gains(SETS).cpu().numpy() == pytest.approx(expected, abs=1e-6 * expected.max())


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("build", ON_VECTORS.values(), ids=ON_VECTORS)
def test_whole_weights_equal_repeated_vectors(build, device):
    f = build(X, weights=COUNTS, device=device)
    assert_same(f, build(X, targets=REPEATED))
    assert_same(f, build(X, target_vectors=X[REPEATED]))
    assert_same(f, pickle.loads(pickle.dumps(f)))
    assert f._total in (None, pytest.approx(f(range(40)).item()))


@pytest.mark.parametrize(
    ("form", "memory"),
    [(np.asarray, None), (np.float32, None), (np.asarray, 9000), (scipy.sparse.csr_array, None)],
)
def test_whole_weights_equal_repeated_columns(form, memory):
    similarity = X @ X.T
    f = gpupro.FacilityLocation(form(similarity), weights=COUNTS, memory=memory)
    assert memory is None or f._storage.layout == "tiled"
    assert_same(f, gpupro.FacilityLocation(form(similarity[:, REPEATED])))


def test_whole_weights_equal_repeated_nodes():
    adjacency = np.random.default_rng(1).random((40, 40)) < 0.1
    f = gpupro.DomSet(adjacency, weights=COUNTS)
    assert torch.equal(
        f.gains(SETS), gpupro.Coverage(naive.domset(adjacency)[:, REPEATED]).gains(SETS)
    )


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("names", ["y", "q", "a", "yqa"])
def test_other_targets_a_query_and_what_to_avoid(metric, names):
    known = {"y": ("target_vectors", Y), "q": ("query", QUERY), "a": ("avoid", AVOID)}
    options = {"metric": metric} | dict(known[name] for name in names)
    benefits = similarities(X, **options)
    weights = np.linspace(0, 3e7, benefits.shape[1])
    assert_has_benefits(from_vectors(X, **options), benefits)
    assert_has_benefits(from_vectors(X, weights=weights, **options), benefits * weights)


def test_exemplar_is_a_weighted_mean_over_its_targets():
    x, y, weights = X - X.mean(0), Y - X.mean(0), np.linspace(0.1, 7, 25)
    saved = ((y**2).sum(1) - ((x[:, None] - y) ** 2).sum(2)).clip(0)
    f = gpupro.Exemplar(X, center="columns", target_vectors=Y, weights=weights)
    assert_has_benefits(f, saved * weights / weights.sum())


@pytest.mark.parametrize("weights", [np.arange(25.0), [7, 2, 9], {7: 7, 2: 2, 9: 9}])
def test_chosen_targets_keep_their_own_weights(weights):
    f = from_vectors(X, target_vectors=Y, targets=[7, 2, 9], weights=weights)
    assert_same(f, from_vectors(X, target_vectors=Y[[7, 2, 9]], weights=[7, 2, 9]))


def test_one_vector_or_none_or_shuffled_columns():
    frame = pd.DataFrame(X, columns=list("abcde"))
    f = from_vectors(X, query=X[:1])
    for query in X[0], X[0].tolist(), torch.tensor(X[0]), frame.iloc[0], frame.iloc[:1, ::-1]:
        assert_same(f, from_vectors(frame, query=query, avoid=X[:0]))


@pytest.mark.parametrize("name", ["exemplar", "projected", "pixels", "query"])
def test_a_screen_changes_no_pick(monkeypatch, name):
    x = clustered(300, 300) if name == "projected" else scattered(300, 300)
    x = (128 + 200 * np.tile(x, 2)).clip(0, 255).astype(np.uint8) if name == "pixels" else x
    weights = np.random.default_rng(0).exponential(size=300) ** 3

    def build():
        if name == "query":
            return from_vectors(x, weights=weights, query=x[:40], avoid=x[40:45])
        return gpupro.Exemplar(x, center="rows", weights=weights)

    plain = build()
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    screened = build()
    assert hasattr(screened._storage, "screen")
    assert (screened._singles >= plain._singles).all()
    assert gpupro.pro(screened, 30, 2) == gpupro.pro(plain, 30, 2)


@pytest.mark.parametrize("kind", ["query", "avoid"])
def test_values_are_those_of_submodlib(kind):
    peer = pytest.importorskip("submodlib")
    unit, others = (np.abs(v) / np.linalg.norm(v, axis=1, keepdims=True) for v in (X, QUERY))
    within, across = unit @ unit.T, unit @ others.T
    if kind == "query":
        theirs = peer.FacilityLocationMutualInformationFunction(40, 3, within, across)
    else:
        theirs = peer.FacilityLocationConditionalGainFunction(40, 3, within, across)
    f = from_vectors(np.abs(X), **{kind: np.abs(QUERY)})
    for items in {3}, {5, 20, 31}, set(gpupro.greedy(f, 6).indices):
        assert f(items).item() == pytest.approx(theirs.evaluate(items), rel=1e-5)


WORTH = {"c": 4, "a": 1, "b": 2}


@pytest.mark.parametrize(
    "weights",
    [WORTH, pd.Series(WORTH), [1, 2, 4], torch.tensor([1, 2, 4]), pl.Series([1, 2, 4])],
    ids=type,
)
def test_weights_go_by_label_or_by_position(weights):
    nobody, identity = nx.empty_graph("abc"), pd.DataFrame(np.eye(3), list("abc"), list("abc"))
    objectives = [
        gpupro.DomSet(nobody, weights=weights),
        gpupro.DomSet.from_edges([(v, v) for v in "cab"], weights=weights),
        gpupro.Influence(nobody, weights=weights),
        gpupro.Coverage(identity, weights),
        gpupro.FacilityLocation(identity, weights=weights),
        gpupro.FacilityLocation(np.eye(3), labels="abc", weights=weights),
        from_vectors(identity, weights=weights),
        from_vectors(np.eye(3), target_vectors=identity, weights=weights),
    ]
    for f in objectives:
        assert f.gains([]).tolist() == pytest.approx([1, 2, 4], rel=1e-4)


PATH = nx.path_graph("abc")
MISTAKES = {
    "node 'b' has the weight -1": lambda: gpupro.DomSet(PATH, weights=np.array([1, -1, 1])),
    "node 'c' has the weight None": lambda: gpupro.Influence(PATH, weights=[1, 1, None]),
    "node 'b' has no weight": lambda: gpupro.DomSet(PATH, weights={"a": 1, "c": 1}),
    "'a' has several": lambda: gpupro.DomSet(PATH, weights=pd.Series([1] * 4, list("aabc"))),
    "target 0 has the weight nan": lambda: gpupro.Exemplar(X, weights=np.full(40, np.nan)),
    "40 weights for 25 targets": lambda: from_vectors(X, target_vectors=Y, weights=COUNTS),
    "shape \\(40, 5\\)": lambda: gpupro.Exemplar(X, weights=X),
    "not 'population'": lambda: gpupro.DomSet(PATH, weights="population"),
    "every target has the weight 0": lambda: gpupro.Exemplar(X, weights=np.zeros(40)),
    "avoid has 2 dimensions": lambda: from_vectors(X, avoid=[3, 7]),
    "row 0 of query holds NaN": lambda: from_vectors(X, query=QUERY * np.nan),
    "as target_vectors": lambda: gpupro.Exemplar(X, targets=Y),
}


@pytest.mark.parametrize(("cause", "mistake"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_names_its_cause(cause, mistake):
    with pytest.raises(gpupro.InputError, match=cause):
        mistake()
