"""Costs and limits count as precisely as their dtype."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import gpupro
from gpupro import Budget


def how_many_fit(costs, limit):
    f = gpupro.Coverage(np.eye(12))
    return len(gpupro.greedy(f, None, constraints=Budget(costs, limit)).indices)


def test_ten_tenths_are_proved_to_fit_in_one():
    budget = Budget(torch.full((12,), 0.1), 1.0)
    result = gpupro.select(gpupro.Coverage(np.eye(12)), None, 1, constraints=budget)
    assert (len(result.indices), result.attack.value, result.spent) == (10, 9, [1.0])
    assert result.optimal


@pytest.mark.parametrize(
    "form",
    [
        lambda costs: costs,
        lambda costs: costs.astype(np.float16),
        lambda costs: torch.tensor(costs).bfloat16(),
        lambda costs: list(torch.tensor(costs)),
        list,
        lambda costs: dict(enumerate(costs)),
        pd.Series,
        lambda costs: pd.Series(costs, dtype="Float32"),
        lambda costs: pd.Series(costs, dtype="float32[pyarrow]"),
        pl.Series,
    ],
)
def test_every_form_of_costs_keeps_its_precision(form):
    for cost in (0.1, 0.3, 1 / 3, 0.07, 1.99):
        costs = form(np.full(12, cost, np.float32))
        assert how_many_fit(costs, 10 * cost) == 10
        assert how_many_fit(costs, 9.9 * cost) == 9


@pytest.mark.parametrize("limit", [np.float32(0.7), torch.tensor(0.7)])
def test_a_limit_that_was_rounded_down(limit):
    assert float(limit) < 0.7
    assert how_many_fit([0.1] * 12, limit) == 7


def test_no_more_is_forgiven_than_rounding():
    assert how_many_fit(np.full(12, 0.1, np.float32), 0.9999998) == 9
    assert how_many_fit(np.full(12, 0.1, np.float32).astype(np.float64), 1) == 9
    assert how_many_fit(torch.full((12,), 100, dtype=torch.bfloat16), 999) == 9
    assert how_many_fit([100.01] * 12, torch.tensor(200, dtype=torch.bfloat16)) == 1
