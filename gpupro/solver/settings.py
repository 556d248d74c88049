"""Every tuning number of the solver, each with its meaning.

No setting can make a proof false. They only decide where the work goes. Their values were chosen on
the jobs of docs/benchmarks.md. Work is counted as in `core/costs.py`, so 1e9 is about a second.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, NamedTuple, Self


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
class StartSettings:
    # The chances of failure that the expecting greedy tries. They lie closer together near 1,
    # where a small change doubles the number of backups that a target gets.
    chances: tuple[float, ...] = (0.05, 0.15, 0.3, 0.5, 0.7, 0.8, 0.87, 0.93)
    # The shares of tau that it tries as the number of picks that fail for sure.
    sure_to_fail_shares: tuple[float, ...] = (0.1, 0.25, 0.5, 0.75, 1.0)
    # It gives up on a list of options after so many in a row that are no better than the best.
    patience: int = 2
    # A target forgets a member once the chance that all its better ones fail is under this.
    negligible_chance: float = 0.002
    # The most members that a target remembers, whatever that chance.
    deepest: int = 32
    # Benefits are left out that rank this far below the worst that an attack can leave a target.
    spare_depth: int = 4

    # The most caps that the capped greedy tries.
    most_caps: int = 12
    # Caps change by powers of two. These are the exponents of the changes.
    first_change: float = 0.25
    finest_change: float = 0.125
    coarse_change: float = 1.0
    # From this share of the scale behind the best start, only coarse changes can catch up.
    far_behind: float = 0.15
    # If it spends less than this share of the money, the places ran out first.
    mostly_spent: float = 0.9
    # The cap is then raised in proportion, and also by half that, which may be enough.
    raises: tuple[float, ...] = (1, 0.5)


@dataclass(frozen=True)
class SwapSettings:
    # The moves in one neighbourhood: so many, and more for each member, up to the most. Far from
    # its centre, a neighbourhood no longer has the right candidates.
    fewest_moves: int = 10
    moves_a_member: int = 4
    most_moves: int = 100
    # The neighbourhoods in a row without progress, after which the swaps stop.
    patience: int = 2
    # A smaller share of the scale does not count as progress.
    progress: float = 2e-4
    # Swaps can gain no more than the open gap. Under this gap, their work shrinks in proportion.
    wide_gap: float = 0.02
    # They always get this share of their work.
    least_share: float = 0.4

    # If the last record was overrated, so many earlier ones are attacked, this far apart.
    earlier_records: int = 3
    record_spacing: int = 3
    # A record whose true loss is higher by this share was attacked too weakly.
    overrated: float = 0.003
    # How many such overlooked attacks are remembered. All later quick attacks start from them too.
    most_overlooked: int = 6
    # Once an attack has been overlooked, a record must withstand a search with this work.
    check_work: float = 2e7

    # The swaps that are attacked for one move.
    trials: int = 6
    # The attacks of the pool from which each is attacked.
    starts: int = 6
    # The attacks that a refuted swap adds to the pool.
    new_attacks: int = 3
    # How far above the worst attack another still counts, relative to the loss per removal. Each
    # restart takes the next of these, since no one of them suits all data.
    softnesses: tuple[float, ...] = (0.01, 0.1, 0.03)
    # The most moves for which a newcomer must stay, and for which one who left must stay out.
    longest_stay: int = 8
    longest_absence: int = 16
    # The moves without a record after which the search returns to the record.
    moves_before_restart: int = 12
    # The moves without a record after which it leaves the neighbourhood.
    moves_before_leaving: int = 40


@dataclass(frozen=True)
class NeighbourhoodSettings:
    # The attacks against which swaps are scored. Tables of a matrix are corrected cheaply, so
    # there the pool is larger if memory allows.
    small_pool: int = 6
    large_pool: int = 20
    # Candidates are the items that gain most after each of this many of the worst attacks.
    attacks_for_candidates: int = 2
    # How many candidates each such source gives, by engine. They differ in what a score costs.
    matrix_candidates: int = 300
    sum_candidates: int = 100

    # With a matrix: the members of one target that may leave before the floor overstates values.
    spare_depth: int = 3
    # The most bytes in the tables, which are also limited to half of the memory budget.
    most_table_bytes: int = 200_000_000
    # The candidates that the tables hold even if that takes more.
    fewest_matrix_candidates: int = 16
    # The rankings of recent selections that are kept, to derive the next one from.
    kept_rankings: int = 8
    # Waking a thread takes longer than fewer visits than this do.
    fewest_shared_visits: int = 200_000
    # Copying a table takes about as long as correcting it for this many rows.
    rows_like_a_copy: int = 2
    # The most entries that a search brings to the host. On more, it would hardly move.
    most_entries: int = 12_000_000

    # With sums: the entries that one table may read, unless that leaves too few candidates.
    entries_a_table: int = 500_000
    fewest_sum_candidates: int = 8


@dataclass(frozen=True)
class TradeSettings:
    # The costliest members, each of which is traded for cheaper items.
    costly_members: int = 4
    # The items of highest gain, for each of which members make room.
    newcomers: int = 6
    # The random trades in a row that do not pay, after which the trades stop.
    random_trades: int = 12
    # The most members that a random trade drops.
    most_dropped: int = 3


@dataclass(frozen=True)
class SaturateSettings:
    # They narrow the value that is sought to a thousandth of the first range.
    bisections: int = 10
    # The worst attacks that count for one pick.
    attacks_a_pick: int = 12
    # A job that would take more work, which is about ten minutes, is refused.
    most_work: float = 600e9
    # The work of the attack on a set that seems to keep enough.
    check_work: float = 1e9


@dataclass(frozen=True)
class RunSettings:
    """One kind of annealing run."""

    tries_a_swap: float  # for each pair of a member and a candidate
    first_temperature: float  # as a share of what a member typically adds
    cooling: float  # in each stage
    disturbed_share: float  # of the members, which are replaced at random before it starts
    # The runs stop once so many have ended at the best, or so many in a row have not beaten it.
    agreeing: int
    patience: int


@dataclass(frozen=True)
class AnnealingSettings:
    # A run keeps what every attack leaves. With more attacks, the tabu search does better.
    most_attacks: int = 1_500
    # With more attacks by hazards, it keeps the latest so many of each run's worst.
    attacks_remembered: int = 200
    # The most targets times members, which is what a run holds.
    most_ranked: int = 10_000_000
    # Benefits are left out that rank this far below the least that an attack leaves a target.
    spare_depth: int = 3
    # A result that keeps less than it seemed to, by this share of the scale, makes it list more.
    overrated: float = 1e-4
    # A member's near items, and the most multiplications for finding them.
    nearest: int = 40
    most_products: float = 2e7

    # Long runs forget most of their start, and cool about a hundredfold.
    long_runs: RunSettings = RunSettings(
        tries_a_swap=25,
        first_temperature=0.1,
        cooling=0.91,
        disturbed_share=0,
        agreeing=3,
        patience=6,
    )
    # Short runs keep most of theirs, so it says little if they agree. They get several times as
    # often out of a good selection that is not the best.
    short_runs: RunSettings = RunSettings(
        tries_a_swap=6,
        first_temperature=0.03,
        cooling=0.95,
        disturbed_share=0.3,
        agreeing=30,
        patience=40,
    )
    # They follow if the exact search leaves a wider gap than this.
    gap_for_short_runs: float = 0.03
    stages: int = 50
    fewest_tries: int = 50_000
    # Where the tabu search is the main one, annealing is added if a run takes only this work.
    quick_run: float = 4e7

    # With this share of its tries, a run makes the other searches by swaps needless.
    thorough_share: float = 0.2

    # It can gain no more than the open gap. Under this share of the scale, its work shrinks in
    # proportion, and under the next it does not run.
    wide_gap: float = 0.02
    least_gap: float = 0.001

    # Runs go side by side. Their number is fixed, so that threads change no result.
    runs_at_once: int = 2
    # No run takes more than its share of the work among so many.
    fewest_runs: int = 4


class MoveSettings(NamedTuple):
    """For the moves of an annealing run. It is a tuple, because compiled code reads it."""

    # The share of tries that take any item, and not a near one.
    far_share: float = 0.4
    # The items that are tried in one place, which share the filters.
    tries_a_visit: int = 24
    most_filters: int = 6


@dataclass(frozen=True)
class EverySwapSettings:
    # The known attacks that an item must pass before it is attacked itself.
    most_attacks: int = 30
    # A smaller relative gain may be rounding.
    least_gain: float = 1e-13
    # If the work allows fewer turns through all places, only some items are tried, down to so few.
    fewest_turns: int = 3
    fewest_candidates: int = 16
    # With a matrix, its work shrinks with the relative gap under this, down to the least share.
    wide_gap: float = 0.05
    least_share: float = 0.1
    # The most members that a new start replaces, and the starts in a row that may fail to pay.
    most_disturbed: int = 3
    patience: int = 30


@dataclass(frozen=True)
class NoLossSettings:
    """For the swaps from thresholds, at tau = 0."""

    rounds: int = 25
    updates_a_round: int = 30
    # The rates fall evenly between these, as shares of a target's stride.
    first_rate: float = 0.2
    last_rate: float = 0.003
    # How much of an item's earlier use counts after each update.
    usage_memory: float = 0.97
    # The rows keep the benefits above those of some rank of a good selection. That rank is as deep
    # as so many entries allow, within these limits.
    entries: int = 1_000_000
    least_rank: int = 2
    most_rank: int = 8


@dataclass(frozen=True)
class Settings:
    schedule: ScheduleSettings = field(default_factory=ScheduleSettings)
    starts: StartSettings = field(default_factory=StartSettings)
    swaps: SwapSettings = field(default_factory=SwapSettings)
    neighbourhoods: NeighbourhoodSettings = field(default_factory=NeighbourhoodSettings)
    trades: TradeSettings = field(default_factory=TradeSettings)
    annealing: AnnealingSettings = field(default_factory=AnnealingSettings)
    moves: MoveSettings = field(default_factory=MoveSettings)
    every_swap: EverySwapSettings = field(default_factory=EverySwapSettings)
    no_loss: NoLossSettings = field(default_factory=NoLossSettings)
    saturate: SaturateSettings = field(default_factory=SaturateSettings)
    skipped_steps: frozenset[str] = frozenset()  # by name

    def changed(self, **groups: dict[str, Any]) -> Self:
        """A copy with some numbers changed.

        >>> Settings().changed(schedule={"work": 1e8}).schedule.work
        100000000.0
        """
        changed = {}
        for name, numbers in groups.items():
            group: Any = getattr(self, name)
            if is_dataclass(type(group)):
                changed[name] = replace(group, **numbers)
            else:
                changed[name] = group._replace(**numbers)
        return replace(self, **changed)

    def without(self, *steps: str) -> Self:
        """A copy that skips the steps with these names."""
        return replace(self, skipped_steps=self.skipped_steps | set(steps))


_DEFAULTS = Settings()
_current = ContextVar("settings", default=_DEFAULTS)


def current_settings() -> Settings:
    return _current.get()


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    """Problems that this thread makes inside get `settings`. It is for tests and benchmarks."""
    token = _current.set(settings)
    try:
        yield
    finally:
        _current.reset(token)
