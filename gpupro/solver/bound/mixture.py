"""A weighted mean of outcomes. An outcome is one term, once certain hazards have struck.

No outcome depends on the selection, so each is a submodular function, and so is their mean. A
selection keeps at most that mean.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpupro.algorithms.lazy import REFRESHED_SHARE
from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import widest
from gpupro.core import costs
from gpupro.core.compiling import compiled_in_place, span
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import Levels
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.least import LeastForm
from gpupro.objectives.forms.state import HostState, Sets, Shortlist, pick_lazily
from gpupro.ops.cpu.loops import raise_by_row, sparse_gains
from gpupro.ops.cpu.picks import Picks, Rival
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.ranking import Ranking

# In looking for bad outcomes, a beam search ranks so many items for each target, tries so many
# hazards, and extends so many combinations by one more. It only guides the bound, so it is rough.
_RANKING_DEPTH, _MOST_HAZARDS, _BEAM_WIDTH = 64, 1_000, 4
_COUNTED_FOR_DISCS = 200  # Discs are also tried among the items that the bound counts most often.
_ALIKE_SHARE = 0.7  # An outcome adds little if a worse one takes this share of what it takes.


class Outcome(NamedTuple):
    term: int
    hazards: tuple[int, ...]
    survives: np.ndarray  # [items]


class Mixture(Form):
    """It leaves out what the terms are worth besides their matrices, which is `base`."""

    def __init__(self, least: LeastForm, outcomes: Sequence[Outcome], weights: np.ndarray) -> None:
        self.least, self.outcomes, self.weights = least, outcomes, weights
        self.matrices = [term.matrix for term in least.scenarios]
        self.mean_goal = np.inf
        self.caps = np.full(len(outcomes), np.inf)  # on each outcome's weighted gains
        self.scenarios = terms = [least.scenarios[outcome.term] for outcome in outcomes]
        self.base = float((weights * [term.base for term in terms]).sum())
        self.factors = weights * [term.factor for term in terms]
        self.by_term: dict[int, list[int]] = {}  # the numbers of each term's outcomes
        for number, outcome in enumerate(outcomes):
            self.by_term.setdefault(outcome.term, []).append(number)
        self.n, self.batch_size, self.ranks = least.n, least.batch_size, least.ranks
        self.has_exact_bounds = all(term.form.has_exact_bounds for term in terms)

    def cap_at(self, goal: float, totals: np.ndarray) -> None:
        """For a proof that no selection reaches `goal`, from thresholds that sum to `totals`.

        One that did would reach `mean_goal`, even if no gain counted for more than is lacking.
        """
        goals = self.least.goals_of_terms(goal)[[outcome.term for outcome in self.outcomes]]
        constants = [one.value(total) for one, total in zip(self.scenarios, totals, strict=True)]
        self.caps = self.weights * (goals - constants).clip(min=0)
        self.mean_goal = float((self.weights * goals).sum())

    def over(self, levels: Sequence[np.ndarray]) -> "_OutcomeLevels":
        """The gains over each outcome's levels."""
        by_term = {term: np.array([levels[at] for at in own]) for term, own in self.by_term.items()}
        return _OutcomeLevels(self, by_term)

    def batch(self, sets: Sets) -> "_MixtureState":
        return _MixtureState(self, sets)

    @cached_property
    def singles(self) -> np.ndarray:
        own = {term: [self.matrices[term].singles] * len(at) for term, at in self.by_term.items()}
        return self.weighed(own, np.arange(self.n))

    def weighed(self, gains: dict[int, Any], items: np.ndarray) -> np.ndarray:
        """From each term's gains, [its outcomes, items]."""
        total = np.zeros(len(items))
        for term, numbers in self.by_term.items():
            for number, own in zip(numbers, gains[term], strict=True):
                survives = self.outcomes[number].survives[items]
                capped = np.minimum(self.factors[number] * own, self.caps[number])
                total += np.where(survives, capped, 0.0)
        return total


class _OutcomeLevels:
    """The levels of each term's outcomes, [outcomes, targets]."""

    def __init__(self, mixture: Mixture, levels: dict[int, np.ndarray]) -> None:
        self.mixture, self.levels = mixture, levels

    def total(self) -> float:
        factors, pairs = self.mixture.factors, self.mixture.by_term.items()
        return float(sum((factors[at] * self.levels[term].sum(1)).sum() for term, at in pairs))

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self.mixture.weighed({t: own.gains_of(items) for t, own in self._of_terms}, items)

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self.mixture.weighed({t: own.bounds_of(items) for t, own in self._of_terms}, items)

    @cached_property
    def _of_terms(self) -> list[tuple[int, Levels]]:
        return [(term, self.mixture.matrices[term].over(own)) for term, own in self.levels.items()]


class _MixtureState(HostState):
    _form: Mixture
    _stacks: _OutcomeLevels | None = None

    def total(self) -> float:
        return self.stacks.total()

    def totals(self) -> np.ndarray:
        return np.array([self._form.state(items).total() for items in self._host_sets])

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self.stacks.gains_of(items)

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self.stacks.bounds_of(items)

    def shortlist(self, items: np.ndarray) -> "_MixtureShortlist":
        return _MixtureShortlist(items, self)

    @property
    def stacks(self) -> _OutcomeLevels:
        if self._stacks is None:
            mixture, members = self._form, self._members
            self._stacks = mixture.over([np.zeros(one.matrix.width) for one in mixture.scenarios])
            shortlist = self.shortlist(members)
            for place in range(len(members)):
                shortlist.raise_levels(place)
        return self._stacks

    def _change(self, sets: Sets, added: Sets | None) -> None:
        super()._change(sets, added)
        self._stacks = None


class _MixtureShortlist(Shortlist):
    _state: _MixtureState

    def __init__(self, items: np.ndarray, state: _MixtureState) -> None:
        super().__init__(items, state)
        self.mixture, self.levels = state._form, state.stacks.levels
        self.rows: dict[int, HostRows] = {
            term: self.mixture.matrices[term].rows(items, levels.min(0))
            for term, levels in self.levels.items()
        }

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        gains = {}
        for term, levels in self.levels.items():
            gains[term] = np.empty((len(levels), len(places)))
            sparse_gains(self.rows[term], places, levels, gains[term], 0)
        return self.mixture.weighed(gains, self.items[places])

    def add(self, place: int) -> None:
        super().add(place)
        self.raise_levels(place)

    def raise_levels(self, place: int) -> None:
        for term, numbers in self.mixture.by_term.items():
            for number, levels in zip(numbers, self.levels[term], strict=True):
                if self.mixture.outcomes[number].survives[self.items[place]]:
                    raise_by_row(self.rows[term], place, levels)
        self._state._stacks = _OutcomeLevels(self.mixture, self.levels)

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        return pick_lazily(self, bounds, rival, most, REFRESHED_SHARE)


class _Rated(NamedTuple):
    value: float
    term: int
    struck: tuple[int, ...]  # rows of `InPart.reach`


@dataclass
class InPart:
    """A selection that has `amounts` of `items`, each from 0 to 1."""

    problem: Problem
    least: LeastForm
    items: np.ndarray
    amounts: np.ndarray
    effort: Effort

    def __post_init__(self) -> None:
        terms, items = self.least.scenarios, self.items
        self.rankings = [Ranking.of(term.matrix, items, _RANKING_DEPTH) for term in terms]
        for ranking in self.rankings:
            self.effort.spend(costs.FETCHED_ROWS + costs.RANKED_ENTRY * len(ranking.members))
        self.hazards = np.arange(0)
        self.reach = np.zeros((0, len(items)), dtype=bool)
        if self.problem.losses.hazards is not None:
            hazards, reach = self._hazards()
            taken = np.where(reach, self.amounts, 0).sum(1)
            heaviest = np.argsort(-taken, kind="stable")[:_MOST_HAZARDS]
            self.hazards, self.reach = hazards[heaviest], reach[heaviest]

    def _hazards(self) -> tuple[np.ndarray, np.ndarray]:
        losses = self.problem.losses
        if not losses.has_discs:
            return losses.reach_among(self.items)
        heaviest = np.argsort(-self.amounts, kind="stable")[:_COUNTED_FOR_DISCS]
        # Of discs that take the same, the sample's win, since they also take items not in use.
        discs = np.append(self.problem.some_discs[1], losses.reach_among(self.items[heaviest])[0])
        reach = losses.reach_of(discs, self.items)
        kept = widest(np.packbits(reach, axis=1))
        return discs[kept], reach[kept]

    def worst_outcomes(self) -> Iterator[Outcome]:
        """The worst first. One that takes much the same as a worse one waits for all others."""
        rated = sorted(one for term in range(len(self.rankings)) for one in self._beam(term))
        listed: list[tuple[int, np.ndarray]] = []
        waiting = []
        for one in rated:
            taken = np.where(self.reach[list(one.struck)].any(0), self.amounts, 0.0)
            shared = (np.minimum(taken, other).sum() for term, other in listed if term == one.term)
            if max(shared, default=0) > _ALIKE_SHARE * taken.sum():
                waiting.append(one)
            else:
                listed.append((one.term, taken))
                yield self._outcome(one)
        yield from map(self._outcome, waiting)

    def thresholds(self, outcome: Outcome) -> np.ndarray:
        """Those that bound the outcome exactly, for this selection."""
        ranking = self.rankings[outcome.term]
        levels = np.zeros(len(ranking.offsets) - 1)
        _value_in_part(ranking, np.where(outcome.survives[self.items], self.amounts, 0.0), levels)
        return levels

    def _outcome(self, rated: _Rated) -> Outcome:
        hazards = np.sort(self.hazards[list(rated.struck)])
        is_taken = self.problem.losses.taken_by(hazards, np.arange(self.problem.f.n))
        return Outcome(rated.term, tuple(hazards.tolist()), ~is_taken)

    def _beam(self, term: int) -> list[_Rated]:
        """Some of one term's outcomes. The worst few get each further hazard."""
        ranking, count = self.rankings[term], len(self.hazards)
        levels = np.zeros(len(ranking.offsets) - 1)

        def rated(struck: tuple[int, ...]) -> _Rated:
            left = np.where(self.reach[list(struck)].any(0), 0.0, self.amounts)
            units = _value_in_part(ranking, left, levels)
            return _Rated(float(self.least.scenarios[term].value(units)), term, struck)

        beam = [rated(())]
        for _ in range(min(self.problem.losses.tau, count)):
            starts = [one.struck for one in beam[:_BEAM_WIDTH]]
            wider = {tuple(sorted({*struck, more})) for struck in starts for more in range(count)}
            beam = sorted(map(rated, wider - set(starts)))
            self.effort.spend(len(beam) * (costs.PYTHON_STEP + costs.TARGET_IN_PART * len(levels)))
        return beam


@compiled_in_place
def _value_in_part(ranking: Ranking, amounts: np.ndarray, levels: np.ndarray) -> float:
    """Each target takes its best members' amounts, until those sum to 1. `levels` gets the benefit
    at which they do."""
    value = 0.0
    for target in range(len(levels)):
        lacking = 1.0
        for entry in span(ranking.offsets, target):
            taken = min(lacking, amounts[ranking.members[entry]])
            value += taken * ranking.benefits[entry]
            lacking -= taken
            if lacking == 0:
                levels[target] = ranking.benefits[entry]
                break
    return value
