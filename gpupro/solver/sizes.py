"""Searching for the smallest selection that keeps a goal, one size after another."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpupro._errors import DoesNotFitError, InputError
from gpupro._progress import Advance
from gpupro._results import Selection, StopReason
from gpupro.constraints.feasibility import UndecidedError
from gpupro.constraints.rules import Rules
from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.engines.choice import engine_for
from gpupro.solver.loop import new_board, solve
from gpupro.solver.problem import Problem
from gpupro.solver.report import broken_premise, selection_of
from gpupro.solver.starts import greedy_start
from gpupro.solver.stopping import KeepsGoal

_ROUNDOFF = 1e-12  # so that 0.7 of 10 is met by 7


class SizeSearch:
    """No search has succeeded up to the size `failed`, and none can up to `impossible`."""

    def __init__(
        self, everything: Problem, rules: Rules, goal: float, effort: Effort, progress: Advance
    ) -> None:
        """`everything` allows as many items as there are. `goal` is the user's value."""
        self.everything = everything
        self.rules = rules
        self.goal = goal * (1 - _ROUNDOFF)
        self.effort = effort
        self.progress = progress
        self.settings = everything.settings.schedule
        self.largest = everything.under(rules, effort)
        smallest = max(everything.losses.least_size, len(everything.include))
        self.failed = self.impossible = smallest - 1
        self.success: Board | None = None  # of the smallest selection that keeps enough
        self._last: np.ndarray | None = None  # the best selection of the size tried last

    def run(self) -> None:
        self._double_until_success()
        while self._size - self.failed > 1 and not self.effort.is_late:
            self._attempt((self.failed + self._size) // 2, self._size - self.failed)
        self._rule_out_smaller_sizes()
        self._tighten_bound()

    def result(self) -> Selection:
        assert self.success is not None
        selection = selection_of(self.success, "fewest")
        at_least = min(self.impossible + 1, len(selection.indices))
        reason: StopReason = "time_limit" if self.effort.is_late else "effort"
        if at_least == len(selection.indices):
            reason = "optimal"
        return replace(selection, at_least=at_least, stop_reason=reason)

    @property
    def _size(self) -> int:
        assert self.success is not None
        return len(self.success.safest.members)

    def _double_until_success(self) -> None:
        most = self.largest.k
        reason = broken_premise(self.everything.of_size(min(most, self.settings.many_items)))
        if reason:
            raise InputError(f"fewest cannot prove what a selection keeps, since {reason}")
        size = self.failed + 1
        is_checked = False
        while self.failed < most:
            if not is_checked and (size > self.settings.many_items or size == most):
                self._require_that_all_would_do()
                is_checked = True
            self._attempt(size, 2 * size)
            if self.success is not None:
                return
            size = min(most, 2 * size)
        raise InputError(self._why_none())

    def _why_none(self) -> str:
        cure = "" if self.rules.is_size_only else ", relax the constraints"
        if self.impossible >= self.largest.k:
            return f"no selection keeps {self._wanted}: ask for less{cure} or lower tau"
        if self.effort.is_late:
            return (
                f"the time ran out before any selection was proved to keep {self._wanted}, "
                "though one may: raise time_limit"
            )
        return (
            f"no selection was found that is proved to keep {self._wanted}: "
            f"ask for less{cure} or lower tau"
        )

    def _attempt(self, size: int, sizes_left: int) -> None:
        """Search among the selections of up to `size` items."""
        self.progress.show(f"trying {size:,} items")
        try:
            problem = self._of_size(size)
        except UndecidedError:
            self.failed = size
            return
        if problem is None:
            self.failed = self.impossible = size
            return
        time_limit = None
        if self.effort.is_timed:
            attempts_left = 1 + math.log2(sizes_left)
            time_limit = self.effort.seconds_left / attempts_left
        board = new_board(problem, time_limit, KeepsGoal(problem, self.goal))
        # Completing the last selection takes as long as greedy, which runs however late it is.
        solve(board, None if self.effort.is_late else self._last)
        self.progress(1)
        self._last = board.best.members
        if board.keeps(self.goal):
            self.success = board
            return
        self.failed = size
        if board.rule.is_out_of_reach(board.bound):
            self.impossible = size

    def _rule_out_smaller_sizes(self) -> None:
        open_size = self._size
        self.impossible = min(self.impossible, open_size - 1)
        while open_size - self.impossible > 1 and not self.effort.is_late:
            middle = (self.impossible + open_size) // 2
            if self._is_ruled_out(middle):
                self.impossible = middle
            else:
                open_size = middle

    def _tighten_bound(self) -> None:
        """The search stopped at the goal, with whatever bound it had then."""
        board = self.success
        assert board is not None
        if not board.problem.oracle.is_tight(board.bound, board.safest.surely_keeps):
            for bound in board.bound_search.tighten(self.effort.part(1, self.settings.bound_work)):
                board.lower_bound_to(bound)

    @property
    def _wanted(self) -> str:
        return f"{self.everything.f.units.describe(self.goal)} after {self.everything.losses}"

    def _of_size(self, size: int) -> Problem | None:
        """None if the constraints cannot be met with so few items. That may stay undecided."""
        effort = self.effort.part(self.settings.share_for_ruling_out)
        with suppress(DoesNotFitError):
            return self.everything.of_size(size).under(self.rules, effort)
        return None

    def _is_ruled_out(self, size: int) -> bool:
        try:
            problem = self._of_size(size)
        except UndecidedError:
            return False
        if problem is None:
            return True
        rule = KeepsGoal(problem, self.goal)
        search = engine_for(problem).bound_search(greedy_start(problem))
        effort = self.effort.part(self.settings.share_for_ruling_out, self.settings.bound_work)
        bounds = search.tighten(effort)
        return rule.is_out_of_reach(search.bound) or any(map(rule.is_out_of_reach, bounds))

    def _require_that_all_would_do(self) -> None:
        problem = replace(self.largest, effort=self.effort.part(self.settings.share_for_all_items))
        _, left = engine_for(problem).attacker(np.sort(problem.allowed)).greedy()
        if problem.oracle.reported_bound(left, 1) < self.goal:
            most = problem.f.units.describe(problem.reported(left))
            raise InputError(
                f"no selection keeps {self._wanted}, since all the items allowed do no better "
                f"than {most}: ask for less, or lower tau"
            )
