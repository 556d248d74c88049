"""Whatever the scale of the data and its outliers, a stated bracket holds the float64 truth."""

import numpy as np
import pytest
import scipy.sparse

import gpupro
from tests import naive
from tests.objectives.helpers import METRICS, similarities

pytestmark = [
    pytest.mark.usefixtures("short_search"),
]

N, K, TAU = 8, 4, 2
DIGITS = 3e-6  # figures are good to about seven digits


def magnitude(random):
    return 10 ** random.uniform(-12, 18)


def spoiled(random, values):
    """At a random scale, and usually with an entry or two at another."""
    values = values * magnitude(random)
    for _ in range(random.integers(3)):
        near = np.abs(values).max() * 10 ** random.uniform(2, 10)
        values.flat[random.integers(values.size)] = random.choice([magnitude(random), near])
    return values


def some_weights(random, count):
    return spoiled(random, random.random(count)) if random.random() < 0.4 else None


def weighted(benefits, weights):
    return benefits if weights is None else benefits * weights


def some_vectors(random):
    x = random.normal(size=(N + 9, random.choice([1, 3, 20])))
    return spoiled(random, x + random.choice([0, 0, 1e3, 1e8]))


def exemplar(random):
    points = some_vectors(random)
    x, y = points[:N], points[N:] if random.random() < 0.3 else None
    targets = x if y is None else y
    weights = some_weights(random, len(targets))
    saved = (2 * x @ targets.T - (x**2).sum(1)[:, None]).clip(0)
    total = len(targets) if weights is None else weights.sum()
    return gpupro.Exemplar(x, weights=weights, target_vectors=y), weighted(saved, weights) / total


def from_vectors(metric):
    def build(random):
        points = some_vectors(random)
        x, options = points[:N], {"metric": metric}
        others = {"target_vectors": points[N:-4], "query": points[-4:-2], "avoid": points[-2:]}
        options |= {name: rows for name, rows in others.items() if random.random() < 0.2}
        if metric == "rbf" and random.random() < 0.7:
            options["gamma"] = 1 / np.median(naive.squared_distances(x))
        benefits = similarities(x, **options)
        weights = some_weights(random, benefits.shape[1])
        f = gpupro.FacilityLocation.from_vectors(x, weights=weights, **options)
        return f, weighted(benefits, weights)

    return pytest.param(build, id=metric)


def matrix(form):
    def build(random):
        entries = spoiled(random, random.normal(size=(N, 11)) * (random.random((N, 11)) < 0.6))
        given, weights = form(entries), some_weights(random, 11)
        entries = given.toarray() if scipy.sparse.issparse(given) else given.astype(np.float64)
        return gpupro.FacilityLocation(given, weights=weights), weighted(entries.clip(0), weights)

    return pytest.param(build, id=form.__name__)


def coverage(random):
    covers, weights = random.random((N, 12)) < 0.25, spoiled(random, random.random(12))
    weights = np.ceil(weights) if random.random() < 0.5 else weights
    return gpupro.Coverage(covers, weights), covers * weights


def domset(random):
    adjacency, weights = random.random((N, N)) < 0.15, spoiled(random, random.random(N))
    return gpupro.DomSet(adjacency, weights=weights), naive.domset(adjacency) * weights


def nearest_neighbors(random):
    x = some_vectors(random)[:N]
    distances = naive.squared_distances(x)
    gamma = 1 / np.median(distances)
    benefits = np.exp(-gamma * distances) * (distances.argsort(0).argsort(0) < 3)
    return gpupro.FacilityLocation.from_vectors(x, metric="rbf", gamma=gamma, neighbors=3), benefits


def influence(random):
    """With certain arcs and equal weights, the default sample has no noise."""
    arcs, unit = random.random((N, N)) < 0.15, magnitude(random)
    reaches = np.linalg.matrix_power(naive.domset(arcs), N) > 0
    return gpupro.Influence(arcs, probability=1, weights=np.full(N, unit)), reaches * unit


def siting_benefits(random, distances):
    """The options of `Siting`, and the benefits that follow from them."""
    count, listed = distances.shape[1], distances[np.isfinite(distances)]
    options = {"weights": some_weights(random, count)}
    if random.random() < 0.3:
        options["radius"] = 1.01 * np.quantile(listed, 0.4, method="lower")
        return options, weighted(1.0 * (distances <= options["radius"]), options["weights"])
    if random.random() < 0.5:
        options["unserved"] = np.median(listed) * 10 ** random.uniform(0, 9, size=count)
    saved = (options.get("unserved", listed.max()) - distances).clip(0)
    return options, weighted(saved, options["weights"])


def siting_matrix(random):
    distances = spoiled(random, random.random((N, 11)))
    distances[random.random((N, 11)) < 0.2] = np.inf
    options, benefits = siting_benefits(random, distances)
    options.setdefault("unserved", distances[np.isfinite(distances)].max())
    return gpupro.Siting(distances, **options), benefits


def siting_points(random):
    points = some_vectors(random)
    distances = np.linalg.norm(points[:N, None] - points[N:], axis=2)
    options, benefits = siting_benefits(random, distances)
    return gpupro.Siting.from_points(points[:N], points[N:], "euclidean", **options), benefits


def siting_on_earth(random):
    """The spread is from a city to a continent, and one place may be far away."""
    places = random.uniform(-1, 1, (N + 9, 2)) * 10 ** random.uniform(-1, 1.5) + [48, 11]
    places[random.integers(len(places))] *= random.choice([1, 0, -1])
    sites, demand = np.radians(places[:N, None]), np.radians(places[N:])
    halves = np.sin((sites - demand) / 2) ** 2
    squares = halves[..., 0] + np.cos(sites[..., 0]) * np.cos(demand[:, 0]) * halves[..., 1]
    options, benefits = siting_benefits(random, 2 * 6371.0088 * np.arcsin(np.sqrt(squares)))
    return gpupro.Siting.from_points(places[:N], places[N:], as_is=True, **options), benefits


def set_function(random):
    benefits = spoiled(random, random.random((N, 11)) * (random.random((N, 11)) < 0.4))
    return gpupro.SetFunction(lambda items: naive.value(benefits, items), N), benefits


def sums(name):
    def kind(random):
        x = spoiled(random, random.random((N, 6))) * (random.random((N, 6)) < 0.7)
        weights = spoiled(random, random.random(6)) if random.random() < 0.3 else np.ones(6)
        if name == "capped":
            f = gpupro.SaturatedCoverage(x, 0.3, weights=weights)
            return f, naive.saturated(x, 0.3, weights)
        if name == "chances":
            chances = x / x.max()
            f = gpupro.ProbabilisticCoverage(chances, weights)
            return f, naive.probabilistic(chances, weights)
        concave = np.sqrt if name == "sqrt" else np.log1p
        return gpupro.FeatureBased(x, name, weights), naive.feature_based(x, concave, weights)

    kind.__name__ = name
    return kind


KINDS = [
    *map(sums, ["sqrt", "log", "capped", "chances"]),
    exemplar,
    *map(from_vectors, METRICS),
    *map(matrix, [np.float64, np.float32, scipy.sparse.csr_array]),
    coverage,
    domset,
    nearest_neighbors,
    influence,
    siting_matrix,
    siting_points,
    siting_on_earth,
    set_function,
]


def assert_holds(attack, truth):
    assert attack.lower_bound <= truth * (1 + DIGITS)
    assert truth <= attack.value * (1 + DIGITS)
    assert not attack.proved or attack.value == pytest.approx(truth, rel=DIGITS, abs=0)


@pytest.mark.parametrize("kind", KINDS)
def test_brackets_hold_the_truth_at_every_scale(kind, tune):
    tune(without=["subsets"])  # Its arithmetic is exact, so the scale can only upset the others.
    seeds, proved = range(12), 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        f, benefits = kind(random)
        members = random.permutation(N)[: K + 1].tolist()
        attack = gpupro.optimal_adversary(f, members, TAU)
        assert_holds(attack, naive.worst_case(benefits, members, TAU))
        proved += attack.proved
        best = naive.best_possible(benefits, K, TAU) * (1 - 1e-12)
        assert gpupro.upper_bound(f, K, TAU) >= best
        if seed % 3 == 0:
            result = gpupro.select(f, K, TAU)
            assert_holds(result.attack, naive.worst_case(benefits, result.indices, TAU))
            assert result.upper_bound >= best
    assert proved >= len(seeds) // 3


@pytest.mark.parametrize("metric", ["rbf", "euclidean"])
@pytest.mark.parametrize("distance", [0, 1e6])
def test_a_missing_value_code_leaves_the_other_rows_their_precision(metric, distance):
    x = np.random.default_rng(0).normal(size=(200, 3)) + distance
    x[0, 0] = 99999999
    options = {"metric": metric, "gamma": 1.0 if metric == "rbf" else None}
    f, benefits = gpupro.FacilityLocation.from_vectors(x, **options), similarities(x, **options)
    result = gpupro.select(f, 8, 2)
    assert result.attack.proved
    assert_holds(result.attack, naive.worst_case(benefits, result.indices, 2))
    assert gpupro.optimal_adversary(f, range(4), 2).proved
    assert f.gains([0, 1]).tolist() == pytest.approx(naive.gains(benefits, [0, 1]), abs=0.01)


def test_one_vast_weight_voids_the_proof_of_a_small_value():
    f = gpupro.Coverage(list("abcd"), weights={"a": 1e17, "b": 1, "c": 2, "d": 30})
    attack = gpupro.optimal_adversary(f, range(4), 2)
    assert not attack.proved
    assert "round" in attack.caveat
    assert attack.lower_bound <= 3 <= attack.value < 100
    assert gpupro.optimal_adversary(f, [0], 0).proved


@pytest.mark.parametrize("d", [1, 2, 30, 600])
@pytest.mark.parametrize("metric", [*METRICS, "neighbors", "narrow", "exemplar"])
def test_ordinary_data_is_proved(metric, d):
    x = np.random.default_rng(d).normal(size=(300, d)) + 0.5
    options = {
        "neighbors": {"metric": "rbf", "neighbors": 3},
        "narrow": {"metric": "rbf", "gamma": 100},
    }.get(metric, {"metric": metric})
    is_exemplar = metric == "exemplar"
    f = gpupro.Exemplar(x) if is_exemplar else gpupro.FacilityLocation.from_vectors(x, **options)
    for members in [0, 1], range(6), gpupro.greedy(f, 6).indices:
        assert gpupro.optimal_adversary(f, members, len(members) - 1).proved


@pytest.mark.parametrize(
    "build",
    [
        gpupro.Exemplar,
        gpupro.FacilityLocation,
        gpupro.FacilityLocation.from_vectors,
        lambda x: gpupro.FacilityLocation(scipy.sparse.csr_array(x)),
        lambda x: gpupro.Coverage(x > 0, [0.1, 0.2, 0.3]),
    ],
)
def test_a_true_zero_is_proved(build):
    x = np.random.default_rng(0).normal(size=(30, 3))
    x[4] = 0
    attack = gpupro.optimal_adversary(build(x), range(10), 9)
    assert (attack.value, attack.proved) == (0, True)


@pytest.mark.parametrize(
    "build",
    [
        gpupro.FacilityLocation,
        lambda x: gpupro.FacilityLocation(x, weights=[1, 2, 3, 5]),
        lambda x: gpupro.FacilityLocation(scipy.sparse.csr_array(x)),
        lambda x: gpupro.FacilityLocation.from_vectors(x, metric="dot", weights=range(25)),
        lambda x: gpupro.Coverage(x > 4, [1, 2, 3, 5]),
    ],
)
def test_whole_numbers_give_a_whole_bound(build):
    x = np.random.default_rng(0).integers(-3, 9, size=(25, 4)) * 1.0
    assert gpupro.upper_bound(build(x), 3, 1).is_integer()
