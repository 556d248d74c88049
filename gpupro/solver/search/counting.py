"""The steps that lower the bound by refuting ever lower goals."""

from collections.abc import Sequence

import numpy as np

from gpupro.core.effort import Effort
from gpupro.solver.board import Board, Step
from gpupro.solver.bound.pigeonhole import Pigeonhole
from gpupro.solver.bound.probing import Probing
from gpupro.solver.bound.regions import Refuter, RegionProblem

# A goal lies some share of the way from the incumbent to the bound. Where one resists, the next
# share takes over with the cuts kept. A first, easy goal shows cheaply whether there is any hope.
_SHARES, _EASY_SHARE = (0.35, 0.5, 0.65, 0.8, 0.9, 0.95), 0.8
_SHARE_FOR_A_GOAL = 0.35  # of the effort that is left
_NARROW_GAP = 0.005  # Under this relative gap, a proof would take long and tell little.
_LEAST_PASSES = 60  # With work for fewer passes over all items, even sizing up would not pay.
_LARGE_TAU = 10  # With fewer losses, the pigeonhole bound is no match for thresholds.


class _Counting(Step):
    """Other rules than the size are left out, which keeps a bound valid."""

    refuter: type[Refuter]
    boldest_share: float

    def supports(self, board: Board) -> bool:
        problem = board.problem
        if board.engine.matrix is None or not problem.losses.is_plain or problem.rules.budgets:
            return False
        return problem.losses.tau > 0 and board.relative_gap > _NARROW_GAP

    def run(self, board: Board, effort: Effort) -> None:
        problem, matrix = board.problem, board.engine.matrix
        assert matrix is not None
        if _LEAST_PASSES * problem.f.n * matrix.work.per_gain > effort.work - effort.spent:
            return
        conceded = self._conceded(board)
        if len(conceded) >= problem.losses.tau:
            return
        regions = RegionProblem.of(problem, matrix, board.incumbent.members, conceded, effort)
        if regions is None:
            return
        share: float | None = _EASY_SHARE
        if board.intensity == 1:
            is_hopeful = self._lower(board, regions, [_EASY_SHARE], effort)
            share = self.boldest_share if is_hopeful else None
        # Goals get harder as the gap narrows, so a share that has resisted is not tried again.
        while share and not board.is_settled and board.relative_gap > _NARROW_GAP:
            share = self._lower(board, regions, _SHARES[_SHARES.index(share) :], effort)

    def _lower(
        self, board: Board, regions: RegionProblem, shares: Sequence[float], effort: Effort
    ) -> float | None:
        """Refute the goal of the first of `shares` that yields. Returns that share, if any does."""
        refuter, kept = self.refuter(regions, board.problem.seed), board.incumbent.upper_bound
        for share in shares:
            most = (kept + share * (board.bound - kept)) // regions.step * regions.step
            if effort.is_exhausted or most >= board.bound:
                break
            if refuter.refutes(most + regions.step, effort.part(_SHARE_FOR_A_GOAL)):
                board.tighten_bound(most)
                return share
        return None

    def _conceded(self, board: Board) -> np.ndarray:
        """The items that count as picked and lost."""
        return board.problem.include[:0]


class CountByPigeonhole(_Counting):
    name = "pigeonhole"
    refuter = Pigeonhole
    boldest_share = _EASY_SHARE  # Its easy goals cost next to nothing, and hopeless ones much.

    def supports(self, board: Board) -> bool:
        return board.problem.losses.tau >= _LARGE_TAU and super().supports(board)


class CountByProbing(_Counting):
    name = "probing"
    refuter = Probing
    boldest_share = _SHARES[0]

    def _conceded(self, board: Board) -> np.ndarray:
        """Any attack takes those that stand out, so regions should not have to."""
        return board.bound_search.outstanding()
