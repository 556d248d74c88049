"""The rows, attacks and rules near a selection, as an annealing run needs them."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.losses import Losses
from gpupro.algorithms.problem import Problem
from gpupro.constraints.rules import Rows
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.least import Scenario
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.attacker import first_of_each
from gpupro.solver.attack.ranking import Ranking, levels_at, surviving_levels
from gpupro.solver.search.annealing_loops import Landscape
from gpupro.solver.working_set import SPARE_DEPTH, working_sets

# A run keeps what every attack leaves. With more attacks than this, the tabu search does better.
MOST_ATTACKS = 1_500
# Most tries take one of a member's so many nearest items, since those are likeliest to pay.
_NEAREST = 40
# Finding them uses a sample of the targets if all would take more multiplications than this.
_MOST_PRODUCTS = 2e7
# A scan moves members far away, so the floor must lie more ranks down.
_DEPTH_FOR_SCANS = 2 * SPARE_DEPTH
# Under a budget, a run may add or drop this share of the members, and always so many.
_SPARE_SHARE, _FEWEST_SPARE = 1 / 3, 3

_ROWS_AT_ONCE = 512  # whose likeness to all others is held together


_Hazards = np.ndarray | None  # [attacks, tau], where there are hazards


class Terrain(NamedTuple):
    """A landscape, with what only its maker needs."""

    landscape: Landscape
    items: np.ndarray  # of its rows, from the selection at its centre on. Further rows are empty
    member_worth: float  # what a member typically adds. No constant in the benefits changes it

    @classmethod
    def of(
        cls,
        problem: Problem,
        terms: Sequence[Scenario],
        items: np.ndarray,
        selections: Sequence[np.ndarray],
        hazards: _Hazards,
        scans: bool,
        effort: Effort,
    ) -> Self:
        """On as many of `items` as there is room for.

        Those start with the included items, and with the first of `selections`. It is exact near
        each of these.
        """
        size, rules = len(selections[0]), problem.rules
        backups = min(problem.losses.tau + 1, size - 1)
        depth = _DEPTH_FOR_SCANS if scans else SPARE_DEPTH
        sources, worths = [], []
        for term in terms:
            matrix = term.matrix
            floors = [_floor(problem.losses, matrix, one, hazards, depth) for one in selections]
            sources.append((matrix, np.min(floors, 0)))
            ranking = Ranking.of(matrix, selections[0], backups + 1)
            spans = levels_at(ranking, 0) - levels_at(ranking, backups)
            worths.append(term.factor * spans.sum() / max(1, backups))
        each = working_sets(sources, items, size, effort)
        items = each[0].items

        widths = [len(working.targets) for working in each]
        starts = np.cumsum([0, *widths]).astype(np.uint32)
        parts = []
        for own, term, start in zip(each, terms, starts, strict=False):
            offsets, targets, benefits = own.rows
            parts.append(HostRows(offsets, targets + start, benefits * term.factor))
        rows = HostRows.side_by_side(parts)
        spare = max(_FEWEST_SPARE, int(_SPARE_SHARE * size)) if rules.budgets else 0
        places = min(problem.k, size + spare)
        while hazards is None and problem.losses.attack_count(places) > MOST_ATTACKS:
            places -= 1
        empty = places - size + spare
        rows = rows._replace(offsets=np.pad(rows.offsets, (0, empty), "edge"))
        amounts = rules.amounts[items]
        amounts.resize(len(items) + empty, amounts.shape[1])
        by_place, by_row = _attacks(problem, items, places, hazards)
        columns, nearest = Ranking.empty(sum(widths)), np.zeros((0, 0), np.int64)
        if scans:
            columns = Ranking.of_rows(rows, sum(widths))
        else:
            nearest = _nearest(problem, rows, sum(widths), effort)
        worth = float(np.median(worths))
        landscape = Landscape(
            rows=rows,
            term_of=np.repeat(np.arange(len(terms)), widths),
            bases=np.array([t.value(own.floor.sum()) for t, own in zip(terms, each, strict=True)]),
            by_place=np.pad(by_place, ((0, 0), (0, 1))),
            by_row=np.pad(by_row, ((0, empty), (0, 1))),
            is_losable=np.pad(problem.losses.can_lose(items), (0, empty)),
            nearest=nearest,
            included=len(problem.include),
            rules=Rows.of(amounts, rules.lower, rules.upper),
            columns=columns,
            budgets=len(rules.budgets),
            usual_fine=worth,
            least_normal=float(problem.least_normal),
        )
        return cls(landscape, items, worth / size)

    def rows_of(self, members: np.ndarray) -> np.ndarray:
        """A row for each place."""
        order = np.argsort(self.items)
        empty = len(self.items) + np.arange(len(self.landscape.by_place) - len(members))
        return np.concatenate([order[self.items.searchsorted(members, sorter=order)], empty])

    def members_in(self, rows: np.ndarray) -> np.ndarray:
        return self.items[rows[rows < len(self.items)]]


def _floor(
    losses: Losses, matrix: BenefitMatrix, members: np.ndarray, hazards: _Hazards, depth: int
) -> np.ndarray:
    """Benefits under it are left out. It is a few ranks under the least that attacks leave."""
    ranking = Ranking.of(matrix, members, losses.most_removed(members) + depth + 1)
    if hazards is None:
        return levels_at(ranking, losses.tau + depth)
    attacks = losses.taken_by_each(hazards, members)
    least = np.min([surviving_levels(ranking, attacks[at]) for at in first_of_each(attacks)], 0)
    targets = np.repeat(np.arange(matrix.width), np.diff(ranking.offsets))
    above = np.bincount(targets[ranking.benefits > least[targets]], minlength=matrix.width)
    entries = ranking.offsets[:-1] + above + depth
    floor = np.zeros(matrix.width)
    is_ranked = entries < ranking.offsets[1:]
    floor[is_ranked] = ranking.benefits[entries[is_ranked]]
    return floor


def _attacks(
    problem: Problem, items: np.ndarray, size: int, hazards: _Hazards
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
    count = len(rows.offsets) - 1
    table = rows.as_sparse(max(1, width))
    products = (np.bincount(rows.targets, minlength=1).astype(np.float64) ** 2).sum()
    stride = max(1, math.ceil(products / _MOST_PRODUCTS))
    sample = table.tocsc()[:, ::stride]
    highest = sample.max(0).toarray().ravel()
    sample.data /= np.repeat(highest, np.diff(sample.indptr))
    by_row, by_target = sample.tocsr(), sample.T.tocsr()
    squares = by_row.multiply(by_row).sum(1)
    squares[: len(problem.include)] = np.inf
    wanted = min(_NEAREST, count - 1)
    parts = []
    for first in range(0, count, _ROWS_AT_ONCE):
        distances = squares - 2 * (by_row[first : first + _ROWS_AT_ONCE] @ by_target).toarray()
        np.fill_diagonal(distances[:, first:], np.inf)
        parts.append(_lowest(distances, wanted))
    effort.spend(costs.SCATTERED_ENTRY * products / stride + costs.LIKENESS_CELL * count**2)
    return np.concatenate(parts)


def _lowest(distances: np.ndarray, count: int) -> np.ndarray:
    """The columns of each row's lowest, in order. Ties go to the first, on every machine."""
    cutoffs = np.partition(distances, count - 1, axis=1)[:, count - 1 : count]
    is_lower, is_tied = distances < cutoffs, distances == cutoffs
    room = count - is_lower.sum(1, keepdims=True)
    columns = (is_lower | (is_tied & (is_tied.cumsum(1) <= room))).nonzero()[1].reshape(-1, count)
    order = np.take_along_axis(distances, columns, 1).argsort(1, kind="stable")
    return np.take_along_axis(columns, order, 1).astype(np.int64)
