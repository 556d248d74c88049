"""Greedy picks that stay on a GPU. The host reads them back once a round, and does nothing else.

A round bounds every gain, and takes the rows of the items with the highest bounds. It picks among
those for as long as their best gain beats the highest bound outside. Only a wait would tell when
that ends, so the turns after it are made too, and change nothing.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import to_device, to_host
from gpupro.matrix.base import Storage
from gpupro.ops.cpu.picks import Picks

# On a longer run each fetch of rows yields many picks, which the host makes sooner than a GPU.
_MOST_PICKS = 128
# A round has so many turns, and as many more as the last one had picks.
_SPARE_TURNS = 8
# Behind a screen rows must be computed, so a round takes only so many for each turn.
_ROWS_A_TURN = 24
# Fewer rows would seldom yield more than one pick.
_FEWEST_ROWS = 16


def suits_the_device(storage: Storage, count: int) -> bool:
    """For `count` picks. A pass over a matrix that is not stored would be too dear for a round."""
    is_stored = storage.layout in ("sparse", "dense")
    has_room = _FEWEST_ROWS * storage.longest <= storage.sizes.tile
    return storage.device.type != "cpu" and is_stored and has_room and count <= _MOST_PICKS


def greedy_rounds(
    storage: Storage, levels: Tensor, known: np.ndarray, are_fresh: bool, count: int
) -> Iterator[tuple[Picks, int]]:
    """`count` picks that raise `levels`. Yields each round's, and how many gains it computed.

    `known` bounds the gain of every item, and is -inf for those that may not be picked.
    """
    bounds = to_device(known, storage.device).floor()  # gains are whole numbers
    most = min(storage.sizes.batch, storage.sizes.tile // max(1, storage.longest), storage.n)
    turns, passed_over = _SPARE_TURNS, 0
    while count:
        turns = min(turns, count)
        size = most if storage.has_exact_bounds else min(most, _ROWS_A_TURN * turns + passed_over)
        if not are_fresh:
            bounds = bounds.minimum(storage.bounds(levels[None])[0].floor())
        items, gains = to_host(_round(storage, levels, bounds, size, turns))
        made = int(np.count_nonzero(items >= 0))
        evaluations = turns * size + (0 if are_fresh else storage.n)
        yield Picks(items[:made].astype(np.int64), gains[:made]), evaluations
        count, turns, are_fresh = count - made, made + _SPARE_TURNS, made == 0
        passed_over = 0 if made else passed_over + size


def _round(storage: Storage, levels: Tensor, bounds: Tensor, size: int, turns: int) -> Tensor:
    """Each turn's item, or -1, and its gain: [2, turns]. It keeps `levels` and `bounds` true."""
    highest, ranked = bounds.sort(descending=True, stable=True)
    items = ranked[:size].sort().values
    # What each must gain to beat the best item outside, where ties go to the lowest index.
    needed = levels.new_zeros(len(items))
    if len(bounds) > size:
        needed = (highest[size] + (items > ranked[size])).clamp_(min=0)
    targets, benefits = storage.padded_rows(items)
    is_dense = targets.stride(0) == 0
    own, outcomes = bounds[items], []
    for _ in range(turns):
        if is_dense:
            gains = storage.operators.dense_gains(benefits, None, levels[None])[0]
        else:
            gains = levels[targets].neg_().add_(benefits).clamp_(min=0).sum(1)
        own = own.minimum(gains)
        gain, place = own.max(0, keepdim=True)
        wins = gain >= needed[place]
        levels.scatter_reduce_(0, targets[place][0], benefits[place][0] * wins, "amax")
        own.scatter_(0, place, gain.masked_fill(wins, -torch.inf))
        outcomes.append((place, wins, gain))
    bounds[items] = own
    places, have_won, gains = map(torch.cat, zip(*outcomes, strict=True))
    return torch.stack([items[places].masked_fill_(~have_won, -1).double(), gains])
