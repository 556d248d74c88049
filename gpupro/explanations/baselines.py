"""Values to hold a selection against, since a high certified ratio may mean an easy problem."""

import math

import numpy as np

from gpupro.adversaries.attacks import greedy_adversary
from gpupro.objectives.base import Objective

# The value of a large random set varies little, so fewer of those are drawn.
_ITEMS_DRAWN, _MOST_DRAWS = 200, 20


def random_value(f: Objective, k: int, tau: int, seed: int) -> float:
    """The mean of what k random items keep once the greedy adversary has removed tau of them."""
    random, draws = (
        np.random.default_rng(seed),
        min(_MOST_DRAWS, math.ceil(_ITEMS_DRAWN / (k or 1))),
    )
    picks = (random.choice(f.n, k, replace=False) for _ in range(draws))
    return float(np.mean([greedy_adversary(f, items, tau).value for items in picks]))
