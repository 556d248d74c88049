"""Entering the selections that a search rates highly after only quick attacks."""

from gpupro.solver.attacked import Attacked
from gpupro.solver.board import Board
from gpupro.solver.swaps.tabu import OverlookedAttacks


def enter_records(
    records: list[Attacked], board: Board, overlooked: OverlookedAttacks | None = None
) -> None:
    """Attack the last record in full. If it was overrated, try a few earlier ones too."""
    if not records:
        return
    settings = board.problem.settings
    *earlier, last = records
    latest_first = earlier[::-1]
    spaced = latest_first[:: settings.swaps.record_spacing]
    for record in [last, *spaced[: settings.swaps.earlier_records]]:
        effort = board.effort_for(settings.schedule.record_attack)
        entry = board.enter_after_full_attack(record.members, effort, record.worst.attacks)
        # A neighbourhood's values may be off by a constant, so it is the losses that compare.
        if overlooked and entry.loss > record.loss * (1 + settings.swaps.overrated):
            overlooked.add(entry.worst.attacks[0])
        is_confirmed = entry.loss <= record.loss and entry is board.best
        if is_confirmed or board.effort.is_late:
            return
