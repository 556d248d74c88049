"""The settings of the search for a low upper bound."""

from dataclasses import dataclass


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
