"""Each target's best few members of a selection: all that matters if only a few can be removed."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from gpupro.core.compiling import compiled, copy_into, interruptible, span
from gpupro.core.devices import as_indices, require_memory, to_device, to_host
from gpupro.core.threads import own_threads
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.rows import HostRows

_BYTES_PER_ENTRY = 30  # the old and the new ranking, while more members are sorted in


class Ranking(NamedTuple):
    """Target t has the entries offsets[t] to offsets[t + 1], from its best benefit down.

    A member is a position in the selection. Members with equal benefits keep their order.
    """

    offsets: np.ndarray  # [targets + 1], int64
    members: np.ndarray  # [entries], uint32
    benefits: np.ndarray  # [entries], float64

    @classmethod
    def empty(cls, width: int) -> "Ranking":
        return cls(np.zeros(width + 1, np.int64), np.empty(0, np.uint32), np.empty(0))

    @classmethod
    def of(cls, matrix: BenefitMatrix, items: np.ndarray, depth: int) -> "Ranking":
        """The `depth` best of `items` for each target."""
        return ranked(matrix, items, depth).on_host

    @classmethod
    def of_rows(cls, matrix: HostRows, width: int, rows: np.ndarray | None = None) -> "Ranking":
        """Every entry of `rows`, or of all rows."""
        rows = as_indices(rows, len(matrix.offsets) - 1)
        return cls(*_joined(cls.empty(width), matrix, rows, 0, len(rows)))

    @property
    def on_host(self) -> "Ranking":
        return self

    def total(self) -> float:
        return float(levels_at(self, 0).sum())

    def left_after(self, attacks: np.ndarray) -> np.ndarray:
        return np.array([surviving_levels(self, attack).sum() for attack in attacks])

    def greedy_removals(self, allowed: np.ndarray, tau: int) -> tuple[list[int], float]:
        """Remove the most harmful allowed member, tau times: their positions, and the loss."""
        order = np.empty(tau, dtype=np.int64)
        lost = _greedy_removals(self, allowed, order)
        return order.tolist(), lost

    def even_shares(self, tau: int, size: int) -> np.ndarray:
        """Each member's part of the possible losses, if those who cause one split it evenly."""
        return _even_shares(self, tau, size)


class DeviceRanking:
    """A `Ranking` that a GPU makes and attacks, as [targets, depth]. Benefits of 0 pad it."""

    @own_threads()
    def __init__(self, matrix: BenefitMatrix, items: np.ndarray, depth: int) -> None:
        self.device = device = matrix.device
        targets, benefits = matrix.reader.padded_rows(to_device(items, device))
        by_benefit = benefits.flatten().argsort(descending=True, stable=True)
        in_order, by_target = targets.flatten()[by_benefit].sort(stable=True)
        starts = torch.searchsorted(in_order, torch.arange(matrix.width + 1, device=device))
        places = starts[:-1, None] + torch.arange(depth, device=device)
        entries = by_benefit[by_target[places.clamp(max=len(in_order) - 1)]]
        self.members = entries // benefits.shape[1]
        self.benefits = benefits.flatten()[entries] * (places < starts[1:, None])

    @cached_property
    @own_threads()
    def on_host(self) -> Ranking:
        is_entry = self.benefits > 0
        entries = is_entry.flatten().nonzero()[:, 0]
        offsets = to_host(torch.nn.functional.pad(is_entry.sum(1).cumsum(0), (1, 0)))
        members = to_host(self.members.take(entries).int()).view(np.uint32)
        return Ranking(offsets, members, to_host(self.benefits.take(entries)))

    @own_threads()
    def total(self) -> float:
        return float(self.benefits[:, 0].sum())

    @own_threads()
    def greedy_removals(self, allowed: np.ndarray, tau: int) -> tuple[list[int], float]:
        barred, left = to_device(np.where(allowed, 0, -np.inf), self.device), self.benefits
        turns = left.new_empty(tau, 2)
        for turn in turns:
            best, ranks = left.max(1, keepdim=True)
            leads = best[:, 0] - left.scatter(1, ranks, 0).amax(1)
            losses = barred.index_add(0, self.members.gather(1, ranks)[:, 0], leads)
            loss, gone = losses.max(0, keepdim=True)
            barred, left = barred.index_fill(0, gone, -np.inf), left * (self.members != gone)
            torch.cat([gone.double(), loss], out=turn)
        order, lost = to_host(turns).T
        return order.astype(int).tolist(), float(lost.sum())

    @own_threads()
    def even_shares(self, tau: int, size: int) -> np.ndarray:
        drops = self.benefits[:, :tau] - self.benefits[:, 1 : tau + 1]
        parts = drops.div_(torch.arange(1, tau + 1, device=self.device)).ceil_()
        shares = parts.flip(1).cumsum(1).flip(1).flatten()
        return to_host(
            shares.new_zeros(size).index_add_(0, self.members[:, :tau].flatten(), shares)
        )


def ranked(matrix: BenefitMatrix, items: np.ndarray, depth: int) -> Ranking | DeviceRanking:
    """On the matrix's GPU if that has room. The host never holds all the rows at once."""
    if matrix.device.type != "cpu" and not matrix.ranks.is_shared:
        entries = len(items) * matrix.reader.longest
        if entries and max(entries, matrix.width * depth) <= matrix.cells:
            with suppress(torch.OutOfMemoryError):
                return DeviceRanking(matrix, items, depth)
    ranking, job = Ranking.empty(matrix.width), f"ranking {len(items):,} items {depth:,} deep"
    for part in matrix.parts(items):
        rows = matrix.rows(items[part], levels_at(ranking, depth - 1) if part.start else None)
        entries = min(len(ranking.members) + len(rows.targets), matrix.width * depth)
        needed = _BYTES_PER_ENTRY * entries
        require_memory(needed, matrix.host_memory, job, "lower tau or use fewer targets")
        places = np.arange(part.stop - part.start)
        ranking = Ranking(*_joined(ranking, rows, places, part.start, depth))
    return ranking


def floor_of(matrix: BenefitMatrix, items: np.ndarray, rank: int) -> np.ndarray:
    """Each target's benefit from `items` at `rank`, counted from 0."""
    return levels_at(Ranking.of(matrix, items, rank + 1), rank)


@interruptible
@compiled
def _joined(
    old: Ranking, matrix: HostRows, rows: np.ndarray, first: int, depth: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`old` with more members, numbered from `first`: member first + j has the row `rows[j]`."""
    width = len(old.offsets) - 1
    counts, offsets = np.zeros(width, np.int64), np.zeros(width + 1, np.int64)
    for row in rows:
        for entry in span(matrix.offsets, row):
            counts[matrix.targets[entry]] += 1
    for target in range(width):
        held = old.offsets[target + 1] - old.offsets[target]
        offsets[target + 1] = offsets[target] + min(depth, held + counts[target])
        counts[target] = held
    members, benefits = np.empty(offsets[width], np.uint32), np.empty(offsets[width])
    for target in range(width if len(old.members) else 0):
        for place in range(counts[target]):
            members[offsets[target] + place] = old.members[old.offsets[target] + place]
            benefits[offsets[target] + place] = old.benefits[old.offsets[target] + place]

    one = np.uint64(1)
    for member in range(len(rows)):
        for entry in span(matrix.offsets, rows[member]):
            column, benefit = matrix.targets[entry], matrix.benefits[entry]
            start, end = np.uint64(offsets[column]), np.uint64(offsets[column] + counts[column])
            if counts[column] < depth:
                counts[column] += 1
            elif benefit > benefits[end - one]:
                end -= one  # the last member drops out
            else:
                continue
            while end > start and benefits[end - one] < benefit:
                members[end], benefits[end] = members[end - one], benefits[end - one]
                end -= one
            members[end], benefits[end] = first + member, benefit
    return offsets, members, benefits


def swapped(old: Ranking, matrix: HostRows, member: int, before: int, after: int) -> Ranking:
    """`old`, which leaves no entry out, once `member` has the row `after` in place of `before`."""
    return Ranking(*_swapped(old, matrix, member, before, after))


@interruptible
@compiled
def _swapped(
    old: Ranking, matrix: HostRows, member: int, before: int, after: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    width = len(old.offsets) - 1
    is_touched, newcomer = np.zeros(width + 1, np.bool_), np.zeros(width)
    for entry in span(matrix.offsets, before):
        is_touched[matrix.targets[entry]] = True
    for entry in span(matrix.offsets, after):
        is_touched[matrix.targets[entry]] = True
        newcomer[matrix.targets[entry]] = matrix.benefits[entry]
    size = len(old.members) + len(span(matrix.offsets, after)) - len(span(matrix.offsets, before))
    offsets = np.empty(len(old.offsets), np.int64)
    members, benefits = np.empty(size, np.uint32), np.empty(size)
    copied, end = 0, 0  # entries of the old ranking and of the new
    is_touched[width] = True
    for target in range(width + 1):
        start = old.offsets[target]
        offsets[target] = end + start - copied
        if not is_touched[target]:
            continue
        copy_into(members[end:], old.members[copied:start])
        copy_into(benefits[end:], old.benefits[copied:start])
        if target == width:
            break
        end, copied = offsets[target], old.offsets[target + 1]
        benefit = newcomer[target]  # 0 once the newcomer has its place
        for entry in range(start, copied):
            other, its = old.members[entry], old.benefits[entry]
            if benefit > its or (benefit == its and member < other):
                members[end], benefits[end] = member, benefit
                benefit = 0.0
                end += 1
            if other != member:
                members[end], benefits[end] = other, its
                end += 1
        if benefit > 0:
            members[end], benefits[end] = member, benefit
            end += 1
    return offsets, members, benefits


def losable_part(ranking: Ranking, is_losable: np.ndarray) -> tuple[Ranking, float]:
    """What the losable members have beyond the others, and what those others are worth.

    The losable members are numbered anew, and so are the targets to which they add anything.
    """
    *beyond, safe_value = _losable_part(ranking, np.where(is_losable, is_losable.cumsum() - 1, -1))
    return Ranking(*beyond), safe_value


@interruptible
@compiled
def _losable_part(
    ranking: Ranking, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    offsets = np.empty(len(ranking.offsets), np.int64)
    members, benefits = np.empty(len(ranking.members), np.uint32), np.empty(len(ranking.members))
    width, end, safe_value = 0, 0, 0.0
    offsets[0] = 0
    for target in range(len(offsets) - 1):
        entries, floor = span(ranking.offsets, target), 0.0
        for entry in entries:
            if numbers[ranking.members[entry]] < 0:
                floor = ranking.benefits[entry]
                break
        safe_value += floor
        for entry in entries:
            if ranking.benefits[entry] <= floor:
                break
            members[end] = numbers[ranking.members[entry]]
            benefits[end] = ranking.benefits[entry] - floor
            end += 1
        offsets[width + 1] = end
        width += end > offsets[width]
    return offsets[: width + 1], members[:end], benefits[:end], safe_value


@compiled
def levels_at(ranking: Ranking, place: int) -> np.ndarray:
    """Each target's benefit at `place`, counted from 0, or 0 if it has too few members."""
    levels = np.zeros(len(ranking.offsets) - 1)
    for target in range(len(levels)):
        if ranking.offsets[target] + place < ranking.offsets[target + 1]:
            levels[target] = ranking.benefits[ranking.offsets[target] + place]
    return levels


@compiled
def surviving_levels(ranking: Ranking, removed: np.ndarray) -> np.ndarray:
    """Each target's best benefit once the members in the mask `removed` are gone."""
    levels = np.zeros(len(ranking.offsets) - 1)
    for target in range(len(levels)):
        for entry in span(ranking.offsets, target):
            if not removed[ranking.members[entry]]:
                levels[target] = ranking.benefits[entry]
                break
    return levels


@interruptible
@compiled
def best_two(ranking: Ranking, removed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a `BestTwo`, once the members in the mask `removed` are gone."""
    width = len(ranking.offsets) - 1
    best, second, owners = np.zeros(width), np.zeros(width), np.zeros(width, np.int32)
    for target in range(width):
        for entry in span(ranking.offsets, target):
            if not removed[ranking.members[entry]]:
                if best[target] > 0:
                    second[target] = ranking.benefits[entry]
                    break
                best[target], owners[target] = ranking.benefits[entry], ranking.members[entry]
    return best, second, owners


@compiled
def _even_shares(ranking: Ranking, tau: int, size: int) -> np.ndarray:
    shares = np.zeros(size)
    for target in range(len(ranking.offsets) - 1):
        start, stop, share = ranking.offsets[target], ranking.offsets[target + 1], 0.0
        for entry in range(min(stop, start + tau) - 1, start - 1, -1):
            below = ranking.benefits[entry + 1] if entry + 1 < stop else 0.0
            share += np.ceil((ranking.benefits[entry] - below) / (entry - start + 1))
            shares[ranking.members[entry]] += share
    return shares


@compiled
def _greedy_removals(ranking: Ranking, allowed: np.ndarray, order: np.ndarray) -> float:
    offsets, members, benefits = ranking
    width, size = len(offsets) - 1, len(allowed)
    removed = np.zeros(size, np.bool_)
    losses = np.zeros(size)  # what removing each member next would lose
    lost = 0.0
    # Each target's best and second best survivor, as entries and as members; -1 is nobody.
    best, second, gaps = np.empty(width, np.int64), np.empty(width, np.int64), np.zeros(width)
    owner, backup = np.full(width, -1, np.int32), np.full(width, -1, np.int32)
    for target in range(width):
        best[target] = second[target] = offsets[target]
    gone = -1  # at first every target has this owner, so all are computed
    for turn in range(len(order)):
        for target in range(width):
            if owner[target] != gone and backup[target] != gone:
                continue
            if owner[target] >= 0:
                losses[owner[target]] -= gaps[target]
            first, stop = best[target], offsets[target + 1]
            while first < stop and removed[members[first]]:
                first += 1
            other = max(second[target], first + 1)
            while other < stop and removed[members[other]]:
                other += 1
            best[target], second[target] = first, other
            owner[target] = np.int64(members[first]) if first < stop else -1
            backup[target] = np.int64(members[other]) if other < stop else -1
            if first < stop:
                gaps[target] = benefits[first] - (benefits[other] if other < stop else 0.0)
                losses[owner[target]] += gaps[target]
        gone = -1
        for member in range(size):
            may_go = allowed[member] and not removed[member]
            if may_go and (gone < 0 or losses[member] > losses[gone]):
                gone = member
        order[turn] = gone
        removed[gone] = True
        lost += losses[gone]
    return lost
