"""The settings of the searches for a selection's worst case."""

from dataclasses import dataclass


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
