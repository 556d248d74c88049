"""The settings of the exact searches."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class ExactSettings:
    # The search holds a dense table of the items that are still in question.
    most_items: int = 2_000
    most_cells: int = 2_000_000
    # With a removal, a search among more selections than this is unlikely to end soon.
    hopeful_selections: float = 1e14
    # Such a search gets only this share of the work, in which it may still lower the bound.
    hopeless_share: float = 0.01
    # The share of the memory budget in which open nodes keep thresholds of their own.
    memory_share: float = 0.25
    # Every threshold moves by at least this share of the mean stride.
    least_stride: float = 0.01
    # The updates of the thresholds at the root, whose bound every other node inherits.
    root_updates: int = 600
    # The work of one turn, after which the search goes on from the open node of highest bound.
    work_a_turn: float = 2e7

    # Without a matrix, every set is tried if there are at most so many. That allows 16 items.
    most_sets: int = 70_000
    # The sets that are evaluated between two looks at the clock.
    sets_at_once: int = 200


class NodeSettings(NamedTuple):
    """For the bound at one node. It is a tuple, because compiled code reads it."""

    # The updates from each starting point. With nothing lost the bound is tight, so more pay.
    updates_without_losses: int = 40
    updates_with_losses: int = 6
    # Thresholds also start from the state after up to this many removals fewer than the most.
    fewer_removals: int = 2
    # The first update goes this many times as far as would reach the value to beat.
    overshoot: float = 1.5
    # The weight of earlier slopes in an update.
    momentum: float = 0.7
    # The pace is multiplied by `slowing` once more than `patience` updates have not paid. A long
    # run is patient for one more update in each `updates_a_patience`.
    slowing: float = 0.7
    patience: int = 2
    updates_a_patience: int = 40
    # At a lower pace the updates stop.
    least_pace: float = 0.003
    # How often the bound uses an item is a mean over about so many updates.
    usage_window: int = 20
