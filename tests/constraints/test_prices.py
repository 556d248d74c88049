"""Prices against a linear program."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import linprog

from gpupro.constraints.prices import charges_at, improve_prices
from gpupro.constraints.rules import Rows


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limit", ["the size", "lower quotas"])
def test_prices_reach_the_linear_programs_bound_where_many_items_tie(limit, seed):
    random = np.random.default_rng(seed)
    costs = random.choice([1.0, 2, 5, 40], 600)
    if limit == "the size":
        worth, counts, lower, upper = np.minimum(costs, 8), np.ones((1, 600)), [0], [30]
    else:
        worth, counts = costs * (costs > 2), np.arange(600) % 4 == np.arange(4)[:, None]
        lower, upper = [20] * 4, [600] * 4
    table, lower, upper = np.vstack([costs, counts]), np.r_[0.0, lower], np.r_[200.0, upper]
    rows, prices = Rows.of(scipy.sparse.csr_array(table), lower, upper), np.zeros(len(table))
    improve_prices(rows, worth, prices, np.int64(30), np.zeros(600, dtype=bool))
    charges, limits = charges_at(rows, prices, 600)
    best = -linprog(-worth, np.vstack([table, -table]), np.r_[upper, -lower], bounds=(0, 1)).fun
    assert best * (1 - 1e-9) <= limits + (worth - charges).clip(min=0).sum() <= 1.02 * best
