import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import torch

import gpupro


def exact_spread(n, arcs, chances, seeds, weights=None):
    """The expectation over every way the arcs can be live."""
    total = 0.0
    for live in itertools.product([False, True], repeat=len(arcs)):
        reached = set(seeds)
        for _ in range(n):
            reached |= {b for (a, b), on in zip(arcs, live, strict=True) if on and a in reached}
        worth = len(reached) if weights is None else weights[list(reached)].sum()
        total += worth * np.prod(np.where(live, chances, 1 - np.array(chances)))
    return total


ARCS = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 0), (3, 4), (4, 2)]
CHANCES = [0.9, 0.1, 0.5, 0.0, 1.0, 0.3, 0.6, 0.2]
GRAPH = nx.DiGraph()
GRAPH.add_nodes_from(range(6))
GRAPH.add_weighted_edges_from([(*arc, p) for arc, p in zip(ARCS, CHANCES, strict=True)], "p")
MATRIX = scipy.sparse.csr_array((CHANCES, tuple(np.transpose(ARCS))), (6, 6))


@pytest.mark.parametrize(
    ("graph", "probability", "chances"),
    [
        (GRAPH, 0.4, [0.4] * 8),
        (GRAPH, 0, [0] * 8),
        (GRAPH, 1, [1] * 8),
        (GRAPH, CHANCES, CHANCES),
        (GRAPH, "p", CHANCES),
        (GRAPH, MATRIX, CHANCES),
        (nx.to_numpy_array(GRAPH), np.array(CHANCES), CHANCES),
        (GRAPH, "weighted_cascade", [1 / GRAPH.in_degree(head) for _, head in ARCS]),
    ],
)
def test_against_exact_enumeration(graph, probability, chances):
    f = gpupro.Influence(graph, probability=probability, samples=40_000)
    for seeds in [0], [1], [4], [5], [2, 4]:
        error = f(seeds).item() - exact_spread(6, ARCS, chances, seeds)
        assert abs(error) < 4 * f.standard_error(seeds) < 0.07


@pytest.mark.parametrize("samples", [None, 40_000])
def test_weighted_nodes_against_exact_enumeration(samples):
    weights = np.array([5, 0, 0.5, 1, 20, 0])
    f = gpupro.Influence(GRAPH, probability="p", weights=weights, samples=samples)
    for seeds in [0], [1], [4], [2, 4]:
        error = f(seeds).item() - exact_spread(6, ARCS, CHANCES, seeds, weights)
        assert abs(error) < 4 * f.standard_error(seeds) < 0.3
    assert f([5]) == 0


def test_an_explicit_sample_is_the_same_as_ever():
    """Saved results name only `samples` and `seed`, so these counts must never change."""
    f = gpupro.Influence(GRAPH, probability="p", samples=600, seed=3)
    assert f.gains([]).tolist() == pytest.approx([3.37, 2.79, 3.29, 2.57, 1.39, 0.87])


def test_the_default_sample_does_not_flatter_where_cascades_are_small():
    f = gpupro.Influence(nx.cycle_graph(3000), probability=0.1)
    assert gpupro.greedy(f, 10).value == pytest.approx(10 * (1 + 2 * 0.1 / 0.9), rel=0.02)
    assert f.resample()([0, 5, 9]) != f([0, 5, 9]) == f.resample(seed=0)([0, 5, 9])


def test_thinned_large_sets_keep_their_weight():
    """A third of the nodes are one component of certain arcs, and the rest are alone."""
    graph = nx.union(nx.path_graph(2000), nx.empty_graph(range(2000, 6000)))
    f = gpupro.Influence(graph, probability=1, memory="60MB")
    assert f._samples >= 2 * f._full_samples
    assert f([7]).item() == pytest.approx(2000, rel=0.02)


def test_too_little_memory_for_the_default_sample_is_warned_of():
    f = gpupro.Influence(nx.cycle_graph(3000), probability=0.1, memory="500kB")
    with pytest.warns(UserWarning, match="on fresh cascades .* more memory"):
        gpupro.greedy(f, 10)


def test_parallel_undirected_edges_are_separate_chances():
    f = gpupro.Influence(nx.MultiGraph([(0, 1), (0, 1)]), probability=[0.5, 0.5], samples=40_000)
    assert f.gains([]).tolist() == pytest.approx([1.75, 1.75], abs=0.02)


def test_the_standard_error_is_the_spread_between_seeds():
    f = gpupro.Influence(GRAPH, probability=0.4, samples=500)
    estimates = [f.resample(seed=seed)([0]).item() for seed in range(100)]
    assert np.std(estimates) == pytest.approx(f.standard_error([0]), rel=0.25)


def test_picks_flatter_their_own_sample():
    f = gpupro.Influence(nx.cycle_graph(300), probability=0.1, samples=300)
    with pytest.warns(UserWarning, match=r"on fresh cascades the 10 picks are worth 1[12]\."):
        picked = gpupro.greedy(f, 10)
    assert picked.value > 2 * f.resample(samples=50_000)(picked.indices) > 20
    assert picked.sample == "a sample of 300 cascades"


def test_the_batch_size_changes_no_sample():
    graph = nx.gnm_random_graph(200, 500, seed=0)
    roomy, tight = (
        gpupro.Influence(graph, probability=0.1, samples=2000, memory=m) for m in (None, "200kB")
    )
    assert torch.equal(roomy.gains([3]), tight.gains([3]))


def test_too_many_samples_are_refused_early():
    with pytest.raises(MemoryError, match=r"needs about .* fewer samples"):
        gpupro.Influence(nx.complete_graph(50), probability=0.5, samples=10**9, memory="100MB")


@pytest.mark.parametrize("probability", [1.5, -0.1, np.nan, "typo", [0.5], np.ones((2, 2))])
def test_bad_probabilities(probability):
    with pytest.raises(gpupro.InputError, match="probabilit"):
        gpupro.Influence(GRAPH, probability=probability)


def spread_by_thresholds(weights, seeds, runs=100_000):
    """Each node's chance to join, by the model's definition: no live arcs, and no sets."""
    thresholds = np.random.default_rng(0).random((runs, len(weights)))
    joined = np.tile(np.isin(np.arange(len(weights)), seeds), (runs, 1))
    for _ in weights:
        joined |= joined @ weights > thresholds
    return joined.mean(0)


@pytest.mark.parametrize("samples", [None, 100_000])
@pytest.mark.parametrize("seed", range(3))
def test_linear_thresholds_against_their_definition(seed, samples):
    random = np.random.default_rng(seed)
    arcs = random.random((8, 8)) * (random.random((8, 8)) < 0.5) * ~np.eye(8, dtype=bool)
    arcs /= np.maximum(arcs.sum(0), 1)
    worth = random.integers(1, 4, 8)
    f = gpupro.Influence(
        arcs, model="linear_threshold", probability=arcs, weights=worth, samples=samples
    )
    for seeds in [0], [3, 4]:
        chances = spread_by_thresholds(arcs, seeds)
        assert f(seeds).item() == pytest.approx(chances @ worth, rel=0.02)
        assert f.resample()(seeds).item() == pytest.approx(chances @ worth, rel=0.02)
        simulated = gpupro.explain(f, seeds).targets["chance_before"]
        assert simulated.tolist() == pytest.approx(chances, abs=0.02)


def test_parallel_weights_add_and_a_loop_weighs_nothing():
    graph = nx.MultiDiGraph([(0, 0), (0, 1), (0, 1), (1, 1)])
    f = gpupro.Influence(graph, model="linear_threshold", probability=[1, 0.5, 0.4, 1])
    assert f.gains([]).tolist() == pytest.approx([1.9, 1], abs=0.001)
    assert gpupro.Influence(graph, model="linear_threshold")([0]).item() == pytest.approx(2)


def test_bad_models():
    with pytest.raises(gpupro.InputError, match=r"into node 2 weigh 1\.2 .*weighted_cascade"):
        gpupro.Influence(GRAPH, model="linear_threshold", probability=0.4)
    with pytest.raises(gpupro.InputError, match="independent_cascade or linear_threshold"):
        gpupro.Influence(GRAPH, model="lt")


@pytest.mark.parametrize("model", ["independent_cascade", "linear_threshold"])
def test_facebook_against_a_forward_simulator(data_folder, model):
    simulator = pytest.importorskip("cynetdiff.utils")
    graph = nx.read_edgelist(data_folder / "facebook_combined.txt.gz", nodetype=int)
    f = gpupro.Influence(graph, model=model)
    picked = gpupro.greedy(f, 10)
    if model == "linear_threshold":
        cascade, node_of = simulator.networkx_to_lt_model(graph.to_directed(), rng=0)
    else:
        cascade, node_of = simulator.networkx_to_ic_model(graph, activation_prob=0.01, rng=0)
    cascade.set_seeds([node_of[label] for label in picked.labels])
    spreads = []
    for _ in range(1000):
        cascade.reset_model()
        cascade.advance_until_completion()
        spreads.append(cascade.get_num_activated_nodes())
    fresh = f.resample()
    error = np.hypot(fresh.standard_error(picked.indices), np.std(spreads) / len(spreads) ** 0.5)
    assert fresh(picked.indices).item() == pytest.approx(np.mean(spreads), abs=4 * error)
