"""The call most users want: the best selection we can find, and a proof of how good it is."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpupro._checks import Indices, removal_count
from gpupro._errors import DoesNotFitError
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.adversaries.attacks import attack_of
from gpupro.algorithms.bound import BOUND_WORK, quick_bound, refined_bound
from gpupro.algorithms.bucketed import (
    bucketed,
    oblivious_plan,
    osu_plan,
    pro_plan,
)
from gpupro.algorithms.greedy import greedy, greedy_run
from gpupro.algorithms.run import Run
from gpupro.algorithms.search.attacked import Attacked
from gpupro.algorithms.search.swaps import SwapSearch
from gpupro.objectives.base import Objective
from gpupro.runtime.effort import Effort

_WORK = 34e9


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `select`, with the best selection so far."""

    def __init__(self, best: Selection) -> None:
        super().__init__()
        self.best = best


def select(
    f: Objective,
    k: int,
    tau: int,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """Choose k items that keep the most once the worst tau of them are removed, and certify them.

    It starts from the best of greedy, Oblivious-Greedy, PRo and OSU, and improves that by swaps.
    The result's `attack` is its worst case, `upper_bound` is what no selection can beat, and
    `certified_ratio` is the proved share of the best possible that it keeps.

    The work is bounded and repeatable, unless `time_limit` gives it that many seconds instead.
    Greedy's selection and a first bound are computed however short the limit is.

    >>> import gpupro
    >>> result = gpupro.select(gpupro.Coverage(["abcd", "abc", "e"]), 2, 1)
    >>> result.indices, result.attack.value, result.certified_ratio
    ([0, 1], 3.0, 1.0)
    """
    run, effort = Run.of(f, k, include, exclude), Effort.of(time_limit, _WORK)
    contest = _Contest(run, removal_count(tau, run.k), run.seed(seed), effort)
    try:
        with progress("select", _WORK if time_limit is None else None) as advance:
            effort.on_spend = advance
            contest.hold()
    except KeyboardInterrupt:
        # Ranks are interrupted at different points, so they could not finish together.
        if contest.bound < math.inf and run.oracle.ranks.size == 1:
            raise Interrupted(contest.result()) from None
        raise
    return contest.result()


class _Contest:
    """Selections compete on the worst attack known for each, so scrutiny can only demote one."""

    def __init__(self, run: Run, tau: int, seed: int, effort: Effort) -> None:
        self.run, self.tau, self.seed, self.effort = run, tau, seed, effort
        self.entries: list[Attacked] = []
        self.bound = math.inf

    def hold(self) -> None:
        run, effort = self.run, self.effort
        for members in self._published():
            self.entries.append(Attacked.greedily(run, members, self.tau))
            if self.bound == math.inf:
                self.bound = quick_bound(run, self.tau, members)
            if run.oracle.ranks.agree(effort.is_late) or run.k == 0:
                return
        guide = self.entries[0].members
        self._scrutinize(effort.part(0.2))
        self.bound = refined_bound(run, self.tau, guide, self.bound, effort.part(0.3, BOUND_WORK))
        self._search(effort.part(0.75))
        self._scrutinize(effort.part(1))

    def result(self) -> Selection:
        run, best = self.run, self._leader()
        selection = run.selection("select", best.members, best.attacker.total)
        attack = attack_of(run.f, best.attacker, best.outcome)
        bound = run.oracle.reported_bound(self.bound, run.k) if run.k else 0.0
        return replace(selection, attack=attack, upper_bound=max(bound, attack.lower_bound))

    def _published(self) -> Iterator[np.ndarray]:
        yield np.array(greedy_run(self.run).indices, dtype=np.int64)
        for plan in (oblivious_plan, pro_plan, osu_plan) if self.tau else ():
            with suppress(DoesNotFitError):
                yield np.array(bucketed(self.run, self.tau, "start", plan, greedy).indices)

    def _leader(self) -> Attacked:
        return max(self.entries, key=lambda entry: (entry.outcome.value, entry.outcome.least))

    def _scrutinize(self, effort: Effort) -> None:
        """Attack whoever leads, until the leader has had all the attacking it will get."""
        examined: list[Attacked] = []
        while not (leader := self._leader()).outcome.is_proved and leader not in examined:
            examined.append(leader.further(effort.part(0.5)))
            self.entries[self.entries.index(leader)] = examined[-1]

    def _search(self, effort: Effort) -> None:
        oracle, start = self.run.oracle, self._leader()
        if oracle.is_tight(self.bound, start.outcome.least):
            return
        published = self.entries
        for record in SwapSearch(self.run, start, self.seed, effort).records():
            proved = [e for e in self.entries[len(published) :] if e.outcome.is_proved]
            self.entries = [*published, *proved[-1:], record]
            if oracle.is_tight(self.bound, record.outcome.least):
                break
