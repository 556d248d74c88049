"""Proving what the best selection keeps."""

from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.board import Board
from gpupro.solver.steps.base import Step


class AttackBest(Step):
    """A further attack can only lower what a selection seems to keep, so only the best needs one.

    If another selection is then the best, that one is attacked too.
    """

    name = "attack"

    def run(self, board: Board, effort: Effort) -> None:
        share = board.problem.settings.schedule.share_for_best
        done: list[Attacked] = []
        while not board.best.worst.is_proved and board.best not in done:
            if done and effort.is_late:
                break
            done.append(board.best.after_full_attack(effort.part(share)))
            board.replace(board.best, done[-1])

        # The result must be proved to keep as much as the user's start may.
        start = board.start
        if start is None or start in done:
            return
        if start.seems_to_keep > board.best.surely_keeps:
            board.replace(start, start.after_full_attack(effort, board.best.surely_keeps))


class AttackNewStarts(AttackBest):
    """For after the starts that come from the bound's leaders. It has an allowance of its own."""

    def run(self, board: Board, effort: Effort) -> None:
        if board.bound_search.has_leaders:
            super().run(board, board.effort_for(board.problem.settings.schedule.first_attack))
