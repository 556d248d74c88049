import pickle

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import gpupro
from gpupro import InputError, Siting
from tests import sites


def random_roads(seed, kind):
    """Sparse enough that some nodes are out of reach, with parallel edges and lengths of 0."""
    random = np.random.default_rng(seed)
    graph = kind()
    graph.add_nodes_from((f"n{i}", {"people": int(random.integers(9)) + 1}) for i in range(14))
    for tail, head in random.integers(14, size=(30, 2)):
        graph.add_edge(f"n{tail}", f"n{head}", minutes=int(random.integers(6)) / 4)
    return graph


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("limits", [{}, {"radius": 1}, {"unserved": 0.3}, {"unserved": 9}])
def test_distances_are_those_of_networkx(kind, limits):
    graph = random_roads(len(kind.__name__), kind)
    if "unserved" not in limits:
        nx.add_cycle(graph, list(graph), minutes=7)
    starts, ends = ["n9", "n2", "n5", "n0"], list(graph)[:2:-1]
    paths = [nx.shortest_path_length(graph, site, weight="minutes") for site in starts]
    distances = np.array([[row.get(end, np.inf) for end in ends] for row in paths])
    people = np.array([graph.nodes[end]["people"] for end in ends])
    f = Siting.from_graph(graph, "minutes", starts, ends, "people", **limits)
    unserved = limits.get("unserved", distances[np.isfinite(distances)].max())
    assert f.labels == starts
    for picks in ([], [0], [3, 1], [0, 1, 2, 3]):
        nearest = distances[picks].min(0, initial=np.inf)
        charged = np.minimum(nearest, unserved)
        value = people @ (nearest <= 1 if "radius" in limits else unserved - charged)
        assert float(f(picks)) == pytest.approx(value)
        assert f.mean_distance(picks) == pytest.approx(np.average(charged, weights=people))


def test_distances_that_do_not_fit_are_searched_again():
    graph = nx.grid_2d_graph(20, 20)
    nx.set_edge_attributes(graph, 1.5, "minutes")
    f = pickle.loads(pickle.dumps(Siting.from_graph(graph, memory="1MB")))
    blocks = 1.5 * sum(x + y for x, y in graph)
    assert float(f(f.index([(0, 0)]))) == pytest.approx(400 * 1.5 * 38 - blocks)


def test_a_sum_that_rounds_up_is_within_the_radius():
    graph = nx.Graph([(0, 1, {"km": 0.1}), (1, 2, {"km": "0.2"})])
    assert Siting.from_graph(graph, "km", radius=0.3)([0]) == 3


def test_nodes_with_coordinates_are_drawn():
    graph = nx.MultiDiGraph([(1, 2, {"length": 90}), (2, 1, {"length": 95})], crs="epsg:4326")
    graph.add_nodes_from([(1, {"x": 10.0, "y": 60.0}), (2, {"x": 10.001, "y": 60.0})])
    f = Siting.from_graph(graph, "length", sites=[2], radius=100)
    ax = gpupro.plots.sites(f, [0], ax=Figure().subplots())
    assert ax.get_xlabel() == "longitude"
    assert ax.collections[0].get_offsets().tolist() == [[10.0, 60.0], [10.001, 60.0]]


def test_a_published_p_median(data_folder):
    (_, _, p), *edges = np.load(data_folder / "sites" / "pmed.npz")["pmed1"].tolist()
    graph = nx.Graph((a, b, {"length": length}) for a, b, length in edges)
    f = Siting.from_graph(graph, "length")
    distances, _ = sites.p_median(data_folder, 1)
    result = gpupro.select(f, p, 0)
    assert distances[np.array(result.labels) - 1].min(0).sum() == 5819


ROAD = nx.Graph([("a", "b", {"minutes": 2, "name": "High St", "slope": -1})])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"graph": np.eye(2)}, "one of networkx"),
        ({"graph": nx.Graph()}, "empty"),
        ({"length": "km"}, "no attribute 'km'.*'minutes', 'name'"),
        ({"length": "name"}, "'High St'"),
        ({"length": "slope"}, "0 or more"),
        ({"sites": ["c"]}, "'c', which is no node"),
        ({"sites": ["a", "a"]}, "list each once"),
        ({"demand": "a"}, "a list of nodes"),
        ({"weights": "people"}, "'a' has no attribute 'people'"),
        ({"weights": {"a": 1}}, "'b' is not among.*as demand"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Siting.from_graph(**{"graph": ROAD} | arguments)
