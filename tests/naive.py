"""Slow and obvious float64 versions of everything, which share no code with the package."""

import itertools

import numpy as np


def value(benefits, items):
    return benefits[list(items)].max(0, initial=0).sum()


def gains(benefits, items):
    return np.maximum(benefits - benefits[list(items)].max(0, initial=0), 0).sum(1)


def greedy(benefits, k, include=(), exclude=()):
    """Gains within rounding of the best count as tied."""
    items = list(include)
    while len(items) < k:
        scores = gains(benefits, items)
        scores[items + list(exclude)] = -1
        items.append(int(np.argmax(scores >= scores.max() * (1 - 1e-12))))
    return items


def worst_case(benefits, items, tau):
    return min(value(benefits, kept) for kept in itertools.combinations(items, len(items) - tau))


def best_possible(benefits, k, tau, include=(), exclude=()):
    free = [item for item in range(len(benefits)) if item not in (*include, *exclude)]
    choices = itertools.combinations(free, k - len(include))
    return max(worst_case(benefits, (*include, *choice), tau) for choice in choices)


def squared_distances(x):
    x = np.asarray(x, dtype=np.float64)
    return np.array([((x - row) ** 2).sum(1) for row in x])


def exemplar(x, targets=slice(None)):
    x = np.asarray(x, dtype=np.float64)
    benefits = np.maximum(0, (x**2).sum(1) - squared_distances(x))[:, targets]
    return benefits / benefits.shape[1]


def domset(adjacency):
    return ((adjacency != 0) | np.eye(len(adjacency), dtype=bool)).astype(np.float64)
