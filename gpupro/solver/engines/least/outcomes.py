"""Finding the outcomes that are worst for a selection which takes items in part."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpupro.constraints.discs import widest
from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled_in_place, span
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.least.mixture import Outcome
from gpupro.solver.engines.matrix.ranking import Ranking
from gpupro.solver.problem import Problem


class _Rated(NamedTuple):
    value: float
    term: int
    struck: tuple[int, ...]  # rows of `InPart.reach`


class InPart:
    """A selection that has `amounts` of `items`, each from 0 to 1."""

    def __init__(
        self,
        problem: Problem,
        least: LeastOracle,
        items: np.ndarray,
        amounts: np.ndarray,
        discs: np.ndarray,
        effort: Effort,
    ) -> None:
        """`discs` are preferred to others that take the same of these items."""
        self.problem = problem
        self.least = least
        self.items = items
        self.amounts = amounts
        self.effort = effort
        self.settings = settings = problem.settings.mixture
        matrices = [term.oracle.matrix for term in least.scenarios if term.oracle.matrix]
        self.rankings = [Ranking.of(matrix, items, settings.ranking_depth) for matrix in matrices]
        for ranking in self.rankings:
            effort.spend(costs.FETCHED_ROWS + costs.RANKED_ENTRY * len(ranking.members))
        self.hazards = np.arange(0)
        self.reach = np.zeros((0, len(items)), dtype=bool)
        if problem.losses.hazards is not None:
            hazards, reach = self._hazards_among(discs)
            taken = np.where(reach, amounts, 0).sum(1)
            heaviest = np.argsort(-taken, kind="stable")[: settings.most_hazards]
            self.hazards, self.reach = hazards[heaviest], reach[heaviest]

    def _hazards_among(self, discs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        losses = self.problem.losses
        if not losses.has_discs:
            return losses.reach_among(self.items)
        heaviest = np.argsort(-self.amounts, kind="stable")[: self.settings.counted_for_discs]
        discs = np.concatenate([discs, losses.reach_among(self.items[heaviest])[0]])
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
            if max(shared, default=0) > self.settings.alike_share * taken.sum():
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
            starts = [one.struck for one in beam[: self.settings.beam_width]]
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
