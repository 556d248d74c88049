"""Searching for a low upper bound, among the adversary's strategies and their thresholds.

Lowering the bound under a budget, by giving each case of `priced.py` thresholds of its own.

Money may go on a few large items that are then lost, or on many small ones. Thresholds that must
bound both ways of spending are tight for neither.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.losses import leaders_first
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.compiling import compiled, compiled_sums, interruptible, span
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.cpu.loops import row_gain
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.ranking import Ranking, levels_at
from gpupro.solver.bound.constrained import AllGains, Pricing, Survivors, survivors_beside
from gpupro.solver.bound.search import (
    BoundSearch,
    Proof,
    Strategy,
    Thresholds,
    all_gains,
    counting_for,
)
from gpupro.solver.working_set import WorkingSet

_SHARED = -1  # stands for the thresholds that were found for all cases together


class Walk(NamedTuple):
    """Where the thresholds are, and how they may move. The last two are as in the settings."""

    thresholds: np.ndarray  # [layers, targets]
    drift: np.ndarray  # [layers, targets]: a running mean of the slopes
    best: np.ndarray  # [layers, targets]: the thresholds with the lowest bound so far
    ceiling: np.ndarray  # [targets]
    strides: np.ndarray  # [targets]: the length of an update at the rate 1
    is_safe: np.ndarray  # [rows]: such an item counts as j copies in the layer j
    momentum: float
    steepest: float


def update_thresholds(
    rows: HostRows,
    survivors: Survivors,
    weights: np.ndarray,
    walk: Walk,
    rates: np.ndarray,
    lowest: float,
) -> float:
    """One update for each of `rates`. Returns the lowest bound on these rows, or `lowest`."""
    for rate in rates:
        gains, constant = gains_and_constant(rows, weights, walk)
        survives, total = survivors(gains)
        if constant + total < lowest:
            lowest = constant + total
            walk.best[:] = walk.thresholds
        move_thresholds(rows, survives, walk, rate)
    return lowest


@interruptible
@compiled
def gains_and_constant(rows: HostRows, weights: np.ndarray, walk: Walk) -> tuple[np.ndarray, float]:
    """Each row's gain, and the part of the bound that the thresholds themselves make."""
    thresholds = walk.thresholds
    gains = np.zeros(len(rows.offsets) - 1)
    for row in range(len(gains)):
        for layer in range(len(weights)):
            gain = row_gain(rows.offsets, rows.targets, rows.benefits, row, thresholds[layer])
            copies = layer + 1 if walk.is_safe[row] else 1
            gains[row] += weights[layer] * copies * gain
    constant = 0.0
    for layer in range(len(weights)):
        constant += weights[layer] * (layer + 1) * total_of(thresholds[layer])
    return gains, constant


@compiled
def move_thresholds(rows: HostRows, survives: np.ndarray, walk: Walk, rate: float) -> None:
    """Raising a threshold of layer j by 1 costs j, and saves 1 for each survivor above it."""
    offsets, targets, benefits = rows
    layers, width = walk.thresholds.shape
    ceiling, strides, momentum = walk.ceiling, walk.strides, walk.momentum
    above = np.zeros(width, np.int32)
    for layer in range(layers):
        thresholds, drift = walk.thresholds[layer], walk.drift[layer]
        for row in range(len(survives)):
            if survives[row]:
                copies = layer + 1 if walk.is_safe[row] else 1
                for _ in range(copies):  # a plain count lets the inner loop do without a branch
                    for entry in span(offsets, row):
                        above[targets[entry]] += benefits[entry] > thresholds[targets[entry]]
        for target in range(width):
            slope = min(above[target] - (layer + 1.0), walk.steepest)
            drift[target] = momentum * drift[target] + (1 - momentum) * slope
            moved = np.rint(thresholds[target] + rate * strides[target] * drift[target])
            thresholds[target] = min(max(moved, 0.0), ceiling[target])
            above[target] = 0


@compiled_sums
def total_of(numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += numbers[place]
    return total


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
        self.problem = problem
        self.matrix = matrix
        self.strategy = strategy
        self.size = size
        self.counting = counting_for(problem)
        self.settings = settings = problem.settings.thresholds
        self._prices = np.zeros(len(problem.rules.lower))

        layers = len(strategy.weights)
        # A rank that no member has would make the strides depend on any constant in the benefits.
        ranks = np.arange(self.ranking_depth(layers)).clip(max=ranking.members.max(initial=1))
        ranked = np.array([levels_at(ranking, rank) for rank in ranks.tolist()])
        mean_gap = (ranked[0] - ranked[1]).sum() / max(1, np.count_nonzero(ranked[0]))
        own_gaps = ranked[0] - ranked[2]
        self.strides = settings.own_gap_weight * own_gaps + settings.mean_gap_weight * mean_gap
        self.thresholds = np.rint((ranked[:layers] + ranked[1:-1]) / 2)  # [layers, targets]
        self.rate = settings.first_rate
        self.rounds = 0
        self.estimates = [math.inf]  # after each round, the bound on the items that it used

    @classmethod
    def near(
        cls, problem: Problem, matrix: BenefitMatrix, members: np.ndarray, size: int
    ) -> "Descent":
        """For an adversary that removes nothing."""
        ranking = Ranking.of(matrix, members, cls.ranking_depth(layers=1))
        return cls(problem, matrix, Strategy.aiming(0), ranking, size)

    @staticmethod
    def ranking_depth(layers: int) -> int:
        """A layer starts between its own rank and the next, and strides need a third rank."""
        return layers + 2

    def proof(self, spare: int | None = None) -> Proof:
        if spare is None:
            spare = self.size + self.settings.spare_items
        proof = self.counting.proof(self._stacked(), spare, self._prices)
        if proof.prices is not None:
            self._prices = proof.prices
        return proof

    def gains(self) -> AllGains:
        return all_gains(self.problem, self._stacked())

    def advance(self, items: np.ndarray, intensity: int, effort: Effort) -> None:
        """One round on the free `items`, of which the first matter most."""
        items = self.problem.with_required(items)
        survivors = partial(self.counting.survivors, aimed=self.strategy.aimed, prices=self._prices)
        self.advance_on(items, survivors, self.settings.updates_a_round * intensity, effort)

    def advance_on(
        self,
        items: np.ndarray,
        survivors_of: Callable[[np.ndarray], Survivors],
        updates: int,
        effort: Effort,
    ) -> None:
        """One round on as many of `items` as there is room for, which `survivors_of` is given."""
        needed = min(self.size, len(items))
        working = WorkingSet.of(self.problem, self.matrix, items, needed, self.floor(), effort)
        walk = self.walk_on(working)
        rates = self.rate * (1 - (1 - self.settings.cooling) * np.arange(updates) / updates)
        lowest = self.update(working, walk, survivors_of(working.items), rates, math.inf, effort)
        self.finish(working, walk)
        of_floor = self.strategy.constant(np.full(len(self.thresholds), working.floor.sum()))
        self.estimates = [*self.estimates, lowest + of_floor]
        self.rate *= self.settings.cooling
        self.rounds += 1

    def floor(self) -> np.ndarray:
        """No threshold falls under this in the next round."""
        farthest_fall = self.settings.farthest_fall * self.rate * self.strides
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
            momentum=self.settings.momentum,
            steepest=self.settings.steepest,
        )

    def update(
        self,
        working: WorkingSet,
        walk: Walk,
        survivors: Survivors,
        rates: np.ndarray,
        lowest: float,
        effort: Effort,
    ) -> float:
        """Once for each of `rates`. Returns the lowest bound on `working`'s rows, or `lowest`."""
        rows, weights = working.rows, self.strategy.weights
        entries = len(rows.targets) + costs.UPDATED_TARGET * len(working.targets)
        cost = len(weights) * costs.SCANNED_ENTRY * entries + self.counting.update_cost
        at_once = max(1, int(costs.LONGEST_CALL // (cost + 1)))
        for first in range(0, len(rates), at_once):
            some = rates[first : first + at_once]
            lowest = update_thresholds(rows, survivors, weights, walk, some, lowest)
            effort.spend(costs.CALL + cost * len(some))
            if effort.is_exhausted:
                break
        return lowest

    def restart(self) -> None:
        """Make long updates again, from the thresholds reached."""
        self.rate = self.settings.first_rate * self.settings.cooling
        self.rounds = 1

    def is_behind(self, others: list["Descent"], scale: float) -> bool:
        """Whether it has had one round, and can already be given up.

        Under a budget, the first round sees too few items, so its estimate is too low. If it is
        even so above that of another descent's later round, this one cannot catch up.
        """
        has_had_one_round = len(self.estimates) == 2
        if not (self.problem.rules.budgets and has_had_one_round):
            return False
        later = [other.estimate for other in others if other.rounds > 1]
        return self.outlook(scale) > min(later, default=math.inf)

    @property
    def has_cases(self) -> bool:
        """Whether a `CaseSearch` can go on from here, which makes half of the rounds needless."""
        return bool(self.strategy.aimed and self.problem.rules.budgets)

    @property
    def rounds_left(self) -> int:
        rounds = self.problem.settings.bound.rounds
        return (rounds // 2 if self.has_cases else rounds) - self.rounds

    @property
    def estimate(self) -> float:
        return self.estimates[-1]

    def outlook(self, scale: float) -> float:
        """The lowest bound that further rounds are likely to reach. `scale` is the search's."""
        before, last = self.estimates[-2:]
        progress = self.settings.first_progress * scale if before == math.inf else before - last
        return last - self.settings.progress_to_come * max(0.0, progress)

    def _stacked(self) -> Thresholds:
        levels = self.thresholds[0] if self.strategy.is_plain else self.thresholds
        return Thresholds(self.strategy, self.matrix.over(levels), self.thresholds.sum(1))


class _Branch(NamedTuple):
    """The work on one case."""

    descent: Descent
    bound: float  # of that case, at the descent's thresholds
    prices: np.ndarray
    removed: np.ndarray
    items: np.ndarray  # that have led, the latest first

    @classmethod
    def of(cls, descent: Descent, pricing: Pricing, earlier: np.ndarray) -> "_Branch":
        bound = pricing.bounds[pricing.case.number]
        items = leaders_first(pricing.leaders, earlier)
        return cls(descent, bound, pricing.case.prices, pricing.removed, items)


class CaseSearch:
    """Each round works on the case with the highest bound. The items keep their order."""

    def __init__(self, descent: Descent, pricing: Pricing, scale: float) -> None:
        """`pricing` is at the thresholds of `descent`, and `scale` is the search's."""
        self.scale = scale
        self.problem = descent.problem
        self.settings = descent.problem.settings.cases
        self.order = pricing.order
        self.bounds = pricing.bounds.copy()
        self._spare = descent.size + self.settings.spare_items
        self._branches = {_SHARED: _Branch.of(descent, pricing, pricing.leaders)}  # by case
        self._owners = np.full(len(self.bounds), _SHARED)  # whose thresholds gave each bound

    def advance(self, intensity: int, effort: Effort) -> bool:
        """Returns False once the highest case has had all its rounds."""
        problem = self.problem
        number = int(self.bounds.argmax())
        descent, _, prices, removed, items = self._branches.get(number) or self._started(number)
        listed = problem.with_required(items)
        earlier = problem.allowed[self.order[:number]]
        later = listed[~np.isin(listed, earlier[problem.losses.can_lose(earlier)])]
        if descent.rounds > self.settings.rounds_a_case or not len(later):
            return False
        survivors_of = partial(survivors_beside, problem, removed=removed, start=prices)
        descent.advance_on(later, survivors_of, self.settings.updates_a_round * intensity, effort)
        pricing = descent.gains().priced(self.order, prices, self._spare, number, self.bounds)
        effort.spend(costs.CHECKED_CASE + costs.CHECKED_CASE_ITEM * problem.f.n)
        self._branches[number] = _Branch.of(descent, pricing, items)
        self._owners[pricing.bounds < self.bounds] = number
        np.minimum(self.bounds, pricing.bounds, out=self.bounds)
        return True

    def _started(self, number: int) -> _Branch:
        """From the thresholds that bound the case best so far."""
        owner = self._branches[self._owners[number]]
        descent = copy.copy(owner.descent)
        is_far = self.bounds[number] > owner.bound + self.settings.far_thresholds * self.scale
        if is_far or self._owners[number] == _SHARED:
            descent.restart()
        pricing = descent.gains().priced(self.order, owner.prices, self._spare, number)
        inherited = owner.items[: self.settings.inherited_lists * self._spare]
        return _Branch.of(descent, pricing, inherited)


class ThresholdSearch(BoundSearch):
    """Several descents take turns, and those that fall behind drop out."""

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix,
        reference: np.ndarray,
        strategies: list[Strategy] | None = None,
    ) -> None:
        """By default, the adversary has the `strategies` that suit what may be lost."""
        super().__init__(problem, reference)
        self.matrix = matrix
        self.settings = problem.settings.bound
        self.strategies = strategies or self._usual_strategies()
        self.bound += self.strategies[0].extra
        self.best: Descent | None = None  # as it was when it gave the lowest bound

    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        if effort.is_exhausted:
            return
        descents = self._started(effort)
        yield self.bound
        while descents:
            for descent in descents:
                if effort.is_exhausted:
                    return
                if descent.is_behind(descents, self.scale(self.bound)):
                    continue
                turns_left = self.settings.rounds - descent.rounds + len(descents) - 1
                descent.advance(self.items, intensity, effort.part(1 / turns_left))
                self.check(descent, effort)
                yield self.bound
            descents = self._promising(descents, kept)
        yield from self._tighten_cases(effort, intensity)

    def matters(self, members: np.ndarray) -> np.ndarray:
        if self.best is None:
            return super().matters(members)
        return np.isin(np.arange(self.problem.f.n), np.concatenate([self.items, members]))

    def _started(self, effort: Effort) -> list[Descent]:
        if self.best is not None:
            descent = copy.copy(self.best)
            descent.restart()
            return [descent]
        tau = self.problem.losses.tau
        strategies = self.strategies
        descents = self._descents_near(self.reference, strategies)
        if 0 < tau < len(self.reference):
            # Aiming has several local minima. This start ignores the picks that are aimed at.
            descents += self._descents_near(self.reference[tau:], strategies[:1])
        for descent in descents[: self.settings.checked_at_start]:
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
        aims += [tau // divisor for divisor, least in self.settings.aim_divisors if tau >= least]
        found = [Strategy.of(k, tau, aimed, self.settings.depths) for aimed in dict.fromkeys(aims)]
        return [strategy for strategy in found if strategy is not None]

    def _descents_near(self, members: np.ndarray, strategies: list[Strategy]) -> list[Descent]:
        layers = max(len(strategy.weights) for strategy in strategies)
        ranking = Ranking.of(self.matrix, members, Descent.ranking_depth(layers))
        size = len(self.reference)
        return [Descent(self.problem, self.matrix, one, ranking, size) for one in strategies]

    def check(self, descent: Descent, effort: Effort) -> None:
        """Evaluate the descent's thresholds on all items, and add their leaders to `items`."""
        if self._record(descent.proof(), effort):
            self.best = copy.copy(descent)

    def _promising(self, descents: list[Descent], kept: float | None) -> list[Descent]:
        """Those that may still close a worthwhile share of the gap."""
        scale = self.scale(self.bound)
        gap = 0.0
        if kept is not None:
            gap = max(0.0, min(self.bound - kept, self.settings.wide_gap * scale))
        worthwhile = self.bound - self.settings.worthwhile * gap
        # A first estimate has seen few items, so it may be far too low, and is left out here.
        leading = min((one.estimate for one in descents if one.rounds > 1), default=math.inf)
        promising = []
        for descent in descents:
            is_judged = descent.rounds > self.problem.settings.thresholds.rounds_before_judging
            to_beat = min(leading, worthwhile if is_judged else self.bound)
            if descent.rounds_left > 0 and descent.outlook(scale) <= to_beat:
                promising.append(descent)
        return promising

    def _tighten_cases(self, effort: Effort, intensity: int) -> Iterator[float]:
        best, pricing = self.best, self.proof.cases
        if best is None or pricing is None or not best.has_cases:
            return
        cases = CaseSearch(best, pricing, self.scale(self.bound))
        for _ in range(self.problem.settings.cases.most_rounds * intensity):
            if effort.is_exhausted or not cases.advance(intensity, effort):
                return
            self.bound = min(self.bound, max(0.0, cases.bounds.max()))
            yield self.bound
