"""Finding the outcomes that are worst for a selection which takes items in part."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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
    hazards: tuple[int, ...]


def worst_outcomes(
    problem: Problem, least: LeastOracle, items: np.ndarray, amounts: np.ndarray, effort: Effort
) -> Iterator[Outcome]:
    """The worst first, where `amounts` of `items` are taken, each from 0 to 1."""
    losses, rated = problem.losses, []
    for number in range(len(least.scenarios)):
        rated += _rated(problem, least, number, items, amounts, effort)
    everything = np.arange(problem.f.n)
    for _, term, hazards in sorted(rated):
        is_taken = losses.taken_by(np.array(hazards, dtype=np.int64), everything)
        yield Outcome(term, hazards, ~is_taken)


def _rated(
    problem: Problem,
    least: LeastOracle,
    number: int,
    items: np.ndarray,
    amounts: np.ndarray,
    effort: Effort,
) -> list[_Rated]:
    """Some of one term's outcomes. Several hazards are combined by a beam search."""
    term, losses, settings = least.scenarios[number], problem.losses, problem.settings.mixture
    assert term.oracle.matrix is not None
    ranking = Ranking.of(term.oracle.matrix, items, settings.ranking_depth)
    effort.spend(costs.FETCHED_ROWS + costs.RANKED_ENTRY * len(ranking.members))
    hazards, reach = np.arange(0), np.zeros((0, len(items)), dtype=bool)
    if losses.hazards is not None:
        hazards, reach = losses.reach_among(items)
        heaviest = np.argsort(-np.where(reach, amounts, 0).sum(1), kind="stable")
        hazards, reach = (array[heaviest[: settings.most_hazards]] for array in (hazards, reach))

    def rate(struck: tuple[int, ...]) -> tuple[float, tuple[int, ...]]:
        left = np.where(reach[list(struck)].any(0), 0.0, amounts)
        return float(term.value(_value_in_part(ranking, left))), struck

    beam = [rate(())]
    for _ in range(min(losses.tau, len(hazards))):
        starts = [struck for _, struck in beam[: settings.beam_width]]
        wider = {tuple(sorted({*struck, one})) for struck in starts for one in range(len(hazards))}
        beam = sorted(map(rate, wider - set(starts)))
        effort.spend(len(beam) * (costs.PYTHON_STEP + costs.TARGET_IN_PART * len(ranking.offsets)))
    return [
        _Rated(value, number, tuple(sorted(hazards[list(struck)].tolist())))
        for value, struck in beam[: settings.most_outcomes]
    ]


@compiled_in_place
def _value_in_part(ranking: Ranking, amounts: np.ndarray) -> float:
    """Each target takes its best members' amounts, until those sum to 1."""
    value = 0.0
    for target in range(len(ranking.offsets) - 1):
        lacking = 1.0
        for entry in span(ranking.offsets, target):
            taken = min(lacking, amounts[ranking.members[entry]])
            value += taken * ranking.benefits[entry]
            lacking -= taken
            if lacking == 0:
                break
    return value
