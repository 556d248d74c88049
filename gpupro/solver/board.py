"""The one owner of a search's selections, its bound and its trace."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.core.progress import Advance
from gpupro.core.results import TraceRow
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.bound.search import BoundSearch
from gpupro.solver.engine import Engine
from gpupro.solver.settings import Allowance


@dataclass(frozen=True)
class StoppingRule(ABC):
    problem: Problem

    def is_met(self, kept: float, bound: float) -> bool:
        """Whether a selection that is proved to keep `kept` is good enough."""
        problem = self.problem
        if problem.form.is_tight(bound, kept):
            return True
        return self._accepts(problem.reported(kept), problem.reported_bound(bound))

    def is_out_of_reach(self, bound: float) -> bool:
        """Whether `bound` proves that no selection is good enough."""
        return False

    @abstractmethod
    def _accepts(self, kept: float, bound: float) -> bool:
        """As `is_met`, for the user's values and a selection that may not be the best."""


@dataclass(frozen=True)
class WithinGap(StoppingRule):
    """The gap must be this narrow both as a share of the value and in the user's own units."""

    gap: float = 0.0

    def _accepts(self, kept: float, bound: float) -> bool:
        if kept < (1 - self.gap) * bound:
            return False
        return self.problem.f.units.gap(kept, bound) <= self.gap


@dataclass(frozen=True)
class KeepsGoal(StoppingRule):
    goal: float  # the user's value

    def is_out_of_reach(self, bound: float) -> bool:
        return self.problem.reported_bound(bound) < self.goal

    def _accepts(self, kept: float, bound: float) -> bool:
        return kept >= self.goal


class FalseBoundError(AssertionError):
    """A bound fell under what a selection is proved to keep, which is a bug in gpupro."""


class Board:
    """Steps read what is known from here, and report what they find. Values are in units."""

    def __init__(
        self, engine: Engine, effort: Effort, rule: StoppingRule, is_one_round: bool = False
    ) -> None:
        self.engine = engine
        self.problem = engine.problem
        self.effort = effort  # of the whole search
        self.rule = rule
        self.is_one_round = is_one_round or not effort.is_timed
        self.work = engine.work  # of which each stage gets a share
        self.greedy_loss = math.inf  # as a share of the scale. It is measured only at a large k
        self.intensity = 1  # this round's work, in multiples of the first round's
        self.progress = Advance(None)
        self.bound = math.inf  # no allowed selection keeps more
        self.trace: list[TraceRow] = []
        self.start: Attacked | None = None  # the user's own selection, if it is allowed
        self._selections: list[Attacked] = []
        self._started_at = time.monotonic()

    # Selections.

    @property
    def is_empty(self) -> bool:
        return not self._selections

    @property
    def incumbent(self) -> Attacked:
        """The selection that seems to keep most."""
        return max(self._selections, key=_by_upper_bound)

    @property
    def best_proved(self) -> Attacked:
        """The selection that is proved to keep most."""
        return max(self._selections, key=_by_lower_bound)

    @property
    def selections(self) -> list[Attacked]:
        return list(self._selections)

    def enter(self, members: np.ndarray) -> Attacked:
        """Enter an allowed selection after a quick attack."""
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
            to_beat = -math.inf if self.is_empty else self.best_proved.lower_bound
            entry = entry.after_full_attack(effort, to_beat, hints)
        return self._keep(entry)

    def replace(self, entry: Attacked, attacked_further: Attacked) -> None:
        self._selections[self._selections.index(entry)] = attacked_further
        if entry is self.start:
            self.start = attacked_further
        self._check_bound()

    def keep_only(self, entry: Attacked) -> None:
        """Make `entry` the result. It is proved to keep as much as any selection so far may."""
        self._selections, self.start = [entry], None
        self._check_bound()

    def _keep(self, entry: Attacked) -> Attacked:
        if self.is_empty:
            self._selections = [entry]
            return entry
        self._selections.append(entry)
        self._selections.sort(key=_by_upper_bound, reverse=True)
        most = self.problem.settings.schedule.most_selections
        needed = (self.best_proved, self.start)
        others = [other for other in self._selections[most:] if other in needed]
        self._selections = self._selections[:most] + others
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
        return self.rule.is_out_of_reach(self.bound) or self.suffices(self.best_proved)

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
        return self.rule.is_met(entry.lower_bound, self.bound)

    def fit_work_to_loss(self) -> None:
        """At a large k the search is slow, and can win back little more than greedy loses."""
        settings, greedy = self.problem.settings.schedule, self.incumbent
        if self.problem.k < settings.large_k or self.problem.losses.tau == 0:
            return
        self.greedy_loss = greedy.loss / self.bound_search.scale(greedy.upper_bound)
        deserved = self.work * min(1.0, self.greedy_loss / settings.heavy_loss)
        self.work = max(deserved, settings.least_share * settings.work)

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
            self.trace.append(TraceRow(step, time.monotonic() - self._started_at, kept, bound))


def _by_upper_bound(entry: Attacked) -> tuple[float, float]:
    return entry.upper_bound, entry.lower_bound


def _by_lower_bound(entry: Attacked) -> tuple[float, float]:
    return entry.lower_bound, entry.upper_bound
