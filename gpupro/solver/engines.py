"""The attack, the bound and the exact search that suit each kind of objective.

`engine_for` chooses among them. Values are in the form's units.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.expected import ExpectedForm, chances_that_all_fail
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.least import LeastForm, Scenario
from gpupro.objectives.forms.sums import ConcaveSums
from gpupro.solver.attack.attacker import Attacked, Attacker, WorstCase
from gpupro.solver.attack.general import GeneralAttacker
from gpupro.solver.attack.matrix import MatrixSelected
from gpupro.solver.attack.ranking import ranked
from gpupro.solver.attack.selected import LeastSelected, Selected
from gpupro.solver.attack.sums import SumSelected
from gpupro.solver.bound.least import LeastSearch, MixtureSearch
from gpupro.solver.bound.search import Bounds, BoundSearch, Strategy, bound_given
from gpupro.solver.bound.tangents import TangentSearch
from gpupro.solver.bound.thresholds import ThresholdSearch
from gpupro.solver.exact.clusters import ClusterSearch
from gpupro.solver.exact.items import ItemSearch
from gpupro.solver.exact.search import ExactSearch, Exhaustive, Question

# Annealing and the quick swaps hold a cell for each target and member, and at most so many.
MOST_RANKED = 10_000_000
# A step reads the rows of all items only if the matrix has at most so many cells.
_MOST_CELLS_READ = 50_000_000

# Attacks take longer with k and tau, so from this product on the work grows in proportion.
_LARGE_K_TIMES_TAU = 10_000
# It grows at most this many times, which keeps the largest jobs under a minute.
_MOST_GROWTH = 5
# An objective that is not compiled answers more slowly, so it gets this many times the work.
_UNCOMPILED_GROWTH = 3
# Discs far outnumber the items, so a search against them gets this many times the work.
_DISC_GROWTH = 1.5

# Each beginning of the reference costs a pass over all items, so only so many serve as thresholds.
_PREFIXES = 8
# The bound on `Expected` has a layer for each rank that is needed with this chance, up to the most.
_NEGLIGIBLE_CHANCE = 1e-4
_MOST_LAYERS = 12
# A relaxation is quicker without the terms that have less than this share of the highest weight.
_LEAST_TERM_WEIGHT = 0.03

_ROUNDOFF = 1e-12  # so that weights sum to at least 1


class Relaxation(NamedTuple):
    """An easier problem, in which every selection keeps at least as much."""

    problem: Problem
    factor: float
    shift: float

    def bound_from(self, bound: float) -> float:
        """From its own units to those of the harder problem."""
        return self.factor * self.problem.reported_bound(bound) + self.shift


class Engine(ABC):
    """What the steps may ask about the objective."""

    bounds: BoundSearch  # the last that `bound_search` has begun. The searches take hints from it
    matrix: BenefitMatrix | None = None  # if the objective is just that one matrix
    matrix_terms: Sequence[Scenario] = ()  # the matrices of which it is the least, if it is that
    has_relaxations = False
    weighs_losses = False  # whether its bound searches for the worst outcomes too

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        growth = problem.k * problem.losses.tau / _LARGE_K_TIMES_TAU
        self.work_factor = min(_MOST_GROWTH, max(1, growth))  # times the usual work of a search

    @abstractmethod
    def selected(self, members: np.ndarray) -> Selected:
        """The selection `members`, ready to be attacked."""

    @abstractmethod
    def _new_bounds(self, reference: np.ndarray) -> BoundSearch: ...

    def bound_search(self, reference: np.ndarray) -> BoundSearch:
        """It starts near the good selection `reference`."""
        self.bounds = self._new_bounds(reference)
        return self.bounds

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        """For a selection that keeps more than `best`. None if the problem is too large."""
        return Exhaustive.of(self.problem, effort)

    def relaxations(self, best: Attacked) -> list[Relaxation]:
        """Easier problems, which suit the selection `best`."""
        return []

    def work_of_swaps(self, count: int) -> tuple[float, float]:
        """Of `Selected.after_swaps` for `count` items: what all places share, and each one's."""
        work = self.problem.form.work
        a_state = costs.STATE_EVALUATIONS * work.per_evaluation
        return costs.SWAP_TABLE, a_state + count * work.per_gain

    @property
    def has_close_bounds(self) -> bool:
        """Whether its gap is a fair guide to what a search may still gain."""
        return bool(self.matrix_terms)

    @property
    def has_quick_swaps(self) -> bool:
        """Whether it can make every swap that pays, among all items, without attacking any."""
        problem = self.problem
        if self.matrix is None or not self.can_read_all_rows:
            return False
        fits = self.matrix.width * problem.k <= MOST_RANKED
        is_plain = problem.losses.tau == 0 and problem.rules.is_size_only
        return is_plain and problem.places > 0 and fits

    @property
    def matrix_width(self) -> int:
        """The targets of all those."""
        return sum(term.matrix.width for term in self.matrix_terms)

    @property
    def can_read_all_rows(self) -> bool:
        return len(self.problem.free) * self.matrix_width <= _MOST_CELLS_READ

    def attacker(self, members: np.ndarray) -> Attacker:
        return self.selected(members).attacker()

    def attacked(self, members: np.ndarray) -> Attacked:
        """`members` after a first, greedy attack.

        Over the cap on the premium, they keep less than nothing, by as much as they lack. So no
        step takes them for an improvement, and a local search is led back.
        """
        attacker = self.attacker(members)
        if (spare := attacker.total - self.problem.least_normal) < 0:
            no_attack = np.zeros((1, len(members)), dtype=bool)
            return Attacked(attacker, WorstCase(no_attack, np.array([spare]), spare))
        return Attacked(attacker, attacker.first_case())


def engine_for(problem: Problem) -> Engine:
    """The fastest that the objective allows."""
    form = problem.form

    def engine_of(part: Form) -> Engine:
        return engine_for(replace(problem, form=part))

    if isinstance(form, LeastForm):
        return _LeastEngine(problem, form, [engine_of(one.form) for one in form.scenarios])
    if isinstance(form, ExpectedForm) and problem.losses.tau == 0:
        return _ExpectedEngine(problem, form)
    if form.sums is not None:
        return _SumEngine(problem, form.sums)
    if form.matrix is not None:
        return _MatrixEngine(problem, form.matrix)
    return _GeneralEngine(problem, [(factor, engine_of(term)) for factor, term in form.terms])


class _GeneralEngine(Engine):
    def __init__(self, problem: Problem, terms: Sequence[tuple[float, Engine]] = ()) -> None:
        """`terms` has the factors and the engines of a weighted sum."""
        super().__init__(problem)
        self.terms, self.work_factor = terms, _UNCOMPILED_GROWTH

    def selected(self, members: np.ndarray) -> Selected:
        return _GeneralSelected(self.problem, members, self.terms)

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        return _PrefixSearch(self.problem, reference)


class _GeneralSelected(Selected):
    def __init__(
        self, problem: Problem, members: np.ndarray, terms: Sequence[tuple[float, Engine]]
    ) -> None:
        super().__init__(problem, members)
        self.terms = [(factor, engine.selected(members)) for factor, engine in terms]

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        losable, safe = self.members[is_losable], self.members[~is_losable]
        terms = [(factor, own.attacker_of(is_losable)) for factor, own in self.terms]
        return GeneralAttacker(self.problem, losable, safe, terms)


class _PrefixSearch(BoundSearch):
    """Thresholds are sets here: beginnings of the reference, with and without its first tau."""

    def tighten(self, effort: Effort, intensity: int = 1, kept: float | None = None) -> Bounds:
        problem = self.problem
        stops = np.linspace(1, len(self.reference), _PREFIXES).astype(int)
        for stop in np.unique(stops)[::-1]:
            for start in sorted({0, min(problem.losses.tau, stop)}):
                if effort.is_exhausted:
                    return
                with problem.form.counted_in(effort):
                    bound = bound_given(problem, self.reference[start:stop])
                self.bound = min(self.bound, bound)
                yield self.bound


class _ExpectedEngine(_GeneralEngine):
    bounds: ThresholdSearch

    def __init__(self, problem: Problem, form: ExpectedForm) -> None:
        super().__init__(problem)
        self.form, self.work_factor = form, 1.0
        self.without_failures = replace(problem, form=form.source)

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        likely = chances_that_all_fail(self.form.failure, _NEGLIGIBLE_CHANCE, _MOST_LAYERS)
        strategy = self._strategy(len(likely))
        return ThresholdSearch(self.without_failures, self.form.source, reference, strategy)

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        # The matrix's search counts the offset of k items, which overrates smaller selections.
        if self.form.source.offset and not self.problem.rules.is_size_only:
            return Exhaustive.of(self.problem, effort)
        strategy = self._strategy(len(self.form.all_fail))
        question = Question.of(self.bounds, best.lower_bound, len(strategy.weights))
        return None if question is None else ItemSearch(question, strategy)

    def _strategy(self, layers: int) -> Strategy:
        """It is exact if no selection has more members than `layers`, and else a little high."""
        form, k = self.form, self.problem.k
        all_fail = form.all_fail[: min(layers, k)]
        weights = -np.diff((1 - form.failure) * all_fail, append=0)
        if len(all_fail) < k:  # a later member gives no more than the mean of those counted
            weights[-1] += all_fail[-1] * form.failure / len(all_fail)
        return Strategy(0, weights, form.offset_expected(k))


class _LeastEngine(Engine):
    bounds: LeastSearch
    has_relaxations = True

    def __init__(self, problem: Problem, form: LeastForm, engines: Sequence[Engine]) -> None:
        """`engines` has one for each term."""
        super().__init__(problem)
        self.form, self.engines = form, engines
        if all(term.form.matrix is not None for term in form.scenarios):
            self.matrix_terms = form.scenarios
        growth = _DISC_GROWTH if problem.losses.has_discs else 1
        self.work_factor = growth * max(engine.work_factor for engine in engines)
        # Where single items are lost, the mixture leaves that out, and only weighs the terms.
        self.weighs_losses = not problem.losses.tau or problem.losses.hazards is not None

    def selected(self, members: np.ndarray) -> Selected:
        each = [engine.selected(members) for engine in self.engines]
        terms = list(zip(self.form.scenarios, each, strict=True))
        return LeastSelected(self.problem, members, terms)

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        search = MixtureSearch if self.matrix_terms else LeastSearch
        return search(self.problem, self.form, reference)

    def work_of_swaps(self, count: int) -> tuple[float, float]:
        shared, a_place = np.sum([engine.work_of_swaps(count) for engine in self.engines], 0)
        return shared, a_place

    def relaxations(self, best: Attacked) -> list[Relaxation]:
        """The term that is worst for `best` alone, and a mean of the terms that matter.

        The least of the terms is at most any mean of them, and a hazard takes some item.
        """
        alone = np.zeros(len(self.engines))
        alone[self.form.worst_term(best.members[~best.worst.attacks[0]])] = 1
        weights = self.bounds.term_weights()
        weights[weights < _LEAST_TERM_WEIGHT * weights.max()] = 0
        if np.array_equal(weights > 0, alone > 0):
            return [self._relaxed(alone)]
        return [self._relaxed(alone), self._relaxed(weights / weights.sum() * (1 + _ROUNDOFF))]

    def _relaxed(self, weights: np.ndarray) -> Relaxation:
        form, factor = self.form.mixture(weights)
        losses = self.problem.losses.of_single_items()
        shift = float((weights * [term.shift for term in self.form.scenarios]).sum())
        problem = replace(self.problem, form=form, losses=losses, least_normal=-np.inf)
        return Relaxation(problem, factor, shift)


class _MatrixEngine(Engine):
    bounds: ThresholdSearch
    matrix: BenefitMatrix
    _last: Selected | None = None

    def __init__(self, problem: Problem, matrix: BenefitMatrix) -> None:
        super().__init__(problem)
        self.matrix, self.matrix_terms = matrix, [Scenario.alone(matrix)]

    def selected(self, members: np.ndarray) -> Selected:
        """A local search asks again for the selection that it has just attacked."""
        if self._last is None or not np.array_equal(self._last.members, members):
            ranking = ranked(self.matrix, members, self.problem.losses.most_removed(members) + 2)
            self._last = MatrixSelected(self.problem, members, ranking, self.matrix)
        return self._last

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        return ThresholdSearch(self.problem, self.matrix, reference)

    def work_of_swaps(self, count: int) -> tuple[float, float]:
        rows = count * costs.SWAP_ROW_GAINS * self.matrix.work.per_gain
        shared = costs.SWAP_TABLE + costs.RANKED_ENTRY * self.matrix.width + rows
        return shared, costs.SWAP_CELL * (1 + count)

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        losses = self.problem.losses
        question = Question.of(self.bounds, best.lower_bound)
        if question is None:
            return None
        # With no loss, the search over items has a nearly tight bound. It knows no safe items, and
        # no cap on the premium.
        is_plain = losses.is_plain and not self.problem.is_capped
        if losses.tau and (not is_plain or self.bounds.has_near_copies):
            return ClusterSearch(question, effort)
        return ItemSearch(question, Strategy.aiming(losses.tau))


class _SumEngine(Engine):
    has_close_bounds = True

    def __init__(self, problem: Problem, sums: ConcaveSums) -> None:
        super().__init__(problem)
        self.sums = sums

    def selected(self, members: np.ndarray) -> Selected:
        return SumSelected(self.problem, members, self.sums.local(members))

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        return TangentSearch(self.problem, self.sums, reference)
