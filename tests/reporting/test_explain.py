import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import gpupro


def naive_server(benefits, members, target):
    best = max(members, key=lambda item: benefits[item, target], default=None)
    return best if best is not None and benefits[best, target] > 0 else None


def naive_picks(benefits, weights, members):
    targets = range(benefits.shape[1])
    for item in members:
        others = [other for other in members if other != item]
        own = [t for t in targets if naive_server(benefits, members, t) == item]
        taken = {
            other: sum(weights[t] for t in own if naive_server(benefits, others, t) == other)
            for other in others
        }
        loss = benefits[members].max(0).sum() - benefits[others].max(0, initial=0).sum()
        backup = max(taken, key=taken.get) if any(taken.values()) else None
        yield [item, weights[own].sum(), pytest.approx(loss), backup]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_tables_match_a_loop(seed, form):
    random = np.random.default_rng(seed)
    similarity = random.integers(0, 4, (10, 30)) * (random.random((10, 30)) < 0.4)
    weights, members = random.integers(0, 4, 30), random.permutation(10)[: seed % 6 + 1].tolist()
    f = gpupro.FacilityLocation(form(similarity), weights=weights)
    attack = gpupro.optimal_adversary(f, members, len(members) // 2)
    explanation, benefits = gpupro.explain(f, members, attack), similarity * weights

    rows = explanation.picks.iloc[:, :4].to_numpy(object).tolist()
    assert rows == [*naive_picks(benefits, weights, members)]
    left = [item for item in members if item not in attack.removed]
    if attack.removed:
        loads = {item: serves for item, serves, *_ in naive_picks(benefits, weights, left)}
        assert explanation.picks["serves_after"].tolist() == [loads.get(m, 0) for m in members]
    assert explanation.targets.to_numpy(object).tolist() == [
        [t, weights[t], naive_server(benefits, members, t), naive_server(benefits, left, t)]
        for t in range(30)
    ]
    assert explanation.total == benefits.max(0).sum()


POINTS = np.random.default_rng(0).normal(size=(25, 3))
CLUB = nx.karate_club_graph()


@pytest.mark.parametrize(
    "build",
    [
        lambda: gpupro.DomSet(CLUB),
        lambda: gpupro.Influence(CLUB, probability=0.2, samples=2000),
        lambda: gpupro.Exemplar(POINTS),
        lambda: gpupro.Exemplar(POINTS, targets=10),
        lambda: gpupro.FacilityLocation.from_vectors(POINTS, metric="rbf"),
        lambda: gpupro.FacilityLocation.from_vectors(POINTS, metric="dot", neighbors=4),
        lambda: gpupro.Siting.from_points(POINTS, metric="euclidean"),
        lambda: gpupro.SetFunction(lambda items: sum(i + 1 for i in items) ** 0.5, 12),
    ],
)
@pytest.mark.parametrize("members", [[], [3], [7, 1, 4]])
def test_losses_and_the_total_are_the_objectives_own(build, members):
    f = build()
    explanation = gpupro.explain(f, members)
    losses = [(f(members) - f([m for m in members if m != item])).item() for item in members]
    assert explanation.picks["loss"].tolist() == pytest.approx(losses)
    assert explanation.total == pytest.approx(f(range(f.n)).item())
    assert list(explanation.picks) == ["label", "serves", "loss", "backup"]
    assert explanation.targets["before"].equals(explanation.targets["after"])


def test_an_objective_without_targets_has_only_losses():
    explanation = gpupro.explain(gpupro.SetFunction(lambda items: len(items), 5), [1, 2])
    assert explanation.picks[["serves", "backup"]].isna().all(axis=None)
    assert (len(explanation.targets), explanation.random_value) == (0, 2)


def test_the_random_value_is_near_the_mean_over_all_subsets():
    f = gpupro.FacilityLocation(np.random.default_rng(1).random((8, 40)) ** 4)
    subsets = itertools.combinations(range(8), 3)
    kept = [min(f(list(itertools.combinations(subset, 2))).tolist()) for subset in subsets]
    selection = gpupro.select(f, 3, 1)
    values = [gpupro.explain(f, selection, seed=seed).random_value for seed in (0, 0, 1)]
    assert values[0] == values[1] != values[2]
    assert values[0] == pytest.approx(np.mean(kept), abs=np.std(kept))


def test_siting_is_explained_in_distances():
    f = gpupro.Siting([[1, 9, 4], [7, 3, 5]], [1, 1, 2], unserved=10, labels=["a", "b"])
    explanation = gpupro.explain(f, gpupro.select(f, 2, 1))
    distances = explanation.targets[["distance_before", "distance_after"]]
    assert distances.to_numpy().T.tolist() == [[1, 3, 4], [7, 3, 5]]
    assert "2 picks: mean distance 3; without ['a']: mean distance 5" in repr(explanation)
    assert "<td>a</td><td>3</td><td>+2</td>" in "".join(explanation._repr_html_().split())


def test_within_a_radius_a_target_goes_to_its_nearest_site():
    f = gpupro.Siting([[1, 4, 4, 9], [3, 2, 1, 9]], [1, 2, 4, 8], radius=5)
    assert gpupro.explain(f, [0, 1]).picks["serves"].tolist() == [1, 6]


def test_the_display_keeps_labels_as_text_and_is_cut_short():
    f = gpupro.Coverage({f"<b>{i}": [i, "shared"] for i in range(60)})
    html = pickle.loads(pickle.dumps(gpupro.explain(f, range(60))))._repr_html_()
    assert "<b>" not in html
    assert "<td>&lt;b&gt;0</td><td>2</td><td>1</td><td>&lt;b&gt;1</td>" in "".join(html.split())
    assert "and 10 more" in html


def test_a_million_targets():
    count = 1_000_000
    owners = np.concatenate([np.arange(count) % 4, np.full(count // 2, 4)])
    targets = np.concatenate([np.arange(count), np.arange(0, count, 2)])
    f = gpupro.FacilityLocation(scipy.sparse.csr_array((np.ones(len(owners)), (owners, targets))))
    explanation = gpupro.explain(f, [0, 1, 4])
    assert explanation.picks["serves"].tolist() == [250_000] * 3
    assert explanation.picks["backup"].tolist() == [4, None, None]
    assert explanation.targets["before"].isna().sum() == 250_000


def test_mistakes_are_named():
    f = gpupro.Coverage(["ab", "c"])
    for mistake, message in [
        (lambda: gpupro.explain(CLUB, [0]), "must be an objective"),
        (lambda: gpupro.explain(f, [2]), "out of range"),
        (lambda: gpupro.explain(f, [0], gpupro.Attack([1], [1], 0, 0, True)), "selection lacks"),
    ]:
        with pytest.raises(gpupro.InputError, match=message):
            mistake()


def test_influence_is_explained_in_people():
    arcs = [("a", "x", 0.5), ("b", "x", 0.2), ("x", "y", 0.5), ("z", "a", 1)]
    graph = nx.DiGraph([(tail, head, {"p": chance}) for tail, head, chance in arcs])
    f = gpupro.Influence(graph, probability="p", samples=1000)
    attack = gpupro.Attack(f.index(["a"]), ["a"], 0, 0, True)
    people = gpupro.explain(f, f.index(["b", "a"]), attack).targets.set_index("label")
    people = people.loc[list("abxyz")]
    assert people["before"].tolist() == ["a", "b", "a", "a", None]
    assert people["after"].tolist() == [None, "b", "b", "b", None]
    assert people["chance_before"].tolist() == pytest.approx([1, 1, 0.6, 0.3, 0], abs=0.02)
    assert people["chance_after"].tolist() == pytest.approx([0, 1, 0.2, 0.1, 0], abs=0.02)
