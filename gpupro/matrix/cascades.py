"""Samples of how a message spreads: reverse-reachable sets, and forward simulations.

They are drawn by compiled loops on the host, whatever the device.

An arc of probability p is given the length -log(1 - p), and a node's arcs are laid end to end. An
exponential jump along that line lands on the next live arc, so the work is in proportion to the
live arcs, not to all that are tried. Each jump is a hash of the seed, the sample and the arc: a
sample is the same whatever the batch or the rank that draws it.

Under the linear threshold model, at most one arc into a node is live (Kempe, Kleinberg and Tardos
2003). An arc's length is then its weight, and each node makes one jump, uniform from 0 to 1.
"""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpupro.core.compiling import Whole, compiled, copy_into, span
from gpupro.core.devices import require_memory
from gpupro.core.progress import progress
from gpupro.matrix.choice import workspace_of

_LARGE = 256  # Sets with more members than this may be thinned out.
_RANDOM = -1.0  # This stands in for a first jump that is not given.

_CERTAIN = 40.0  # An arc this long is jumped over with a probability under 2**-53.
_BATCH_MEMBERS = 1 << 20  # One call lists no more, so that Ctrl-C acts soon.
_FEWEST_RUNS = 64  # Fewer give no reliable standard error.
_MOST_RUNS = 10_000  # So many give each chance a standard error of at most 0.005.
_BYTES_PER_MEMBER = 14  # A member takes so much room while the sets are turned into rows.
_BYTES_PER_MERGED_MEMBER = 64  # Merging sorts the sets, and gives every entry a value.

# The size of the default sample, which `default_plan` explains. docs/objectives.md has its errors.
_MOST_PER_NODE, _ENOUGH_SAMPLES, _FEWEST_SAMPLES = 2_000, 200_000, 20_000
_USUAL_MEMBERS, _MEMBERS_PER_ARC, _MOST_MEMBERS = 3_000_000, 4, 50_000_000
_TRIAL_MEMBERS, _TRIAL_LARGE_SETS = 50_000, 50


class _Arcs(NamedTuple):
    """The arcs of node v are those from `first[v]` to `first[v + 1]`."""

    first: np.ndarray  # [nodes + 1]
    leads_to: np.ndarray  # [arcs]
    marks: np.ndarray  # [arcs + 1]: the total length of all earlier arcs
    has_thresholds: bool  # the linear threshold model, and not independent cascades


class Plan(NamedTuple):
    """How sets are drawn. The default is independent sets, all of which are listed."""

    strata: int = 0  # the number of samples, if they are stratified
    thinning: int = 1  # one in so many large sets is listed, and stands for the others


def arc_lengths(probabilities: np.ndarray) -> np.ndarray:
    """Lengths add where chances combine: two parallel arcs are one arc of both lengths."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-probabilities), _CERTAIN)


class Cascades:
    """A graph whose arcs pass a cascade on at random, and whose nodes have `weights`.

    Row v of `incoming` has the lengths of the arcs into v. A reverse-reachable set is the nodes
    from which a cascade would reach its root, and roots are drawn in proportion to weight.
    """

    def __init__(
        self, incoming: scipy.sparse.csr_array, weights: np.ndarray, has_thresholds: bool = False
    ) -> None:
        self.incoming, self.weights, self.n = _arcs(incoming, has_thresholds), weights, len(weights)
        self.total_weight = float(weights.sum())

    def reweighted(self, weights: np.ndarray) -> "Cascades":
        """It shares the arcs with these."""
        other = copy.copy(self)
        other.weights, other.total_weight = weights, float(weights.sum())
        return other

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_outgoing"}

    def independent_sets(self, samples: slice, seed: int, memory: int) -> scipy.sparse.csr_array:
        """The 0/1 matrix [nodes, samples] of independent reverse-reachable sets."""
        return self._columns(samples, Plan(), seed, memory)[0].tocsr()

    def stratified_sets(
        self, plan: Plan, seed: int, memory: int
    ) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """The 0/1 matrix [nodes, distinct sets], and how many of the samples each set stands for.

        Every node is the root of its fair share of the samples, and every arc into it is the first
        live one in its fair share of those. Where cascades are small, that removes most noise.
        """
        sets, alone = self._columns(slice(0, plan.strata), plan, seed, memory)
        hashes = _set_hashes(sets.indices, sets.indptr.astype(np.int64))
        _, first, counts = np.unique(hashes, return_index=True, return_counts=True)
        counts[np.diff(sets.indptr)[first] > _LARGE] *= plan.thinning
        order, roots = first.argsort(), np.flatnonzero(alone)
        singles = scipy.sparse.eye_array(self.n, dtype=bool, format="csc")[:, roots]
        distinct = scipy.sparse.hstack([singles, sets[:, first[order]]], format="csc")
        return distinct.tocsr(), np.concatenate([alone[roots], counts[order]]).astype(np.float64)

    def default_plan(self, memory: int) -> Plan:
        """As many samples as help, within an amount of work that grows with the graph.

        Where a few huge sets would take nearly all of it, only some of those are finished. A few
        picks meet most of them, so the later picks gain more from having many small sets.
        """
        small, large, large_share = self._trial()
        usual = max(_USUAL_MEMBERS, _MEMBERS_PER_ARC * len(self.incoming.leads_to))
        most = max(_MOST_PER_NODE * self.n, _ENOUGH_SAMPLES)
        unthinned = max(
            min(usual / (small + large), most),
            min(_FEWEST_SAMPLES, _MOST_MEMBERS / (small + large)),
        )
        affordable = min(2 * usual / (small + _LARGE * large_share), most)
        thinning = max(1, int(affordable / unthinned))
        room = (memory - workspace_of(memory)) / _BYTES_PER_MERGED_MEMBER - self.n
        samples = max(1, int(min(unthinned * thinning, room / (small + large / thinning))))
        return Plan(samples - samples % self.n if samples >= 10 * self.n else samples, thinning)

    def simulations(self, starts: np.ndarray, seed: int) -> Iterator[tuple[float, float, int]]:
        """Ever better estimates of the weight that a cascade from `starts` reaches.

        Each is a mean, its standard error, and the number of nodes visited so far.
        """
        key, starts = _forward_key(seed), starts.astype(np.int32)
        reached, counts = np.empty(0), np.zeros(self.n, np.int64)
        while True:
            more, first = np.zeros(max(_FEWEST_RUNS, len(reached))), key + len(reached)
            _simulate(self._outgoing, starts, self.weights, first, math.inf, more, counts)
            reached = np.concatenate([reached, more])
            shares = reached / (self.total_weight or 1)  # whose squares cannot overflow
            error = self.total_weight * float(shares.std(ddof=1)) / math.sqrt(len(reached))
            yield float(reached.mean()), error, int(counts.sum())

    def chances(self, starts: np.ndarray, seed: int, visits: int) -> np.ndarray:
        """Each node's chance to be reached from `starts`, from about `visits` simulated visits."""
        key, starts = _forward_key(seed), starts.astype(np.int32)
        results = np.zeros(_MOST_RUNS), np.zeros(self.n, np.int64)
        runs = _simulate(self._outgoing, starts, self.weights, key, float(max(1, visits)), *results)
        return results[1] / runs

    @cached_property
    def _outgoing(self) -> _Arcs:
        first, sources, marks, has_thresholds = self.incoming
        lengths = scipy.sparse.csc_array((np.diff(marks), sources, first), (self.n, self.n))
        return _arcs(lengths.tocsr(), has_thresholds)

    def _trial(self) -> tuple[float, float, float]:
        """Per stratified sample: the members listed in small sets and in large, and large sets."""
        samples = 64
        while True:
            alone = np.zeros(self.n, np.int64)
            batches = self._batches(slice(0, samples), Plan(samples), 0, _BATCH_MEMBERS, alone)
            sizes = np.concatenate([sizes for _, _, sizes in batches])
            large = sizes[sizes > _LARGE]
            is_enough = sizes.sum() >= _TRIAL_MEMBERS and not 0 < len(large) < _TRIAL_LARGE_SETS
            if is_enough or samples >= _MOST_PER_NODE * self.n or sizes.sum() >= _USUAL_MEMBERS:
                small = max(1, sizes.sum() - large.sum())
                return small / samples, large.sum() / samples, len(large) / samples
            samples *= 2 if len(large) else 4

    def _columns(
        self, samples: slice, plan: Plan, seed: int, memory: int
    ) -> tuple[scipy.sparse.csc_array, np.ndarray]:
        """The sets that `_draw_sets` lists, and its counts of the others."""
        total, workspace = samples.stop - samples.start, workspace_of(memory)
        members, sizes = [np.empty(0, np.int32)], [np.zeros(1, np.int64)]
        alone, done, found = np.zeros(self.n, np.int64), 0, 0
        batch = max(1, min(_BATCH_MEMBERS, workspace // 16))
        with progress("cascades", total) as advance:
            for drawn, nodes, counts in self._batches(samples, plan, seed, batch, alone):
                members.append(nodes)
                sizes.append(counts)
                done, found = done + drawn, found + len(nodes)
                # Stratified samples come in the order of their roots, so they predict nothing.
                expected = found if plan.strata else found / done * total
                needed = expected * _BYTES_PER_MEMBER + workspace
                require_memory(needed, memory, f"sampling {total:,} cascades", "take fewer samples")
                advance(drawn)
        offsets = np.concatenate(sizes).cumsum(dtype=np.int32 if found < 2**31 else np.int64)
        columns = np.ones(found, bool), np.concatenate(members), offsets
        return scipy.sparse.csc_array(columns, (self.n, len(offsets) - 1)), alone

    def _batches(
        self, samples: slice, plan: Plan, seed: int, batch: int, alone: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """How many samples were drawn, about `batch` members of their sets, and the sets' sizes."""
        root_marks, key = self._root_marks(), _key(seed)
        members, sizes = np.empty(batch + self.n, np.int32), np.empty(batch, np.int32)
        found = members, sizes, alone
        start, large = samples.start, key % plan.thinning
        while start < samples.stop:
            stop, count, large = _draw_sets(
                self.incoming, root_marks, plan, key, start, samples.stop, found, large
            )
            yield stop - start, members[: sizes[:count].sum()].copy(), sizes[:count].copy()
            start = stop

    def _root_marks(self) -> np.ndarray:
        if self.weights.min() == self.weights.max():
            return np.arange(self.n + 1.0)
        marks = np.concatenate([[0], self.weights.cumsum()])
        return marks / marks[-1] * self.n


def _arcs(lengths: scipy.sparse.csr_array, has_thresholds: bool) -> _Arcs:
    marks = np.concatenate([[0.0], lengths.data.cumsum()])
    first, leads_to = lengths.indptr.astype(np.int64), lengths.indices.astype(np.int32)
    return _Arcs(first, leads_to, marks, has_thresholds)


def _forward_key(seed: int) -> int:
    """Simulations must not share their random numbers with the sample of the same seed."""
    return -_key(seed) - 2**40


def _key(seed: int) -> int:
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] >> np.uint64(2))


@compiled
def _draw_sets(
    arcs: _Arcs,
    root_marks: np.ndarray,
    plan: Plan,
    key: int,
    sample: int,
    stop: int,
    found: tuple[np.ndarray, np.ndarray, np.ndarray],
    large: int,
) -> tuple[int, int, int]:
    """Draw from `sample` on, up to `stop` or until `members` or `sizes` is full.

    Roots come from a line of length n, on which node v has `root_marks[v]` to `root_marks[v + 1]`.
    Without strata, a sample falls anywhere on it. Otherwise the line is cut into that many equal
    parts, sample j falls in part j, and its place within the node's range decides the first jump.
    The sets of just their root are then counted in `alone`, and not listed.

    Returns the next sample to draw, the number of sets listed, and `large`, a running count of
    the large sets met.
    """
    n, strata, (members, sizes, alone) = len(arcs.first) - 1, plan.strata, found
    is_reached = np.zeros(n, np.bool_)
    count = used = 0
    while sample < stop and count < len(sizes) and used + n <= len(members):
        stream = _mix(key + sample)
        chance = _uniform(stream - 1)
        place = (sample + chance) * n / strata if strata else stream % n + 0.999999 * chance
        place = min(place, n * (1 - 2.0**-52))
        root = np.searchsorted(root_marks, place, side="right") - 1
        jump = _RANDOM
        if strata:
            low, high = root_marks[root], root_marks[root + 1]
            jump = (place - low) / (high - low)
            jump = jump if arcs.has_thresholds else -math.log1p(-jump)
            if arcs.marks[arcs.first[root]] + jump >= arcs.marks[arcs.first[root + 1]]:
                # The root's later samples jump further still, so they pass all its arcs too.
                skipped = max(1, min(stop, int(high * strata / n)) - sample)
                alone[root] += skipped
                sample += skipped
                continue
        sample += 1
        members[used] = root
        is_due = large % plan.thinning == 0  # decided before the set is known, so without bias
        limit = n if is_due else _LARGE
        size = _spread(arcs, stream, jump, members[used:], np.int64(1), limit, is_reached)
        large += size > _LARGE
        if is_due or size <= _LARGE:
            sizes[count] = size
            used += size
            count += 1
    return sample, count, large


@compiled
def _simulate(
    arcs: _Arcs,
    starts: np.ndarray,
    weights: np.ndarray,
    key: int,
    visits: float,
    reached: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Add the weight that each cascade from `starts` reaches to its place in `reached`.

    `counts` gains how often each node was reached. Returns the number of cascades, which are fewer
    once they have reached `visits` nodes in all.
    """
    queue, is_reached = np.empty(len(weights), np.int32), np.zeros(len(weights), np.bool_)
    pressure = np.zeros(len(weights))
    copy_into(queue, starts)
    run = 0
    while run < len(reached) and visits > 0:
        stream = _mix(key + run)
        if arcs.has_thresholds:
            size = _pass_thresholds(arcs, stream, queue, len(starts), is_reached, pressure)
        else:
            size = _spread(arcs, stream, _RANDOM, queue, len(starts), len(queue), is_reached)
        for node in queue[:size]:
            reached[run] += weights[node]
            counts[node] += 1
        visits -= size
        run += 1
    return run


@compiled
def _set_hashes(members: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """64 bits for each set, whatever the order of its members."""
    hashes = np.zeros(len(offsets) - 1, np.int64)
    for index in range(len(hashes)):
        for node in members[offsets[index] : offsets[index + 1]]:
            hashes[index] ^= _mix(node + 1)
    return hashes


@compiled
def _spread(
    arcs: _Arcs,
    stream: int,
    jump: float,
    queue: np.ndarray,
    starts: Whole,
    limit: int,
    is_reached: np.ndarray,
) -> int:
    """Extend the first `starts` nodes of `queue` by all that they reach, and return the new size.

    It gives up once there are more than `limit`.
    """
    size, done = int(starts), 0
    for node in queue[:size]:
        is_reached[node] = True
    while done < size <= limit:
        arc, end = arcs.first[queue[done]], arcs.first[queue[done] + 1]
        done += 1
        while arc < end:
            if jump < 0:
                jump = _uniform(stream + arc)
                jump = jump if arcs.has_thresholds else -math.log(jump)
            landing, jump = arcs.marks[arc] + jump, _RANDOM
            if landing >= arcs.marks[end]:
                break
            arc = _first_beyond(arcs.marks, landing, arc, end)
            node = arcs.leads_to[arc - 1]
            if not is_reached[node]:
                is_reached[node] = True
                queue[size] = node
                size += 1
            if arcs.has_thresholds:
                break
    for node in queue[:size]:
        is_reached[node] = False
    return size


@compiled
def _pass_thresholds(
    arcs: _Arcs,
    stream: int,
    queue: np.ndarray,
    starts: Whole,
    is_reached: np.ndarray,
    pressure: np.ndarray,
) -> int:
    """As `_spread`, forwards: a node joins once the arcs from reached nodes weigh its threshold."""
    size, done = int(starts), 0
    for node in queue[:size]:
        is_reached[node] = True
    while done < size:
        for arc in span(arcs.first, queue[done]):
            node = arcs.leads_to[arc]
            pressure[node] += arcs.marks[arc + 1] - arcs.marks[arc]
            if not is_reached[node] and pressure[node] >= _uniform(stream + node):
                is_reached[node] = True
                queue[size] = node
                size += 1
        done += 1
    for node in queue[:size]:
        is_reached[node] = False
        for arc in span(arcs.first, node):
            pressure[arcs.leads_to[arc]] = 0
    return size


@compiled
def _first_beyond(marks: np.ndarray, landing: float, low: int, high: int) -> int:
    """The first mark over `landing`, given that marks[low] <= landing < marks[high]."""
    # A node's arcs usually have one length, and then this guess is right.
    share = (landing - marks[low]) / (marks[high] - marks[low])
    guess = min(low + int(share * (high - low)), high - 1)
    if marks[guess] <= landing < marks[guess + 1]:
        return guess + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if marks[middle] <= landing else (low, middle)
    return high


@compiled
def _mix(position: int) -> Any:
    """The SplitMix64 generator (Steele, Lea and Flood 2014) at `position`."""
    bits = np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))


@compiled
def _uniform(position: int) -> float:
    """Above 0, and at most 1."""
    return (float(np.uint64(_mix(position)) >> np.uint64(11)) + 1) * 2.0**-53
