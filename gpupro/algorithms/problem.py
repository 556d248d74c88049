"""What every algorithm starts and ends with: checked arguments, and a `Selection`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpupro.algorithms.losses import Losses
from gpupro.constraints.feasibility import completion, largest_size
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Constraints
from gpupro.constraints.ledger import Ledger
from gpupro.constraints.rules import Rows, Rules
from gpupro.core.effort import Effort, clock
from gpupro.core.errors import Indices, InputError, item_indices, removal_count, whole_number
from gpupro.core.results import Selection
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import held_out_of
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.least import LeastForm

_is_subroutine = ContextVar("is_subroutine", default=False)


@contextmanager
def as_subroutine() -> Iterator[None]:
    """Selections made inside are only parts of the user's, so they are not reviewed."""
    token = _is_subroutine.set(True)
    try:
        yield
    finally:
        _is_subroutine.reset(token)


@dataclass(frozen=True)
class Problem:
    """Choose `k` items: those of `include`, and others from among `is_free`.

    Where the `rules` limit more than the size, `k` is only the most that a selection may have.
    """

    f: Objective
    form: Form
    k: int
    include: np.ndarray
    is_free: np.ndarray  # [n]: neither included nor excluded
    rules: Rules
    reserve: np.ndarray  # free items with which the included ones meet such rules
    effort: Effort = field(default_factory=Effort)  # slow loops give up once its time is over
    losses: Losses = field(default_factory=Losses)
    least_normal: float = -np.inf  # a selection must be worth so many units with nothing lost
    seed: int = 0
    setup_seconds: float = 0.0  # spent on finding the reserve, which counts toward a time limit

    @classmethod
    def of(cls, f: Objective, k: int, include: Indices | None, exclude: Indices | None) -> Self:
        form, k = form_of(f), whole_number("k", k)
        included = item_indices("include", include, f.n)
        excluded = item_indices("exclude", exclude, f.n)
        is_free = np.ones(f.n, dtype=bool)
        is_free[excluded] = False
        if len(both := included[~is_free[included]]):
            label = f._labels_of(both[:1])[0]
            raise InputError(f"item {label!r} is both included and excluded: choose one")
        if k > f.n - len(excluded):
            available = f"the {f.n - len(excluded):,} items"
            available += " that exclude leaves" if len(excluded) else " there are"
            raise InputError(f"k = {k:,} is more than {available}: lower k")
        if len(included) > k:
            raise InputError(f"include has {len(included):,} items, more than k = {k}: raise k")
        form.ranks.require_same("arguments", (k, included.tolist(), excluded.tolist()))
        is_free[included] = False
        return cls(f, form, k, included, is_free, Rules(f.n, k, k), included[:0])

    @classmethod
    def constrained(
        cls,
        f: Objective,
        k: int | None,
        tau: int,
        include: Indices | None,
        exclude: Indices | None,
        constraints: Constraints,
        time_limit: float | None = None,
        protected: Indices | None = None,
        hazards: Hazards | None = None,
    ) -> Self:
        """For a selection that must outlast `tau` losses. Constraints that conflict are refused."""
        form_of(f)
        rules = Rules.of(f, constraints)
        if k is None and rules.is_size_only:
            raise InputError("k is None: give a number of items, or a Budget among the constraints")
        allowed = f.n - len(item_indices("exclude", exclude, f.n))
        problem = cls.of(f, allowed if k is None else k, include, exclude)
        problem.form.ranks.require_same("constraints", rules.checksum())
        problem = problem.losing(tau, protected, hazards)
        problem = problem.under(rules, Effort.of(time_limit, problem.form.ranks))
        if k is None and not rules.budgets and problem.k == allowed:
            raise InputError("k is None, and the quotas allow every item: give a number of items")
        return problem

    def losing(
        self, tau: int, protected: Indices | None = None, hazards: Hazards | None = None
    ) -> Self:
        """This problem, for a selection that must outlast `tau` losses."""
        losses, form = Losses.of(self.f, tau, protected, hazards), self.form
        if losses.is_plain:
            removal_count(tau, self.k)
            return replace(self, losses=losses)
        form.ranks.require_same("protected items or hazards", losses.checksum())
        # A form's units leave out its offset, which matters once every pick can be lost.
        if not isinstance(form, LeastForm) and (losses.hazards is not None or form.offset):
            form = LeastForm([form])
        return replace(self, losses=losses, form=form)

    @property
    def for_greedy(self) -> Self:
        """With a submodular function in place of one that is not."""
        return replace(self, form=self.form.stand_in)

    def seeded(self, seed: int) -> Self:
        seed = whole_number("seed", seed)
        self.form.ranks.require_same("seeds", seed)
        return replace(self, seed=seed)

    def under(self, rules: Rules, effort: Effort) -> Self:
        """This problem, with the budgets and quotas of `rules`.

        The search for one selection that meets them ends at the deadline of `effort`.
        """
        if rules.is_size_only:
            return self
        rules = replace(rules, least=min(self.k, self.losses.least_size), most=self.k)
        start = clock()
        reserve = completion(rules, self.include, self.is_free, effort)
        is_free = self.is_free & rules.has_room_for(self.include)
        k = largest_size(rules, self.include, is_free)
        ruled = replace(self, k=k, is_free=is_free, rules=rules, reserve=reserve)
        return replace(ruled, setup_seconds=clock() - start)

    def of_size(self, k: int) -> Self:
        """The same choice with no rule but the size `k`."""
        return replace(self, k=k, rules=Rules(self.f.n, k, k))

    @property
    def places(self) -> int:
        """The most free items in a selection."""
        return self.k - len(self.include)

    @property
    def is_capped(self) -> bool:
        """Whether the premium is."""
        return self.least_normal > -np.inf

    def ledger(self) -> Ledger:
        """For a selection that grows from the included items."""
        return Ledger(self.rules, self.include, self.reserve)

    def is_free_outside(self, members: np.ndarray) -> np.ndarray:
        is_free = self.is_free.copy()
        is_free[members] = False
        return is_free

    def disturbed(
        self, members: np.ndarray, candidates: np.ndarray, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """`members`, with up to `count` of the free ones replaced by random candidates."""
        members = members.copy()
        for place in random.permutation(np.flatnonzero(self.is_free[members]))[:count]:
            items = np.setdiff1d(candidates, members)
            if not self.rules.is_size_only:
                items = items[self.rules.allows_swaps(members, items)[place]]
            if len(items):
                members[place] = random.choice(items)
        return members

    def allows(self, members: np.ndarray) -> bool:
        return self.objection_to(members) is None

    def objection_to(self, members: np.ndarray) -> str | None:
        """Why the distinct `members` are no allowed selection, as words that follow "the picks"."""
        picked, included = set(members.tolist()), set(self.include.tolist())
        if lacking := included - picked:
            return f"lack the included item {self.f._labels_of([min(lacking)])[0]!r}"
        used, rules = self.rules.used_by(members), self.rules
        if len(members) > rules.most or len(members) < rules.least:
            limit = f"k is {rules.most:,}" if len(members) > self.losses.tau else "tau takes all"
            return f"are {len(members):,} items, but {limit}"
        if len(broken := np.flatnonzero((used < rules.lower) | (used > rules.upper))):
            return f"do not meet {rules.names()[broken[0]]}"
        if barred := [item for item in picked - included if not self.is_free[item]]:
            return f"have the excluded item {self.f._labels_of([min(barred)])[0]!r}"
        if self.is_capped and self.form.state(members).total() < self.least_normal:
            return "have too high a premium"
        return None

    @cached_property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.is_free)

    @cached_property
    def allowed(self) -> np.ndarray:
        """The included items, and then the free ones."""
        return np.concatenate([self.include, self.free])

    @cached_property
    def some_discs(self) -> tuple[np.ndarray, np.ndarray]:
        """The allowed items or, if they have too many discs, a sample; and all their discs."""
        sample, losses = np.random.default_rng(self.seed).permutation(self.allowed), self.losses
        return losses.discs_among_first(sample, losses.items_for_discs, losses.most_discs)

    @cached_property
    def allowed_rows(self) -> Rows:
        return self.rows_of(self.allowed)

    @cached_property
    def dearest_first(self) -> np.ndarray:
        """The places in `allowed`, by falling share of the budgets."""
        return np.argsort(-self.rules.shares[self.allowed], kind="stable")

    def with_required(self, items: np.ndarray) -> np.ndarray:
        """The included items and the reserve, and then the others of the free `items`."""
        return np.concatenate([self.include, self.reserve, items[~np.isin(items, self.reserve)]])

    def rows_of(self, items: np.ndarray, taken: np.ndarray | None = None) -> Rows:
        """The rules on `items`, with the limits that the included items and those `taken` leave.

        So included items, which may be among both, have no amounts.
        """
        taken = self.include if taken is None else np.union1d(self.include, taken)
        places = np.flatnonzero(self.is_free[items])
        rows = self.rules.by_row(items[places], taken)
        # Each multiplier slows the others down, so limits that cannot bind get none. A bound
        # never wants fewer items than the least size.
        rows.lower[self.rules.size_row] = 0
        if self.k < self.rules.most:  # the other rules already allow fewer than the most
            rows = rows.without_entries(self.rules.size_row)
        return rows._replace(indices=places[rows.indices])

    def reported(self, units: float) -> float:
        """The user's value of what a selection keeps."""
        return self.form.reported(units, self.k)

    def reported_bound(self, units: float) -> float:
        return self.form.reported_bound(units, self.k) if self.k else 0.0

    def selection(
        self,
        algorithm: str,
        items: Sequence[int] | np.ndarray,
        units: float | None = None,
        **more: Any,
    ) -> Selection:
        """`units` is the form's value of `items`, where the algorithm has it at hand."""
        indices = np.asarray(items, dtype=np.int64)
        if units is None:
            units = self.form.state(indices).total()
        value = self.form.reported(units, len(indices))
        selection = Selection(
            indices.tolist(),
            self.f._labels_of(indices),
            value,
            evaluations=self.form.evaluations,
            algorithm=algorithm,
            sample=self.f._sample,
            reach=None if _is_subroutine.get() else self.f._reach(indices),
            held_out=None if _is_subroutine.get() else held_out_of(self.f, indices),
            forced=self.places == 0 or len(indices) == len(self.allowed),
            _units=self.f.units,
            _term_values=self.f._term_values(indices),
            **self.rules.report(indices),
            **more,
        )
        if not _is_subroutine.get():
            # The objective may warn if the figure that the user will rely on is misleading.
            attack = selection.attack
            kept = indices[~np.isin(indices, attack.removed)] if attack else indices
            self.f._review(kept.tolist(), attack.value if attack else value)
        return selection


def listed_picks(f: Objective, picks: Selection | Indices, name: str) -> np.ndarray:
    """The items of a `Selection` or of indices, with any repeats."""
    listed = picks.indices if isinstance(picks, Selection) else picks
    return item_indices(name, listed, f.n, distinct=False)


def distinct_picks(f: Objective, picks: Selection | Indices) -> np.ndarray:
    members = listed_picks(f, picks, "the selection")
    distinct, counts = np.unique(members, return_counts=True)
    if len(distinct) < len(members):
        label = f._labels_of([distinct[counts.argmax()]])[0]
        raise InputError(f"the selection has item {label!r} more than once: drop the duplicates")
    return members
