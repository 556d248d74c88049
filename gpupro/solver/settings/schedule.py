"""How much work a search gets, and how it is divided among the steps."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Allowance:
    """What a stage of the search may take."""

    of_time_left: float  # a share, which counts only under a time limit
    of_work: float  # a share of the job's work


@dataclass(frozen=True)
class ScheduleSettings:
    # The most that a job with a matrix and a small tau may take without a time limit.
    work: float = 10e9
    # Attacks take longer with k and tau. From this product on, the work grows in proportion.
    large_k_times_tau: int = 10_000
    # It grows at most this many times, which keeps the largest jobs under a minute.
    most_growth: float = 5
    # From this k on, the work shrinks in proportion where greedy's picks lose less than the heavy
    # share of the scale, but not under the least share of `work`.
    large_k: int = 300
    heavy_loss: float = 0.5
    least_share: float = 0.3
    # If they lose less than this, PRo and OSU are left out, whose buckets would cost more.
    slight_loss: float = 0.1
    # An objective that is not compiled answers more slowly, so it gets this many times the work.
    uncompiled_growth: float = 3
    # Under a time limit the steps repeat in rounds, each with this many times the work.
    growth_a_round: int = 2

    # PRo and OSU must leave most of a short time limit to the steps that do better.
    published_starts: Allowance = Allowance(0.4, math.inf)
    # A first proof of what the best selection keeps, which the next steps measure their gap from.
    first_attack: Allowance = Allowance(0.1, 0.025)
    no_loss: Allowance = Allowance(0.4, 0.5)
    bound: Allowance = Allowance(0.3, 0.12)
    mixture_bound: Allowance = Allowance(0.4, 0.4)
    further_starts: Allowance = Allowance(0.2, 0.04)
    swaps: Allowance = Allowance(0.6, 0.2)
    trades: Allowance = Allowance(0.15, 0.04)
    relaxations: Allowance = Allowance(0.5, 1)
    annealing: Allowance = Allowance(0.3, 0.3)
    short_annealing: Allowance = Allowance(0.2, 0.4)
    every_swap: Allowance = Allowance(0.6, 0.3)
    # The attack that a selection must withstand when the swaps offer it.
    record_attack: Allowance = Allowance(0.1, 0.01)
    # It stops as soon as it has a proof, so it can be given the most.
    exact_search: Allowance = Allowance(0.8, 0.55)
    early_exact_search: Allowance = Allowance(0.1, 0.02)
    last_swaps: Allowance = Allowance(0.6, 0.2)
    last_attack: Allowance = Allowance(1, 0.1)
    # `certify` only attacks the picks that it is given, and then lowers the bound.
    judged_attack: Allowance = Allowance(0.6, 1)
    judged_bound: Allowance = Allowance(0.5, 0.4)
    judged_search: Allowance = Allowance(1, 0.1)

    # With discs, the relaxations get only this share of their allowance, since swaps earn more.
    share_for_relaxing_discs: float = 0.3
    # Breaking ties may add this share to the search's work, and is left as much of a time limit.
    share_for_ties: float = 0.05
    # However quick the search was, it may take this much, which finishes it on small problems.
    least_work_for_ties: float = 2e8

    # A step reads the rows of all items if the matrix has at most so many cells.
    most_cells_read: int = 50_000_000
    # Among so few items, a short exact search may well end the job, and comes before the swaps.
    # Where it does, a first run need not compile the swaps and the annealing.
    few_items: int = 128
    # The selections that are kept, in case a further attack refutes the best.
    most_selections: int = 5
    # An attack on the best selection takes this share of its effort, and leaves the rest for the
    # selection that may then be the best.
    share_for_best: float = 0.7

    # The work of `upper_bound`, and of an attack whose proof is welcome but not demanded.
    bound_work: float = 4e9
    attack_work: float = 10e9
    # Before `fewest` tries more items than this, it pays to ask whether all of them would do.
    many_items: int = 200
    # That question gets this share of the time left, since even a hurried attack may answer it.
    share_for_all_items: float = 0.1
    # The share of its time left that `fewest` gives to ruling out one size.
    share_for_ruling_out: float = 0.5
    # If the goal cannot be met, it finds out to within this gap how much can be kept.
    gap_for_refusal: float = 0.01
    # However short its time limit, `fewest` looks this long for a first selection that will do.
    least_seconds: float = 1.0


@dataclass(frozen=True)
class CoverSettings:
    """For the integer program of a full cover."""

    # Larger problems are left to the search: by the work of reading the matrix, and by the entries
    # of the program.
    most_work_to_read: float = 1e8
    most_entries: int = 1_000_000
    # Its share of the time left. The search goes on from its best selection and its bound.
    share_of_time: float = 0.7
    # Without a time limit, a program gets so many nodes divided by its entries, and none is
    # started afresh once all together have had so many entries.
    nodes_times_entries: float = 2e7
    most_entries_solved: int = 1_000_000
    # After each program: the most work to find hazards that leave a target with nothing, how many
    # such attacks are compared for one target, and how many of the hardest become rows.
    work_for_cuts: float = 2e9
    attacks_a_target: int = 100
    cuts_a_target: int = 2
    # Rows are compared in pairs if that takes at most so many multiplications.
    most_products: float = 5e7
