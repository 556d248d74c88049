"""Searching for the thresholds that give a benefit matrix a low upper bound.

Each of the adversary's strategies gets a subgradient descent. Under a budget, each case of
`constrained.py` then gets a descent of its own. Money may go on a few large items that are then
lost, or on many small ones, and thresholds that must bound both are tight for neither.
"""

import copy
import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.losses import leaders_first
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.solver.attack.ranking import Ranking, levels_at
from gpupro.solver.bound.constrained import AllGains, CaseBounds, Survivors, survivors_beside
from gpupro.solver.bound.search import (
    ROUNDS,
    Bounds,
    BoundSearch,
    Proof,
    Strategy,
    Thresholds,
    counting_for,
)
from gpupro.solver.bound.walk import Walk, WalkUpdates
from gpupro.solver.working_set import WorkingSet

UPDATES_A_ROUND = 60
SPARE_ITEMS = 100  # Each check adds so many leaders, beyond a selection's, to the items in use.
# The first updates go this share of a target's stride, and each round shortens them by this factor.
FIRST_RATE, _COOLING = 0.2, 0.58
_OWN_GAP_WEIGHT = 0.3  # A target's own gap between benefits may be 0, so strides mix in the mean.
_FARTHEST_FALL = 15  # No threshold falls by more first updates in a round, so rows can be short.

# Besides all removals and none, the adversary tries aiming tau over each of these divisors, from
# the tau that stands beside it.
_AIM_DIVISORS = (2, 0), (6, 12)
_CHECKED_AT_START = 2  # So many descents are checked before any round, to find the first leaders.
# A first round is guessed to have gained at least this share of the scale. All later rounds
# together likely gain at most so many times what the last one did.
_FIRST_PROGRESS, _PROGRESS_TO_COME = 0.001, 3
# After so many rounds, a descent goes on only if it may still close this share of the gap.
_ROUNDS_BEFORE_JUDGING, _WORTHWHILE = 2, 0.03
_WIDE_GAP = 0.02  # No gap counts as a larger share of the scale, since later selections narrow it.
_OUTSTANDING = 3  # An item stands out if it gains so many times what the best survivor does.

_MOST_CASE_ROUNDS, _ROUNDS_A_CASE = 24, 5  # Cases are many, so each gets few rounds.
_CASE_SPARE_ITEMS = 400  # Late cases choose among many items that are much alike.
_INHERITED_LISTS = 2  # A new case takes over so many lists of leaders from the one it starts from.
_FAR_THRESHOLDS = 0.005  # A case that is bounded worse by this share of the scale restarts them.

_SHARED = -1  # It stands for the thresholds that were found for all cases together.

_SurvivorsOf = Callable[[np.ndarray], Survivors]


class Descent:
    """Each round updates thresholds on the items that have led so far. A check then sees all."""

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix,
        strategy: Strategy,
        ranking: Ranking,
        size: int,
    ) -> None:
        """It starts near the good selection that `ranking` ranks, which has about `size` items."""
        self.problem, self.matrix, self.strategy, self.size = problem, matrix, strategy, size
        self.counting = counting_for(problem)

        layers = len(strategy.weights)
        # A rank that no member has would make the strides depend on any constant in the benefits.
        ranks = np.arange(self.ranking_depth(layers)).clip(max=ranking.members.max(initial=1))
        ranked = np.array([levels_at(ranking, rank) for rank in ranks.tolist()])
        mean_gap = (ranked[0] - ranked[1]).sum() / max(1, np.count_nonzero(ranked[0]))
        own_gaps = ranked[0] - ranked[2]
        self.strides = _OWN_GAP_WEIGHT * own_gaps + (1 - _OWN_GAP_WEIGHT) * mean_gap
        self.thresholds = np.rint((ranked[:layers] + ranked[1:-1]) / 2)  # [layers, targets]
        self.rate = FIRST_RATE
        self.rounds = 0
        self.estimates = [math.inf]  # after each round, the bound on the items that it used

    def clone(self) -> "Descent":
        """It goes on by itself, from the same thresholds and multipliers."""
        clone = copy.copy(self)
        clone.counting = copy.copy(self.counting)
        return clone

    @staticmethod
    def ranking_depth(layers: int) -> int:
        """A layer starts between its own rank and the next, and strides need a third rank."""
        return layers + 2

    def proof(self, spare: int | None = None) -> Proof:
        spare = self.size + SPARE_ITEMS if spare is None else spare
        return self.counting.proof(self._stacked(), spare)

    def gains(self) -> AllGains:
        return AllGains(self.problem, self._stacked())

    def advance(self, items: np.ndarray, intensity: int, effort: Effort) -> None:
        """One round on the free `items`, of which the first matter most."""
        items = self.problem.with_required(items)
        survivors = partial(self.counting.survivors, aimed=self.strategy.aimed)
        self.advance_on(items, survivors, intensity, effort)

    def advance_on(
        self, items: np.ndarray, survivors_of: _SurvivorsOf, intensity: int, effort: Effort
    ) -> None:
        """One round on as many of `items` as there is room for, which `survivors_of` is given."""
        needed, updates = min(self.size, len(items)), UPDATES_A_ROUND * intensity
        working = WorkingSet.of(self.matrix, items, needed, self.floor(), effort)
        made = self.updates(working, survivors_of(working.items))
        made.make(self.rate * (1 - (1 - _COOLING) * np.arange(updates) / updates), effort)
        self.finish(working, made.walk)
        of_floor = self.strategy.constant(np.full(len(self.thresholds), working.floor.sum()))
        self.estimates = [*self.estimates, made.lowest + of_floor]
        self.rate *= _COOLING
        self.rounds += 1

    def floor(self) -> np.ndarray:
        """No threshold falls under this in the next round."""
        farthest_fall = _FARTHEST_FALL * self.rate * self.strides
        return np.rint(self.thresholds.min(0) - farthest_fall).clip(min=0)

    def finish(self, working: WorkingSet, walk: Walk) -> None:
        """Take the best thresholds of `walk`."""
        # No item in use is above the floor at the other targets, so their thresholds fall to it.
        self.thresholds = np.tile(working.floor, (len(self.thresholds), 1))
        self.thresholds[:, working.targets] += walk.best

    def walk_on(self, working: WorkingSet) -> Walk:
        """Rows hold what is above the floor, so thresholds are counted from there too."""
        targets = working.targets
        start = np.ascontiguousarray(self.thresholds[:, targets] - working.floor[targets])
        return Walk(
            thresholds=start,
            drift=np.zeros_like(start),
            best=start.copy(),
            ceiling=working.highest_benefits(),
            strides=self.strides[targets],
            is_safe=~self.problem.losses.can_lose(working.items),
        )

    def updates(self, working: WorkingSet, survivors: Survivors) -> WalkUpdates:
        walk, rows, layers = self.walk_on(working), working.rows, len(self.strategy.weights)
        entries = len(rows.targets) + costs.UPDATED_TARGET * len(walk.strides)
        cost = layers * costs.SCANNED_ENTRY * entries + self.counting.update_cost
        return WalkUpdates(survivors, cost, self.matrix, rows, self.strategy, walk)

    def restart(self) -> None:
        """Make long updates again, from the thresholds reached."""
        self.rate = FIRST_RATE * _COOLING
        self.rounds = 1

    @property
    def has_cases(self) -> bool:
        """Whether a `_CaseSearch` can go on from here, which makes half of the rounds needless."""
        return bool(self.strategy.aimed and self.problem.rules.budgets)

    @property
    def rounds_left(self) -> int:
        return (ROUNDS // 2 if self.has_cases else ROUNDS) - self.rounds

    @property
    def estimate(self) -> float:
        return self.estimates[-1]

    @property
    def progress(self) -> float:
        """By how much the last round lowered the estimate. It is infinite after the first."""
        return max(0.0, self.estimates[-2] - self.estimates[-1])

    def _stacked(self) -> Thresholds:
        levels = self.thresholds[0] if self.strategy.is_plain else self.thresholds
        return Thresholds(self.strategy, self.matrix.over(levels), self.thresholds.sum(1))


class _Branch(NamedTuple):
    """The work on one case."""

    descent: Descent
    bound: float  # of that case, at the descent's thresholds
    multipliers: np.ndarray
    removed: np.ndarray
    items: np.ndarray  # that have led, the latest first

    @classmethod
    def of(cls, descent: Descent, cases: CaseBounds, earlier: np.ndarray) -> "_Branch":
        bound = cases.bounds[cases.case.number]
        items = leaders_first(cases.leaders, earlier)
        return cls(descent, bound, cases.case.multipliers, cases.removed, items)


class _CaseSearch:
    """Each round works on the case with the highest bound. The items keep their order."""

    def __init__(self, descent: Descent, cases: CaseBounds, scale: float) -> None:
        """`cases` is at the thresholds of `descent`, and `scale` is the search's."""
        self.scale = scale
        self.problem = descent.problem
        self.order = cases.order
        self.bounds = cases.bounds.copy()
        self._spare = descent.size + _CASE_SPARE_ITEMS
        self._branches = {_SHARED: _Branch.of(descent, cases, cases.leaders)}  # by case
        self._owners = np.full(len(self.bounds), _SHARED)  # whose thresholds gave each bound

    def advance(self, intensity: int, effort: Effort) -> bool:
        """Returns False once the highest case has had all its rounds."""
        problem = self.problem
        number = int(self.bounds.argmax())
        branch = self._branches.get(number) or self._started(number)
        descent, _, multipliers, removed, items = branch
        listed = problem.with_required(items)
        earlier = problem.allowed[self.order[:number]]
        later = listed[~np.isin(listed, earlier[problem.losses.can_lose(earlier)])]
        if descent.rounds > _ROUNDS_A_CASE or not len(later):
            return False
        survivors_of = partial(survivors_beside, problem, removed=removed, start=multipliers)
        descent.advance_on(later, survivors_of, intensity, effort)
        gains = descent.gains()
        cases = gains.bounds_by_case(self.order, multipliers, self._spare, number, self.bounds)
        effort.spend(costs.CHECKED_BOUND + costs.ITEM_UNDER_RULES * problem.f.n)
        self._branches[number] = _Branch.of(descent, cases, items)
        self._owners[cases.bounds < self.bounds] = number
        np.minimum(self.bounds, cases.bounds, out=self.bounds)
        return True

    def _started(self, number: int) -> _Branch:
        """From the thresholds that bound the case best so far."""
        owner = self._branches[self._owners[number]]
        descent = owner.descent.clone()
        is_far = self.bounds[number] > owner.bound + _FAR_THRESHOLDS * self.scale
        if is_far or self._owners[number] == _SHARED:
            descent.restart()
        cases = descent.gains().bounds_by_case(self.order, owner.multipliers, self._spare, number)
        inherited = owner.items[: _INHERITED_LISTS * self._spare]
        return _Branch.of(descent, cases, inherited)


class ThresholdSearch(BoundSearch):
    """Several descents take turns, and those that fall behind drop out."""

    def __init__(
        self, problem: Problem, matrix: BenefitMatrix, reference: np.ndarray, *strategies: Strategy
    ) -> None:
        """By default, the adversary has the `strategies` that suit what may be lost."""
        super().__init__(problem, reference)
        self.matrix = matrix
        self.strategies = list(strategies) or self._usual_strategies()
        self.bound += self.strategies[0].extra
        self.best: Descent | None = None  # as it was when it gave the lowest bound

    def tighten(self, effort: Effort, intensity: int = 1, kept: float | None = None) -> Bounds:
        if effort.is_exhausted:
            return
        descents = self._started(effort)
        yield self.bound
        while descents:
            for descent in descents:
                if effort.is_exhausted:
                    return
                if not self._may_pay(descent, descents, kept):
                    continue
                turns_left = ROUNDS - descent.rounds + len(descents) - 1
                descent.advance(self.items, intensity, effort.part(1 / turns_left))
                # More items could only raise the estimate.
                if descent.estimate < self.proof.bound:
                    self.check(descent, effort)
                    yield self.bound
            # The leader goes first, so that the others are judged against its progress.
            descents = [one for one in descents if self._may_pay(one, descents, kept)]
            descents.sort(key=attrgetter("estimate"))
        yield from self._tighten_cases(effort, intensity)

    def matters(self, members: np.ndarray) -> np.ndarray:
        if self.best is None:
            return super().matters(members)
        return np.isin(np.arange(self.problem.f.n), np.concatenate([self.items, members]))

    def outstanding(self) -> np.ndarray:
        tau = self.problem.losses.tau
        if self.best is None or self.best.strategy.aimed < tau or len(self.problem.include):
            return super().outstanding()
        leaders = self.proof.leaders[: tau + 1]
        gains = self.matrix.over(self.best.thresholds[0]).gains_of(leaders)
        return leaders[gains > _OUTSTANDING * gains.min()]

    def _started(self, effort: Effort) -> list[Descent]:
        if self.best is not None:
            descent = self.best.clone()
            descent.restart()
            return [descent]
        tau = self.problem.losses.tau
        descents = self._descents_near(self.reference, self.strategies)
        if 0 < tau < len(self.reference):
            # Aiming has several local minima. This start ignores the picks that are aimed at.
            descents += self._descents_near(self.reference[tau:], self.strategies[:1])
        for descent in descents[:_CHECKED_AT_START]:
            if not effort.is_late:
                self.check(descent, effort)
        return descents

    def _usual_strategies(self) -> list[Strategy]:
        """Aiming at the highest gains suits data in which a few items stand out. Removing at
        random suits data in which every item has a near copy. So both are tried, and mixtures."""
        problem, tau = self.problem, self.problem.losses.tau
        k = len(problem.include[problem.losses.can_lose(problem.include)]) + problem.places
        if k <= tau:
            return [Strategy.aiming(tau)]
        aims = [tau, 0]
        aims += [tau // divisor for divisor, least in _AIM_DIVISORS if tau >= least]
        found = [Strategy.of(k, tau, aimed) for aimed in dict.fromkeys(aims)]
        return [strategy for strategy in found if strategy is not None]

    def _descents_near(self, members: np.ndarray, strategies: list[Strategy]) -> list[Descent]:
        layers = max(len(strategy.weights) for strategy in strategies)
        ranking = Ranking.of(self.matrix, members, Descent.ranking_depth(layers))
        size = len(self.reference)
        return [Descent(self.problem, self.matrix, one, ranking, size) for one in strategies]

    def check(self, descent: Descent, effort: Effort) -> None:
        """Evaluate the descent's thresholds on all items, and add their leaders to `items`."""
        if self._record(descent.proof(), effort):
            self.best = descent.clone()

    def _may_pay(self, descent: Descent, descents: list[Descent], kept: float | None) -> bool:
        """Whether it may still overtake the others, and close a worthwhile share of the gap."""
        if descent.estimate == math.inf:
            return True
        scale, to_beat, progress = self.scale(self.bound), self.bound, descent.progress
        # A first estimate has seen few items, so it may be far too low, and is left out here.
        later = [other for other in descents if len(other.estimates) > 2]
        if progress == math.inf:
            progress = max((other.progress for other in later), default=0.0)
            progress = max(progress, _FIRST_PROGRESS * scale)
        if descent.rounds > _ROUNDS_BEFORE_JUDGING and kept is not None:
            to_beat -= _WORTHWHILE * max(0.0, min(self.bound - kept, _WIDE_GAP * scale))
        to_beat = min([to_beat, *(other.estimate for other in later)])
        hope = descent.estimate - _PROGRESS_TO_COME * progress
        return descent.rounds_left > 0 and hope <= to_beat

    def _tighten_cases(self, effort: Effort, intensity: int) -> Bounds:
        best, cases = self.best, self.proof.cases
        if best is None or cases is None or not best.has_cases:
            return
        search = _CaseSearch(best, cases, self.scale(self.bound))
        for _ in range(_MOST_CASE_ROUNDS * intensity):
            if effort.is_exhausted or not search.advance(intensity, effort):
                return
            self.bound = min(self.bound, max(0.0, search.bounds.max()))
            yield self.bound
