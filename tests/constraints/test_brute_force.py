"""Everything that takes constraints, against all the selections of a small problem."""

import numpy as np
import pytest

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.constraints.ledger import Ledger
from gpupro.solver.bound.constrained import Aiming, Cases
from tests.constraints.instances import Instance, instance, runs


@pytest.mark.parametrize("first", range(0, 150, 30))
def test_select_proves_the_optimum_and_no_algorithm_breaks_a_rule(first):
    solved = 0
    for seed in range(first, first + 30):
        case = instance(seed)
        job, kept = (case.f, case.k, case.tau), case.kept_by_allowed()
        if not kept:
            with pytest.raises(gpupro.InputError, match="no selection"):
                gpupro.select(*job, **case.options)
            continue
        best, result = max(kept.values()), gpupro.select(*job, **case.options)
        assert case.allows(result.indices), seed
        assert case.kept(result.indices) == pytest.approx(best, rel=2e-6), seed
        assert result.attack.value == pytest.approx(best, rel=2e-6), seed
        assert result.certified_ratio == 1, seed
        assert result.upper_bound >= best * (1 - 1e-14), seed
        assert gpupro.upper_bound(*job, **case.options) >= best * (1 - 1e-14), seed
        assert case.allows(gpupro.greedy(case.f, case.k, **case.options).indices), seed
        assert case.allows(gpupro.oblivious_greedy(*job, **case.options).indices), seed
        solved += 1
    assert solved >= 15


def test_swaps_and_trades_alone_keep_the_rules_and_mostly_find_the_optimum(tune):
    tune(without=["subsets", "exact search"])
    found = []
    for seed in range(200, 240):
        case = instance(seed)
        if kept := case.kept_by_allowed():
            result = gpupro.select(case.f, case.k, case.tau, **case.options)
            assert case.allows(result.indices), seed
            assert result.upper_bound >= max(kept.values()) * (1 - 1e-14), seed
            found.append(case.kept(result.indices) >= max(kept.values()) * (1 - 1e-6))
    assert np.mean(found) >= 0.85


def test_the_bound_holds_when_few_items_are_ranked(monkeypatch):
    monkeypatch.setattr("gpupro.solver.bound.constrained._RANKED", 1)
    for seed in range(400, 430):
        case = instance(seed)
        if kept := case.kept_by_allowed():
            bound = gpupro.upper_bound(case.f, case.k, case.tau, **case.options)
            assert bound >= max(kept.values()) * (1 - 1e-14), seed


def test_multipliers_bound_each_case_in_any_order():
    random = np.random.default_rng(0)
    for case, run, allowed in runs(range(500, 540)):
        gains, order = random.exponential(size=case.f.n), random.permutation(len(run.allowed))
        starts = random.normal(size=(2, len(run.rules.lower)))
        cases = Cases(
            run.allowed_rows, gains[run.allowed], Aiming(order, case.tau, len(order)), starts
        )
        cases.worst(0.0)
        ordered = run.allowed[order].tolist()
        for items in allowed:
            members = sorted(items, key=ordered.index)
            number = ordered.index(members[case.tau - 1]) + 1 if case.tau else 0
            assert gains[members[case.tau :]].sum() <= cases.bounds[number] + 1e-12


def test_the_allowed_swaps_are_those_that_keep_the_rules():
    for case, run, allowed in runs(range(600, 630)):
        members = np.array(allowed[len(allowed) // 2])
        others = np.setdiff1d(run.free, members)
        is_allowed = run.rules.allows_swaps(members, others)
        for place in np.flatnonzero(run.is_free[members]):
            swapped = ([*np.delete(members, place), other] for other in others)
            assert is_allowed[place].tolist() == [case.allows(items) for items in swapped]


def test_the_ledger_admits_just_the_items_that_an_allowed_selection_can_add():
    """Its reserve is the cheapest one where there is one budget and no quotas overlap."""
    f, answers = gpupro.Coverage(np.eye(10)), set()
    for seed in range(20):
        random = np.random.default_rng(seed)
        costs, limit = random.integers(1, 9, 10), int(random.integers(28, 36))
        quotas = [(range(4), 2, 3), (range(4, 8), 2, 4)]
        case = Instance(f, len, None, 0, [(costs, limit)], quotas, [], [])
        allowed = [set(items) for items in case.kept_by_allowed()]
        run = Problem.constrained(f, None, 0, **case.options)
        ledger = Ledger(run.rules, run.include, run.reserve)
        for item in random.permutation(10):
            others = np.setdiff1d(range(10), ledger.picks)
            fits = [any({*ledger.picks, other} <= one for one in allowed) for other in others]
            assert ledger.admits(others).tolist() == fits
            answers.update(fits)
            ledger.add(item)
    assert answers == {False, True}


def test_fewest_is_the_smallest_selection_that_keeps_enough():
    sizes = set()
    for seed in range(300, 345):
        case = instance(seed)
        if case.f.n > 11:
            continue
        case.k = None
        if seed % 2:
            case.budgets, case.quotas = [], []
        share = np.random.default_rng(seed).uniform(0.4, 0.9)
        goal = share * case.worth(tuple(range(case.f.n)))
        enough = [items for items, kept in case.kept_by_allowed().items() if kept >= goal]
        if not enough:
            with pytest.raises(gpupro.InputError, match="no selection"):
                gpupro.fewest(case.f, case.tau, value=goal, **case.options)
            continue
        result = gpupro.fewest(case.f, case.tau, value=goal, **case.options)
        assert tuple(sorted(result.indices)) in enough, seed
        assert len(result.indices) == result.at_least == min(map(len, enough)), seed
        assert result.attack.lower_bound >= goal * (1 - 1e-6)
        sizes.add(result.at_least)
    assert len(sizes) > 3
