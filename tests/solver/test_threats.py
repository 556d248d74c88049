import os

import numpy as np
import pandas as pd
import pytest

import gpupro
from tests import naive, problems
from tests.solver.threats import OBJECTIVES, THREATS, case

SEEDS = int(os.environ.get("GPUPRO_SEEDS", "3"))  # for each pair of an objective and a threat


def cases(objective, threat):
    first = 5 * THREATS.index(threat) + OBJECTIVES.index(objective)
    return [case(objective, threat, seed) for seed in range(first, first + SEEDS)]


@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_against_brute_force(objective, threat):
    for one in cases(objective, threat):
        best = one.best
        assert gpupro.upper_bound(one.f, one.k, one.tau, **one.options) >= best * (1 - 1e-12)
        result = gpupro.select(one.f, one.k, one.tau, **one.options)
        assert one.allows(result.indices)
        assert one.kept(result.indices) == pytest.approx(best, rel=2e-6)
        assert result.attack.value == pytest.approx(best, rel=2e-6)
        assert result.trace.bound.size
        assert min(row.bound for row in result._trace) >= best * (1 - 1e-12)
        assert result.optimal


@pytest.mark.parametrize("few_attacks", [1_000, 0])
@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_proved_attack_is_the_worst(objective, threat, few_attacks, monkeypatch):
    monkeypatch.setattr("gpupro.solver.attack.general._FEW_ATTACKS", few_attacks)
    for one in cases(objective, threat):
        items = range(one.f.n - 1)
        attack = gpupro.optimal_adversary(one.f, items, one.tau, **one.threats)
        assert attack.proved
        assert attack.value == pytest.approx(one.kept(items), rel=2e-6)
        assert attack.value == pytest.approx(one.f(set(items) - set(attack.removed)).item())
        if one.hazards:
            taken = {item for name in attack.hazards for item in one.hazards[name]}
            assert len(attack.hazards) <= one.tau
            assert set(attack.removed) == taken & set(items) - set(one.protected)
        greedy = gpupro.greedy_adversary(one.f, items, one.tau, **one.threats)
        assert greedy.lower_bound * (1 - 1e-12) <= attack.value <= greedy.value * (1 + 1e-12)


def test_a_hazard_that_takes_every_pick_leaves_the_empty_sets_value():
    x = np.random.default_rng(0).normal(size=(8, 3)) + 20
    f, hazards = gpupro.Exemplar(x), gpupro.Hazards([[0, 1, 2, 3], [4, 5, 6, 7]])
    assert f._form().offset > 0
    assert gpupro.optimal_adversary(f, [0, 1], 1, hazards=hazards).value == 0
    result = gpupro.select(f, 2, 1, hazards=hazards)
    singles = naive.exemplar(x).sum(1)
    assert result.attack.value == pytest.approx(min(singles[:4].max(), singles[4:].max()))
    assert gpupro.select(f, 2, 2, protected=[5]).attack.value == pytest.approx(singles[5])


def test_hazards_by_label_and_by_radius():
    places = pd.DataFrame({"x": [0.0, 1, 5, 6], "y": 0.0}, index=["a", "b", "c", "d"])
    f = gpupro.Siting.from_points(places, metric="euclidean")
    regions = gpupro.Hazards.per_group({"d": "east", "c": "east", "a": "west", "b": None})
    attack = gpupro.optimal_adversary(f, range(4), 1, hazards=regions)
    assert (attack.hazards, sorted(attack.labels)) == (["east"], ["c", "d"])
    attack = gpupro.optimal_adversary(f, [0, 1, 2], 1, hazards=gpupro.Hazards.within(f, 4))
    assert (attack.centres, sorted(attack.removed), attack.value) == ([(2.5, 0)], [0, 1, 2], 0)


def test_fewest_with_protected_items_and_hazards():
    f = gpupro.Coverage(["abc", "abc", "abc", "ab"])
    assert gpupro.fewest(f, 2, value=3, protected=[1]).indices == [1]
    result = gpupro.fewest(f, 1, value=3, hazards=gpupro.Hazards([[0, 1], [1, 2]]))
    assert (sorted(result.indices), result.at_least) == ([0, 2], 2)


def test_a_group_counts_its_own_mean_distance():
    random = np.random.default_rng(0)
    distances, weights, groups = random.random((8, 12)), random.random(12), np.arange(12) % 3
    siting = gpupro.Siting(distances, weights, unserved=np.arange(1, 13))
    result = gpupro.select(gpupro.WorstOf.per_group(siting, groups), 3, 1)

    def means(items):
        nearest = distances[list(items)].min(0)
        return [np.average(nearest[groups == g], weights=weights[groups == g]) for g in range(3)]

    left = means(set(result.indices) - set(result.attack.removed))
    assert list(result.terms.values()) == pytest.approx(means(result.indices))
    assert list(result.attack.terms.values()) == pytest.approx(left)
    assert result.worst_term == np.argmax(left)
    negated = naive.Formula(8, lambda items: -max(means(items)))
    assert max(left) == pytest.approx(-naive.best_possible(negated, 3, 1))
    assert "mean distance" in repr(result)


def test_groups_of_people_under_influence():
    arcs = np.zeros((6, 6))
    arcs[0, [1, 2, 3]] = arcs[4, 5] = 1
    f = gpupro.WorstOf.per_group(gpupro.Influence(arcs, probability=0.5), list("aaaabb"))
    result = gpupro.select(f, 2, 0)
    assert sorted(result.indices) == [0, 4]
    assert result.terms == pytest.approx({"a": 2.5 / 4, "b": 1.5 / 2}, rel=0.02)


def test_saturate_balances_the_terms():
    first, second = (
        gpupro.Coverage(["abcdef", "ghijk", "", "a"]),
        gpupro.Coverage(["", "", "ab", "a"]),
    )
    assert sorted(gpupro.saturate(gpupro.WorstOf([first, second]), 2, 0).indices) == [0, 2]


@pytest.mark.parametrize("kind", [problems.facility_dense, problems.exemplar_screened])
def test_greedy_on_an_expected_value_is_the_textbooks(kind):
    f, benefits = problems.make(kind, 30)

    def mean(items):
        ranked = -np.sort(-benefits[list(items)], axis=0)
        return (0.7 * 0.3 ** np.arange(len(ranked)) * ranked.sum(1)).sum()

    expected, formula = gpupro.Expected(f, 0.3), naive.Formula(30, mean)
    assert gpupro.greedy(expected, 7).indices == naive.greedy(formula, 7)
    assert expected.gains([1, 2]).tolist() == pytest.approx(naive.gains(formula, [1, 2]), rel=1e-5)


F = gpupro.Coverage(["ab", "bc", "c"])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gpupro.greedy(gpupro.WorstOf([F, F]), 2), "not submodular.*select"),
        (lambda: gpupro.pro(gpupro.WorstOf([F, F]), 2, 1), "not submodular.*select"),
        (lambda: gpupro.WorstOf([F, F]) + F, "WorstOf cannot be added"),
        (lambda: gpupro.WorstOf([gpupro.WorstOf([F])]), "itself a WorstOf"),
        (lambda: gpupro.WorstOf([F, gpupro.Coverage(["a"])]), "same items"),
        (lambda: gpupro.WorstOf([]), "at least one"),
        (lambda: gpupro.WorstOf.per_group(F, [0, 1]), "2 groups for 3 targets"),
        (lambda: gpupro.WorstOf.per_group(gpupro.FeatureBased(np.eye(2)), [0, 1]), "FeatureBased"),
        (lambda: gpupro.Expected(gpupro.WorstOf([F]), 0.1), "WorstOf"),
        (lambda: gpupro.Expected(F, 5), "5% is 0.05"),
        (lambda: F / 0, "more than 0"),
        (lambda: gpupro.select(F, 2, 1, hazards=[[0]]), "wrap lists"),
        (lambda: gpupro.select(F, 2, 1, hazards=gpupro.Hazards({"x": [7]})), "'x'.*out of range"),
        (lambda: gpupro.select(F, 2, 1, protected=["a"]), "protected.*f.index"),
        (lambda: gpupro.Hazards([0, 1, 1]), "per_group"),
        (lambda: gpupro.Hazards.within(F, 1), "from_points"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(call, cause):
    with pytest.raises(gpupro.InputError, match=cause):
        call()
