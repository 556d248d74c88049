"""The ledger, against a plain loop over its whole reserve."""

import numpy as np
import pytest

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.constraints.ledger import Ledger


def reserve_after(rules, picks, reserve, item):
    """None if `item` is not admitted."""
    amounts, reserve = rules.amounts.toarray(), list(reserve)
    used = amounts[[*picks, *reserve, item]].sum(0)
    for turn in "itself", "to make room", "any":
        for other in list(reserve):
            makes_room = (amounts[other, used > rules.upper] > 0).all()
            is_due = {"itself": other == item, "to make room": makes_room, "any": True}[turn]
            if is_due and (used - amounts[other] >= rules.lower).all():
                used -= amounts[other]
                reserve.remove(other)
    return reserve if (used <= rules.upper).all() else None


@pytest.mark.parametrize("seed", range(8))
def test_overlapping_quotas_and_a_budget(seed):
    random, n = np.random.default_rng(seed), 36
    constraints = [
        gpupro.Quota.per_group(random.permutation(n) % 3, 3, 6),
        gpupro.Quota.per_group(random.permutation(n) % 4, 2),
        gpupro.Budget(random.integers(6, size=n), 40 if seed % 2 else 24),
    ]
    problem = Problem.constrained(gpupro.Coverage(np.eye(n)), 12, 0, None, None, constraints)
    ledger, answers = Ledger(problem.rules, problem.include, problem.reserve), set()
    for item in random.permutation(n)[:24]:
        others = np.setdiff1d(range(n), ledger.picks)
        after = {o: reserve_after(problem.rules, ledger.picks, ledger.reserve, o) for o in others}
        is_admitted = [reserve is not None for reserve in after.values()]
        assert ledger.admits(others).tolist() == is_admitted
        assert ledger.may_admit()[others][is_admitted].all()
        before = ledger.reserve.tolist()
        answers.add(was_added := ledger.add(item))
        assert was_added == (after[item] is not None)
        assert ledger.reserve.tolist() == (after[item] if was_added else before)
    assert answers == {False, True}


def test_a_class_that_has_its_share_fails_the_quick_test():
    """Or greedy would try each of its items against the reserve, for every shortlist."""
    quotas = gpupro.Quota.per_group(np.arange(30) // 10, at_least=2)
    problem = Problem.constrained(gpupro.Coverage(np.eye(30)), 6, 0, None, None, quotas)
    ledger = Ledger(problem.rules, problem.include, problem.reserve)
    assert [ledger.add(item) for item in (7, 8, 9)] == [True, True, False]
    assert ledger.may_admit().tolist() == [False] * 10 + [True] * 20
