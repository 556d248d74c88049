"""The steps of `select`: starts, a bound, swaps, an exact search, and a last attack."""

import itertools
import math

import numpy as np

from gpupro._display import format_value
from gpupro._progress import Advance
from gpupro._results import Selection
from gpupro.adversaries.attacks import attack_of, without_proof
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engines.general.exhaustive import best_of_all
from gpupro.solver.engines.matrix.exact.by_items import ExactSearch
from gpupro.solver.engines.matrix.swaps.neighbourhood import MatrixNeighbourhood
from gpupro.solver.engines.sums.neighbourhood import SumNeighbourhood
from gpupro.solver.entries import Entries
from gpupro.solver.premises import broken_premise
from gpupro.solver.problem import Problem
from gpupro.solver.steps.starts import published, try_capped_gains, try_expecting_failures
from gpupro.solver.steps.trades import TradeSearch
from gpupro.solver.swaps.neighbourhood import GeneralNeighbourhood, Neighbourhood
from gpupro.solver.swaps.tabu import SwapSearch

WORK = 10e9  # the most that a job with a matrix and a small tau may take without a time limit

# The shares of that work which each step may take.
_BOUND, _STARTS, _SWAPS, _PROOF, _EXACT, _HOPELESS_EXACT = 0.12, 0.04, 0.2, 0.1, 0.55, 0.01

_FEW_ITEMS = 20  # among so few, an exact search is quicker than swaps
_MOVES = 100  # in one neighbourhood
_WORTHWHILE = 2e-4  # a smaller relative gain does not count as progress
_WORTHWHILE_UNDER_BUDGETS = 2e-3  # where each turn also makes trades, and so costs more
_OVERRATED = 0.003  # a record whose true loss is higher by this share was attacked too weakly
_WIDE_GAP, _LEAST_WORTH = 0.02, 0.4
_PATIENCE = 2  # neighbourhoods without progress before the swaps stop


class Solver:
    """It stops early at a certified ratio of 1 - `gap`, or once it is proved whether a selection
    can keep `goal`, in the user's units."""

    def __init__(
        self,
        problem: Problem,
        tau: int,
        seed: int,
        time_limit: float | None,
        gap: float = 0.0,
        goal: float | None = None,
    ) -> None:
        self.problem, self.oracle, self.tau, self.gap, self.goal = (
            problem,
            problem.oracle,
            tau,
            gap,
            goal,
        )
        # Attacks take longer with k and tau, and any step takes longer if it is not compiled.
        is_general = problem.oracle.matrix is None and problem.oracle.sums is None
        self.work = WORK * (3 if is_general else min(5, max(1, problem.k * tau / 10_000)))
        self.effort = problem.oracle.effort(time_limit, self.work)
        self.entries, self.swaps = Entries(problem, tau), SwapSearch(problem, seed)
        self.trades = TradeSearch(problem, tau, seed)
        self.bounds: BoundSearch | None = None
        self.exact: ExactSearch | None = None
        self._exact_bound = math.inf
        self._most_entered = 0.0  # the exact search's own bound leaves out what it has entered
        self._advance = Advance(None)

    def solve(self, advance: Advance) -> None:
        self.effort.on_spend = self._advance = advance
        for members in published(self.problem, self.tau, self.effort):
            self._enter(members)
            if self.problem.k == 0:
                return
            self.bounds = self.bounds or BoundSearch(self.problem, self.tau, members)
            if self.effort.is_late or self.is_hopeless:
                return
        assert self.bounds is not None
        self.entries.attack_leader(self._part(0.1, _PROOF / 4))
        # With a time limit the steps repeat, each time with twice the work.
        for factor in (2**turn for turn in itertools.count()):
            kept = math.inf if self.effort.is_timed else self.entries.leader.worst.value
            self.bounds.tighten(self._part(0.3, _BOUND * factor), self._is_settled, factor, kept)
            self._add_starts(self.bounds, self._part(0.2, _STARTS * (factor == 1)))
            if len(self.problem.free) <= _FEW_ITEMS:
                self._search_exactly(self.bounds, factor)
            self._swap(self.bounds, self._part(0.6, _SWAPS * factor), _PATIENCE * factor)
            self._search_exactly(self.bounds, factor)
            # The last attack gets its share even if the steps before it took more than theirs.
            self.effort.work = max(self.effort.work, self.effort.spent + _PROOF * self.work)
            self.entries.attack_leader(self._part(1, _PROOF * factor))
            if self._is_settled() or not self.effort.is_timed or self.effort.is_late:
                return

    @property
    def has_result(self) -> bool:
        return self.bounds is not None

    @property
    def bound(self) -> float:
        return min(self.bounds.bound, self._exact_bound) if self.bounds else 0.0

    @property
    def is_hopeless(self) -> bool:
        """Whether it is proved that no selection keeps the goal."""
        goal = self.goal
        return goal is not None and self.oracle.reported_bound(self.bound, self.problem.k) < goal

    def result(self) -> Selection:
        problem, oracle, best = self.problem, self.oracle, self._best()
        flaw = broken_premise(oracle, problem.k)
        attack = without_proof(attack_of(problem.f, oracle, best.attacker, best.worst), flaw)
        bound = max(
            oracle.reported_bound(self.bound, problem.k) if problem.k else 0.0, attack.lower_bound
        )
        is_optimal = attack.proved and oracle.is_tight(self.bound, best.worst.lower_bound)
        if is_optimal and problem.k:
            bound = oracle.reported_bound(best.worst.value, problem.k)
            allowed = np.union1d(problem.include, np.flatnonzero(problem.is_free))
            is_optimal = not oracle.uncertainty(allowed, best.worst.value)
        certificate = {"attack": attack, "upper_bound": None if flaw else bound}
        return problem.selection(
            "select", best.members, best.attacker.total, **certificate, _is_optimum=is_optimal
        )

    def _best(self) -> Attacked:
        """The leader, unless another entry is proved to keep enough and the leader is not."""
        leader, safest = self.entries.leader, self.entries.safest
        return safest if not self._suffices(leader) and self._suffices(safest) else leader

    def _suffices(self, entry: Attacked) -> bool:
        oracle, kept = self.oracle, entry.worst.lower_bound
        wanted = (1 - self.gap) * oracle.reported_bound(self.bound, self.problem.k)
        wanted = wanted if self.goal is None else self.goal
        return oracle.is_tight(self.bound, kept) or oracle.reported(kept, 1) >= wanted

    def _is_settled(self) -> bool:
        """Whether all that was asked is proved. It also keeps the progress bar up to date."""
        kept = self.oracle.reported(self.entries.leader.worst.value, 1)
        bound = self.oracle.reported_bound(self.bound, self.problem.k)
        self._advance.show(f"keeps {format_value(kept)}, bound {format_value(bound)}")
        return self.is_hopeless or self._suffices(self.entries.safest)

    def _part(self, of_time_left: float, of_work: float) -> Effort:
        return self.effort.part(of_time_left if self.effort.is_timed else 1, of_work * self.work)

    def _enter(self, members: np.ndarray) -> float:
        """Enter a selection after a quick attack. Returns what it seems to keep."""
        return self.entries.add(members, self.effort.part(1, most=0)).worst.value

    def _add_starts(self, bounds: BoundSearch, effort: Effort) -> None:
        problem, matrix = self.problem, self.oracle.matrix
        if not len(bounds.proof.leaders) or self._is_settled() or self.effort.is_late:
            return
        self._enter(bounds.favourite())
        if problem.rules.budgets:
            try_capped_gains(problem, bounds, self._enter, self.entries.leader.worst.value, effort)
        if matrix is not None and (self.tau or problem.rules.budgets) and not effort.is_exhausted:
            try_expecting_failures(problem, matrix, self.tau, bounds, self._enter, effort)
        self.entries.attack_leader(self._part(0.1, _PROOF / 4))

    def _swap(self, bounds: BoundSearch, effort: Effort, patience: int) -> None:
        """Search near the leader, and move on to the next leader, until that stops paying."""
        centre, neighbourhood, stalled = None, None, 0
        moves = min(_MOVES, 10 + 4 * self.problem.k)
        worthwhile = _WORTHWHILE_UNDER_BUDGETS if self.problem.rules.budgets else _WORTHWHILE
        while stalled < patience and not (self._is_settled() or effort.is_exhausted):
            start = self.entries.leader
            if neighbourhood is None or start.members is not centre:
                centre, neighbourhood = start.members, self._neighbourhood(start, bounds, effort)
            records: list[Attacked] = []
            try:
                records.extend(self.swaps.records(neighbourhood, start, moves, effort))
            finally:  # also on Ctrl-C, so that the best so far is not lost
                self._verify(records)
            if not self.problem.rules.is_size_only:
                self._verify(self.trades.records(self.entries.leader, bounds, effort.part(0.25)))
            gain = self.entries.leader.worst.value - start.worst.value
            stalled = 0 if gain > worthwhile * start.worst.value else stalled + 1
            if effort.spent >= effort.work * self._worth_of_swaps():
                return

    def _worth_of_swaps(self) -> float:
        """The share of their work that swaps deserve. They can gain no more than the open gap."""
        if self.effort.is_timed or self.tau == 0 or self.bound <= 0:
            return 1.0
        return max(_LEAST_WORTH, (1 - self.entries.leader.worst.value / self.bound) / _WIDE_GAP)

    def _neighbourhood(
        self, centre: Attacked, bounds: BoundSearch, effort: Effort
    ) -> Neighbourhood:
        if (sums := self.oracle.sums) is not None:
            return SumNeighbourhood(self.problem, sums, centre, bounds.proof.leaders, effort)
        if (matrix := self.oracle.matrix) is None:
            return GeneralNeighbourhood(self.problem, self.tau, effort)
        return MatrixNeighbourhood(self.problem, matrix, centre, effort, bounds.charges())

    def _verify(self, records: list[Attacked]) -> None:
        """Attack the last record in earnest. If it was overrated, try a few earlier ones too."""
        for record in [*records[-1:], *records[-2::-3][:3]]:
            entry = self.entries.add(
                record.members, self._part(0.1, _PROOF / 10), record.worst.attacks
            )
            loss, estimate = (e.attacker.total - e.worst.value for e in (entry, record))
            if loss > estimate * (1 + _OVERRATED):
                self.swaps.learn(entry.worst.attacks[0])
            if (loss <= estimate and entry is self.entries.leader) or self.effort.is_late:
                break

    def _search_exactly(self, bounds: BoundSearch, factor: int) -> None:
        if self._is_settled() or self.effort.is_late:
            return
        effort, to_beat = self._part(0.8, _EXACT * factor), self.entries.safest.worst.lower_bound
        if (matrix := self.oracle.matrix) is None:
            if best := best_of_all(self.problem, self.tau, effort):
                self.entries.add(best[0], self.effort.part(1))
                self._exact_bound = best[1]
            return
        self.exact = self.exact or ExactSearch.of(
            self.problem, matrix, self.tau, bounds.best, to_beat
        )
        if self.exact is None:
            return
        effort = (
            effort if self.exact.is_hopeful else effort.part(1, _HOPELESS_EXACT * factor * WORK)
        )

        def enter(members: np.ndarray) -> float:
            entry = self.entries.add(members, effort.part(1))
            self._most_entered = max(self._most_entered, entry.worst.value)
            return self.entries.safest.worst.lower_bound

        while not (self._is_settled() or effort.is_exhausted or self.exact.bound <= to_beat):
            to_beat = self.exact.search(to_beat, enter, effort)
            self._exact_bound = min(
                self._exact_bound, max(self.exact.bound, to_beat, self._most_entered)
            )
