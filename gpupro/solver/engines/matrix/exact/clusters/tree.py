"""A binary tree of clusters of items, by the likeness of their rows."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from gpupro.solver.engines.matrix.exact.table import Question

_MOST_TURNS = 6  # of 2-medoids, which has nearly always settled by then


class Clusters(NamedTuple):
    """Items are numbered so that cluster c has those from starts[c] to stops[c]."""

    starts: np.ndarray
    stops: np.ndarray
    halves: np.ndarray  # [clusters, 2]: -1 for a single item
    widths: np.ndarray  # what dividing it promises: its diameter times the cube root of its size
    typical: np.ndarray  # [clusters, 1 + k]: its medoid, and then items that spread over it
    can_lose: np.ndarray  # whether every item of it can be lost
    least_used: np.ndarray  # [clusters, 1 + k, rules]: by so many of its items
    most_used: np.ndarray


class Forest(NamedTuple):
    clusters: Clusters
    order: np.ndarray  # the row of the question that each item has
    included: list[int]  # the clusters of the included items
    root: int  # the cluster of all the others


def forest_of(question: Question) -> Forest:
    builder = _Builder(question)
    rows = np.arange(len(question.items))
    count = len(question.problem.include)
    included = [builder.add(rows[row : row + 1]) for row in range(count)]
    root = builder.add(rows[count:])
    columns = (np.array(column) for column in zip(*builder.clusters, strict=True))
    return Forest(Clusters(*columns), np.array(builder.order), included, root)


class _Builder:
    def __init__(self, question: Question) -> None:
        problem, benefits = question.problem, question.benefits
        self.k = problem.k
        stride = math.ceil(len(benefits) * benefits.size / problem.settings.clusters.most_compared)
        sample = benefits[:, :: max(1, stride)]
        self.distances = scipy.spatial.distance.cdist(sample, sample, "cityblock")
        self.can_lose = problem.losses.can_lose(question.items)
        self.amounts = problem.rules.amounts[question.items].toarray()
        self.order: list[int] = []
        self.clusters: list[Clusters] = []  # each with the entries of one cluster
        self._number_of = np.zeros(len(benefits), np.int64)  # of each row, once it is in `order`

    def add(self, rows: np.ndarray) -> int:
        """Add a cluster after all that it divides into. Returns its number."""
        waiting: list[tuple[np.ndarray, bool]] = [(rows, False)]
        done: list[int] = []
        while waiting:  # a lopsided tree would be too deep for recursion
            some, is_divided = waiting.pop()
            if len(some) > 1 and not is_divided:
                first, second = self._halves(some)
                waiting += [(some, True), (second, False), (first, False)]
                continue
            if is_divided:
                halves = [done.pop(-2), done.pop()]
            else:
                halves = [-1, -1]
                self._number_of[some[0]] = len(self.order)
                self.order.append(some[0])
            self.clusters.append(self._cluster(some, halves))
            done.append(len(self.clusters) - 1)
        return done[0]

    def _halves(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Safe items part from the others first."""
        in_first = self.can_lose[rows]
        if in_first.all() or not in_first.any():
            in_first = _two_medoids(self.distances[np.ix_(rows, rows)])
        return rows[in_first], rows[~in_first]

    def _cluster(self, rows: np.ndarray, halves: list[int]) -> Clusters:
        distances = self.distances[np.ix_(rows, rows)]
        medoid = self._number_of[rows[distances.sum(1).argmin()]]
        spread = [medoid]
        if len(rows) > 1:
            spread = self._in_turns(*(self.clusters[half] for half in halves))
        is_mixed = self.can_lose[rows].any() != self.can_lose[rows].all()
        amounts = np.sort(self.amounts[rows], axis=0)
        start = self._number_of[rows].min()
        return Clusters(
            starts=start,
            stops=start + len(rows),
            halves=np.array(halves),
            widths=np.array(np.inf if is_mixed else distances.max() * np.cbrt(len(rows))),
            typical=np.resize(np.array([medoid, *spread]), 1 + self.k),
            can_lose=self.can_lose[rows].all(),
            least_used=self._sums(amounts),
            most_used=self._sums(amounts[::-1]),
        )

    def _in_turns(self, one: Clusters, other: Clusters) -> list[int]:
        """The medoids of both, and then their further typical items."""
        lists = []
        for half in sorted([one, other], key=lambda half: half.starts - half.stops):
            own = half.typical[: 1 + min(self.k, half.stops - half.starts)].tolist()
            lists.append(list(dict.fromkeys(own)))
        turns = [item for turn in range(self.k) for own in lists for item in own[turn : turn + 1]]
        return turns[: self.k]

    def _sums(self, amounts: np.ndarray) -> np.ndarray:
        """Of the first 0 to k rows."""
        sums = np.zeros((1 + self.k, amounts.shape[1]))
        first = amounts[: self.k]
        sums[1 : 1 + len(first)] = first.cumsum(0)
        return sums


def _two_medoids(distances: np.ndarray) -> np.ndarray:
    """A mask of the first of two clusters, neither of them empty."""
    if distances.max() == 0:
        return np.arange(len(distances)) < len(distances) // 2
    medoids = np.array(divmod(distances.argmax(), len(distances)))
    in_first = distances[medoids[0]] <= distances[medoids[1]]
    for _ in range(_MOST_TURNS):
        parts = np.flatnonzero(in_first), np.flatnonzero(~in_first)
        medoids = np.array([part[distances[np.ix_(part, part)].sum(1).argmin()] for part in parts])
        nearer = distances[medoids[0]] <= distances[medoids[1]]
        if nearer.all() or np.array_equal(nearer, in_first):
            break
        in_first = nearer
    return in_first
