"""Small seeded problems with every kind of threat, and their answers by brute force."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

import gpupro
from tests import naive, problems

MATRICES = [
    problems.facility_dense,
    problems.domset,
    problems.siting_mean,
    problems.exemplar_dense,
    problems.coverage,
]
OTHERS = [problems.features_dense, problems.set_function, problems.sum_of_kinds, problems.log_det]


def expected(benefits, failure, items):
    """Over every pattern of failures."""
    total = 0.0
    for works in itertools.product([False, True], repeat=len(items)):
        chance = np.prod([1 - failure if one else failure for one in works])
        total += chance * naive.value(benefits, list(itertools.compress(items, works)))
    return total


def plain(seed, n):
    f, benefits = problems.make([*MATRICES, *OTHERS][seed % 9], n, seed)
    return f, functools.partial(naive.value, benefits)


def by_chance(seed, n):
    f, benefits = problems.make(MATRICES[seed % 5], n, seed)
    failure = [0.05, 0.3, 0.7][seed % 3]
    return gpupro.Expected(f, failure), functools.partial(expected, benefits, failure)


def scenarios(seed, n):
    second = by_chance if seed % 4 == 0 else plain
    (f, first), (g, other) = plain(seed, n), second(seed + 1, n)
    ratio = other(range(4)) / first(range(4))
    return gpupro.WorstOf([f, g / ratio]), lambda items: min(first(items), other(items) / ratio)


def fair(seed, n):
    f, benefits = problems.make([problems.facility_dense, problems.domset][seed % 2], n, seed)
    groups = np.random.default_rng(seed).permutation(benefits.shape[1]) % 3
    parts = [benefits[:, groups == group] for group in range(3)]

    def least_share(items):
        return min(naive.value(part, items) / part.max(0).sum() for part in parts)

    return gpupro.WorstOf.per_group(f, groups), least_share


OBJECTIVES = [plain, by_chance, scenarios, fair]
THREATS = ["any", "protected", "hazards", "both"]


@dataclass
class Case:
    f: gpupro.Objective
    worth: object
    k: int
    tau: int
    protected: list
    hazards: list | None
    costs: np.ndarray | None
    include: list

    @property
    def threats(self):
        hazards = self.hazards and gpupro.Hazards(self.hazards)
        return {"protected": self.protected, "hazards": hazards}

    @property
    def options(self):
        rules = []
        if self.costs is not None:
            rules = [gpupro.Budget(self.costs, 7), gpupro.Quota([1, 2, 3], at_least=1)]
        return self.threats | {"constraints": rules, "include": self.include}

    def kept(self, items):
        hazards = self.hazards or [[item] for item in items]
        takes = [set(hazard) - set(self.protected) for hazard in hazards]
        attacks = itertools.combinations(takes, min(self.tau, len(takes)))
        return min(self.worth(frozenset(items).difference(*attack)) for attack in attacks)

    def allows(self, items):
        if not set(self.include) <= set(items):
            return False
        if self.costs is None:
            return len(items) == self.k
        return self.costs[list(items)].sum() <= 7 and bool({1, 2, 3} & set(items))

    @property
    def best(self):
        sizes = range(1, self.k + 1)
        sets = (items for size in sizes for items in itertools.combinations(range(self.f.n), size))
        return max(self.kept(items) for items in sets if self.allows(items))


def case(objective, threat, seed):
    random = np.random.default_rng([seed, THREATS.index(threat)])
    n, k = int(random.integers(7, 10)), int(random.integers(3, 5))
    f, worth = objective(seed, n)
    tau = int(random.integers(0 if threat == "any" else 1, 3))
    protected, hazards = [], None
    if threat in ("protected", "both"):
        protected = random.choice(n, random.integers(1, 4), replace=False).tolist()
        tau += 2 * (seed % 5 == 0)
    if threat in ("hazards", "both"):
        sizes = random.integers(1, n // 2 + 1, random.integers(2, 7))
        hazards = [random.choice(n, size, replace=False).tolist() for size in sizes]
    costs = random.integers(1, 4, n) if seed % 2 else None
    cached = functools.cache(lambda items: worth(sorted(items)))
    return Case(f, cached, k, tau, protected, hazards, costs, [0] * (seed % 3 == 0))
