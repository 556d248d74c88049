"""Which picks to make safe, so that the worst loss of the others leaves most.

Every attack that is found limits all choices. By submodularity, making some of its victims safe
wins back at most their gains, given the picks that it leaves. So a choice that keeps more than some
goal must win back enough from every known attack. An integer program proposes such a choice, and
the adversary either confirms it or adds an attack. Once the program has no solution, the goal is an
upper bound. This is Benders' decomposition.
"""

import math
from dataclasses import replace
from operator import itemgetter

import numpy as np
import scipy.sparse

from gpupro.algorithms.problem import Problem, distinct_picks
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.program import Answer, Inequalities, minimize
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.core.errors import Indices, InputError, whole_number
from gpupro.core.progress import progress
from gpupro.core.results import Selection
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.forms.least import LeastForm
from gpupro.solver.adversaries import PROOF_WORK
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import Board
from gpupro.solver.engines import engine_for
from gpupro.solver.report import attack_of, broken_premise, selection_of
from gpupro.solver.select import Interrupted

# The search for the best choice gets this share of the effort, and then the bound this share of the
# rest. What remains proves the worst case of the result.
_SHARE_FOR_SEARCH, _SHARE_FOR_BOUND = 0.6, 0.7
_SHARE_AN_ATTACK = 0.05  # One hard choice must not use up the effort for all the others.
_ROWS_AN_ATTACK = 3  # Beside the worst, the adversary's next best finds are worth a row too.
_WORK_A_PROGRAM, _WORK_AN_ENTRY = 2e6, 4e4  # HiGHS takes about so long, as `costs` counts.
_MOST_NODES = 500  # Without a time limit, this ends HiGHS's search repeatably.
_HALVINGS = 10  # They place the bound to within a thousandth of the first gap.


def harden(
    f: Objective,
    picks: Selection | Indices,
    tau: int,
    count: int,
    *,
    time_limit: float | None = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Selection:
    """Which `count` of your picks to make safe, so that the worst loss of the others leaves most.

    The result has the same picks, with those to make safe in `hardened`. Its `attack` is the worst
    loss then, and `unhardened` the worst before. `upper_bound`, `gap` and `optimal` hold it against
    every other choice of `count` picks.

    Args:
        f: The objective.
        picks: A `Selection`, or indices of distinct items.
        tau: How many of them may be lost.
        count: How many to make safe. It is fewer if fewer can be lost.
        time_limit: Seconds to search for. Without it, the work is bounded and repeatable.
        protected: Items that are safe already, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.

    >>> import gpupro
    >>> result = gpupro.harden(gpupro.Coverage(["abcde", "abcde", "fg", "h"]), range(4), 2, 1)
    >>> result.hardened, result.unhardened.value, result.attack.value, result.optimal
    ([0], 3.0, 5.0, True)
    """
    effort = Effort.of(time_limit, form_of(f).ranks, PROOF_WORK)
    members, count = distinct_picks(f, picks), whole_number("count", count)
    if count > len(members):
        raise InputError(
            f"{count:,} of the {len(members):,} picks cannot be hardened: harden fewer"
        )
    whole = replace(Problem.of(f, len(members), None, None), effort=effort)
    problem = whole.losing(tau, protected, hazards)
    problem.form.ranks.require_same("picks and counts", (members.tolist(), count))
    with progress("harden") as advance:
        effort.on_spend = advance
        search = _Search(problem, members, count, effort)
        try:
            search.improve(effort.part(_SHARE_FOR_SEARCH))
            search.tighten(effort.part(_SHARE_FOR_BOUND))
        except KeyboardInterrupt:
            if problem.form.ranks.is_shared:
                raise
            raise Interrupted(search.result(effort.part(0))) from None
        return search.result(effort)


class _Search:
    """A choice is a mask of the members. Values are in the form's units."""

    def __init__(self, problem: Problem, members: np.ndarray, count: int, effort: Effort) -> None:
        self.problem, self.members = problem, members
        self.is_losable = problem.losses.can_lose(members)
        self.count = min(count, int(self.is_losable.sum()))
        self.flaw = broken_premise(problem)
        # Each known attack has a row: what it leaves, and the most that each victim wins back.
        self._rows: dict[bytes, tuple[float, np.ndarray]] = {}
        self.chosen = np.zeros(len(members), dtype=bool)
        self.best = self.unhardened = self._attacked(self.chosen, effort.part(_SHARE_AN_ATTACK))
        self.bound = self.best.attacker.total if self.count else self.best.upper_bound
        self._try(self.chosen, effort)  # A first choice is made however late it is.

    def improve(self, effort: Effort) -> None:
        while not self._is_over(effort) and self._test(self.best.upper_bound, effort):
            pass

    def tighten(self, effort: Effort) -> None:
        """Bisect for the lowest goal that the known attacks rule out."""
        low = self.best.upper_bound
        for step in range(_HALVINGS):
            if self._is_over(effort):
                return
            goal = (max(low, self.best.upper_bound) + self.bound) / 2
            share = effort.part(1 / (_HALVINGS - step))
            while self._test(goal, share):
                if self.best.upper_bound > goal or share.is_exhausted:
                    break
            low = low if self.bound <= goal else goal

    def result(self, effort: Effort) -> Selection:
        hardened, before = self.members[self.chosen], self.unhardened
        board = Board(engine_for(self._with_safe(self.chosen)), effort)
        entry = board.enter(self.members)
        board.replace(entry, self.best.after_full_attack(effort))
        board.tighten_bound(self.bound)
        board.record("harden")
        return replace(
            selection_of(board, "harden"),
            hardened=hardened.tolist(),
            unhardened=attack_of(self.problem, before.attacker, before.worst, self.flaw),
            forced=False,
        )

    def _is_over(self, effort: Effort) -> bool:
        return self.problem.form.is_tight(self.bound, self.best.upper_bound) or effort.is_exhausted

    def _test(self, goal: float, effort: Effort) -> bool:
        """Try a choice that may keep more than `goal`. Returns whether one was found."""
        answer = self._proposal(goal, effort)
        if answer.is_impossible:
            self.bound = min(self.bound, goal)
        if answer.solution is not None:
            self._try(answer.solution.round().astype(bool), effort)
        return answer.solution is not None

    def _proposal(self, goal: float, effort: Effort) -> Answer:
        """The fewest members that win back enough from every attack that leaves at most `goal`."""
        shares = [
            np.minimum(gains / (goal - left), 1) if left < goal else np.sign(gains)
            for left, gains in self._rows.values()
            if left <= goal
        ]
        ones = np.ones(len(self.members))
        table = scipy.sparse.csr_array(np.stack([*shares, ones]))
        lower = np.append(np.ones(len(shares)), 0)
        upper = np.append(np.full(len(shares), np.inf), self.count)
        effort.spend(_WORK_A_PROGRAM + _WORK_AN_ENTRY * table.nnz)
        limits = Inequalities(table, lower, upper)
        return minimize(ones, limits, effort, gap=1, most_nodes=_MOST_NODES)

    def _try(self, choice: np.ndarray, effort: Effort) -> None:
        """Fill `choice` up, each time with the victim of its worst loss who wins back most."""
        choice = choice & self.is_losable
        while choice.sum() < self.count:
            worst = self._attacked(choice, effort.part(0)).worst
            _, gains = self._rows[worst.attacks[0].tobytes()]
            choice[np.where(self.is_losable & ~choice, gains, -1).argmax()] = True
        is_first = self.best is self.unhardened
        to_beat = -math.inf if is_first else self.best.upper_bound
        entry = self._attacked(choice, effort.part(_SHARE_AN_ATTACK), to_beat)
        if entry.upper_bound > to_beat:
            self.chosen, self.best = choice, entry

    def _with_safe(self, choice: np.ndarray) -> Problem:
        losses, n, items = self.problem.losses, self.problem.f.n, self.members[choice]
        assert losses.given is not None
        is_safe = ~losses.can_lose(np.arange(n))
        is_safe[items] = True
        given = losses.given.changed(n, [*losses.given.protected, *items.tolist()], None)
        return replace(self.problem, losses=replace(losses, is_safe=is_safe, given=given))

    def _attacked(
        self, choice: np.ndarray, effort: Effort, refuted_at: float = -math.inf
    ) -> Attacked:
        entry = engine_for(self._with_safe(choice)).attacked(self.members)
        effort.spend(costs.ENTERED_SELECTION + self.problem.form.work.per_gain * len(self.members))
        if entry.upper_bound > refuted_at:
            entry = entry.after_full_attack(effort, refuted_at)
        worst = entry.worst
        for attack, left in zip(worst.attacks[:_ROWS_AN_ATTACK], worst.left, strict=False):
            self._rows[attack.tobytes()] = self._row(attack, left)
        return entry

    def _row(self, attack: np.ndarray, left: float) -> tuple[float, np.ndarray]:
        """The least of several terms wins back no more than its worst term does."""
        form, kept = self.problem.form, self.members[~attack]
        if self.flaw:
            return left, np.where(attack, np.inf, 0.0)
        sets = [kept, *(np.append(kept, victim) for victim in self.members[attack])]
        terms = form.values_by_term(sets) if isinstance(form, LeastForm) else [form.values(sets)]
        values, gains = min(terms, key=itemgetter(0)), np.zeros(len(attack))
        gains[attack] = values[1:] - values[0]
        return min(left, values[0]), gains.clip(min=0)
