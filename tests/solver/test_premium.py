"""The price of robustness, against brute force."""

import itertools

import numpy as np
import pytest

import gpupro
from gpupro.solver.tradeoff import tradeoff
from tests.solver import threats

CASES = [
    (objective, threat, seed)
    for number, (objective, threat) in enumerate(
        itertools.product(threats.OBJECTIVES, threats.THREATS)
    )
    for seed in (number, number + 17)
]


def all_plans(case):
    """The normal and the worst value of each allowed selection, and the best for tau = 0."""
    sizes = range(1, case.k + 1)
    sets = [one for size in sizes for one in itertools.combinations(range(case.f.n), size)]
    sets = [one for one in sets if case.allows(one)]
    plans = np.array([(case.worth(frozenset(one)), case.kept(one)) for one in sets])
    return plans, plans[:, 0].max()


def premium_of(f, value, best):
    if f.units.is_distance:
        return f.units.of(value) / f.units.of(best) - 1
    return 1 - value / best


@pytest.mark.parametrize(("objective", "threat", "seed"), CASES)
def test_a_cap_gives_the_best_plan_within_it(objective, threat, seed):
    case = threats.case(objective, threat, seed)
    case.tau = max(1, case.tau)
    plans, best = all_plans(case)
    premiums = np.array([premium_of(case.f, value, best) for value in plans[:, 0]])
    cap = premiums[plans[:, 1].argmax()] * [0, 0.4, 0.9][seed % 3]
    result = gpupro.select(case.f, case.k, case.tau, max_premium=cap, **case.options)
    within = plans[premiums <= cap + 1e-9, 1].max()
    assert case.allows(result.indices)
    assert result.best_normal == pytest.approx(best, rel=1e-5)
    assert result.premium == pytest.approx(premium_of(case.f, result.value, best), abs=1e-5)
    assert result.premium <= cap + 1e-9
    assert case.kept(result.indices) == pytest.approx(within, rel=1e-5)
    assert result.upper_bound >= within * (1 - 1e-6)


@pytest.mark.parametrize(("objective", "threat", "seed"), CASES[::3])
def test_the_curve_has_the_plans_that_none_beats(objective, threat, seed):
    case = threats.case(objective, threat, seed)
    plans, _ = all_plans(case)
    table = tradeoff(case.f, case.k, case.tau, **case.options)
    found = np.array(
        [(case.worth(frozenset(one.indices)), case.kept(one.indices)) for one in table.selection]
    )
    assert all(case.allows(one.indices) for one in table.selection)
    shown = np.vectorize(case.f.units.of)(found)
    assert table[["normal", "worst"]].to_numpy() == pytest.approx(shown, rel=1e-4)
    assert (np.diff(found[:, 0]) < 0).all()
    assert (np.diff(found[:, 1]) > 0).all()
    assert table.premium[0] == 0
    assert found.max(0) == pytest.approx(plans.max(0), rel=1e-5)
    for normal, kept in found:
        assert kept >= plans[plans[:, 0] >= normal, 1].max() * (1 - 1e-5)
