"""The compiled loops of the independent cascade model. They run on the host, for every device.

An arc of probability p is given the length -log(1 - p), and a node's arcs are laid end to end. An
exponential jump along that line lands on the next live arc, so the work is in proportion to the
live arcs, not to all that are tried. Each jump is a hash of the seed, the sample and the arc: a
sample is the same whatever the batch or the rank that draws it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpupro.runtime.compiling import Whole, compiled, interruptible

LARGE = 256  # sets with more members than this may be thinned out
_RANDOM = -1.0  # in place of a given first jump


class Arcs(NamedTuple):
    """The arcs of node v are those from `first[v]` to `first[v + 1]`."""

    first: np.ndarray  # [nodes + 1]
    leads_to: np.ndarray  # [arcs]
    marks: np.ndarray  # [arcs + 1]: the total length of all earlier arcs


class Plan(NamedTuple):
    """How sets are drawn. The default is independent sets, all of which are listed."""

    strata: int = 0  # the number of samples, if they are stratified
    thinning: int = 1  # one in so many large sets is listed, and stands for the others


@compiled
def draw_sets(
    arcs: Arcs,
    root_marks: np.ndarray,
    plan: Plan,
    key: int,
    sample: int,
    stop: int,
    members: np.ndarray,
    sizes: np.ndarray,
    alone: np.ndarray,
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
    n, strata = len(arcs.first) - 1, plan.strata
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
            jump = -math.log1p(-(place - low) / (high - low))
            if arcs.marks[arcs.first[root]] + jump >= arcs.marks[arcs.first[root + 1]]:
                # The root's later samples jump further still, so they pass all its arcs too.
                skipped = max(1, min(stop, int(high * strata / n)) - sample)
                alone[root] += skipped
                sample += skipped
                continue
        sample += 1
        members[used] = root
        is_due = large % plan.thinning == 0  # decided before the set is known, so without bias
        size = _spread(
            arcs, stream, jump, members[used:], np.int64(1), n if is_due else LARGE, is_reached
        )
        large += size > LARGE
        if is_due or size <= LARGE:
            sizes[count] = size
            used += size
            count += 1
    return sample, count, large


@interruptible
@compiled
def simulate(
    arcs: Arcs, starts: np.ndarray, weights: np.ndarray, key: int, runs: int
) -> tuple[np.ndarray, int]:
    """The weight that each of `runs` cascades from `starts` reaches, and all their nodes' count."""
    queue, is_reached = np.empty(len(weights), np.int32), np.zeros(len(weights), np.bool_)
    queue[: len(starts)] = starts
    reached, work = np.zeros(runs), 0
    for run in range(runs):
        size = _spread(arcs, _mix(key + run), _RANDOM, queue, len(starts), len(queue), is_reached)
        for node in queue[:size]:
            reached[run] += weights[node]
        work += size
    return reached, work


@compiled
def count_reached(
    arcs: Arcs, starts: np.ndarray, key: int, runs: int, visits: int, counts: np.ndarray
) -> int:
    """Add to `counts` how often cascades from `starts` reach each node, and return how many ran.

    It stops after `runs` cascades, or once they have reached `visits` nodes in all.
    """
    queue, is_reached = np.empty(len(counts), np.int32), np.zeros(len(counts), np.bool_)
    queue[: len(starts)] = starts
    run = 0
    while run < runs and visits > 0:
        size = _spread(arcs, _mix(key + run), _RANDOM, queue, len(starts), len(queue), is_reached)
        for node in queue[:size]:
            counts[node] += 1
        visits -= size
        run += 1
    return run


@compiled
def set_hashes(members: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """64 bits for each set, whatever the order of its members."""
    hashes = np.zeros(len(offsets) - 1, np.int64)
    for index in range(len(hashes)):
        for node in members[offsets[index] : offsets[index + 1]]:
            hashes[index] ^= _mix(node + 1)
    return hashes


@compiled
def _spread(
    arcs: Arcs,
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
            landing = arcs.marks[arc] + (-math.log(_uniform(stream + arc)) if jump < 0 else jump)
            jump = _RANDOM
            if landing >= arcs.marks[end]:
                break
            arc = _first_beyond(arcs.marks, landing, arc, end)
            node = arcs.leads_to[arc - 1]
            if not is_reached[node]:
                is_reached[node] = True
                queue[size] = node
                size += 1
    for node in queue[:size]:
        is_reached[node] = False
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
