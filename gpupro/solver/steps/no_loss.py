"""The steps for a benefit matrix at tau = 0, where the bound is nearly tight."""

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.bounds.proof import Strategy
from gpupro.solver.engines.matrix.anneal.descent import SwapDescent
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.engines.matrix.bound.search import ThresholdSearch
from gpupro.solver.engines.matrix.engine import MatrixEngine
from gpupro.solver.greedy.lazy import highest
from gpupro.solver.steps.base import Step


def has_quick_swaps(board: Board) -> bool:
    """Whether a `SwapDescent` can work on this problem, and on all its items."""
    problem, engine = board.problem, board.engine
    if not (isinstance(engine, MatrixEngine) and engine.can_read_all_rows):
        return False
    fits = engine.matrix.width * problem.k <= problem.settings.annealing.most_ranked
    return problem.losses.tau == 0 and problem.rules.is_size_only and problem.places > 0 and fits


class SwapsFromThresholds(Step):
    """While the thresholds settle, the items that the bound counts make better and better starts.

    So after each few updates, it makes every swap that pays from those, and from the items that the
    bound has counted most often.
    """

    name = "swaps from thresholds"

    def supports(self, board: Board) -> bool:
        return has_quick_swaps(board)

    def run(self, board: Board, effort: Effort) -> None:
        problem, engine, search = board.problem, board.engine, board.bound_search
        assert isinstance(engine, MatrixEngine)
        assert isinstance(search, ThresholdSearch)
        settings = problem.settings.no_loss
        # If not all items fit, those that do should be a fair sample.
        random = np.random.default_rng([problem.seed, board.intensity])
        candidates = random.permutation(problem.free)
        swaps = SwapDescent(
            problem, engine.matrix, board.best.members, candidates, self._floor_rank(board), effort
        )
        board.has_searched_widely = True
        best = _Best(board, swaps)
        best.descend_from(swaps.centre_rows, effort)

        working = swaps.working
        descent = Descent(problem, engine.matrix, Strategy.aiming(0), swaps.ranking, problem.k)
        walk = descent.walk_on(working)
        survivors = descent.counting.survivors(working.items, 0, np.zeros(0))
        usage = np.zeros(len(working.items))  # how often each item was counted, lately
        counted_last = np.zeros(len(working.items), dtype=bool)

        def counted(gains: np.ndarray) -> tuple[np.ndarray, float]:
            is_counted, total = survivors(gains)
            usage[:] = settings.usage_memory * usage + is_counted
            counted_last[:] = is_counted
            return is_counted, total

        lowest = np.inf
        rounds = settings.rounds * board.intensity
        # Rounding drops the last bits of a logarithm, in which machines differ.
        falling = np.geomspace(settings.first_rate, settings.last_rate, rounds).astype(np.float32)
        for rate in falling:
            rates = np.full(settings.updates_a_round, float(rate))
            lowest = descent.update(working, walk, counted, rates, lowest, effort)
            usage[: len(problem.include)] = np.inf
            for rows in np.flatnonzero(counted_last), highest(usage, problem.k):
                best.descend_from(rows, effort)
            bound = lowest + working.floor.sum()
            is_proved = problem.oracle.is_tight(bound, board.best.seems_to_keep)
            if is_proved or effort.is_exhausted or board.is_settled:
                break
        descent.finish(working, walk)
        search.check(descent, effort)
        board.lower_bound_to(search.bound)

    def _floor_rank(self, board: Board) -> int:
        """As deep as the entries allow. Each rank adds about n / k of them for each target."""
        problem, settings = board.problem, board.problem.settings.no_loss
        assert isinstance(board.engine, MatrixEngine)
        a_rank = board.engine.matrix.width * len(problem.allowed) / problem.k
        return int(np.clip(settings.entries / a_rank, settings.least_rank, settings.most_rank))


class _Best:
    """Enters only the selections that seem to beat all before, since entering is slow."""

    def __init__(self, board: Board, swaps: SwapDescent) -> None:
        self.board = board
        self.swaps = swaps

    def descend_from(self, rows: np.ndarray, effort: Effort) -> None:
        members, value = self.swaps.descend(rows, effort)
        if value > self.board.best.seems_to_keep:
            self.board.enter(members)


def make_every_swap(board: Board, effort: Effort) -> None:
    """Until the best selection is a local optimum by the exact values."""
    problem, engine = board.problem, board.engine
    assert isinstance(engine, MatrixEngine)
    untried = problem.free
    while len(untried) and not effort.is_late:
        best = board.best
        rank = problem.settings.no_loss.least_rank
        swaps = SwapDescent(problem, engine.matrix, best.members, untried, rank, effort)
        # Several swaps may only seem to pay, but the first is sure to.
        for most_swaps in np.inf, 1:
            members, value = swaps.descend(swaps.centre_rows, effort, most_swaps)
            if value <= best.seems_to_keep or board.enter(members) is board.best:
                break
        tried = swaps.working.items
        untried = np.setdiff1d(untried, tried) if board.best is best else problem.free
        if len(tried) == len(best.members):  # memory has no room for any candidate
            return
