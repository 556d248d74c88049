"""The settings of the attacks, the bounds and the exact searches."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class AttackSettings:
    # A further search starts from so many of the attacks known, and as many hints.
    known_starts: int = 4
    # Without a matrix, improving a start is slow, so only this many are used.
    slow_starts: int = 3

    # With a matrix: the most entries in the loss sets, until a search has used those up.
    most_entries: int = 3_000_000
    # If there would be more, the sets are shortened to so many different sizes.
    sizes_when_shortened: int = 12
    # The heaviest loss sets are starts too: so many in a full attack, and in a quick one.
    set_starts: int = 6
    quick_set_starts: int = 3
    # From this many removals on, a quick attack also starts from the highest shares.
    fewest_for_shares: int = 5
    # Those are tuned for a few rounds, and one more for every few removals, up to the most.
    fewest_share_rounds: int = 4
    removals_a_share_round: int = 4
    most_share_rounds: int = 24
    # An attack that lacks more members than this takes several in one round.
    filled_singly: int = 8

    # For any function: up to so many attacks are simply all tried.
    few_attacks: int = 1_000
    # With hazards, a quick attack tries them all if that takes no more than this work.
    quick_hazard_work: float = 2e7
    # It looks at the clock after this much, so a shorter list is tried however late it is.
    work_between_looks: float = 2e8
    # Annealing and the bound dodge any disc that they are not told of. So they are told of all
    # discs among at most so many candidates, and among fewer if the discs would be more than this.
    items_for_discs: int = 600
    most_discs: int = 2_500
    # Where annealing gets only a sample of the items anyway, more tries pay better than more discs.
    most_discs_in_a_sample: int = 600
    # Even a quick attack tries so many for each member, as a local search would cost as much.
    attacks_a_member: int = 8
    # The most orders of the members by which one node is bounded.
    orders: int = 5
    # The sets that are evaluated between two looks at the clock.
    sets_at_once: int = 20
    # So few sets, or any number of sets from so few members, are evaluated however late it is.
    few_sets: int = 8
    few_members: int = 20
    # In a sum of objectives, each term's own worst case gets this share, up to this work.
    share_a_term: float = 0.2
    work_a_term: float = 2e8


@dataclass(frozen=True)
class AttackTreeSettings:
    """For the branch and bound on loss sets."""

    # The most turns in which a node splits the sets among members, and the rounds in each.
    member_turns: int = 60
    rounds_a_turn: int = 4
    # At the root, the shares of this turn are already good enough to suggest an attack.
    suggesting_turn: int = 3
    # With r removals to go, turns go on while a proof seems 1 + r * r / this many turns away.
    # Branching achieves little at a large r, so slow progress is then still best.
    patience_divisor: float = 100

    # The most pairs in the loss sets of one node. Larger sets pair only members close in rank.
    most_pairs: int = 4_000_000
    # More members than this would need tables of pairs that are too slow and too large.
    most_paired: int = 1_200
    # With more removals to go than this, pairs are skipped for a while once they have not helped.
    always_paired: int = 12
    # They are tried again once this share of the removals is left, as numerator and denominator.
    retry_pairs_at: tuple[int, int] = (2, 3)
    pair_rounds: int = 60
    # A node branches if, at the pace of its last few rounds, a proof is more rounds away than this.
    pace_window: int = 3
    pair_patience: int = 6
    # How strongly one round shrinks a pair's proportion.
    pair_rate: float = 2.0
    # How sharply it tells the members that the bound counts from the others.
    sharpness: float = 6.0

    # Dropping useless members rebuilds the sets, so it waits until this share of them is useless.
    worth_dropping: float = 0.2


@dataclass(frozen=True)
class BoundSettings:
    # Each round updates the bound on a few leading items, and then checks it on all items.
    rounds: int = 8
    # A descent goes on only if it may still close this share of the gap.
    worthwhile: float = 0.01
    # A gap counts as at most this share of the scale, since later selections will narrow it.
    wide_gap: float = 0.02
    # So many of greedy's last picks are evaluated alone, to find a weak item for `scale`.
    weak_items: int = 4
    # Items have near copies if a member's third nearest is within this share of the mean difference
    # between members. That is judged on so many members and leaders.
    copies: int = 3
    near_share: float = 0.3
    compared_members: int = 12
    compared_items: int = 1_000
    # The numbers of a target's best members by which removals at random are bounded. The least
    # that can express them is taken, because each adds a set of thresholds.
    depths: tuple[int, ...] = (3, 4, 5)
    # Besides all removals and none, the adversary tries aiming tau over each of these divisors,
    # from the tau that stands beside it.
    aim_divisors: tuple[tuple[int, int], ...] = ((2, 0), (6, 12))
    # The descents whose first thresholds are checked on all items, which finds the first leaders.
    checked_at_start: int = 2
    # `Expected` gets a layer for each rank that is needed with this chance, up to the most.
    negligible_chance: float = 1e-4
    most_layers: int = 12
    # Without a matrix or sums, so many beginnings of a good selection serve as the set A.
    prefixes: int = 8


@dataclass(frozen=True)
class ThresholdSettings:
    updates_a_round: int = 60
    # The items that a round works on beyond those of a selection, for each check so far.
    spare_items: int = 100
    # The length of the first updates, as a share of a target's stride.
    first_rate: float = 0.2
    # The rate is multiplied by this in each round.
    cooling: float = 0.58
    # A stride mixes a target's own gap between benefits with the mean gap, by these weights. Its
    # own gap alone may be zero.
    own_gap_weight: float = 0.3
    mean_gap_weight: float = 0.7
    # In a round, a threshold may fall by this many first updates. Benefits under that are left out.
    farthest_fall: float = 15
    # The weight of earlier slopes in an update, which damps its zigzag.
    momentum: float = 0.9
    # A slope counts as at most this, so that one crowded target cannot overshoot.
    steepest: float = 8.0
    # After one round, its progress is guessed to be this share of the scale.
    first_progress: float = 0.005
    # All later rounds together likely gain at most this many times what the last one did.
    progress_to_come: float = 3
    # A descent is judged by the gap only after so many rounds.
    rounds_before_judging: int = 2


@dataclass(frozen=True)
class TangentSettings:
    updates_a_round: int = 40
    # The items that a round works on beyond those of a selection, for each check so far.
    spare_items: int = 200
    # The most entries in their rows, unless `fewest_selections` times k items alone have more.
    most_entries: int = 1_000_000
    fewest_selections: int = 2
    # Update number u moves 2 / (u + delay) of the way. The delay trusts the starting point.
    delay: int = 6


@dataclass(frozen=True)
class CaseSettings:
    """For the bound under constraints, which `bounds/priced.py` divides into cases."""

    # The items that are put in order of their gains, besides those aimed at.
    ranked: int = 300
    # A sweep sets each row's price once. Many settle the prices, and few follow a small change.
    sweeps: int = 30
    few_sweeps: int = 2
    # The most cases that get prices of their own.
    most_priced: int = 24
    # A case that overstates the bound by less than this share of its gains gets no prices.
    close_enough: float = 6e-4
    # Prices do not suit a case whose number is this many times their own case's.
    far_ratio: float = 1.5
    # While thresholds move, neighbouring cases share prices: so many ranges of cases for each
    # doubling of the case's number.
    ranges_a_doubling: float = 1.5
    # The cases that are priced in one update, and for each range in the first update.
    priced_an_update: int = 2

    # Under a budget, each case then gets thresholds of its own, in at most so many rounds in all.
    most_rounds: int = 24
    rounds_a_case: int = 5
    updates_a_round: int = 30
    # Late cases choose among many items that are much alike, so they work on more spare ones.
    spare_items: int = 400
    # A new case takes over this many lists of leaders from the case that it starts from.
    inherited_lists: int = 2
    # Thresholds are far from the best for a case that they bound worse by this share of the scale.
    far_thresholds: float = 0.005


@dataclass(frozen=True)
class MixtureSettings:
    """For the bound on `WorstOf` and on hazards."""

    # Weights settle more slowly than thresholds alone, and new outcomes take more rounds still.
    rounds: int = 12
    rounds_with_new_outcomes: int = 24
    # Once all outcomes are known, it stops if so many rounds gain under this share of the scale.
    rounds_judged: int = 3
    least_progress: float = 5e-4
    # The rates fall evenly between these.
    first_rate: float = 0.2
    last_rate: float = 0.005
    # In each update, the value to be ruled out moves this share of the way to the bound.
    goal_rate: float = 0.2
    # After a round, halving finds the lowest value that is ruled out, by this relative margin.
    bisections: int = 30
    margin: float = 1e-10
    # A weight changes by this many times the rate, for a surplus of one standard deviation.
    weight_rate: float = 0.5
    momentum: float = 0.8
    steepest: float = 3.0
    # No weight falls under this, so that each can recover soon.
    least_weight: float = 1e-4

    # The outcomes at the start, those added after each round, and the most at any time.
    first_outcomes: int = 20
    new_outcomes: int = 4
    most_outcomes: int = 40
    # A new outcome starts with this share of the mean weight.
    new_weight: float = 0.1
    # An outcome is like another if that takes this share of what it takes.
    alike_share: float = 0.7
    # In looking for outcomes: the items ranked for each target, the hazards that are tried, and the
    # combinations that are extended by one more hazard.
    ranking_depth: int = 64
    most_hazards: int = 1_000
    beam_width: int = 4
    # Discs are also tried among the items that the bound counts most often, so many of them.
    counted_for_discs: int = 200
    # Discs far outnumber the items, so a search against them gets this many times the work.
    disc_work: float = 1.5

    # A relaxation leaves out the terms with less than this share of the weight.
    least_term_weight: float = 0.03
    # With hazards, it is solved only if the mixture leaves a wider relative gap than this.
    gap_for_relaxing: float = 0.1
    # Under this relative gap, no second relaxation is solved.
    narrow_gap: float = 0.02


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
