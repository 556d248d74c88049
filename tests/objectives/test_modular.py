"""Scores of single items, alone and added to another objective."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import torch

import gpupro
from tests import naive


@pytest.mark.parametrize("kind", [list, np.array, torch.tensor, pd.Series])
def test_the_best_scores_are_picked_and_the_highest_are_lost(kind):
    result = gpupro.select(gpupro.Modular(kind([3.0, 0.0, 7.5, 1.0, 4.0])), 3, 1)
    assert sorted(result.indices) == [0, 2, 4]
    assert (result.value, result.attack.removed, result.attack.value) == (14.5, [2], 7)
    assert result.optimal


def test_scores_that_are_all_zero_change_nothing():
    f = gpupro.Coverage(["ab", "b", "c"])
    assert gpupro.select(f + gpupro.Modular([0, 0, 0]), 2, 1).attack.value == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_sum_has_the_exact_search(seed):
    random = np.random.default_rng(seed)
    similarity, scores = random.random((11, 20)) ** 3, random.random(11)

    def kept(picks):
        survivors = map(list, combinations(picks, 3))
        return min(naive.value(similarity, s) + 2.1 * scores[s].sum() for s in survivors)

    f = gpupro.FacilityLocation(similarity) + 2.1 * gpupro.Modular(scores)
    result = gpupro.select(f, 5, 2)
    assert result.optimal
    assert result.attack.value == pytest.approx(max(map(kept, combinations(range(11), 5))))


def test_keys_are_labels_and_another_order_is_refused():
    f, scores = gpupro.Coverage({"x": "a", "y": "a"}), {"x": 1, "y": 2}
    assert gpupro.greedy(f + gpupro.Modular(scores), 1).labels == ["y"]
    with pytest.raises(gpupro.InputError, match="same order"):
        f + gpupro.Modular(pd.Series(scores)[::-1])


@pytest.mark.parametrize(
    ("scores", "words"),
    [
        ({"a": 1, "b": -0.5}, r"'b' has the negative score -0.5.*scores - scores.min\(\)"),
        ([1, np.nan], "item 1 has the score nan"),
        ([1, None], "item 1 has the score None"),
        (np.ones((3, 2)), r"shape \(3, 2\)"),
        ([], "no scores"),
        (4, "sequence of scores"),
    ],
)
def test_bad_scores(scores, words):
    with pytest.raises(gpupro.InputError, match=words):
        gpupro.Modular(scores)


@pytest.mark.parametrize("kind", [list, np.array, torch.tensor, pd.Series])
def test_bare_scores_name_modular(kind):
    f, scores = gpupro.Coverage(["a", "b"]), kind([1.0, 2.0])
    for mistake in (lambda: f + scores, lambda: scores + f, lambda: scores * f, lambda: f * scores):
        with pytest.raises(gpupro.InputError, match=r"gpupro\.Modular"):
            mistake()
    assert (np.float32(2) * f * torch.tensor([3.0]))([0]) == 6


def test_an_explanation_counts_scores_as_losses_and_not_as_targets():
    f = gpupro.Coverage(["ab", "c", "c"]) + 0.5 * gpupro.Modular([1, 0, 4])
    picks = gpupro.explain(f, [0, 2]).picks
    assert (picks.serves.tolist(), picks.loss.tolist()) == ([2, 1], [2.5, 3])
