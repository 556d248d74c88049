"""Multipliers against a linear program."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import linprog

import gpupro
from gpupro.constraints.multipliers import improve_multipliers, penalties_at, ratios_at_limit
from gpupro.constraints.rules import Rows
from tests.constraints.instances import Instance


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limit", ["the size", "lower quotas"])
def test_multipliers_reach_the_linear_programs_bound_where_many_items_tie(limit, seed):
    random = np.random.default_rng(seed)
    costs = random.choice([1.0, 2, 5, 40], 600)
    if limit == "the size":
        worth, counts, lower, upper = np.minimum(costs, 8), np.ones((1, 600)), [0], [30]
    else:
        worth, counts = costs * (costs > 2), np.arange(600) % 4 == np.arange(4)[:, None]
        lower, upper = [20] * 4, [600] * 4
    table, lower, upper = np.vstack([costs, counts]), np.r_[0.0, lower], np.r_[200.0, upper]
    rows, multipliers = Rows.of(scipy.sparse.csr_array(table), lower, upper), np.zeros(len(table))
    improve_multipliers(rows, worth, multipliers, np.int64(30), np.zeros(600, dtype=bool))
    penalties, limits = penalties_at(rows, multipliers, 600)
    best = -linprog(-worth, np.vstack([table, -table]), np.r_[upper, -lower], bounds=(0, 1)).fun
    assert best * (1 - 1e-9) <= limits + (worth - penalties).clip(min=0).sum() <= 1.02 * best


def test_multipliers_stay_bounded_where_no_selection_fits():
    """Two items are needed, and each budget has room for only one."""
    table = scipy.sparse.csr_array([[0.6, 0.7, 0.8], [0.9, 0.6, 0.7], [1, 1, 1]])
    rows = Rows.of(table, np.array([0.0, 0, 2]), np.array([1.0, 1, 3]))
    worth, multipliers = np.array([3.0, 2, 1]), np.zeros(3)
    for _ in range(300):
        improve_multipliers(rows, worth, multipliers, np.int64(30), np.zeros(3, dtype=bool))
    penalties, limits = penalties_at(rows, multipliers, 3)
    assert np.abs(multipliers).max() <= 3e9
    assert limits + (worth - penalties).clip(min=0).sum() < 0


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_multipliers_recover_from_numbers_that_are_not_finite(bad):
    rows = Rows.of(scipy.sparse.csr_array(np.ones((2, 4))), np.zeros(2), np.array([2.0, 3]))
    for worth, multipliers in [([4, bad, 2, bad], [0.0, 0]), ([4.0, 3, 2, 1], [bad, -bad])]:
        multipliers = np.array(multipliers)
        improve_multipliers(
            rows, np.array(worth), multipliers, np.int64(30), np.zeros(4, dtype=bool)
        )
        assert np.isfinite(multipliers).all()


def test_the_search_for_a_limit_ends_on_nan():
    last_in, _ = ratios_at_limit(np.full(5, np.nan), np.ones(5), 5, 2.0, 0.0)
    assert np.isnan(last_in)


def test_three_budgets_whose_cases_mostly_have_no_selection():
    job = json.loads(Path(__file__).with_name("three-budgets.json").read_text())
    x = np.array(job["x"])
    budgets = [(np.array(budget["costs"]), budget["limit"]) for budget in job["budgets"]]
    quotas = [(quota["indices"], quota["at_least"], quota["at_most"]) for quota in job["quotas"]]

    def worth(items):
        return np.sqrt(x[list(items)].sum(0)).sum()

    f = gpupro.FeatureBased(x)
    case = Instance(f, worth, job["k"], job["tau"], budgets, quotas, [], job["exclude"])
    result = gpupro.select(f, case.k, case.tau, seed=job["seed"], **case.options)
    assert case.allows(result.indices)
    assert result.attack.value == pytest.approx(max(case.kept_by_allowed().values()), rel=1e-6)
    assert result.optimal
