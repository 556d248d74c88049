"""A set that grows by lazy picks, as every kind of greedy builds one."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.lazy import (
    REFRESHED_SHARE,
    LazyGains,
    highest,
    highest_once_fresh,
    lazily_unless_flawed,
)
from gpupro.algorithms.problem import Problem
from gpupro.constraints.ledger import Ledger
from gpupro.core.errors import DoesNotFitError
from gpupro.core.progress import progress
from gpupro.objectives.forms.state import State, pick_lazily
from gpupro.ops.cpu.picks import NO_RIVAL, Rival

# A shortlist has at most this many items for each missing pick, since rows are dear to fetch.
_SHORTLISTED_PER_PICK = 4
# Under rules, stale gains are refreshed for this many shortlists at once, since many do not fit.
_BATCHES_UNDER_RULES = 4

# Where shortlists cost nothing, the first should hold all the picks. It has so many items for each
# missing pick, and for each of a few spare picks, since short runs vary the most.
_LIKELY_PER_PICK = 40
_SPARE_PICKS = 20
# Its lowest bound is estimated from one item in so many, which spares a pass over all.
_SAMPLING_STRIDE = 16
# A first shortlist with a larger share of all items would save too little.
_LARGEST_LIKELY_SHARE = 0.25

_NO_GAIN = Rival(0.0, 0)  # it beats every item that gains nothing


class _Contest(NamedTuple):
    """The sorted items of a shortlist, and the best of the others."""

    items: np.ndarray
    rival: Rival

    @classmethod
    def of(cls, ranked: np.ndarray, size: int, scores: np.ndarray) -> "_Contest":
        """Of the first `size` of the items `ranked`, which are in the order of their `scores`."""
        items = np.sort(ranked[:size])
        if len(ranked) <= size:
            return cls(items, NO_RIVAL)
        runner_up = ranked[size]
        return cls(items, Rival(float(scores[runner_up]), int(items.searchsorted(runner_up))))


class Growth:
    """`items` are its start and then the picks. `gains` has what each pick gained."""

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray,
        is_submodular: bool = True,
        cap: float = np.inf,
        advance: Callable[[int], object] = lambda count: None,
    ) -> None:
        """`is_submodular` and `cap` are as in `LazyGains`. `advance` is told of each pick."""
        self.problem, self.form, self.advance = problem, problem.form, advance
        self.items: list[int] = []
        self.gains: list[float] = []
        self.state = self.form.state(start)
        self.lazy = LazyGains(self.form, problem.is_free, cap=cap, is_submodular=is_submodular)
        if len(start):
            self._record(start, np.empty(0), self.state)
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
        for picks in self.form.picks_on_device(self.items, self.lazy.bounds, self.missing):
            self._require_time()
            members = np.array(self.items + picks.places.tolist(), dtype=np.int64)
            self._record(picks.places, picks.gains, self.form.state(members))
        # A short run is likely one bucket of many, and the next will want the same rows.
        will_repeat = _SHORTLISTED_PER_PICK * self.missing < self.form.batch_size
        contest = self._likely_picks()
        passed_over = 0  # the items of the shortlists that gave no pick, since the last pick
        while self.missing:
            self._require_time()
            contest = contest or self._next_contest(will_repeat, passed_over)
            has_picked = self._pick_from(contest, self.missing)
            passed_over = 0 if has_picked else passed_over + len(contest.items)
            contest = None

    def finish_within(
        self, ledger: Ledger, item_costs: np.ndarray, most: float = np.inf, is_thrifty: bool = False
    ) -> np.ndarray:
        """Pick by gain per cost until the ledger has `most` items or admits no more.

        Returns all of the ledger's items. If `is_thrifty`, an item that gains nothing is picked
        only to meet a lower limit.
        """
        self.lazy.picked(np.array(ledger.picks, dtype=np.int64))
        weakest = _NO_GAIN if is_thrifty else NO_RIVAL
        while len(ledger.picks) < most and (contest := self._admitted(ledger, item_costs, weakest)):
            self._pick_from(contest, most - len(ledger.picks), ledger, item_costs[contest.items])
        if len(ledger.picks) < most:
            for item in ledger.reserve:
                ledger.add(item)
        return np.array(ledger.picks, dtype=np.int64)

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

    def _require_time(self) -> None:
        if self.problem.effort.is_late:
            raise DoesNotFitError("the time ran out")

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

    def _pick_from(
        self,
        contest: _Contest,
        missing: float,
        ledger: Ledger | None = None,
        item_costs: np.ndarray | None = None,
    ) -> bool:
        """Returns whether there was a pick. `item_costs` are those of the contest's items."""
        items, rival = contest
        shortlist = self.state.shortlist(items)
        bounds = self.lazy.bounds[items]
        # A shortlist's later picks rely on the old gains of the items outside it.
        most = missing if self.lazy.is_submodular else 1
        if ledger is None:
            picks = shortlist.add_greedily(bounds, rival, int(most))
        else:
            picks = pick_lazily(shortlist, bounds, rival, most, REFRESHED_SHARE, item_costs, ledger)
        self.lazy.bounds[items] = bounds
        if len(picks.places):
            self._record(items[picks.places], picks.gains, shortlist.state)
        return len(picks.places) > 0

    def _likely_picks(self) -> _Contest | None:
        """A first shortlist that likely holds all the picks, if that spares scans of all items."""
        if not self.form.shortlists_cost_nothing:
            return None
        sample = self.lazy.bounds[::_SAMPLING_STRIDE]
        wanted = _LIKELY_PER_PICK * (self.missing + _SPARE_PICKS)
        in_sample = wanted // _SAMPLING_STRIDE
        if in_sample >= _LARGEST_LIKELY_SHARE * len(sample):
            return None
        cutoff = float(np.partition(sample, -in_sample)[-in_sample])
        items = np.flatnonzero(self.lazy.bounds > cutoff)
        return _Contest(items, Rival(cutoff, 0)) if len(items) else None

    def _next_contest(self, will_repeat: bool, passed_over: int) -> _Contest:
        """Of the items with the highest bounds. Where those prove loose, it takes more of them."""
        lazy, form = self.lazy, self.form
        if form.shortlists_cost_nothing:
            return _Contest(np.flatnonzero(lazy.bounds > -np.inf), NO_RIVAL)
        size = min(form.batch_size, _SHORTLISTED_PER_PICK * self.missing + passed_over)
        lookahead = form.lookahead if will_repeat else 0
        ranked = lazy.contenders(self.state, size + 1 + lookahead)
        contest = _Contest.of(ranked, size, lazy.bounds)
        if will_repeat:
            lazy.prefetch(contest.items)
        return contest

    def _admitted(self, ledger: Ledger, item_costs: np.ndarray, weakest: Rival) -> _Contest | None:
        """Of the admitted items that gain most per cost. None if none of them beats `weakest`."""
        lazy, size = self.lazy, self.form.batch_size
        # An item that the reserve kept out may fit later, so every shortlist is drawn from all.
        scores = np.where(ledger.may_admit(), lazy.bounds / item_costs, -np.inf)
        is_fresh = np.zeros(len(scores), dtype=bool)

        def refresh(items: np.ndarray) -> None:
            admitted = items[ledger.admits(items)]
            lazy.refresh(self.state, admitted)
            scores[items] = -np.inf
            scores[admitted] = lazy.bounds[admitted] / item_costs[admitted]
            is_fresh[admitted] = True

        batch = _BATCHES_UNDER_RULES * (size + 1)
        ranked = highest_once_fresh(partial(highest, scores), is_fresh, refresh, size + 1, batch)
        if len(ranked) == 0 or scores[ranked[0]] <= weakest.gain:
            return None
        contest = _Contest.of(ranked, size, scores)
        return contest if contest.rival.gain > weakest.gain else _Contest(contest.items, weakest)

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
            growth = Growth(problem, problem.include, is_submodular, advance=advance)
            fill(growth)
        return growth

    return lazily_unless_flawed(problem, run, lambda growth: growth.items)


def grown_greedily(problem: Problem) -> Growth:
    return grown(problem, "greedy", Growth.finish_greedily)


def greedy_within_rules(problem: Problem, is_thrifty: bool = False) -> np.ndarray:
    """The better of greedy by gain and by gain per cost."""

    def run(is_submodular: bool) -> np.ndarray:
        selections, values = [], []
        for item_costs in item_costs_to_try(problem):
            growth = Growth(problem, problem.include, is_submodular)
            ledger = problem.ledger()
            selections.append(growth.finish_within(ledger, item_costs, np.inf, is_thrifty))
            values.append(growth.state.total())
        return selections[int(np.argmax(values))]

    with progress("greedy"):
        return lazily_unless_flawed(problem, run, list)


def item_costs_to_try(problem: Problem) -> list[np.ndarray]:
    """The same cost for every item and, under a budget, also its share of that."""
    equal = np.ones(problem.f.n)
    return [equal, problem.rules.shares] if problem.rules.budgets else [equal]
