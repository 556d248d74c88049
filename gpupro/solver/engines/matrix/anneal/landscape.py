"""From a problem to the tables that annealing runs read."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from gpupro.constraints.rows import Rows
from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.objectives.contract.least_oracle import Scenario
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import first_of_each
from gpupro.solver.engines.matrix.anneal.tables import Landscape
from gpupro.solver.engines.matrix.ranking import Ranking, levels_at, surviving_levels
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.problem import Problem

_ROWS_AT_ONCE = 512  # whose likeness to all others is held together


@dataclass(frozen=True)
class Terrain:
    """A landscape, with what only its maker needs."""

    landscape: Landscape
    items: np.ndarray  # of its rows. The first are the selection at its centre
    member_worth: float  # what a member typically adds. No constant in the benefits changes it

    @classmethod
    def of(
        cls,
        problem: Problem,
        terms: Sequence[Scenario],
        items: np.ndarray,
        selections: Sequence[np.ndarray],
        hazards: np.ndarray | None,
        effort: Effort,
    ) -> Self:
        """On as many of `items` as there is room for.

        Those start with the included items, and with the first of `selections`. It is exact near
        each of these. With hazards, `hazards` [attacks, tau] lists the attacks.
        """
        size = len(selections[0])
        backups = min(problem.losses.tau + 1, size - 1)
        sources, worths = {}, []
        for number, term in enumerate(terms):
            matrix = term.oracle.matrix
            assert matrix is not None
            floors = [_floor(problem, matrix, members, hazards) for members in selections]
            sources[number] = matrix, np.min(floors, 0)
            ranking = Ranking.of(matrix, selections[0], backups + 1)
            spans = levels_at(ranking, 0) - levels_at(ranking, backups)
            worths.append(term.factor * spans.sum() / max(1, backups))
        each = list(WorkingSet.of_each(problem, sources, items, size, effort).values())
        items = each[0].items

        widths = [len(working.targets) for working in each]
        starts = np.cumsum([0, *widths]).astype(np.uint32)
        rows = HostRows.side_by_side(
            [
                HostRows(
                    own.rows.offsets, own.rows.targets + start, own.rows.benefits * term.factor
                )
                for own, term, start in zip(each, terms, starts, strict=False)
            ]
        )
        by_place, by_row = _attacks(problem, items, size, hazards)
        rules = problem.rules
        landscape = Landscape(
            rows=rows,
            term_of=np.repeat(np.arange(len(terms)), widths),
            bases=np.array([t.value(own.floor.sum()) for t, own in zip(terms, each, strict=True)]),
            by_place=by_place,
            by_row=by_row,
            is_losable=problem.losses.can_lose(items),
            nearest=_nearest(problem, rows, sum(widths), effort),
            included=len(problem.include),
            rules=Rows.of(rules.amounts[items], rules.lower, rules.upper),
        )
        return cls(landscape, items, float(np.median(worths)) / size)


def _floor(
    problem: Problem, matrix: BenefitMatrix, members: np.ndarray, hazards: np.ndarray | None
) -> np.ndarray:
    """Benefits under it are left out. It is a few ranks under the least that attacks leave."""
    losses, spare_depth = problem.losses, problem.settings.annealing.spare_depth
    ranking = Ranking.of(matrix, members, losses.most_removed(members) + spare_depth + 1)
    if hazards is None:
        return levels_at(ranking, losses.tau + spare_depth)
    attacks = losses.taken_by_each(hazards, members)
    least = np.min([surviving_levels(ranking, attacks[at]) for at in first_of_each(attacks)], 0)
    targets = np.repeat(np.arange(matrix.width), np.diff(ranking.offsets))
    above = np.bincount(targets[ranking.benefits > least[targets]], minlength=matrix.width)
    entries = ranking.offsets[:-1] + above + spare_depth
    floor = np.zeros(matrix.width)
    is_ranked = entries < ranking.offsets[1:]
    floor[is_ranked] = ranking.benefits[entries[is_ranked]]
    return floor


def _attacks(
    problem: Problem, items: np.ndarray, size: int, hazards: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The landscape's `by_place` and `by_row`."""
    if hazards is not None:
        by_row = problem.losses.taken_by_each(hazards, items)
        return np.zeros((size, len(hazards)), dtype=bool), np.ascontiguousarray(by_row.T)
    subsets = list(itertools.combinations(range(size), min(problem.losses.tau, size)))
    by_place = np.zeros((size, len(subsets)), dtype=bool)
    for number, places in enumerate(subsets):
        by_place[list(places), number] = True
    return by_place, np.zeros((len(items), len(subsets)), dtype=bool)


def _nearest(problem: Problem, rows: HostRows, width: int, effort: Effort) -> np.ndarray:
    """For each row, the free ones at the least Euclidean distance. All targets weigh alike."""
    settings, count = problem.settings.annealing, len(rows.offsets) - 1
    table = scipy.sparse.csr_array(
        (rows.benefits, rows.targets, rows.offsets), (count, max(1, width))
    )
    products = (np.bincount(rows.targets, minlength=1).astype(np.float64) ** 2).sum()
    stride = max(1, math.ceil(products / settings.most_products))
    sample = table.tocsc()[:, ::stride]
    highest = sample.max(0).toarray().ravel()
    sample.data /= np.repeat(highest, np.diff(sample.indptr))
    by_row, by_target = sample.tocsr(), sample.T.tocsr()
    squares = by_row.multiply(by_row).sum(1)
    squares[: len(problem.include)] = np.inf
    wanted = min(settings.nearest, count - 1)
    parts = []
    for first in range(0, count, _ROWS_AT_ONCE):
        distances = squares - 2 * (by_row[first : first + _ROWS_AT_ONCE] @ by_target).toarray()
        np.fill_diagonal(distances[:, first:], np.inf)
        parts.append(_lowest(distances, wanted))
    effort.spend(costs.SPARSE_PRODUCT * products / stride + costs.LIKENESS_CELL * count**2)
    return np.concatenate(parts)


def _lowest(distances: np.ndarray, count: int) -> np.ndarray:
    """The columns of each row's lowest, in order. Ties go to the first, on every machine."""
    cutoffs = np.partition(distances, count - 1, axis=1)[:, count - 1 : count]
    is_lower, is_tied = distances < cutoffs, distances == cutoffs
    room = count - is_lower.sum(1, keepdims=True)
    columns = (is_lower | (is_tied & (is_tied.cumsum(1) <= room))).nonzero()[1].reshape(-1, count)
    order = np.take_along_axis(distances, columns, 1).argsort(1, kind="stable")
    return np.take_along_axis(columns, order, 1).astype(np.int64)
