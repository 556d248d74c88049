"""Slow and obvious float64 versions of everything, which share no code with the package."""

import functools
import itertools

import numpy as np


class Formula:
    """Stands in for the benefit matrix of an objective on n items that has none."""

    def __init__(self, n, of_items):
        self.n, self.of_items = n, of_items

    def __len__(self):
        return self.n


def value(benefits, items):
    if isinstance(benefits, Formula):
        return benefits.of_items(sorted(set(items)))
    return benefits[list(items)].max(0, initial=0).sum()


def gains(benefits, items):
    if isinstance(benefits, Formula):
        after = [value(benefits, [*items, item]) for item in range(len(benefits))]
        return np.array(after) - value(benefits, items)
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
    worth = functools.cache(lambda items: value(benefits, items))
    survivors = (itertools.combinations((*include, *choice), k - tau) for choice in choices)
    return max(min(map(worth, each)) for each in survivors)


def squared_distances(x):
    x = np.asarray(x, dtype=np.float64)
    return np.array([((x - row) ** 2).sum(1) for row in x])


def exemplar(x, targets=slice(None)):
    x = np.asarray(x, dtype=np.float64)
    benefits = np.maximum(0, (x**2).sum(1) - squared_distances(x))[:, targets]
    return benefits / benefits.shape[1]


def domset(adjacency):
    return ((adjacency != 0) | np.eye(len(adjacency), dtype=bool)).astype(np.float64)


def feature_based(x, concave, weights=1.0):
    x = np.asarray(x, dtype=np.float64)
    return Formula(len(x), lambda items: (weights * concave(x[items].sum(0))).sum())


def saturated(similarity, alpha, weights=1.0):
    caps = alpha * similarity.sum(0, dtype=np.float64)
    return feature_based(similarity, lambda levels: np.minimum(levels, caps), weights)


def probabilistic(chances, weights=1.0):
    with np.errstate(divide="ignore"):
        misses = np.log1p(-np.asarray(chances, dtype=np.float64))
    return Formula(len(misses), lambda items: (weights * -np.expm1(misses[items].sum(0))).sum())


def graph_cut(similarity, penalty):
    def of_items(items):
        return similarity[items].sum() - penalty * similarity[np.ix_(items, items)].sum()

    return Formula(len(similarity), of_items)


def log_det(kernel):
    def of_items(items):
        return np.linalg.slogdet(np.eye(len(items)) + kernel[np.ix_(items, items)])[1]

    return Formula(len(kernel), of_items)
