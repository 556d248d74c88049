"""The bound at one node of the search over clusters. docs/certificate.md has the proof.

A node gives each place of the selection a cluster. The adversary names how many members each
cluster loses, and takes those of highest gain. Benefits are int32, so that a pass is quick.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from gpupro.core.compiling import Whole, compiled_sums, inlined, total_of
from gpupro.solver.exact.item_bound import OVERSHOOT
from gpupro.solver.exact.search import Question

_MOST_COMPARED = 2e8  # If comparing all rows would take more differences, targets are left out.
_MOST_TURNS = 6  # By then, 2-medoids has nearly always settled.

# Nodes are many, so each tries only the few worst patterns of removals, with few updates.
_PATTERNS, _UPDATES = 4, 12
_FIRST_FALL = 0.3  # Thresholds start this share of the way from the best benefit to the second.
# So few updates need little weight on earlier slopes, and slow down sharply when one does not pay.
_MOMENTUM, _SLOWING = 0.3, 0.5

NO_CLUSTER = -1  # in the last places of a selection of fewer than k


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
    builder = _ForestBuilder(question)
    rows = np.arange(len(question.items))
    count = len(question.problem.include)
    included = [builder.add(rows[row : row + 1]) for row in range(count)]
    root = builder.add(rows[count:])
    columns = (np.array(column) for column in zip(*builder.clusters, strict=True))
    return Forest(Clusters(*columns), np.array(builder.order), included, root)


class _ForestBuilder:
    def __init__(self, question: Question) -> None:
        problem, benefits = question.problem, question.benefits
        self.k = problem.k
        stride = math.ceil(len(benefits) * benefits.size / _MOST_COMPARED)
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


class ClusterTable(NamedTuple):
    benefits: np.ndarray  # [items, targets], int32
    strides: np.ndarray  # [targets], float32: a target's moves are in proportion to this
    clusters: Clusters
    lower: np.ndarray  # [rules]
    upper: np.ndarray
    tau: int
    over_cap: float  # with nothing lost, a selection that is worth no more has too high a premium


class Room(NamedTuple):
    """The arrays that one thread computes in."""

    typical: np.ndarray  # [places]: an item that stands for each
    removed: np.ndarray  # [places, places]: for each first removal, an attack on those items
    left: np.ndarray  # [places]: what each of those attacks leaves
    nobody: np.ndarray  # [places]: the attack that removes nothing
    thresholds: np.ndarray  # [targets], int32
    second: np.ndarray  # [targets], int32
    above: np.ndarray  # [targets], int32: how many survivors are above each threshold
    drift: np.ndarray  # [targets], float32
    gains: np.ndarray  # [items], int32

    @classmethod
    def of(cls, table: ClusterTable, k: int) -> "Room":
        size, width = table.benefits.shape
        thresholds, second, above = np.zeros((3, width), np.int32)
        attacks = np.zeros(k, np.int64), np.zeros((k, k), dtype=bool), np.zeros(k)
        drift, gains = np.zeros(width, np.float32), np.zeros(size, np.int32)
        return cls(*attacks, np.zeros(k, dtype=bool), thresholds, second, above, drift, gains)


@inlined
def node_bound(
    table: ClusterTable, node: np.ndarray, to_beat: float, room: Room
) -> tuple[float, int]:
    """The bound, and the rows read. It stops as soon as the bound is `to_beat` or less."""
    size = _choose_typical(table.clusters, node, room.typical)
    rows, nobody, over_cap = 0, room.nobody, table.over_cap
    if over_cap >= 0 and _best_two(table, size, nobody, room) <= over_cap:
        normal, rows = _descend(table, node, size, nobody, over_cap, room)
        if normal <= over_cap:
            return -np.inf, rows
    rows += _attack_typical(table, node, size, room)
    lowest = np.inf
    last = -1.0
    for _ in range(_PATTERNS):
        # The next worst attack. One that leaves the same is most likely the same.
        worst = -1
        for first in range(size):
            if last < room.left[first] and (worst < 0 or room.left[first] < room.left[worst]):
                worst = first
        if worst < 0 or lowest <= to_beat or room.left[worst] >= lowest:
            break
        last = room.left[worst]
        bound, read = _descend(table, node, size, room.removed[worst], to_beat, room)
        lowest = min(lowest, bound)
        rows += read
    return lowest, rows


@inlined
def count_from(node: np.ndarray, place: Whole) -> int:
    """How many places from `place` on have its cluster. A node lists those together."""
    count = 1
    while place + count < len(node) and node[place + count] == node[place]:
        count += 1
    return count


@inlined
def _choose_typical(clusters: Clusters, node: np.ndarray, typical: np.ndarray) -> int:
    """Returns the size of the node's selections."""
    place = np.int64(0)
    while place < len(node) and node[place] != NO_CLUSTER:
        count = count_from(node, place)
        skipped = 0 if count == 1 else 1  # one place takes the medoid, and several spread out
        for number in range(count):
            typical[place + number] = clusters.typical[node[place], skipped + number]
        place += count
    return int(place)


@inlined
def _attack_typical(table: ClusterTable, node: np.ndarray, size: int, room: Room) -> int:
    """For each first removal, go on greedily. Returns the rows read."""
    rows = 0
    for first in range(size):
        removed = room.removed[first]
        for place in range(size):
            removed[place] = False
        removed[first] = table.tau > 0 and table.clusters.can_lose[node[first]]
        total = _best_two(table, size, removed, room)
        for turn in range(1 if removed[first] else 0, table.tau):
            worst, most = -1, -1
            for place in range(size):
                if not removed[place] and table.clusters.can_lose[node[place]]:
                    loss = _gain(table.benefits[room.typical[place]], room.second)
                    if loss > most:
                        worst, most = place, loss
            if worst < 0:
                break
            removed[worst] = True
            total = total - most if turn + 1 == table.tau else _best_two(table, size, removed, room)
        room.left[first] = total
        rows += size * (1 + 2 * table.tau)
    return rows


@inlined
def _best_two(table: ClusterTable, size: int, removed: np.ndarray, room: Room) -> int:
    """Fill the room's `thresholds` and `second` from the typical survivors. Returns their value."""
    best, second = room.thresholds, room.second
    for target in range(len(best)):
        best[target] = second[target] = 0
    for place in range(size):
        if not removed[place]:
            row = table.benefits[room.typical[place]]
            for target in range(len(row)):
                second[target] = max(second[target], min(best[target], row[target]))
                best[target] = max(best[target], row[target])
    return int(total_of(best))


@inlined
def _descend(
    table: ClusterTable, node: np.ndarray, size: int, gone: np.ndarray, to_beat: float, room: Room
) -> tuple[float, int]:
    """Update the thresholds for one pattern of removals."""
    thresholds, drift = room.thresholds, room.drift
    _best_two(table, size, gone, room)
    share = np.float32(_FIRST_FALL)
    for target in range(len(thresholds)):
        thresholds[target] -= np.int32(share * np.float32(thresholds[target] - room.second[target]))
        drift[target] = 0
    lowest = np.inf
    pace = OVERSHOOT
    rows = size
    for _ in range(_UPDATES):
        bound, read = _bound_at(table, node, size, gone, room)
        rows += read
        if bound >= lowest:
            pace *= _SLOWING
        lowest = min(lowest, bound)
        if lowest <= to_beat or not _move(table, room, pace * (bound - to_beat)):
            break
    return lowest, rows


@inlined
def _bound_at(
    table: ClusterTable, node: np.ndarray, size: int, removed: np.ndarray, room: Room
) -> tuple[float, int]:
    """At the room's thresholds. It also fills `above`, and returns the rows read."""
    thresholds, above, gains = room.thresholds, room.above, room.gains
    for target in range(len(above)):
        above[target] = 0
    bound = total_of(thresholds)
    place, rows = np.int64(0), 0
    while place < size:
        count, lost = count_from(node, place), 0
        for number in range(count):
            if removed[place + number]:
                lost += 1
        start, stop = table.clusters.starts[node[place]], table.clusters.stops[node[place]]
        place += count
        if lost == count:
            continue
        for item in range(start, stop):
            gains[item] = _gain(table.benefits[item], thresholds)
        rows += stop - start + count
        for rank in range(count):
            highest = start
            for item in range(start, stop):
                if gains[item] > gains[highest]:
                    highest = item
            if rank >= lost:
                bound += gains[highest]
                row = table.benefits[highest]
                for target in range(len(row)):
                    above[target] += row[target] > thresholds[target]
            gains[highest] = -1
    return bound, rows


@inlined
def _move(table: ClusterTable, room: Room, wanted_fall: float) -> bool:
    """As far as would lower the bound by `wanted_fall`, were it linear. False at a minimum."""
    thresholds, drift, strides = room.thresholds, room.drift, table.strides
    momentum = np.float32(_MOMENTUM)
    for target in range(len(drift)):
        slope = room.above[target] - 1 if thresholds[target] > 0 else max(room.above[target] - 1, 0)
        drift[target] = momentum * drift[target] + np.float32(slope)
    steepness = _steepness(strides, drift)
    if steepness == 0:
        return False
    length = np.float32(wanted_fall / steepness)
    for target in range(len(drift)):
        moved = np.float32(thresholds[target]) + length * strides[target] * drift[target]
        thresholds[target] = np.int32(min(max(moved, np.float32(0)), strides[target]))
    return True


@compiled_sums
def _steepness(strides: np.ndarray, drift: np.ndarray) -> float:
    """Each term is cut to a whole number, so that the sum is the same in any order."""
    total = 0
    for target in range(len(drift)):
        total += int(strides[target] * drift[target] * drift[target])
    return float(total)


@compiled_sums
def _gain(row: np.ndarray, thresholds: np.ndarray) -> int:
    gain = np.int32(0)
    for target in range(len(row)):
        gain = np.int32(gain + max(np.int32(row[target] - thresholds[target]), np.int32(0)))
    return int(gain)
