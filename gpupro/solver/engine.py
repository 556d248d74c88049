"""What the steps may ask of an engine. Values are in the oracle's units."""

from abc import ABC, abstractmethod

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.attacker import Attacker
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Neighbourhood


class ExactSearch(ABC):
    """A search that would prove the optimum if it were left to finish."""

    is_hopeful = True  # whether it may well finish

    @property
    @abstractmethod
    def bound(self) -> float:
        """No selection keeps more, apart from those that `advance` has returned or passed over."""

    @abstractmethod
    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        """Search for a short while, and pass over selections that keep `to_beat` or less.

        Returns a selection that may keep more, if it meets one.
        """


class Engine(ABC):
    """The attack, swaps, bound and exact search that suit one kind of objective."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def attacker(self, members: np.ndarray) -> Attacker:
        """For the selection `members`."""

    @abstractmethod
    def bound_search(self, reference: np.ndarray) -> BoundSearch:
        """It starts near the good selection `reference`."""

    @abstractmethod
    def neighbourhood(self, centre: Attacked, hints: BoundSearch, effort: Effort) -> Neighbourhood:
        """The swaps that are worth considering near `centre`."""

    @abstractmethod
    def exact_search(
        self, hints: BoundSearch, to_beat: float, effort: Effort
    ) -> ExactSearch | None:
        """For a selection that keeps more than `to_beat`. None if the problem is too large."""

    @property
    def work(self) -> float:
        """What a whole search may take without a time limit."""
        settings, problem = self.problem.settings.schedule, self.problem
        growth = problem.k * problem.losses.most_removed(problem.k) / settings.large_k_times_tau
        return settings.work * min(settings.most_growth, max(1, growth))

    def attacked(self, members: np.ndarray) -> Attacked:
        """`members` after the greedy attack."""
        attacker = self.attacker(members)
        return Attacked(attacker, attacker.greedy_case(), self.problem.settings.attacks)
