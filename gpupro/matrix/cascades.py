"""Reverse-reachable sets of the independent cascade model, sampled in batches.

An arc of probability p is given the length -log(1 - p), and a node's incoming arcs are laid end to
end. An exponential jump along that line lands on the next live arc, so the work is in proportion
to the live arcs, not to all that are tried. Each jump is a hash of the seed, the sample and the
arc: a sample is the same whatever the batch, the device or the rank that draws it.
"""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro._progress import progress
from gpupro.matrix.choice import workspace_of
from gpupro.runtime.devices import SIZES, require_memory, to_device, to_host

_CERTAIN = 40.0  # an arc this long is jumped over with probability under 2**-53
_FIRST_BATCH = 256
_MOST_FLAGS = 1 << 28
_BYTES_PER_MEMBER = 14  # while the sets are turned into rows
_BYTES_PER_WALKER = 128


def arc_lengths(probabilities: np.ndarray) -> np.ndarray:
    """Lengths add where chances combine: two parallel arcs are one arc of both lengths."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-probabilities), _CERTAIN)


def reverse_reachable(
    incoming: scipy.sparse.csr_array, samples: slice, seed: int, device: torch.device, memory: int
) -> scipy.sparse.csr_array:
    """The 0/1 matrix [nodes, samples]. Row v of `incoming` has the lengths of the arcs into v."""
    n, total, workspace = incoming.shape[0], samples.stop - samples.start, workspace_of(memory)
    most = max(1, min(total, min(workspace // 2, _MOST_FLAGS) // n))
    walkers = min(4 * SIZES[device.type].tile, workspace // 2 // _BYTES_PER_WALKER)
    sampler = _Sampler(incoming, seed, most, device)
    members, sizes = [np.empty(0, np.int32)], [np.zeros(1, np.int64)]
    done, found, batch = 0, 0, _FIRST_BATCH
    with progress("cascades", total) as advance:
        while done < total:
            batch = max(1, min(batch, most, total - done))
            sample, nodes = np.divmod(to_host(sampler.draw(samples.start + done, batch)), n)
            members.append(nodes.astype(np.int32))
            sizes.append(np.bincount(sample, minlength=batch))
            done, found = done + batch, found + len(nodes)
            needed = found / done * total * _BYTES_PER_MEMBER + workspace
            require_memory(needed, memory, f"sampling {total:,} cascades", "take fewer samples")
            advance(batch)
            batch = walkers * done // found
    offsets = np.concatenate(sizes).cumsum(dtype=np.int32 if found < 2**31 else np.int64)
    columns = np.ones(found, bool), np.concatenate(members), offsets
    del members
    return scipy.sparse.csc_array(columns, (n, total)).tocsr()


class _Sampler:
    def __init__(
        self, incoming: scipy.sparse.csr_array, seed: int, batch: int, device: torch.device
    ) -> None:
        self.n = incoming.shape[0]
        self.first_arc = to_device(incoming.indptr, device, torch.int64)
        self.sources = to_device(incoming.indices, device, torch.int64)
        self.marks = to_device(np.concatenate([[0], incoming.data.cumsum()]), device)
        self.key = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] >> np.uint64(2))
        self.seen = torch.zeros(batch * self.n, dtype=torch.bool, device=device)

    def draw(self, first: int, count: int) -> Tensor:
        """Sorted cells `sample * n + node`, with samples counted from `first`."""
        sample = torch.arange(count, device=self.seen.device)
        streams = _mix(sample + (first + self.key))
        arrived = sample * self.n + streams % self.n
        cells = [arrived]
        # A walker is a sample, the next arc that it tries, and where its node's arcs end.
        sample = arc = end = sample[:0]
        while len(arrived) or len(arc):
            self.seen[arrived] = True
            node = arrived % self.n
            sample = torch.cat([sample, arrived // self.n])
            arc = torch.cat([arc, self.first_arc[node]])
            end = torch.cat([end, self.first_arc[node + 1]])
            landing = self.marks[arc] + _exponential(_mix(streams[sample] + arc))
            live = (landing < self.marks[end]).nonzero()[:, 0]
            sample, end = sample[live], end[live]
            arc = torch.searchsorted(self.marks, landing[live], right=True)
            reached = sample * self.n + self.sources[arc - 1]
            arrived = reached[~self.seen[reached]].unique()
            cells.append(arrived)
        found = torch.cat(cells)
        self.seen[found] = False
        return found.sort().values


def _mix(bits: Tensor) -> Tensor:
    """The SplitMix64 generator (Steele, Lea and Flood 2014) at the positions `bits`."""
    bits = bits * (0x9E3779B97F4A7C15 - 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9 - 2**64), (27, 0x94D049BB133111EB - 2**64)):
        bits = (bits ^ _shift_right(bits, shift)) * factor
    return bits ^ _shift_right(bits, 31)


def _shift_right(bits: Tensor, shift: int) -> Tensor:
    return (bits >> shift) & ((1 << (64 - shift)) - 1)  # torch's own shift keeps the sign


def _exponential(bits: Tensor) -> Tensor:
    return _shift_right(bits, 11).add_(1).double().mul_(2.0**-53).log_().neg_()
