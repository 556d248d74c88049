"""Lists of items whose order matters."""

import numpy as np


def without_repeats(items: np.ndarray) -> np.ndarray:
    """Each item at its first place."""
    _, first_places = np.unique(items, return_index=True)
    return items[np.sort(first_places)]


def leaders_first(leaders: np.ndarray, items: np.ndarray) -> np.ndarray:
    """`leaders`, and then the others of `items` in ascending order."""
    return np.concatenate([leaders, np.setdiff1d(items, leaders)])
