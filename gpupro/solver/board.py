"""What the steps of a search share: the board with its selections and bound, and the settings.

Work is counted as in `core/costs.py`, so 1e9 is about a second.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from gpupro.core import costs
from gpupro.core.effort import Effort, clock
from gpupro.core.progress import Advance
from gpupro.core.results import TraceRow
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.bound.search import BoundSearch
from gpupro.solver.engines import Engine

# So many selections are kept, in case a further attack refutes the incumbent.
_MOST_SELECTIONS = 5
# From this k on, the work shrinks in proportion where greedy's picks lose less than the heavy
# share of the scale, but not under the least share of the usual work.
_LARGE_K = 300
_HEAVY_LOSS = 0.5
_LEAST_SHARE = 0.3
# A local search can gain no more than the open gap, so under this one its work shrinks too.
WIDE_GAP = 0.02

_by_upper_bound = attrgetter("upper_bound", "lower_bound")
_by_lower_bound = attrgetter("lower_bound", "upper_bound")


class Allowance(NamedTuple):
    """What a stage of the search may take."""

    of_time_left: float  # a share, which counts only under a time limit
    of_work: float  # a share of the job's work


# A first proof of what the incumbent keeps lets the next steps measure their gap.
FIRST_ATTACK = Allowance(0.1, 0.025)
# A local search offers many selections, so each of them must withstand only a short attack.
RECORD_ATTACK = Allowance(0.1, 0.01)


class Settings(NamedTuple):
    """Tests and benchmarks turn these. Neither can make a proof false."""

    # Without a time limit a usual job may take this much, which a user will still wait for.
    work: float = 10e9
    # Leaving a step out shows what it earns.
    skipped_steps: frozenset[str] = frozenset()


_DEFAULTS = Settings()
_settings = ContextVar("settings", default=_DEFAULTS)


@contextmanager
def using(**changes: Any) -> Iterator[None]:
    """The searches that this thread runs inside have these changes in their `Settings`."""
    token = _settings.set(_settings.get()._replace(**changes))
    try:
        yield
    finally:
        _settings.reset(token)


def usual_work() -> float:
    """What a whole search may take without a time limit, unless its engine asks for more."""
    return _settings.get().work


class FalseBoundError(AssertionError):
    """A bound fell under what a selection is proved to keep, which is a bug in gpupro."""


@dataclass(eq=False)
class Board:
    """Steps read what is known from here, and report what they find. Values are in units."""

    engine: Engine
    effort: Effort  # of the whole search
    gap: float = 0.0  # at which it is settled
    goal: float | None = None  # or else the user's value that must be kept
    is_one_round: bool = False

    def __post_init__(self) -> None:
        self.problem = self.engine.problem
        self.is_one_round |= not self.effort.is_timed
        self.work = usual_work() * self.engine.work_factor  # of which each stage gets a share
        self.greedy_loss = math.inf  # as a share of the scale. It is measured only at a large k
        self.intensity = 1  # this round's work, in multiples of the first round's
        self.progress = Advance(None)
        self.bound = math.inf  # no allowed selection keeps more
        self.trace: list[TraceRow] = []
        self.start: Attacked | None = None  # the user's own selection, if it is allowed
        self.best_normal: Attacked | None = None  # of all so far, the best with nothing lost
        self.selections: list[Attacked] = []
        self._started_at = clock()

    # Selections.

    @property
    def incumbent(self) -> Attacked:
        """The selection with the highest upper bound, which a further attack may yet lower."""
        return max(self.selections, key=_by_upper_bound)

    @property
    def best_proved(self) -> Attacked:
        """The selection that is proved to keep most."""
        return max(self.selections, key=_by_lower_bound)

    def enter(self, members: np.ndarray) -> Attacked:
        """Enter a selection that meets the rules, after a quick attack. The cap may refuse it."""
        entry = self.engine.attacked(members)
        self.effort.spend(costs.ENTERED_SELECTION)
        if not self.effort.is_late:
            entry = entry.after_quick_attack(self.effort)
        return self._keep(entry)

    def enter_after_full_attack(
        self, members: np.ndarray, effort: Effort, hints: np.ndarray | None = None
    ) -> Attacked:
        """The attack also starts from `hints`, and stops once the selection cannot be the best."""
        entry = self.engine.attacked(members)
        effort.spend(costs.ENTERED_SELECTION)
        if not effort.is_late:
            to_beat = self.best_proved.lower_bound if self.selections else -math.inf
            entry = entry.after_full_attack(effort, to_beat, hints)
        return self._keep(entry)

    def replace(self, entry: Attacked, attacked_further: Attacked) -> None:
        self.selections[self.selections.index(entry)] = attacked_further
        if entry is self.start:
            self.start = attacked_further
        self._check_bound()

    def keep_only(self, entry: Attacked) -> None:
        """Make `entry` the result. It is proved to keep as much as any selection so far may."""
        self.selections, self.start = [entry], None
        self._check_bound()

    def _keep(self, entry: Attacked) -> Attacked:
        if entry.attacker.total < self.problem.least_normal:
            return entry
        if self.best_normal is None or entry.attacker.total > self.best_normal.attacker.total:
            self.best_normal = entry
        self.selections.append(entry)
        self.selections.sort(key=_by_upper_bound, reverse=True)
        needed = (self.best_proved, self.start)
        others = [other for other in self.selections[_MOST_SELECTIONS:] if other in needed]
        self.selections = self.selections[:_MOST_SELECTIONS] + others
        self._check_bound()
        return entry

    # The bound.

    @property
    def bound_search(self) -> BoundSearch:
        """From the first selection on. Its leaders are hints for other steps."""
        return self.engine.bounds

    def tighten_bound(self, bound: float) -> None:
        """Take note that no allowed selection keeps more than `bound`."""
        self.bound = min(self.bound, bound)
        self._check_bound()

    @property
    def is_contradicted(self) -> bool:
        """Whether a selection is proved to keep more than the bound, beyond any rounding."""
        form = self.problem.form
        kept = self.best_proved.lower_bound
        rounding = form.bound_margin(self.problem.k) + form.tolerance * abs(kept)
        return kept > self.bound + rounding

    @property
    def is_bound_credible(self) -> bool:
        """False for a user's function that is seen to be flawed. No bound then stops the search."""
        form = self.problem.form
        return form.is_trusted or not (form.observed_flaw() or self.is_contradicted)

    def _check_bound(self) -> None:
        # With a user's function, the fault is likely in the function. The result then says so.
        if self.problem.form.is_trusted and self.is_contradicted:
            raise FalseBoundError(
                f"the bound {self.bound!r} is under the proved {self.best_proved.lower_bound!r}"
            )

    # Stopping, and the trace.

    def show_on(self, progress: Advance) -> None:
        self.progress = self.effort.on_spend = progress

    @property
    def is_settled(self) -> bool:
        """Whether all that was asked is proved. It also keeps the progress bar up to date."""
        problem = self.problem
        kept = problem.f.units.figure(problem.reported(self.incumbent.upper_bound))
        bound = problem.f.units.figure(problem.reported_bound(self.bound))
        self.progress.show(f"{kept} after the loss, bound {bound}")
        if not self.is_bound_credible:
            return False
        return self.is_out_of_reach or self.suffices(self.best_proved)

    @property
    def relative_gap(self) -> float:
        """Between the bound and the best selection, as a share of `BoundSearch.scale`."""
        if not self.is_bound_credible:
            return 1.0
        best = self.incumbent
        return (self.bound - best.upper_bound) / self.bound_search.scale(best.upper_bound)

    def keeps(self, value: float) -> bool:
        """Whether some selection is proved to keep the user's `value`, despite any rounding."""
        best_proved = self.best_proved
        doubt = self.problem.form.uncertainty(best_proved.members, best_proved.upper_bound)
        return self.problem.reported(best_proved.lower_bound - doubt) >= value

    def suffices(self, entry: Attacked) -> bool:
        """Whether `entry` is proved to be good enough."""
        problem = self.problem
        if problem.form.is_tight(self.bound, entry.lower_bound):
            return True
        kept, bound = problem.reported(entry.lower_bound), problem.reported_bound(self.bound)
        if self.goal is not None:
            return kept >= self.goal
        # The gap must be narrow both as a share of the value and in the user's own units.
        return kept >= (1 - self.gap) * bound and problem.f.units.gap(kept, bound) <= self.gap

    @property
    def is_out_of_reach(self) -> bool:
        """Whether the bound proves that no selection keeps the goal."""
        return self.goal is not None and self.problem.reported_bound(self.bound) < self.goal

    def fit_work_to_loss(self) -> None:
        """At a large k the search is slow, and can win back little more than greedy loses."""
        greedy = self.incumbent
        if self.problem.k < _LARGE_K or self.problem.losses.tau == 0:
            return
        self.greedy_loss = greedy.loss / self.bound_search.scale(greedy.upper_bound)
        deserved = self.work * min(1.0, self.greedy_loss / _HEAVY_LOSS)
        self.work = max(deserved, _LEAST_SHARE * usual_work())

    def effort_for(self, allowance: Allowance, intensity: int = 1) -> Effort:
        """A part of the search's effort."""
        share_of_rest = allowance.of_time_left if self.effort.is_timed else 1
        return self.effort.part(share_of_rest, allowance.of_work * intensity * self.work)

    def record(self, step: str) -> None:
        """Add a row to the trace, unless `step` has one already and has changed nothing since."""
        kept = self.problem.reported(self.best_proved.lower_bound)
        bound = self.problem.reported_bound(self.bound)
        is_new_step = all(row.step != step for row in self.trace)
        if is_new_step or (kept, bound) != (self.trace[-1].kept, self.trace[-1].bound):
            self.trace.append(TraceRow(step, clock() - self._started_at, kept, bound))


class Step(ABC):
    """One way to find better selections or a tighter bound. An instance serves one search."""

    name: str  # in the trace, and in `Settings.skipped_steps`

    def supports(self, board: Board) -> bool:
        """Whether it suits the problem, its engine and what is known so far."""
        return True

    def applies(self, board: Board) -> bool:
        return self.name not in _settings.get().skipped_steps and self.supports(board)

    @abstractmethod
    def run(self, board: Board, effort: Effort) -> None:
        """Report every find to `board` at once, so that Ctrl-C loses nothing."""


def run_step(step: Step, board: Board, effort: Effort) -> None:
    """Run `step` if it applies, and record in the trace what is known then."""
    if step.applies(board):
        step.run(board, effort)
        board.record(step.name)
