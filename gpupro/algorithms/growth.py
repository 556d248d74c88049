"""A set that grows to k items, as every kind of greedy builds one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.lazy import (
    GREEDY,
    LazyGains,
    highest,
    highest_once_fresh,
    lazily_unless_flawed,
)
from gpupro.algorithms.problem import Problem
from gpupro.constraints.feasibility import cheapest_completion
from gpupro.constraints.ledger import Ledger
from gpupro.core.errors import DoesNotFitError
from gpupro.core.progress import progress
from gpupro.objectives.forms.state import Candidates, State, pick_lazily
from gpupro.ops.cpu.picks import NO_RIVAL, Picks, Rival

_NO_GAIN = Rival(0.0, 0)  # it beats every item that gains nothing


class Contest(NamedTuple):
    """The sorted items of a shortlist, and the best of the others."""

    items: np.ndarray
    rival: Rival

    @classmethod
    def of(cls, ranked: np.ndarray, size: int, scores: np.ndarray) -> "Contest":
        """Of the first `size` of the items `ranked`, which are in the order of their `scores`."""
        items = np.sort(ranked[:size])
        if len(ranked) <= size:
            return cls(items, NO_RIVAL)
        runner_up = ranked[size]
        return cls(items, Rival(float(scores[runner_up]), int(items.searchsorted(runner_up))))


class Growth:
    """`items` are the included items and then the picks. `gains` has what each pick gained."""

    def __init__(
        self, problem: Problem, advance: Callable[[int], object], is_submodular: bool
    ) -> None:
        self.problem = problem
        self.form = problem.form
        self.advance = advance
        self.items: list[int] = []
        self.gains: list[float] = []
        self.state = self.form.state(problem.include)
        self.lazy = LazyGains(self.form, problem.is_free, is_submodular=is_submodular)
        if len(problem.include):
            self._record(problem.include, np.empty(0), self.state)
        else:
            self.lazy.is_fresh.fill(True)

    @property
    def missing(self) -> int:
        return self.problem.k - len(self.items)

    def best_gain(self) -> float:
        best = self.lazy.leaders(self.state, 1)[0]
        return float(self.lazy.bounds[best])

    def add_best(self, among: np.ndarray) -> int:
        """Add the item of the sorted `among` that gains most, and return it."""
        best = self.lazy.leaders(self.state, 1, among)
        self._add(best, self.lazy.bounds[best])
        return int(best[0])

    def finish_greedily(self) -> None:
        """Pick from a shortlist while its best gain beats every bound outside it; then renew it."""
        # A short run is likely one bucket of many, and the next will want the same rows.
        will_repeat = GREEDY.shortlisted_per_pick * self.missing < self.form.batch_size
        contest = self._likely_picks()
        passed_over = 0  # the items of the shortlists that gave no pick, since the last pick
        while self.missing:
            if self.problem.effort.is_late:
                raise DoesNotFitError("the time ran out")
            contest = contest or self._next_contest(will_repeat, passed_over)
            has_picked = self._pick_from(contest)
            passed_over = 0 if has_picked else passed_over + len(contest.items)
            contest = None

    def sweep(self, threshold: float) -> None:
        """Go through the items in order, adding each whose gain reaches `threshold`."""
        if self.lazy.is_submodular:
            self._sweep_lazily(threshold)
            return
        for item in np.flatnonzero(self.lazy.bounds > -np.inf)[:, None]:
            gain = self.state.gains_of(item)
            if gain[0] >= threshold:
                self._add(item, gain)
            if not self.missing:
                return

    def _sweep_lazily(self, threshold: float) -> None:
        lazy, size = self.lazy, self.form.batch_size
        ahead = np.flatnonzero(lazy.bounds >= threshold)
        while self.missing and len(ahead):
            # Most bounds fall under the threshold, so a batch of batches is refreshed.
            lazy.refresh(self.state, ahead[: size * size])
            ahead = ahead[lazy.bounds[ahead] >= threshold]
            items, ahead = ahead[:size], ahead[size:]
            shortlist = self.state.shortlist(items)
            while self.missing and (lazy.bounds[items] >= threshold).any():
                lazy.record(items, shortlist.gains())
                passing = np.flatnonzero(lazy.bounds[items] >= threshold)
                if len(passing):
                    shortlist.add(int(passing[0]))
                    added = items[passing[:1]]
                    self._record(added, lazy.bounds[added], shortlist.state)

    def _pick_from(self, contest: Contest) -> bool:
        """Returns whether there was a pick."""
        items = contest.items
        shortlist = self.state.shortlist(items)
        bounds = self.lazy.bounds[items]
        most = int(self.lazy.picks_per_shortlist(self.missing))
        picks = shortlist.add_greedily(bounds, contest.rival, most)
        self.lazy.bounds[items] = bounds
        if len(picks.places):
            self._record(items[picks.places], picks.gains, shortlist.state)
        return len(picks.places) > 0

    def _likely_picks(self) -> Contest | None:
        """A first shortlist that likely holds all the picks, if that spares scans of all items."""
        if not self.form.shortlists_cost_nothing:
            return None
        sample = self.lazy.bounds[:: GREEDY.sampling_stride]
        wanted = GREEDY.likely_per_pick * (self.missing + GREEDY.spare_picks)
        in_sample = wanted // GREEDY.sampling_stride
        if in_sample >= GREEDY.largest_likely_share * len(sample):
            return None
        cutoff = float(np.partition(sample, -in_sample)[-in_sample])
        items = np.flatnonzero(self.lazy.bounds > cutoff)
        return Contest(items, Rival(cutoff, 0)) if len(items) else None

    def _next_contest(self, will_repeat: bool, passed_over: int) -> Contest:
        """Of the items with the highest bounds. Where those prove loose, it takes more of them."""
        lazy, form = self.lazy, self.form
        if form.shortlists_cost_nothing:
            return Contest(np.flatnonzero(lazy.bounds > -np.inf), NO_RIVAL)
        size = min(form.batch_size, GREEDY.shortlisted_per_pick * self.missing + passed_over)
        lookahead = form.lookahead if will_repeat else 0
        ranked = lazy.contenders(self.state, size + 1 + lookahead)
        contest = Contest.of(ranked, size, lazy.bounds)
        if will_repeat:
            lazy.prefetch(contest.items)
        return contest

    def _add(self, items: np.ndarray, gains: np.ndarray) -> None:
        self.state.join(items)
        self._record(items, gains, self.state)

    def _record(self, items: np.ndarray, gains: np.ndarray, state: State) -> None:
        self.state = state
        self.items += items.tolist()
        self.gains += gains.tolist()
        self.lazy.picked(items)
        self.advance(len(items))


def grown(problem: Problem, title: str, fill: Callable[[Growth], None]) -> Growth:
    """A set that `fill` has grown to k items, under a progress bar with `title`."""

    def run(is_submodular: bool) -> Growth:
        with progress(title, problem.k) as advance:
            growth = Growth(problem, advance, is_submodular)
            fill(growth)
        return growth

    return lazily_unless_flawed(problem, run, lambda growth: growth.items)


def grown_greedily(problem: Problem) -> Growth:
    return grown(problem, "greedy", Growth.finish_greedily)


def greedy_within_rules(problem: Problem, is_thrifty: bool = False) -> np.ndarray:
    """The better of greedy by gain and by gain per cost. `is_thrifty` is as in `grow`."""
    form = problem.form

    def run(is_submodular: bool) -> list[int]:
        selections, values = [], []
        for item_costs in item_costs_to_try(problem):
            ledger = Ledger(problem.rules, problem.include, problem.reserve)
            start = form.state(problem.include)
            state = grow(
                problem,
                ledger,
                start,
                item_costs,
                is_thrifty=is_thrifty,
                is_submodular=is_submodular,
            )
            selections.append(ledger.picks)
            values.append(state.total())
        return selections[int(np.argmax(values))]

    with progress("greedy"):
        picks = lazily_unless_flawed(problem, run, list)
    return np.array(picks, dtype=np.int64)


def refilled(
    problem: Problem, members: np.ndarray, survivors: np.ndarray, item_costs: np.ndarray
) -> np.ndarray | None:
    """`members`, and the items that gain most given `survivors`, for as long as any is admitted.

    None if no way is found to meet the lower limits.
    """
    is_free = problem.is_free.copy()
    is_free[members] = False
    reserve = cheapest_completion(problem.rules, members, is_free)
    if reserve is None:
        return None
    ledger = Ledger(problem.rules, members, reserve)
    grow(problem, ledger, problem.form.state(survivors), item_costs)
    return np.array(ledger.picks, dtype=np.int64)


def grow(
    problem: Problem,
    ledger: Ledger,
    state: State,
    item_costs: np.ndarray,
    *,
    most: float = np.inf,
    cap: float = np.inf,
    is_thrifty: bool = False,
    is_submodular: bool = True,
) -> State:
    """Pick until the ledger has `most` items or admits no more, and return the new state.

    If `is_thrifty`, an item that gains nothing is picked only to meet a lower limit. `cap` and
    `is_submodular` are as in `LazyGains`.
    """
    form, size = problem.form, problem.form.batch_size
    lazy = LazyGains(form, problem.is_free, cap=cap, is_submodular=is_submodular)
    lazy.picked(np.array(ledger.picks, dtype=np.int64))
    weakest_rival = _NO_GAIN if is_thrifty else NO_RIVAL
    while len(ledger.picks) < most:
        # An item that the reserve kept out may fit later, so every shortlist is drawn from all.
        scores = np.where(ledger.may_admit(), lazy.bounds / item_costs, -np.inf)
        ranked = _admitted_contenders(lazy, state, scores, item_costs, ledger, size + 1)
        if len(ranked) == 0 or scores[ranked[0]] <= weakest_rival.gain:
            break
        items, rival = Contest.of(ranked, size, scores)
        if rival.gain <= weakest_rival.gain:
            rival = weakest_rival
        shortlist = state.shortlist(items)
        bounds = lazy.bounds[items]
        most_now = len(ledger.picks) + lazy.picks_per_shortlist(most - len(ledger.picks))
        picks = add_admitted(shortlist, bounds, item_costs[items], ledger, rival, most_now)
        lazy.bounds[items] = bounds
        if len(picks.places):
            state = shortlist.state
            lazy.picked(items[picks.places])
    if len(ledger.picks) < most:
        for item in ledger.reserve:
            ledger.add(item)
    return state


def add_admitted(
    shortlist: Candidates,
    bounds: np.ndarray,
    item_costs: np.ndarray,
    ledger: Ledger,
    rival: Rival = NO_RIVAL,
    most: float = np.inf,
) -> Picks:
    """Pick by gain per cost what the ledger admits, until it has `most` items or `rival` leads."""
    missing = most - len(ledger.picks)
    return pick_lazily(
        shortlist, bounds, rival, missing, GREEDY.refreshed_share, item_costs, ledger
    )


def _admitted_contenders(
    lazy: LazyGains,
    state: State,
    scores: np.ndarray,
    item_costs: np.ndarray,
    ledger: Ledger,
    count: int,
) -> np.ndarray:
    """The `count` admitted items with the highest `scores`, which it brings up to date."""
    is_fresh = np.zeros(len(scores), dtype=bool)

    def refresh(items: np.ndarray) -> None:
        admitted = items[ledger.admits(items)]
        lazy.refresh(state, admitted)
        scores[items] = -np.inf
        scores[admitted] = lazy.bounds[admitted] / item_costs[admitted]
        is_fresh[admitted] = True

    batch = GREEDY.batches_under_rules * count
    return highest_once_fresh(lambda size: highest(scores, size), is_fresh, refresh, count, batch)


def item_costs_to_try(problem: Problem) -> list[np.ndarray]:
    """The same cost for every item and, under a budget, also its share of that."""
    equal = np.ones(problem.f.n)
    return [equal, problem.rules.shares] if problem.rules.budgets else [equal]
