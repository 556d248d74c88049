"""What the steps may ask of an engine. Values are in the form's units."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.least import Scenario
from gpupro.solver.attack.attacker import Attacked, Attacker
from gpupro.solver.attack.selected import Selected
from gpupro.solver.bound.search import BoundSearch
from gpupro.solver.exact.search import ExactSearch
from gpupro.solver.search.neighbourhood import Neighbourhood
from gpupro.solver.settings import Allowance


class Relaxation(NamedTuple):
    """An easier problem, in which every selection keeps at least as much."""

    problem: Problem
    factor: float
    shift: float

    def bound_from(self, bound: float) -> float:
        """From its own units to those of the harder problem."""
        return self.factor * self.problem.reported_bound(bound) + self.shift


class Finds(NamedTuple):
    """Where a search reports its selections."""

    offer: Callable[[np.ndarray, float], None]  # members, and what they seem to keep
    suffice_under: Callable[[float], bool]  # whether such a bound would end the search


class Engine(ABC):
    """The attack, swaps, bound and exact search that suit one kind of objective."""

    bounds: BoundSearch  # the last that `bound_search` has begun. The searches take hints from it
    matrix: BenefitMatrix | None = None  # if the objective is just that one matrix
    has_relaxations = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def selected(self, members: np.ndarray) -> Selected:
        """The selection `members`, ready to be attacked."""

    @abstractmethod
    def _new_bounds(self, reference: np.ndarray) -> BoundSearch: ...

    def bound_search(self, reference: np.ndarray) -> BoundSearch:
        """It starts near the good selection `reference`."""
        self.bounds = self._new_bounds(reference)
        return self.bounds

    def neighbourhood(self, centre: Attacked, effort: Effort) -> Neighbourhood | None:
        """The swaps near `centre`, if the engine can score many of them at once."""
        return None

    @abstractmethod
    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        """For a selection that keeps more than `best`. None if the problem is too large."""

    def relaxations(self, best: Attacked) -> list[Relaxation]:
        """Easier problems, which suit the selection `best`."""
        return []

    def swap_from_bound(
        self, start: np.ndarray, intensity: int, finds: Finds, effort: Effort
    ) -> None:
        """With quick swaps: lower the bound, and improve on the selections that it favours."""
        raise NotImplementedError

    @property
    def has_quick_swaps(self) -> bool:
        """Whether it can make every swap that pays, among all items, without attacking any."""
        problem = self.problem
        if self.matrix is None or not self.can_read_all_rows:
            return False
        fits = self.matrix.width * problem.k <= problem.settings.annealing.most_ranked
        is_plain = problem.losses.tau == 0 and problem.rules.is_size_only
        return is_plain and problem.places > 0 and fits

    @property
    def matrix_terms(self) -> Sequence[Scenario]:
        """The benefit matrices of which the objective is the least, if it has that form."""
        return []

    @property
    def matrix_width(self) -> int:
        """The targets of all those."""
        return sum(term.form.matrix.width for term in self.matrix_terms if term.form.matrix)

    @property
    def can_read_all_rows(self) -> bool:
        cells = len(self.problem.free) * self.matrix_width
        return cells <= self.problem.settings.schedule.most_cells_read

    @property
    def bound_allowance(self) -> Allowance:
        return self.problem.settings.schedule.bound

    @property
    def work(self) -> float:
        """What a whole search may take without a time limit."""
        settings, problem = self.problem.settings.schedule, self.problem
        growth = problem.k * problem.losses.tau / settings.large_k_times_tau
        return settings.work * min(settings.most_growth, max(1, growth))

    def attacker(self, members: np.ndarray) -> Attacker:
        return self.selected(members).attacker()

    def attacked(self, members: np.ndarray) -> Attacked:
        """`members` after a first, greedy attack."""
        attacker = self.attacker(members)
        return Attacked(attacker, attacker.first_case())
