"""Seeded problems: an objective of each kind, beside its benefit matrix as computed naively."""

import numpy as np
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro.core.ranks import Ranks
from gpupro.matrix.bounds import mirrored_bound
from gpupro.matrix.choice import store
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.matrix.vectors.projection import _leading_directions, _projection_error, bounding
from tests import naive
from tests.objectives.helpers import similarities

SHORT_WORK = 3e7  # Every step of a search still runs with it.
DEVICES = [
    "cpu",
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")),
]


def domset(random, n, **options):
    adjacency = random.random((n, n)) < 2.5 / n
    return gpupro.DomSet(adjacency, **options), naive.domset(adjacency)


def exemplar_dense(random, n, **options):
    x = random.normal(size=(n, 6)) + 0.7
    return gpupro.Exemplar(x, **options), naive.exemplar(x)


def exemplar_sparse(random, n, **options):
    x = random.normal(size=(n, 16))
    return gpupro.Exemplar(x, **options), naive.exemplar(x)


def exemplar_sampled(random, n, **options):
    x, targets = random.normal(size=(n, 5)), random.integers(n, size=n // 2)
    f = gpupro.Exemplar(x, center="rows", normalize=True, targets=targets, **options)
    x = x - x.mean(1, keepdims=True)
    return f, naive.exemplar(x / np.linalg.norm(x, axis=1, keepdims=True), targets)


def exemplar_pixels(random, n, **options):
    x = (random.random((n, 3)) @ random.random((3, 600)) * 80).astype(np.uint8)
    x[::2] = 255 - x[::2]
    f = gpupro.Exemplar(x, center="rows", **options)
    return f, naive.exemplar(x - x.mean(1, keepdims=True))


def exemplar_tiled(random, n, **options):
    x = random.normal(size=(n, 6)) + 0.7
    f = gpupro.Exemplar(x, memory=210 * n, **options)
    assert f._storage.layout == "tiled" or n < 20
    return f, naive.exemplar(x)


def exemplar_screened(random, n, **options):
    """Screening starts only on large data, so it is set up by hand, with a tiny cache."""
    x = random.normal(size=(n, 12)) * 0.6 ** np.arange(12)
    f = gpupro.Exemplar(x, memory=250 * n, **options)
    if isinstance(exact := f._storage, Pairwise):
        exact.workspace = 10**6
        directions = _leading_directions(exact.items, 3)
        screen = store(bounding(exact, directions, _projection_error(directions)), 10**6)
        f._storage = RowsOnDemand(screen, exact, room=300 * n)
        f._singles = f._storage.singles().cpu().numpy()
    assert isinstance(f._storage, RowsOnDemand) or n < 20
    return f, naive.exemplar(x)


def exemplar_halves(random, n, **options):
    """As above, with the screen built from one triangle."""
    f, benefits = exemplar_screened(random, n, **options)
    if isinstance(storage := f._storage, RowsOnDemand):
        storage.screen = mirrored_bound(bounding(storage.exact), storage.exact, 0, 10**6, Ranks())
    return f, benefits


def facility_dense(random, n, **options):
    similarity = random.normal(size=(n, n + 3)).astype(np.float32)
    return gpupro.FacilityLocation(similarity, **options), similarity.clip(0).astype(np.float64)


def facility_sparse(random, n, **options):
    similarity = random.integers(1, 5, size=(n, 2 * n)) * (random.random((n, 2 * n)) < 0.15)
    f = gpupro.FacilityLocation(scipy.sparse.csc_array(similarity), **options)
    return f, similarity.astype(np.float64)


def facility_streamed(random, n, **options):
    similarity = random.random((n, n))
    return gpupro.FacilityLocation(similarity, memory=200 * n, **options), similarity


def facility_cosine(random, n, **options):
    x = random.normal(size=(n, 4))
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    return gpupro.FacilityLocation.from_vectors(x, **options), (unit @ unit.T).clip(0)


def facility_dot(random, n, **options):
    x = random.normal(size=(n, 4))
    return gpupro.FacilityLocation.from_vectors(x, metric="dot", **options), (x @ x.T).clip(0)


def facility_euclidean(random, n, **options):
    x = random.normal(size=(n, 3)) + 50
    diameter = 2 * np.linalg.norm(x - x.mean(0), axis=1).max()
    f = gpupro.FacilityLocation.from_vectors(x, metric="euclidean", **options)
    return f, diameter - np.sqrt(naive.squared_distances(x))


def facility_neighbors(random, n, **options):
    x = random.normal(size=(n, 3))
    similarity = np.exp(-naive.squared_distances(x) / x.var(0).sum())
    similarity[similarity < np.sort(similarity, axis=0)[-4]] = 0
    return gpupro.FacilityLocation.from_vectors(x, metric="rbf", neighbors=4, **options), similarity


def facility_classes(random, n, **options):
    """The budget is too small to join the classes in one sparse matrix."""
    x, classes = random.normal(size=(n, 3)), random.integers(3, size=n)
    f = gpupro.FacilityLocation.from_vectors(x, classes=classes, memory=400 * n, **options)
    assert f._storage.layout.endswith("by class") or n < 20
    return f, similarities(x, "cosine") * (classes[:, None] == classes)


def facility_weighted(random, n, **options):
    similarity, weights = random.normal(size=(n, n + 2)), random.exponential(size=n + 2)
    f = gpupro.FacilityLocation(similarity, weights=weights, **options)
    return f, similarity.clip(0) * weights


def facility_query(random, n, **options):
    x, y, query, avoid = (random.normal(size=(rows, 3)) for rows in (n, n + 4, 3, 1))
    others, weights = {"target_vectors": y, "query": query, "avoid": avoid}, random.random(n + 4)
    f = gpupro.FacilityLocation.from_vectors(x, metric="rbf", weights=weights, **others, **options)
    return f, similarities(x, "rbf", **others) * weights


def siting_mean(random, n, **options):
    sites, demand, weights = random.random((n, 2)), random.random((n + 5, 2)), random.random(n + 5)
    distances = np.linalg.norm(sites[:, None] - demand, axis=2)
    f = gpupro.Siting.from_points(sites, demand, "euclidean", weights, **options)
    return f, weights * (distances.max() - distances)


def siting_radius(random, n, **options):
    distances, weights = random.random((n, 2 * n)), random.integers(1, 5, 2 * n)
    return gpupro.Siting(distances, weights, 0.2, **options), weights * (distances <= 0.2) * 1.0


def coverage(random, n, **options):
    covers, weights = random.random((n, 2 * n)) < 0.2, random.exponential(size=2 * n)
    sets = [[f"e{element}" for element in np.flatnonzero(row)] for row in covers]
    weight_of = {f"e{element}": weight for element, weight in enumerate(weights)}
    return gpupro.Coverage(sets, weight_of, **options), covers * weights


def benefits_in_units(f):
    matrix = f._form()
    offsets, targets, benefits = matrix.rows(np.arange(f.n))
    return scipy.sparse.csr_array((benefits, targets, offsets), (f.n, matrix.width)).toarray()


class SampleOnly(gpupro.Influence):
    def _review(self, indices, value):
        """The sample itself is the problem here, so its distance from the model is no fault."""


def influence(random, n, **options):
    """The samples are read back: whether they are the right ones has tests of its own."""
    f = SampleOnly(random.random((n, n)) < 3 / n, probability=0.3, samples=200, **options)
    return f, (benefits_in_units(f) > 0) * (n / 200)


def features_dense(random, n, **options):
    x = (random.random((n, 7)) ** 3).astype(np.float32)
    return gpupro.FeatureBased(x, **options), naive.feature_based(x, np.sqrt)


def features_sparse(random, n, **options):
    x, weights = random.poisson(0.12, (n, 2 * n)), random.random(2 * n)
    f = gpupro.FeatureBased(scipy.sparse.coo_array(x), "log", weights, **options)
    return f, naive.feature_based(x, np.log1p, weights)


def saturated(random, n, **options):
    similarity = random.random((n, n + 1)) ** 4
    return gpupro.SaturatedCoverage(similarity, 0.2, **options), naive.saturated(similarity, 0.2)


def probabilistic(random, n, **options):
    chances = (1.3 * random.random((n, n))).clip(max=1) * (random.random((n, n)) < 0.18)
    return gpupro.ProbabilisticCoverage(chances, **options), naive.probabilistic(chances)


def graph_cut(random, n, **options):
    similarity = random.random((n, n)) ** 3
    similarity += similarity.T
    return gpupro.GraphCut(similarity, **options), naive.graph_cut(similarity, 0.5)


def graph_cut_sparse(random, n, **options):
    similarity = random.integers(1, 4, (n, n)) * (random.random((n, n)) < 3 / n) + 3 * np.eye(n)
    f = gpupro.GraphCut(scipy.sparse.csr_array(similarity), 0.1, **options)
    return f, naive.graph_cut(similarity, 0.1)


def log_det(random, n, **options):
    x = random.normal(size=(n, 5))
    return gpupro.LogDet(x @ x.T, **options), naive.log_det(x @ x.T)


def log_det_vectors(random, n, **options):
    x = random.normal(size=(n, 6))
    f = gpupro.LogDet.from_vectors(x, metric="rbf", gamma=0.1, **options)
    return f, naive.log_det(np.exp(-0.1 * naive.squared_distances(x)))


def sum_of_matrices(random, n, **options):
    (f, first), (g, second) = domset(random, n, **options), facility_dot(random, n, **options)
    return f + 0.3 * g, np.hstack([first, 0.3 * second])


def sum_of_counts(random, n, **options):
    (f, first), (g, second) = domset(random, n, **options), facility_sparse(random, n, **options)
    return 3 * f + g * 0.5, np.hstack([3 * first, 0.5 * second])


def sum_with_scores(random, n, **options):
    f, benefits = facility_cosine(random, n, **options)
    scores = random.normal(size=n).clip(min=0)
    return f + 0.7 * gpupro.Modular(scores, **options), np.hstack([benefits, np.diag(0.7 * scores)])


def sum_of_kinds(random, n, **options):
    (f, first), (g, second) = domset(random, n, **options), features_dense(random, n, **options)
    formula = naive.Formula(n, lambda s: naive.value(first, s) + 2.5 * naive.value(second, s))
    return f + 2.5 * g, formula


def set_function(random, n, **options):
    benefits = random.random((n, 12)) ** 4
    return gpupro.SetFunction(lambda items: naive.value(benefits, items), n, **options), benefits


class _Subclass(gpupro.Objective):
    def __init__(self, benefits):
        super().__init__(len(benefits))
        self.register_buffer("benefits", benefits)

    def evaluate(self, sets):
        rows = torch.nn.functional.pad(self.benefits[sets], (0, 0, 0, 1))
        return rows.amax(1).sum(1)


def subclass(random, n, device="cpu"):
    benefits = random.integers(0, 9, size=(n, 15)) * (random.random((n, 15)) < 0.4) * 1.0
    return _Subclass(torch.tensor(benefits, device=device)), benefits


WITH_MATRIX = [
    domset,
    exemplar_dense,
    exemplar_sparse,
    exemplar_sampled,
    exemplar_pixels,
    exemplar_tiled,
    exemplar_screened,
    exemplar_halves,
    facility_dense,
    facility_sparse,
    facility_streamed,
    facility_cosine,
    facility_dot,
    facility_euclidean,
    facility_neighbors,
    facility_classes,
    facility_weighted,
    facility_query,
    siting_mean,
    siting_radius,
    coverage,
    influence,
]
WITH_SUMS = [features_dense, features_sparse, saturated, probabilistic]
WITH_SQUARES = [graph_cut, graph_cut_sparse, log_det, log_det_vectors]
COMBINED = [sum_of_matrices, sum_of_counts, sum_with_scores, sum_of_kinds]
BUILT_IN = [*WITH_MATRIX, *WITH_SUMS, *WITH_SQUARES, *COMBINED]
KINDS = [*BUILT_IN, set_function, subclass]

ALGORITHMS = {
    "greedy": lambda f, k, tau, **options: gpupro.greedy(f, k, **options),
    "stochastic": lambda f, k, tau, **options: gpupro.stochastic_greedy(f, k, **options),
    "threshold": lambda f, k, tau, **options: gpupro.threshold_greedy(f, k, **options),
    "pro": gpupro.pro,
    "osu": gpupro.osu,
    "oblivious": gpupro.oblivious_greedy,
    "saturate": gpupro.saturate,
    "select": gpupro.select,
}


def under_threats(f):
    """A result for each kind of threat, to compare devices and ranks by. `f` has a matrix."""
    hazards = gpupro.Hazards([range(start, f.n, 3) for start in range(3)])
    scenarios = gpupro.WorstOf([f, 1.2 * gpupro.Expected(f, 0.3)])
    return [
        gpupro.select(f, 5, 2, protected=[0, 1, 2]),
        gpupro.select(f, 5, 1, hazards=hazards),
        gpupro.select(gpupro.Expected(f, 0.1), 5, 0),
        gpupro.select(scenarios, 4, 1),
        gpupro.certify(f, range(5), 1, hazards=hazards, protected=[0]),
    ]


def fair_to_thirds(f, targets):
    return gpupro.select(gpupro.WorstOf.per_group(f, np.arange(targets) % 3), 5, 1)


def make(kind, n, seed=0, **options):
    return kind(np.random.default_rng(seed), n, **options)
