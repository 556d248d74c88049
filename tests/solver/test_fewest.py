"""What a share is a share of, and the fewest items that spare no target."""

import functools
import itertools

import numpy as np
import pytest

import gpupro
from gpupro import InputError
from gpupro.solver import covering
from gpupro.solver import fewest as sizes
from tests import naive, sites
from tests.solver import threats

# Three sites and four targets, of which none reaches the last. It has 40% of the demand.
REACHES = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
WEIGHTS = [3, 2, 1, 4]


def within_a_radius():
    return gpupro.Siting(9 - 8 * REACHES, WEIGHTS, radius=2)


WITH_A_TARGET_OUT_OF_REACH = [
    within_a_radius,
    lambda: gpupro.Coverage(REACHES, WEIGHTS),
    lambda: gpupro.Coverage(["a", "b", "c"], dict(zip("abcd", WEIGHTS, strict=True))),
    lambda: gpupro.Coverage(np.repeat(REACHES, WEIGHTS, axis=1)),
    lambda: gpupro.ProbabilisticCoverage(REACHES, WEIGHTS),
    lambda: gpupro.ProbabilisticCoverage(0.6 * np.eye(3), [3, 2, 1]),
    lambda: gpupro.Expected(gpupro.Coverage(np.eye(3), [3, 2, 1]), 0.4),
    lambda: within_a_radius() + 2 * gpupro.Coverage(REACHES, WEIGHTS),
    lambda: gpupro.WorstOf([within_a_radius(), 2 * within_a_radius()]),
    lambda: gpupro.WorstOf.per_group(within_a_radius(), ["all"] * 4),
]


@pytest.mark.parametrize("make", WITH_A_TARGET_OUT_OF_REACH)
def test_a_share_is_of_the_whole_demand(make):
    f = make()
    assert sorted(gpupro.fewest(f, 0, share=0.49).indices) == [0, 1]
    assert len(gpupro.fewest(f, 0, share=0.55).indices) == 3
    with pytest.raises(InputError, match=r"no better than.* 60\.0+% of the"):
        gpupro.fewest(f, 0, share=0.9)


def test_a_refusal_says_how_much_the_losses_and_the_constraints_leave():
    with pytest.raises(InputError, match=r"only 30\.0% of the whole.*lower tau"):
        gpupro.fewest(within_a_radius(), 1, share=0.5)
    with pytest.raises(InputError, match=r"only 40\.0% of the whole.*relax the constraints"):
        gpupro.fewest(within_a_radius(), 0, share=0.5, constraints=gpupro.Budget([2, 2, 1], 3))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: f,
        lambda f: f + within_a_radius(),
        lambda f: gpupro.Expected(f, 0.1),
        lambda f: gpupro.WorstOf([f, within_a_radius()]),
        lambda f: gpupro.WorstOf.per_group(f, [0, 0, 1, 1]),
    ],
)
def test_a_mean_distance_has_no_share(wrap):
    with pytest.raises(InputError, match="give mean_distance="):
        gpupro.fewest(wrap(gpupro.Siting(9 - 8 * REACHES + np.eye(3, 4, 1))), 0, share=0.5)


def cover_case(threat, seed):
    """With 0/1 or graded benefits, alone or by group."""
    random = np.random.default_rng([seed, threats.THREATS.index(threat)])
    benefits = (random.random((9, 6)) < 0.65) * random.integers(1, 4, 6)
    if seed % 3 == 1:
        benefits = np.maximum(benefits, 0.5)
    f = gpupro.FacilityLocation(benefits)
    if seed % 3 == 2:
        f = gpupro.WorstOf.per_group(f, np.arange(6) % 2)
    protected = [int(random.integers(9))] if threat in ("protected", "both") else []
    hazards = None
    if threat in ("hazards", "both"):
        hazards = [random.choice(9, random.integers(1, 4), False).tolist() for _ in range(8)]
    costs = random.integers(1, 3, 9) if seed % 2 else None
    worth = functools.cache(lambda items: naive.value(benefits, sorted(items)))
    tau = int(random.integers(threat != "any", 3))
    return threats.Case(f, worth, 9, tau, protected, hazards, costs, [0] * (seed % 4 == 0))


@pytest.mark.parametrize("threat", threats.THREATS)
def test_the_integer_program_alone_finds_the_smallest_full_cover(threat, monkeypatch):
    monkeypatch.setattr(sizes._SizeSearch, "_attempt", lambda *_: pytest.fail("it has searched"))
    fewest = set()
    for seed in range(12):
        case = cover_case(threat, seed)
        sets = [items for size in range(1, 9) for items in itertools.combinations(range(8), size)]
        covers = [
            items
            for items in sets
            if set(case.include) <= set(items) and (case.costs is None or case.allows(items))
            if case.kept(items) == case.worth(frozenset(range(9)))
        ]
        options = case.options | {"share": 1, "exclude": [8]}
        if not covers:
            with pytest.raises(InputError, match="no selection keeps"):
                gpupro.fewest(case.f, case.tau, **options)
            continue
        result = gpupro.fewest(case.f, case.tau, **options)
        assert tuple(sorted(result.indices)) in covers, seed
        assert len(result.indices) == result.at_least == len(covers[0]), seed
        assert result.optimal
        fewest.add(result.at_least)
    assert len(fewest) > 2


COSTS = {
    "whole": lambda random: 500 * random.integers(0, 9, 9),
    "real": lambda random: 1e-3 * random.random(9),
    "nearly equal": lambda random: 1 + random.random(9) / 100,
}


@pytest.mark.parametrize(("threat", "kind"), [*zip(threats.THREATS, [*COSTS, "real"], strict=True)])
def test_the_cheapest_against_brute_force(threat, kind):
    for seed in range(6):
        case = cover_case(threat, seed)
        costs, share = (
            COSTS[kind](np.random.default_rng(seed)),
            1 if seed % 3 == 2 or seed == 1 else 0.8,
        )
        sets = (items for size in range(1, 10) for items in itertools.combinations(range(9), size))
        enough = [
            items
            for items in sets
            if set(case.include) <= set(items) and (case.costs is None or case.allows(items))
            if case.kept(items) >= share * case.worth(frozenset(range(9)))
        ]
        options = case.options | {"share": share, "costs": costs}
        if not enough:
            with pytest.raises(InputError, match="no selection keeps"):
                gpupro.fewest(case.f, case.tau, **options)
            continue
        result = gpupro.fewest(case.f, case.tau, **options)
        assert tuple(sorted(result.indices)) in enough, seed
        least = min(costs[list(items)].sum() for items in enough)
        figures = [costs[result.indices].sum(), result.cost, result.least_cost]
        assert figures == pytest.approx([least] * 3), seed
        assert result.spent == (None if case.costs is None else [case.costs[result.indices].sum()])


def test_the_cheapest_is_not_the_smallest():
    f = gpupro.Coverage({"all": "abc", "x": "a", "y": "b", "z": "c"})
    result = gpupro.fewest(f, 0, share=1, costs={"x": 1, "y": 1, "z": 1.5, "all": 9})
    assert (sorted(result.labels), result.at_least) == (["x", "y", "z"], None)
    assert "costs at least 3.5, so none is cheaper" in repr(result)
    assert gpupro.fewest(f, 0, share=0.5, costs=[0] * 4).cost == 0
    with pytest.raises(InputError, match="cost"):
        gpupro.fewest(f, 0, share=1, costs=[1, -1, 1, 1])


def test_the_search_goes_on_from_a_program_that_has_no_proof(monkeypatch):
    def everything(costs, *_, **__):
        return covering.Answer(np.ones(len(costs)), least_cost=1.5)

    monkeypatch.setattr(covering, "minimize", everything)
    result = gpupro.fewest(gpupro.Coverage(["ab", "ab", "c", "c", "a", "b"]), 1, share=1)
    assert (sorted(result.indices), result.at_least) == ([0, 1, 2, 3], 4)


def test_the_cheapest_of_the_smallest_covers():
    f, budget = gpupro.Coverage(["ab"] * 5), gpupro.Budget([9, 2, 8, 3, 7], 30)
    assert gpupro.fewest(f, 1, share=1, constraints=budget).spent == [5]
    assert gpupro.fewest(f, 1, share=0.5, constraints=budget).spent == [5]


def test_no_size_is_tried_once_the_time_is_up(monkeypatch):
    monkeypatch.setattr("gpupro.solver.fewest._LEAST_SECONDS", 0)
    monkeypatch.setattr(sizes._SizeSearch, "_attempt", lambda *_: pytest.fail("it has searched"))
    with pytest.raises(InputError, match="the time ran out"):
        gpupro.fewest(gpupro.Coverage(np.eye(50)), 1, share=0.9, time_limit=0)


@pytest.mark.parametrize(("radius", "fewest"), [(150, 16), (100, 30)])
def test_every_german_town_stays_within_reach(data_folder, radius, fewest):
    towns = sites.towns(data_folder, "de")
    result = gpupro.fewest(gpupro.Siting.from_points(towns, radius=radius), 1, share=1)
    assert len(result.indices) == result.at_least == fewest
    points = towns[["latitude", "longitude"]].to_numpy()
    for town in points:
        assert sum(sites.haversine(town, site) <= radius for site in points[result.indices]) >= 2
