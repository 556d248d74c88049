"""Small seeded problems with constraints, and their optima by brute force."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

import gpupro
from gpupro.algorithms.problem import Problem
from tests import naive
from tests.problems import KINDS, make


@dataclass
class Instance:
    f: gpupro.Objective
    worth: object  # of a tuple of items
    k: int | None
    tau: int
    budgets: list  # of (costs, limit)
    quotas: list  # of (items, at least, at most)
    include: list
    exclude: list

    @property
    def options(self):
        rules = [gpupro.Budget(*budget) for budget in self.budgets]
        rules += [gpupro.Quota(*quota) for quota in self.quotas]
        return {"constraints": rules, "include": self.include, "exclude": self.exclude}

    def allows(self, items):
        chosen = set(items)
        return (
            len(chosen) == len(items) <= (self.k or self.f.n)
            and chosen >= set(self.include)
            and not chosen & set(self.exclude)
            and all(costs[list(items)].sum() <= limit for costs, limit in self.budgets)
            and all(low <= len(chosen & set(group)) <= high for group, low, high in self.quotas)
        )

    def kept(self, items):
        survivors = itertools.combinations(sorted(items), len(items) - self.tau)
        return min(map(self.worth, survivors))

    def kept_by_allowed(self):
        """What each allowed selection of more than tau items keeps."""
        sizes = range(self.tau + 1, (self.k or self.f.n) + 1)
        sets = (items for size in sizes for items in itertools.combinations(range(self.f.n), size))
        return {items: self.kept(items) for items in sets if self.allows(items)}


def instance(seed, kind=None):
    """In turn: budgets, quotas that may overlap, and both."""
    random = np.random.default_rng(seed)
    n, tau = int(random.integers(8, 15)), int(random.integers(3))
    f, benefits = make(kind or KINDS[seed % len(KINDS)], n, seed)
    budgets, quotas, k = [], [], int(random.integers(tau + 2, 7))
    for _ in range(random.integers(1, 3) if seed % 3 != 1 else 0):
        costs = random.integers(0, 10, n) / 4
        budgets.append((costs, float(random.integers(3, 7))))
        k = None if seed % 2 and n < 12 else k
    for _ in range(random.integers(1, 5) if seed % 3 != 0 else 0):
        low = int(random.integers(3))
        group = random.choice(n, random.integers(2, n // 2 + 1), replace=False).tolist()
        quotas.append((group, low, low + int(random.integers(2))))
    order = random.permutation(n).tolist()
    include, exclude = order[: seed % 4 == 0], order[1 : 1 + (seed % 5 == 0)]
    worth = functools.cache(lambda items: naive.value(benefits, items))
    return Instance(f, worth, k, tau, budgets, quotas, include, exclude)


def runs(seeds):
    """Each instance that has an allowed selection, its run, and all such selections."""
    for seed in seeds:
        case = instance(seed)
        if allowed := list(case.kept_by_allowed()):
            yield case, Problem.constrained(case.f, case.k, case.tau, **case.options), allowed
