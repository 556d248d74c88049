"""The second process of a first run, as `core/background.py` starts it.

A search's loops have the same types for every matrix. So this takes a tiny one through the steps
that come late in a search, and then compiles the loops that it has met.
"""

import sys
from typing import cast

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.background import end_with_the_job
from gpupro.core.compiling import compile_interpreted
from gpupro.core.effort import Effort
from gpupro.objectives.facility_location import FacilityLocation
from gpupro.solver.board import Board
from gpupro.solver.bound.thresholds import ThresholdSearch
from gpupro.solver.engines import engine_for
from gpupro.solver.exact.clusters import ClusterSearch
from gpupro.solver.exact.search import Question
from gpupro.solver.search.no_loss import make_every_swap
from gpupro.solver.search.proofs import TightenBound
from gpupro.solver.search.starts import Greedy
from gpupro.solver.search.swaps import Swaps

_ITEMS, _K, _TAU = 12, 8, 5  # With so many losses, an attack uses all its loops.
_WORK = 5e6  # With so little, a step calls each of its loops only a few times.


def rehearse(likely_steps: list[str]) -> None:
    board = _after_greedy(_K, _TAU)
    Swaps(board.problem).run(board, Effort(_WORK))
    question = Question.of(cast(ThresholdSearch, board.bound_search), 0)
    if "clusters" in likely_steps and question is not None:
        ClusterSearch(question, Effort()).advance(0, Effort())
    if "premium" in likely_steps:
        make_every_swap(_after_greedy(_K, 0), Effort())


def rehearse_proofs() -> None:
    """Many jobs call these loops too little to compile them, and yet are faster once they are."""
    board = _after_greedy(_ITEMS, _TAU)
    board.incumbent.after_full_attack(Effort(_WORK))
    TightenBound().run(board, Effort(_WORK))


def _after_greedy(k: int, tau: int) -> Board:
    f = FacilityLocation(np.random.default_rng(0).random((_ITEMS, _ITEMS + 1)), device="cpu")
    # With no work of its own, the board makes only quick attacks.
    board = Board(engine_for(Problem.of(f, k, None, None).losing(tau)), Effort(0))
    Greedy().run(board, Effort())
    return board


if __name__ == "__main__":
    end_with_the_job()
    rehearse(sys.argv[1:])
    compile_interpreted()
    rehearse_proofs()
    compile_interpreted()
