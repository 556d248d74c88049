"""Among equal worst cases, the best value with nothing lost wins, and then the lowest cost."""

import functools
import itertools

import numpy as np
import pytest

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.solver.engines import engine_for
from tests import naive, problems, sites
from tests.solver import threats

ROUNDING = 1e-6  # by which the naive values may differ from an objective's own


def neighbours(case, picks):
    """Every allowed selection that is one swap away, or that has one item more or fewer."""
    outside = [item for item in range(case.f.n) if item not in picks]
    fewer = [[item for item in picks if item != member] for member in picks]
    near = [*fewer, *([*some, item] for some in [*fewer, picks] for item in outside)]
    least = 1 if case.protected or case.hazards else case.tau + 1
    return [items for items in near if least <= len(items) <= case.k and case.allows(items)]


def standing(case, items):
    cost = 0 if case.costs is None else case.costs[list(items)].sum()
    return np.array([case.kept(items), case.worth(frozenset(items)), -cost])


def better_neighbours(case, picks):
    own = standing(case, picks)

    def is_better(items):
        leads = standing(case, items) - own
        return next((lead > 0 for lead in leads if abs(lead) > ROUNDING * own[1]), False)

    return list(filter(is_better, neighbours(case, picks)))


def selected(case):
    return gpupro.select(case.f, case.k, case.tau, **case.options)


def assert_that_the_step_leaves_no_better_move(cases, tune):
    tune(without=["bound"])  # It would take most of the time, and it breaks no tie.
    for number, case in enumerate(cases):
        result = selected(case)
        assert case.allows(result.indices), number
        assert better_neighbours(case, result.indices) == [], number
        assert result.attack.value == pytest.approx(case.kept(result.indices), rel=2e-6), number
        assert result.value == pytest.approx(case.worth(frozenset(result.indices)), rel=2e-6)
    tune(without=["ties"])
    assert any(better_neighbours(case, selected(case).indices) for case in cases)


def test_no_single_move_is_better_under_any_threat(tune):
    kinds = itertools.product(threats.OBJECTIVES, threats.THREATS, [1, 2])
    assert_that_the_step_leaves_no_better_move([threats.case(*kind) for kind in kinds], tune)


def test_no_single_move_is_better_for_any_objective(tune):
    """Cosines that are equal in theory may differ in float32, so they are left out."""
    cases = []
    for seed, kind in enumerate(problems.KINDS):
        if kind is problems.facility_classes:
            continue
        f, benefits = problems.make(kind, 9, seed)
        worth = functools.cache(lambda items, own=benefits: naive.value(own, sorted(items)))
        costs = np.random.default_rng(seed).integers(0, 4, 9) if seed % 2 else None
        cases.append(threats.Case(f, worth, 4, 2 + seed % 2, [], None, costs, []))
    assert_that_the_step_leaves_no_better_move(cases, tune)


def test_a_swap_that_keeps_more_comes_first(tune):
    tune(without=["exact search", "annealing", "short annealing", "swaps", "every swap", "trades"])
    cases = [threats.case(threats.plain, "both", seed) for seed in range(9)]
    assert_that_the_step_leaves_no_better_move(cases, tune)


@pytest.mark.parametrize("start", [[0, 1], [0, 2]])
def test_values_that_differ_only_by_rounding_are_equal(start):
    for large in ("xab", "xc"):
        f = gpupro.Coverage([large, "ab", "c"], {"x": 0.4, "a": 0.1, "b": 0.2, "c": 0.3})
        result = gpupro.select(f, 2, 1, start=start)
        assert (result.value, result.optimal) == (pytest.approx(1), True)


@pytest.mark.parametrize("tau", [0, 1])
def test_money_that_buys_nothing_is_not_spent(tau):
    f = gpupro.Coverage(["ab"] * 5 + ["a", "b"])
    budget = gpupro.Budget([9, 8, 7, 2, 3, 4, 4], 30)
    start = {"start": [0, 1, 2], "constraints": budget}
    assert gpupro.select(f, None, tau, **start).spent == [[2], [5]][tau]


def test_a_time_limit_leaves_time_for_ties():
    """The worst case cannot be proved the best, so the search takes all the time that it gets."""
    f = gpupro.SetFunction(lambda items: min(len(items), 1) + 1e-3 * len(items) ** 0.5, 40)
    assert gpupro.select(f, 6, 1, time_limit=1.5).trace.step.iloc[-1] == "ties"


def test_the_normal_day_in_germany_and_san_francisco(data_folder):
    germany = gpupro.Siting.from_points(sites.towns(data_folder, "de"), weights="population")
    result = gpupro.select(germany, 6, 1)
    assert germany.units.of(result.attack.value) == pytest.approx(88.9638, abs=1e-4)
    assert germany.mean_distance(result) == pytest.approx(62.14, abs=0.005)

    pairs = sites.san_francisco(data_folder)
    city = gpupro.Siting.from_table(pairs, "name", "DestinationName", "distance", "demand")
    result = gpupro.select(city, 6, 3)
    assert result.optimal
    assert city.mean_distance(result) == pytest.approx(2917, abs=0.5)


@pytest.mark.parametrize("threat", threats.THREATS)
@pytest.mark.parametrize("objective", threats.OBJECTIVES)
def test_a_table_of_swaps_has_the_values_of_the_swapped_sets(objective, threat):
    for seed in range(9):
        case, random = threats.case(objective, threat, seed), np.random.default_rng(seed)
        losses = case.tau, case.options.get("protected"), case.options.get("hazards")
        problem = Problem.of(case.f, case.k, None, None).losing(*losses)
        members, items = np.split(random.permutation(case.f.n), [case.k])
        selected = engine_for(problem).selected(members)
        removed, places = selected.attacker().greedy_case().attacks[0], np.arange(case.k)
        without, with_each = selected.after_swaps(removed, places, items)
        for place in places:
            left = members[~removed & (places != place)].tolist()
            sets = [left, *([*left, item] for item in items.tolist())]
            table = zip([without[place], *with_each[place]], map(len, sets), strict=True)
            assert [problem.form.reported(*cell) for cell in table] == pytest.approx(
                [case.worth(frozenset(one)) for one in sets], rel=2e-6, abs=1e-9
            )
