"""The loops that score many sets at once, in plain torch. None of them waits for the device.

`sets` is int64 [sets, k]. Its entries are distinct rows of the matrix, and -1 pads. A set gives
each target a best benefit, a second best and so on, which are its levels of rank 0, 1 and so on.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from gpupro.core.devices import in_tiles


class DeviceRows(NamedTuple):
    """Compressed rows whose offsets are on the device too, so that it can look rows up itself."""

    offsets: Tensor  # [rows + 1], int64
    targets: Tensor  # [entries], int32
    benefits: Tensor  # [entries], or 0-d for one benefit that serves every entry
    width: int
    longest: int  # no row has more entries


Matrix = Tensor | DeviceRows  # the negative entries of a dense one stand for zero


class SetOperators:
    tile: int

    def distinct_sets(self, sets: Tensor, n: int) -> tuple[Tensor, Tensor]:
        """A copy in which an item that stands earlier in its set has become padding.

        `sets` is not empty, and not checked yet. So this also returns its lowest and its highest
        entry and the copy's lowest, as one tensor.
        """
        in_order, places = sets.sort(dim=1, stable=True)
        is_repeat = torch.zeros_like(sets, dtype=torch.bool)
        is_repeat.scatter_(1, places[:, 1:], in_order[:, 1:] == in_order[:, :-1])
        distinct = sets.masked_fill(is_repeat, -1)
        return distinct, torch.stack([*sets.aminmax(), distinct.amin()])

    def set_values(self, matrix: Matrix, sets: Tensor) -> Tensor:
        """The sum of each set's best benefits: [sets]."""
        values = sets.new_empty(len(sets), dtype=torch.float64)

        def fill(part: slice) -> None:
            levels = values.new_zeros(len(sets[part]), 1, width_of(matrix))
            self._raise(matrix, sets[part], levels)
            values[part] = levels.sum((1, 2))

        in_tiles(len(sets), self.tile // max(1, width_of(matrix)), fill)
        return values

    def set_gains(
        self,
        matrix: Matrix,
        sets: Tensor,
        candidates: Tensor | None,
        depth: int,
        levels: Tensor | None = None,
    ) -> Tensor:
        """What each of `candidates` [sets, c] has above its set's levels: [sets, c, depth].

        Without candidates, it is what each member has above the levels of those before it.
        If there are `levels` [sets, depth, targets], the sets start from them and raise them.
        """
        scored = sets if candidates is None else candidates
        gains = sets.new_empty(*scored.shape, depth, dtype=torch.float64)

        def fill(part: slice) -> None:
            members, shape = sets[part], (depth, width_of(matrix))
            # A part that runs out of memory starts again, so it must not have changed `levels`.
            own = gains.new_zeros(len(members), *shape) if levels is None else levels[part].clone()
            if candidates is None:
                for place in range(sets.shape[1]):
                    member = members[:, place : place + 1]
                    gains[part, place] = self._above(matrix, member, own)[:, 0]
                    self._raise(matrix, member, own)
            else:
                self._raise(matrix, members, own)
                for some in self._columns(matrix, candidates[part], depth):
                    gains[part, some] = self._above(matrix, candidates[part, some], own)
            if levels is not None:
                levels[part] = own

        in_tiles(len(sets), self.tile // max(1, depth * width_of(matrix)), fill)
        return gains

    def greedy_removals(self, matrix: Matrix, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
        """The places that `remove_greedily` empties, and the values that are left."""
        places, rest = remove_greedily(
            sets, tau, lambda rest: self.set_gains(matrix, rest, rest, depth=2)[..., 1]
        )
        return places, self.set_values(matrix, rest)

    def _raise(self, matrix: Matrix, sets: Tensor, levels: Tensor) -> None:
        depth = levels.shape[1]
        if depth == 1:
            for some in self._columns(matrix, sets, depth):
                targets, benefits = padded_rows(matrix, sets[:, some])
                levels[:, 0].scatter_reduce_(1, targets.flatten(1), benefits.flatten(1), "amax")
            return
        for member in sets.split(1, dim=1) if sets.numel() else ():
            targets, benefits = padded_rows(matrix, member)
            targets = targets.expand(-1, depth, -1)
            # Each rank is offered the new benefit, or the one that this pushes down from above.
            pushed_down = levels[:, :-1].gather(2, targets[:, :-1]).minimum(benefits)
            levels.scatter_reduce_(2, targets, torch.cat([benefits, pushed_down], 1), "amax")

    def _above(self, matrix: Matrix, items: Tensor, levels: Tensor) -> Tensor:
        targets, benefits = padded_rows(matrix, items)
        (count, depth, _), shape = levels.shape, targets.shape[1:]
        reached = levels.gather(2, targets.flatten(1)[:, None].expand(-1, depth, -1))
        excess = benefits[:, None] - reached.view(count, depth, *shape)
        return excess.clamp_(min=0).sum(3).transpose(1, 2)

    def _columns(self, matrix: Matrix, items: Tensor, depth: int) -> list[slice]:
        return slices_of(items.shape[1], self.tile // max(1, len(items) * depth * longest(matrix)))


def remove_greedily(
    sets: Tensor, tau: int, harm: Callable[[Tensor], Tensor]
) -> tuple[Tensor, Tensor]:
    """Remove each set's member of highest `harm(sets)`, tau times. Ties go to the earliest.

    Returns the emptied places [sets, tau], with -1 once a set has run out, and the sets after that.
    """
    places = sets.new_empty(len(sets), tau)
    for turn in range(tau):
        place = harm(sets).masked_fill(sets < 0, -torch.inf).argmax(1, keepdim=True)
        places[:, turn] = place.masked_fill(sets.gather(1, place) < 0, -1)[:, 0]
        sets = sets.scatter(1, place, -1)
    return places, sets


def items_at(sets: Tensor, places: Tensor) -> Tensor:
    """The items in `places` [sets, count], where -1 stays."""
    return sets.gather(1, places.clamp(min=0)).masked_fill_(places < 0, -1)


def padded_rows(matrix: Matrix, items: Tensor) -> tuple[Tensor, Tensor]:
    """The int64 targets and float64 benefits of `items` [...], in rows that zeros pad."""
    rows, is_item = items.clamp(min=0), items[..., None] >= 0
    if isinstance(matrix, Tensor):
        benefits = matrix[rows].double().clamp_(min=0).mul_(is_item)
        return torch.arange(matrix.shape[1], device=items.device).expand_as(benefits), benefits
    starts, stops = matrix.offsets[rows][..., None], matrix.offsets[rows + 1][..., None]
    # To pad only to the longest of these rows, a GPU would have to be waited for.
    length = int((stops - starts).max()) if items.is_cpu and items.numel() else matrix.longest
    entries = starts + torch.arange(length, device=items.device)
    is_entry = is_item & (entries < stops)
    entries *= is_entry
    benefits = matrix.benefits if matrix.benefits.ndim == 0 else matrix.benefits[entries]
    return matrix.targets[entries].long(), benefits.double() * is_entry


def width_of(matrix: Matrix) -> int:
    return matrix.shape[1] if isinstance(matrix, Tensor) else matrix.width


def longest(matrix: Matrix) -> int:
    return matrix.shape[1] if isinstance(matrix, Tensor) else matrix.longest


def slices_of(count: int, step: int) -> list[slice]:
    """range(count) in slices of `step`, or of 1 if that is less."""
    step = max(1, step)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
