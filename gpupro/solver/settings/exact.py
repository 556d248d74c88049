"""The settings of the exact searches."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class ExactSettings:
    # The search holds a dense table of the items that are still in question.
    most_items: int = 2_000
    most_cells: int = 2_000_000
    # Without a time limit, the search's bound is noted after this share of its work, and then each
    # time that the work has doubled. Its pace is the mean fall since so many looks ago.
    first_look: float = 0.005
    looks_back: int = 2
    # It goes on if it would finish at this many times that pace, since the last nodes go quickly.
    optimism: float = 2.0
    # It also goes on if it will likely lower the bound by this share of the scale.
    worthwhile: float = 0.01
    # With a removal, a search over items among fewer selections than this may finish unforeseen.
    hopeful_selections: float = 1e14
    # It gets all its work from this relative gap on, and at least this share under a narrower one.
    gap_worth_waiting: float = 0.12
    least_waiting: float = 0.07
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


@dataclass(frozen=True)
class ClusterSettings:
    # The most differences that are summed to compare rows. With more, some targets are left out.
    most_compared: float = 2e8
    # The work of one turn, and the tasks into which it is divided for the threads.
    work_a_turn: float = 3e7
    tasks: int = 16
    # So many open nodes of highest bound are kept apart from the rest.
    nodes_near_the_top: int = 5_000


class ClusterNodeSettings(NamedTuple):
    """For the bound at one node of clusters. It is a tuple, because compiled code reads it."""

    # The patterns of removals that are tried, the worst first, and the updates for each.
    patterns: int = 4
    updates: int = 12
    # Thresholds start this share of the way from a target's best typical item to its second best.
    first_fall: float = 0.3
    # As in `NodeSettings`.
    overshoot: float = 1.5
    momentum: float = 0.3
    slowing: float = 0.5
