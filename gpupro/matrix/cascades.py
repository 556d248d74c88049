"""Samples of the independent cascade model: reverse-reachable sets, and forward simulations."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse

from gpupro._progress import progress
from gpupro.matrix.cascade_loops import (
    LARGE,
    Arcs,
    Plan,
    count_reached,
    draw_sets,
    set_hashes,
    simulate,
)
from gpupro.matrix.choice import workspace_of
from gpupro.runtime.devices import require_memory

_CERTAIN = 40.0  # an arc this long is jumped over with probability under 2**-53
_BATCH_MEMBERS = 1 << 20
_MOST_RUNS = 10_000  # which give each chance a standard error of at most 0.005
_BYTES_PER_MEMBER = 14  # while the sets are turned into rows
_BYTES_PER_MERGED_MEMBER = 64  # merging sorts the sets, and gives every entry a value

# The size of the default sample. docs/objectives.md has the reasons and the measured errors.
_MOST_PER_NODE, _ENOUGH_SAMPLES, _FEWEST_SAMPLES = 2_000, 200_000, 20_000
_USUAL_MEMBERS, _MEMBERS_PER_ARC, _MOST_MEMBERS = 3_000_000, 4, 50_000_000
_TRIAL_MEMBERS, _TRIAL_LARGE_SETS = 50_000, 50


def arc_lengths(probabilities: np.ndarray) -> np.ndarray:
    """Lengths add where chances combine: two parallel arcs are one arc of both lengths."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-probabilities), _CERTAIN)


class Cascades:
    """A graph whose arcs pass a cascade on at random, and whose nodes have `weights`.

    Row v of `incoming` has the `arc_lengths` of the arcs into v. A reverse-reachable set is the
    nodes from which a cascade would reach its root, and roots are drawn in proportion to weight.
    """

    def __init__(self, incoming: scipy.sparse.csr_array, weights: np.ndarray) -> None:
        self.incoming, self.weights, self.n = _arcs(incoming), weights, len(weights)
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
        hashes = set_hashes(sets.indices, sets.indptr.astype(np.int64))
        _, first, counts = np.unique(hashes, return_index=True, return_counts=True)
        counts[np.diff(sets.indptr)[first] > LARGE] *= plan.thinning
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
        affordable = min(2 * usual / (small + LARGE * large_share), most)
        thinning = max(1, int(affordable / unthinned))
        room = (memory - workspace_of(memory)) / _BYTES_PER_MERGED_MEMBER - self.n
        samples = max(1, int(min(unthinned * thinning, room / (small + large / thinning))))
        return Plan(samples - samples % self.n if samples >= 10 * self.n else samples, thinning)

    def simulations(self, starts: np.ndarray, seed: int) -> Iterator[tuple[float, float, int]]:
        """Ever better estimates of the weight that a cascade from `starts` reaches.

        Each is a mean, its standard error, and the number of nodes visited so far.
        """
        key, starts = _forward_key(seed), starts.astype(np.int32)
        reached, visited = np.empty(0), 0
        while True:
            runs = max(64, len(reached))
            more, work = simulate(self._outgoing, starts, self.weights, key + len(reached), runs)
            reached, visited = np.concatenate([reached, more]), visited + work
            shares = reached / (self.total_weight or 1)  # whose squares cannot overflow
            error = self.total_weight * float(shares.std(ddof=1)) / math.sqrt(len(reached))
            yield float(reached.mean()), error, visited

    def chances(self, starts: np.ndarray, seed: int, visits: int) -> np.ndarray:
        """Each node's chance to be reached from `starts`, from about `visits` simulated visits."""
        counts, key = np.zeros(self.n, np.int64), _forward_key(seed)
        runs = count_reached(
            self._outgoing, starts.astype(np.int32), key, _MOST_RUNS, max(1, visits), counts
        )
        return counts / runs

    @cached_property
    def _outgoing(self) -> Arcs:
        first, sources, marks = self.incoming
        return _arcs(
            scipy.sparse.csc_array((np.diff(marks), sources, first), (self.n, self.n)).tocsr()
        )

    def _trial(self) -> tuple[float, float, float]:
        """Per stratified sample: the members listed in small sets and in large, and large sets."""
        samples = 64
        while True:
            alone = np.zeros(self.n, np.int64)
            batches = self._batches(slice(0, samples), Plan(samples), 0, _BATCH_MEMBERS, alone)
            sizes = np.concatenate([sizes for _, _, sizes in batches])
            large = sizes[sizes > LARGE]
            is_enough = sizes.sum() >= _TRIAL_MEMBERS and not 0 < len(large) < _TRIAL_LARGE_SETS
            if is_enough or samples >= _MOST_PER_NODE * self.n or sizes.sum() >= _USUAL_MEMBERS:
                small = max(1, sizes.sum() - large.sum())
                return small / samples, large.sum() / samples, len(large) / samples
            samples *= 2 if len(large) else 4

    def _columns(
        self, samples: slice, plan: Plan, seed: int, memory: int
    ) -> tuple[scipy.sparse.csc_array, np.ndarray]:
        """The sets that `draw_sets` lists, and its counts of the others."""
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
        start, large = samples.start, key % plan.thinning
        while start < samples.stop:
            stop, count, large = draw_sets(
                self.incoming,
                root_marks,
                plan,
                key,
                start,
                samples.stop,
                members,
                sizes,
                alone,
                large,
            )
            yield stop - start, members[: sizes[:count].sum()].copy(), sizes[:count].copy()
            start = stop

    def _root_marks(self) -> np.ndarray:
        if self.weights.min() == self.weights.max():
            return np.arange(self.n + 1.0)
        marks = np.concatenate([[0], self.weights.cumsum()])
        return marks / marks[-1] * self.n


def _arcs(lengths: scipy.sparse.csr_array) -> Arcs:
    marks = np.concatenate([[0.0], lengths.data.cumsum()])
    return Arcs(lengths.indptr.astype(np.int64), lengths.indices.astype(np.int32), marks)


def _forward_key(seed: int) -> int:
    """Simulations must not share their random numbers with the sample of the same seed."""
    return -_key(seed) - 2**40


def _key(seed: int) -> int:
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] >> np.uint64(2))
