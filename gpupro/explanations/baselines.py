"""Values to hold a selection against, since a high certified ratio may mean an easy problem."""

import math
from collections.abc import Callable

import numpy as np

from gpupro._threat import Threat
from gpupro.adversaries.attacks import greedy_adversary
from gpupro.objectives.base import Objective

# The value of a large random set varies little, so fewer of those are drawn.
_ITEMS_DRAWN, _MOST_DRAWS = 200, 20

Draw = Callable[[np.random.Generator], np.ndarray]


def random_value(
    f: Objective, k: int, threat: Threat, seed: int, draw: Draw | None = None
) -> float:
    """The mean of what random picks keep once the greedy adversary has struck.

    `draw` makes one selection of about k items. By default, it takes any k.
    """
    random = np.random.default_rng(seed)
    kept = []
    for _ in range(min(_MOST_DRAWS, math.ceil(_ITEMS_DRAWN / max(k, 1)))):
        picks = random.choice(f.n, k, replace=False) if draw is None else draw(random)
        kept.append(greedy_adversary(f, picks, threat.tau, **threat.keywords).value)
    return float(np.mean(kept))
