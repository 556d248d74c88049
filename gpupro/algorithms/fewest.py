"""How many items it takes to keep a given value."""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpupro._checks import Indices, item_indices, real_number, whole_number
from gpupro._display import format_value
from gpupro._errors import DoesNotFitError, InputError
from gpupro._progress import Advance, progress
from gpupro._results import Selection
from gpupro.adversaries.attacks import attacker_of
from gpupro.algorithms.bound import WORK as BOUND_WORK
from gpupro.constraints.kinds import Constraints
from gpupro.constraints.rules import Rules
from gpupro.objectives.base import Objective, oracle_of
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.loop import Solver
from gpupro.solver.premises import broken_premise
from gpupro.solver.problem import Problem, as_subroutine
from gpupro.solver.steps.starts import greedy_start

_ROUNDOFF = 1e-12  # so that 0.7 of 10 is met by 7
_MANY = 200  # items; before trying more, it pays to ask whether all of them would do


def fewest(
    f: Objective,
    tau: int,
    *,
    share: float | None = None,
    value: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
) -> Selection:
    """The smallest selection found that is proved to keep enough once tau of its items are lost.

    The result is like `select`'s. Its `at_least` is how many items any selection needs, so where
    that equals its size, none is smaller. If no selection keeps enough, an `InputError` says so.

    Args:
        f: The objective.
        tau: How many items may be lost.
        share: How much to keep, as a share of the value of all items, the excluded ones too.
        value: How much to keep, in the objective's units. Give this or `share`.
        seed: Of the search's random choices.
        time_limit: Seconds to search for. Finding a first selection that keeps enough may take
            longer. Without it, the work is bounded and repeatable.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
        constraints: `Budget`s and `Quota`s that the selection must meet before any loss.

    >>> import gpupro
    >>> result = gpupro.fewest(gpupro.Coverage(["abc", "abc", "d", "d", "a"]), 1, share=0.75)
    >>> result.indices, result.attack.value, result.at_least
    ([0, 1], 3.0, 2)
    """
    oracle, tau = oracle_of(f), whole_number("tau", tau)
    allowed = f.n - len(item_indices("exclude", exclude, f.n))
    if tau >= allowed:
        raise InputError(f"tau = {tau} would remove all of the {allowed:,} items: lower tau")
    everything, rules = Problem.of(f, allowed, include, exclude), Rules.of(f, constraints)
    goal = _goal(f, share, value)
    oracle.require_same("goals", (goal, tau, rules.checksum()))
    sizes = _Sizes(everything, rules, tau, goal, everything.seed(seed), time_limit)
    with progress("fewest") as sizes.advance, as_subroutine():
        best = sizes.first_success()
        while len(best.indices) - sizes.failed > 1 and not sizes.effort.is_late:
            middle = (sizes.failed + len(best.indices)) // 2
            best = sizes.attempt(middle, len(best.indices) - sizes.failed) or best
        best = sizes.certified(best)
    everything.review(best)
    return best


def _goal(f: Objective, share: float | None, value: float | None) -> float:
    if (share is None) == (value is None):
        raise InputError("give either share=, such as 0.9, or value=")
    if value is not None:
        return real_number("value", value, 0)
    if not 0 < (share := real_number("share", share, 0)) <= 1:
        raise InputError(f"share must be above 0 and at most 1, not {share:g}: 90% is 0.9")
    if math.isnan(total := f._value_of_all()):
        raise InputError("the value of all items would take too long to compute: give value=")
    return share * total


class _Sizes:
    """No search has succeeded up to the size `failed`, and none can up to `impossible`."""

    def __init__(
        self,
        everything: Problem,
        rules: Rules,
        tau: int,
        goal: float,
        seed: int,
        time_limit: float | None,
    ) -> None:
        self.everything, self.rules, self.tau, self.seed = everything, rules, tau, seed
        self.goal, self.largest = goal * (1 - _ROUNDOFF), everything.under(rules, tau)
        self.failed = self.impossible = max(tau, len(everything.include) - 1)
        self.effort, self.advance = everything.oracle.effort(time_limit), Advance(None)
        self._solver: Solver | None = None  # of the last success

    def first_success(self) -> Selection:
        """Double the size until a selection keeps enough."""
        oracle, most = self.everything.oracle, self.largest.k
        if reason := broken_premise(oracle, min(most, _MANY)):
            raise InputError(f"fewest cannot prove what a selection keeps, since {reason}")
        size, is_checked = self.failed + 1, False
        while self.failed < most:
            if not is_checked and (size > _MANY or size == most):
                self._require_that_all_would_do()
                is_checked = True
            if found := self.attempt(size, 2 * size):
                return found
            size = min(most, 2 * size)
        verdict = "keeps" if self.impossible >= most else "was found that is proved to keep"
        cure = "" if self.rules.is_size_only else ", relax the constraints"
        raise InputError(f"no selection {verdict} {self._wanted}: ask for less{cure} or lower tau")

    def attempt(self, size: int, sizes_left: int) -> Selection | None:
        """Search among the selections of up to `size` items."""
        self.advance.show(f"trying {size:,} items")
        if (problem := self._run(size)) is None:
            self.failed = self.impossible = size
            return None
        seconds = self.effort.part(1 / (1 + math.log2(sizes_left))).deadline - time.monotonic()
        limit = max(0.0, seconds) if self.effort.is_timed else None
        solver = Solver(problem, self.tau, self.seed, limit, goal=self.goal)
        solver.solve(Advance(None))
        self.advance(1)
        result = solver.result()
        if result.attack is not None and result.attack.lower_bound >= self.goal:
            self._solver = solver
            return result
        self.failed, self.impossible = size, size if solver.is_hopeless else self.impossible
        return None

    def certified(self, best: Selection) -> Selection:
        """`best` with a tight upper bound, and with the fewest items that a bound allows."""
        open_size = len(best.indices)
        self.impossible = min(self.impossible, open_size - 1)
        while open_size - self.impossible > 1 and not self.effort.is_late:
            middle = (self.impossible + open_size) // 2
            if self._is_ruled_out(middle):
                self.impossible = middle
            else:
                open_size = middle
        assert self._solver is not None
        assert self._solver.bounds is not None
        if not best.optimal:
            self._solver.bounds.tighten(self.effort.part(1, BOUND_WORK))
        return replace(self._solver.result(), algorithm="fewest", at_least=self.impossible + 1)

    @property
    def _wanted(self) -> str:
        return f"{format_value(self.goal)} after the loss of {self.tau}"

    def _run(self, size: int) -> Problem | None:
        """None if the constraints cannot be met with so few items."""
        with suppress(DoesNotFitError):
            return self.everything.of_size(size).under(self.rules, self.tau)
        return None

    def _is_ruled_out(self, size: int) -> bool:
        if (problem := self._run(size)) is None:
            return True
        search = BoundSearch(problem, self.tau, greedy_start(problem))

        def is_under_goal() -> bool:
            return problem.oracle.reported_bound(search.bound, problem.k) < self.goal

        search.tighten(self.effort.part(0.5, BOUND_WORK), is_under_goal)
        return is_under_goal()

    def _require_that_all_would_do(self) -> None:
        problem = self.largest
        _, left = attacker_of(
            problem.oracle, np.union1d(problem.include, problem.free), self.tau
        ).greedy()
        if problem.oracle.reported_bound(left, 1) < self.goal:
            raise InputError(
                f"no selection keeps {self._wanted}, since all the items allowed keep at most "
                f"{format_value(problem.oracle.reported(left, 1))}: ask for less, or lower tau"
            )
