"""The steps that prove: what the incumbent keeps, and what no selection can."""

import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import FIRST_ATTACK, WIDE_GAP, Board, Step
from gpupro.solver.bound.pigeonhole import Pigeonhole
from gpupro.solver.bound.probing import Probing
from gpupro.solver.bound.regions import Refuter, RegionProblem
from gpupro.solver.bound.thresholds import ThresholdSearch
from gpupro.solver.engines import engine_for
from gpupro.solver.exact.search import ExactSearch, Question
from gpupro.solver.exact.subsets import best_selection

# An attack on the incumbent leaves the rest of its effort for the selection that may replace it.
_SHARE_FOR_INCUMBENT = 0.7
# Among so few items, a short exact search may well end the job, and comes before the swaps. Where
# it does, a first run need not compile the swaps and the annealing.
_FEW_ITEMS = 128
# Under a wide gap, a search with losses among more selections does not even lower the bound.
_MOST_SELECTIONS = 10**30

# Without a time limit, the exact search's bound is noted after this share of its work, and then
# each time that the work has doubled. Its pace is the mean fall since so many looks ago.
_FIRST_LOOK = 0.005
_LOOKS_BACK = 2
# It goes on if it would finish at this many times that pace, since the last nodes go quickly.
_OPTIMISM = 2.0
# It also goes on if it will likely tighten the bound by this share of the scale.
_WORTHWHILE = 0.01
# One that may end suddenly gets all its work from this relative gap on, and always this share.
_GAP_WORTH_WAITING = 0.12
_LEAST_WAITING = 0.07

# With hazards, a relaxation pays only if the mixture leaves a wider relative gap than this.
_GAP_FOR_RELAXING = 0.1
# With discs, relaxations get only this share of their allowance, since swaps earn more.
_SHARE_FOR_RELAXING_DISCS = 0.3

# A goal lies some share of the way from the incumbent to the bound. Where one resists, the next
# share takes over with the cuts kept. A first, easy goal shows cheaply whether there is any hope.
_SHARES, _EASY_SHARE = (0.35, 0.5, 0.65, 0.8, 0.9, 0.95), 0.8
_SHARE_FOR_A_GOAL = 0.35  # of the effort that is left
_NARROW_GAP = 0.005  # Under this relative gap, a proof would take long and tell little.
_LEAST_PASSES = 60  # With work for fewer passes over all items, even sizing up would not pay.
_LARGE_TAU = 10  # With fewer losses, the pigeonhole bound is no match for thresholds.


class AttackBest(Step):
    """A further attack can only lower an upper bound, so only the incumbent needs one.

    If another selection then takes its place, that one is attacked too.
    """

    name = "attack"

    def run(self, board: Board, effort: Effort) -> None:
        done: list[Attacked] = []
        while not board.incumbent.worst.is_proved and board.incumbent not in done:
            if done and effort.is_late:
                break
            done.append(board.incumbent.after_full_attack(effort.part(_SHARE_FOR_INCUMBENT)))
            board.replace(board.incumbent, done[-1])

        # The result must be proved to keep as much as the user's start may.
        start = board.start
        if start is None or start in done:
            return
        if start.upper_bound > board.incumbent.lower_bound:
            board.replace(start, start.after_full_attack(effort, board.incumbent.lower_bound))


class AttackEarly(AttackBest):
    """On a large matrix a proof is dear, and later starts are likely to make it needless."""

    def supports(self, board: Board) -> bool:
        may_end_early = board.effort.is_timed or board.gap > 0 or board.goal is not None
        return may_end_early or board.engine.can_read_all_rows


class AttackNewStarts(AttackBest):
    """For after the starts that come from the bound's leaders. It has an allowance of its own."""

    def run(self, board: Board, effort: Effort) -> None:
        if board.bound_search.has_leaders:
            super().run(board, board.effort_for(FIRST_ATTACK))


class TightenBound(Step):
    name = "bound"

    def run(self, board: Board, effort: Effort) -> None:
        # Under a time limit the user wants all the time used, however little it gains.
        kept = None if effort.is_timed else board.incumbent.upper_bound
        for bound in board.bound_search.tighten(effort, board.intensity, kept):
            board.tighten_bound(bound)
            if board.is_settled:
                return


class SearchExactly(Step):
    """Each round goes on where the last one stopped."""

    name = "exact search"

    def __init__(self) -> None:
        self._search: ExactSearch | None = None
        self._most_entered = 0.0  # the search's own bound leaves out the selections that it found
        self._earlier_work = 0.0

    def supports(self, board: Board) -> bool:
        """Not where it has no chance to finish."""
        problem = board.problem
        if not (problem.losses.tau and problem.rules.is_size_only):
            return True
        # Its nodes are bounded by thresholds, so a bound from cuts says nothing of its chances.
        bounds, kept = board.bound_search, board.incumbent.upper_bound
        return not (is_vast(problem) and bounds.bound - kept > WIDE_GAP * bounds.scale(kept))

    def run(self, board: Board, effort: Effort) -> None:
        to_beat = board.best_proved.lower_bound
        if self._search is None:
            self._search = board.engine.exact_search(board.best_proved, effort)
        search = self._search
        if search is None:
            self._earlier_work += effort.spent
            return
        forecast = _Forecast(board, search, effort, self._earlier_work)
        while search.bound > to_beat and search.can_go_on:
            if board.is_settled or effort.is_exhausted or forecast.is_too_slow(search.bound):
                break
            members = search.advance(to_beat, effort)
            if members is not None:
                entry = board.enter_after_full_attack(members, effort.part(1))
                self._most_entered = max(self._most_entered, entry.upper_bound)
                to_beat = max(to_beat, board.best_proved.lower_bound)
            board.tighten_bound(max(search.bound, to_beat, self._most_entered))
        self._earlier_work += effort.spent


def has_few_items(problem: Problem) -> bool:
    return len(problem.free) <= _FEW_ITEMS


def is_vast(problem: Problem) -> bool:
    return math.comb(len(problem.free), problem.places) > _MOST_SELECTIONS


class _Forecast:
    """A search's bound falls by about as much each time that its work doubles. That foretells
    where it will be once the effort is spent."""

    def __init__(self, board: Board, search: ExactSearch, effort: Effort, earlier: float) -> None:
        """The work of `earlier` turns counts too, or a resumed search would seem to be slow."""
        self.board, self.effort, self.earlier = board, effort, earlier
        self._next_look = _FIRST_LOOK * effort.work
        self._bounds: list[float] = []  # at each look
        self._least_work = 0.0
        if search.may_end_suddenly:
            # The wider the gap, the more a proof is worth waiting for.
            worth = (board.relative_gap / _GAP_WORTH_WAITING) ** 2
            self._least_work = max(_LEAST_WAITING, worth) * effort.work

    def is_too_slow(self, bound: float) -> bool:
        """Whether it will likely neither finish nor lower the board's bound enough to matter."""
        board, effort = self.board, self.effort
        if not board.is_one_round:
            return False
        spent = self.earlier + effort.spent
        if spent >= self._next_look and math.isfinite(bound):
            self._bounds.append(bound)
            self._next_look = 2 * spent
        if len(self._bounds) <= _LOOKS_BACK or effort.spent < self._least_work:
            return False
        fall = (self._bounds[-1 - _LOOKS_BACK] - self._bounds[-1]) / _LOOKS_BACK
        to_come = fall * math.log2((self.earlier + effort.work) / spent)
        kept = board.best_proved.lower_bound
        if bound - kept <= _OPTIMISM * to_come:
            return False
        still_gained = board.bound - (bound - to_come)
        return still_gained < _WORTHWHILE * board.bound_search.scale(kept)


class SearchFewItems(Step):
    """The exact search ahead of its turn, where it is quicker than the local searches."""

    name = SearchExactly.name

    def __init__(self, exact: SearchExactly) -> None:
        self.exact = exact

    def supports(self, board: Board) -> bool:
        # With no loss the bound is nearly tight, so it leaves few items in question.
        are_few = has_few_items(board.problem) or board.engine.has_quick_swaps
        return are_few and self.exact.supports(board)

    def run(self, board: Board, effort: Effort) -> None:
        self.exact.run(board, effort)


class TrySubsets(Step):
    """Where it can finish at all, it does so before branch and bound would have compiled."""

    name = "subsets"

    def supports(self, board: Board) -> bool:
        problem = board.problem
        is_plain = problem.losses.is_plain and problem.rules.is_size_only and not problem.is_capped
        are_few = board.engine.matrix is not None and has_few_items(problem)
        # With the work of a later round, it would keep the clock and Ctrl-C waiting too long.
        return is_plain and are_few and board.intensity == 1

    def run(self, board: Board, effort: Effort) -> None:
        to_beat = board.best_proved.lower_bound
        question = Question.of(cast(ThresholdSearch, board.bound_search), to_beat)
        if question is None or (best := best_selection(question, to_beat, effort)) is None:
            return
        if best.members is not None:
            board.enter_after_full_attack(best.members, board.effort_for(FIRST_ATTACK))
        board.tighten_bound(best.kept)


class SolveRelaxations(Step):
    """A whole search on a mean of the terms, in which single items are lost."""

    name = "relaxation"

    def __init__(self, solve: Callable[[Board], None]) -> None:
        self.solve = solve

    def supports(self, board: Board) -> bool:
        if not board.engine.has_relaxations:
            return False
        if not board.engine.matrix_terms:
            return True
        # The mixture already bounds what this would, unless it had to leave losses out.
        losses = board.problem.losses
        if losses.hazards is None:
            return losses.tau > 0
        return board.relative_gap > _GAP_FOR_RELAXING

    def run(self, board: Board, effort: Effort) -> None:
        if board.problem.losses.has_discs:
            effort = effort.part(_SHARE_FOR_RELAXING_DISCS)
        relaxations = board.engine.relaxations(board.incumbent)
        for number, relaxation in enumerate(relaxations):
            problem = relaxation.problem
            is_narrow = number > 0 and board.relative_gap < WIDE_GAP
            if is_narrow or board.is_settled or effort.is_exhausted:
                return
            part = effort.part(1 / (len(relaxations) - number))
            inner = Board(engine_for(problem), part, is_one_round=True)
            self.solve(inner)
            attacking = board.effort_for(FIRST_ATTACK)
            board.enter_after_full_attack(inner.incumbent.members, attacking)
            board.tighten_bound(relaxation.bound_from(inner.bound))


class _Counting(Step):
    """Other rules than the size are left out, which keeps a bound valid."""

    refuter: type[Refuter]
    boldest_share: float

    def supports(self, board: Board) -> bool:
        problem = board.problem
        if board.engine.matrix is None or not problem.losses.is_plain or problem.rules.budgets:
            return False
        return problem.losses.tau > 0 and board.relative_gap > _NARROW_GAP

    def run(self, board: Board, effort: Effort) -> None:
        problem, matrix = board.problem, board.engine.matrix
        assert matrix is not None
        if _LEAST_PASSES * problem.f.n * matrix.work.per_gain > effort.work - effort.spent:
            return
        conceded = self._conceded(board)
        if len(conceded) >= problem.losses.tau:
            return
        regions = RegionProblem.of(problem, matrix, board.incumbent.members, conceded, effort)
        if regions is None:
            return
        share: float | None = _EASY_SHARE
        if board.intensity == 1:
            is_hopeful = self._lower(board, regions, [_EASY_SHARE], effort)
            share = self.boldest_share if is_hopeful else None
        # Goals get harder as the gap narrows, so a share that has resisted is not tried again.
        while share and not board.is_settled and board.relative_gap > _NARROW_GAP:
            share = self._lower(board, regions, _SHARES[_SHARES.index(share) :], effort)

    def _lower(
        self, board: Board, regions: RegionProblem, shares: Sequence[float], effort: Effort
    ) -> float | None:
        """Refute the goal of the first of `shares` that yields. Returns that share, if any does."""
        refuter, kept = self.refuter(regions, board.problem.seed), board.incumbent.upper_bound
        for share in shares:
            most = (kept + share * (board.bound - kept)) // regions.step * regions.step
            if effort.is_exhausted or most >= board.bound:
                break
            if refuter.refutes(most + regions.step, effort.part(_SHARE_FOR_A_GOAL)):
                board.tighten_bound(most)
                return share
        return None

    def _conceded(self, board: Board) -> np.ndarray:
        """The items that count as picked and lost."""
        return board.problem.include[:0]


class CountByPigeonhole(_Counting):
    name = "pigeonhole"
    refuter = Pigeonhole
    boldest_share = _EASY_SHARE  # Its easy goals cost next to nothing, and hopeless ones much.

    def supports(self, board: Board) -> bool:
        return board.problem.losses.tau >= _LARGE_TAU and super().supports(board)


class CountByProbing(_Counting):
    name = "probing"
    refuter = Probing
    boldest_share = _SHARES[0]

    def _conceded(self, board: Board) -> np.ndarray:
        """Any attack takes those that stand out, so regions should not have to."""
        return board.bound_search.outstanding()
