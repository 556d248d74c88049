"""The greedy family: plain, stochastic and thresholded."""

import math
from collections.abc import Callable

import numpy as np

from gpupro._checks import Indices, fraction
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.algorithms.run import Run
from gpupro.algorithms.search.lazy import LazyGains
from gpupro.objectives.base import Objective
from gpupro.objectives.contract.oracle import Shortlist


def greedy(
    f: Objective, k: int, *, include: Indices | None = None, exclude: Indices | None = None
) -> Selection:
    """Add the item with the highest marginal gain, k times; ties go to the lowest index.

    It keeps at least 1 - 1/e of the best value (Nemhauser, Wolsey and Fisher 1978), but promises
    nothing once items are removed.

    >>> import gpupro
    >>> gpupro.greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2).indices
    [0, 2]
    """
    return greedy_run(Run.of(f, k, include, exclude))


def greedy_run(run: Run) -> Selection:
    with progress("greedy", run.k) as advance:
        growth = _Growth(run, advance)
        growth.finish_greedily()
    return growth.selection("greedy")


def stochastic_greedy(
    f: Objective,
    k: int,
    *,
    epsilon: float = 0.01,
    seed: int = 0,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """Each pick is the best of (n / k) ln(1 / epsilon) random items (Mirzasoleiman et al. 2015).

    In expectation it keeps 1 - 1/e - epsilon of the best value. The samples depend on `seed` and
    on `exclude`, so the buckets of `pro` draw independent ones.

    >>> import gpupro
    >>> gpupro.stochastic_greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2).value
    5.0
    """
    run, epsilon = Run.of(f, k, include, exclude), fraction("epsilon", epsilon)
    taken = np.flatnonzero(~run.is_free)
    random = np.random.default_rng([run.seed(seed), len(taken), *taken.tolist()])
    free, picks = np.flatnonzero(run.is_free), run.k - len(run.include)
    size = math.ceil(len(free) / max(1, picks) * -math.log(epsilon))
    with progress("stochastic greedy", run.k) as advance:
        growth = _Growth(run, advance)
        while growth.missing:
            sample = np.sort(random.choice(free, min(size, len(free)), replace=False))
            best = growth.lazy.leaders(growth.state, 1, sample)
            growth.add(run.oracle.shortlist(best, growth.state), best, 0)
            free = np.delete(free, free.searchsorted(best))
    return growth.selection("stochastic_greedy")


def threshold_greedy(
    f: Objective,
    k: int,
    *,
    epsilon: float = 0.1,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """Sweep the items in order, adding each whose gain reaches a threshold that then falls.

    The threshold starts at the highest gain d and shrinks by 1 - epsilon a sweep (Badanidiyuru
    and Vondrák 2014). Once it is under epsilon d / n, greedy makes any picks that remain. Every
    pick gains at least 1 - epsilon of the best.

    >>> import gpupro
    >>> gpupro.threshold_greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2).value
    5.0
    """
    run, epsilon = Run.of(f, k, include, exclude), fraction("epsilon", epsilon)
    with progress("threshold greedy", run.k) as advance:
        growth = _Growth(run, advance)
        start = threshold = growth.best_gain() if growth.missing else 0.0
        while growth.missing and threshold > 0 and threshold >= epsilon * start / f.n:
            growth.sweep(threshold)
            if not growth.missing or (best := growth.best_gain()) <= 0:
                break
            # Skip the sweeps that would add nothing, of which a tiny epsilon has millions.
            sweeps = math.ceil(math.log(best / start) / math.log1p(-epsilon))
            threshold = min(best, start * (1 - epsilon) ** sweeps)
        growth.finish_greedily()
    return growth.selection("threshold_greedy")


class _Growth:
    """A set that grows to k items."""

    def __init__(self, run: Run, advance: Callable[[int], object]) -> None:
        self.run, self.oracle, self.advance = run, run.oracle, advance
        self.items = run.include.tolist()
        self.state = run.oracle.state(run.include)
        self.lazy = LazyGains(run.oracle, run.is_free)
        self.lazy.is_fresh.fill(not self.items)
        advance(len(self.items))

    @property
    def missing(self) -> int:
        return self.run.k - len(self.items)

    def add(self, shortlist: Shortlist, items: np.ndarray, position: int) -> None:
        self.state = shortlist.add(self.state, position)
        self.items.append(int(items[position]))
        self.lazy.picked(items[position])
        self.advance(1)

    def selection(self, algorithm: str) -> Selection:
        return self.run.selection(algorithm, self.items, self.oracle.value(self.state))

    def best_gain(self) -> float:
        return float(self.lazy.bounds[self.lazy.leaders(self.state, 1)[0]])

    def finish_greedily(self) -> None:
        """Pick from a shortlist for as long as its best beats every bound outside it."""
        lazy = self.lazy
        # A short run is likely one bucket of many, and the next will want the same rows.
        is_short = 4 * self.missing < self.oracle.shortlist_size
        while self.missing:
            size = min(self.oracle.shortlist_size, 4 * self.missing)
            top = lazy.contenders(self.state, size + 1 + is_short * self.oracle.lookahead)
            items = np.sort(top[:size])
            rival = (lazy.bounds[top[size]], -top[size]) if len(top) > size else (-np.inf, 0)
            if is_short:
                lazy.prefetch(items)
            shortlist = self.oracle.shortlist(items, self.state)
            for _ in range(min(self.missing, len(items))):
                lazy.record(items, shortlist.gains(self.state))
                best = int(lazy.bounds[items].argmax())
                if (lazy.bounds[items[best]], -items[best]) < rival:
                    break
                self.add(shortlist, items, best)

    def sweep(self, threshold: float) -> None:
        lazy, size = self.lazy, self.oracle.shortlist_size
        ahead = np.flatnonzero(lazy.bounds >= threshold)
        while self.missing and len(ahead):
            lazy.refresh(self.state, ahead[: size * size])
            ahead = ahead[lazy.bounds[ahead] >= threshold]
            items, ahead = ahead[:size], ahead[size:]
            shortlist = self.oracle.shortlist(items, self.state)
            while self.missing and (lazy.bounds[items] >= threshold).any():
                lazy.record(items, shortlist.gains(self.state))
                if (passes := lazy.bounds[items] >= threshold).any():
                    self.add(shortlist, items, int(passes.argmax()))
