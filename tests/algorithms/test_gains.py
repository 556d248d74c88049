"""Each pick's gain in `to_frame()`, against the values of the first so many picks."""

import numpy as np
import pytest

import gpupro
from tests import naive
from tests.problems import KINDS, make


@pytest.mark.parametrize("kind", KINDS)
def test_gains_add_up_to_the_value_of_the_first_picks(kind):
    f, reference = make(kind, 16)
    rules = [gpupro.Budget(1 + np.arange(16) % 3, 12), gpupro.Quota([0, 1, 2], at_least=2)]
    for result in (
        gpupro.greedy(f, 6),
        gpupro.greedy(f, 6, include=[9, 4], constraints=rules),
        gpupro.stochastic_greedy(f, 6, include=[9, 4]),
        gpupro.threshold_greedy(f, 6),
    ):
        picks = result.indices
        values = [naive.value(reference, picks[: count + 1]) for count in range(len(picks))]
        assert result.to_frame()["gain"].cumsum().tolist() == pytest.approx(values, rel=1e-5)


def test_distances_are_given_as_distances():
    frame = gpupro.greedy(gpupro.Siting([[0, 4], [6, 1]], unserved=10), 2).to_frame()
    assert frame[["gain", "mean_distance"]].values.tolist() == [[16, 2], [3, 0.5]]


def test_there_are_none_where_the_order_means_nothing():
    f = gpupro.Coverage(["ab", "bc", "d"])
    assert "gain" not in gpupro.select(f, 2, 1).to_frame()
    assert gpupro.greedy(f, 0).to_frame()["gain"].tolist() == []
