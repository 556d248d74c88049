"""When a search has proved all that was asked. Arguments are in the oracle's units."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from gpupro.solver.problem import Problem


@dataclass(frozen=True)
class StoppingRule(ABC):
    problem: Problem

    def is_met(self, kept: float, bound: float) -> bool:
        """Whether a selection that is proved to keep `kept` is good enough."""
        problem = self.problem
        if problem.oracle.is_tight(bound, kept):
            return True
        return self._accepts(problem.reported(kept), problem.reported_bound(bound))

    def is_out_of_reach(self, bound: float) -> bool:
        """Whether `bound` proves that no selection is good enough."""
        return False

    @abstractmethod
    def _accepts(self, kept: float, bound: float) -> bool:
        """As `is_met`, for the user's values and a selection that may not be the best."""


@dataclass(frozen=True)
class WithinGap(StoppingRule):
    """The gap must be this narrow both as a share of the value and in the user's own units."""

    gap: float = 0.0

    def _accepts(self, kept: float, bound: float) -> bool:
        if kept < (1 - self.gap) * bound:
            return False
        return self.problem.f.units.gap(kept, bound) <= self.gap


@dataclass(frozen=True)
class KeepsGoal(StoppingRule):
    goal: float  # the user's value

    def is_out_of_reach(self, bound: float) -> bool:
        return self.problem.reported_bound(bound) < self.goal

    def _accepts(self, kept: float, bound: float) -> bool:
        return kept >= self.goal
