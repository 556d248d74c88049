"""The call most users want: the best selection we can find, and a proof of how good it is."""

from typing import Any

from gpupro._checks import Indices, real_number
from gpupro._errors import InputError
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Constraints
from gpupro.objectives.base import Objective
from gpupro.solver.item_lists import without_repeats
from gpupro.solver.loop import break_ties, new_board, solve
from gpupro.solver.problem import Problem, listed_picks
from gpupro.solver.report import selection_of
from gpupro.solver.stopping import WithinGap


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `select` or `fewest`, with the best selection so far."""

    def __init__(self, best: Selection) -> None:
        super().__init__()
        self.best = best

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.best,)


def select(
    f: Objective,
    k: int | None,
    tau: int,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    gap: float | None = None,
    start: Selection | Indices | None = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Selection:
    """Choose k items that keep the most once the worst tau of them are removed, and certify them.

    It improves the best of several starts by swaps, and searches exhaustively where the problem is
    small enough. The result's `attack` is its worst case, `upper_bound` is what no selection can
    beat, and `certified_ratio` is the proved share of the best possible that it keeps. Among equal
    worst cases it prefers the best value with nothing lost, and then the lowest cost.

    Args:
        f: The objective.
        k: How many items to pick. With `constraints` it is the most, and with a `Budget` it may be
            None.
        tau: How many of them may be lost.
        seed: Of the search's random choices.
        time_limit: Seconds to search for, unless the optimum is proved sooner. Greedy's selection
            and a first bound are computed however short it is. Without it, the work is bounded and
            repeatable.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
            They still count as targets.
        constraints: `Budget`s and `Quota`s that the selection must meet before any loss.
        gap: Stop once the result's `gap` is this small, and `certified_ratio` reaches 1 - gap.
        start: Picks to improve on, as a `Selection` or indices. They may be too few, too many or
            partly excluded. If they are allowed, the result is never worse.
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.

    >>> import gpupro
    >>> result = gpupro.select(gpupro.Coverage(["abcd", "abc", "e"]), 2, 1)
    >>> result.indices, result.attack.value, result.certified_ratio
    ([0, 1], 3.0, 1.0)
    """
    problem = Problem.constrained(
        f, k, tau, include, exclude, constraints, time_limit, protected, hazards
    ).seeded(seed)
    gap = 0.0 if gap is None else real_number("gap", gap, 0)
    if gap >= 1:
        raise InputError(f"gap is a share under 1, not {gap:g}: 0.02 stops at 98% of the best")
    items = None if start is None else without_repeats(listed_picks(f, start, "start"))
    problem.oracle.require_same("gaps and starts", (gap, None if items is None else items.tolist()))
    board = new_board(problem, time_limit, WithinGap(problem, gap))
    try:
        with progress("select", None if board.effort.is_timed else board.effort.work) as advance:
            board.show_on(advance)
            with board.effort.holding_back(problem.settings.schedule.share_for_ties):
                solve(board, items)
            break_ties(board, board.effort.spent, problem.k)
    except KeyboardInterrupt:
        # Ranks are interrupted at different points, so they could not finish together.
        if board.trace and not problem.oracle.is_shared:
            raise Interrupted(selection_of(board, "select", is_interrupted=True)) from None
        raise
    return selection_of(board, "select")
