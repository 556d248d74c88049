"""A few items that are scored again and again while a set grows, and greedy picks among them.

Gains are updated lazily (Minoux 1978). Where the rows are on the host and nothing limits the picks,
`ops/cpu/picks.py` does that in compiled code.
"""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from gpupro.ops.cpu.picks import Picks, Rival

if TYPE_CHECKING:
    from gpupro.objectives.forms.state import State


class Shortlist:
    """A set that grows by some of `items`. A place is a position in `items`."""

    def __init__(self, items: np.ndarray, state: "State") -> None:
        """It may change `state`."""
        self.items, self._state = items, state

    @property
    def state(self) -> "State":
        """Of the set as it is now."""
        return self._state

    def gains(self) -> np.ndarray:
        return self.gains_at(np.arange(len(self.items)))

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        return self.state.gains_of(self.items[places])

    def add(self, place: int) -> None:
        self._state.join(self.items[place : place + 1])

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        """Add up to `most` items, the highest gain first, while that gain beats `rival`.

        `bounds` are upper bounds on the items' gains, and are kept up to date: a pick's becomes
        -inf.
        """
        # One call for the whole shortlist costs less than several for its leaders.
        return pick_lazily(self, bounds, rival, most, refreshed_share=0.0)


class Candidates(Protocol):
    """The part of a `Shortlist` that picking needs."""

    items: np.ndarray

    def gains_at(self, places: np.ndarray) -> np.ndarray: ...

    def add(self, place: int) -> None: ...


class Limits(Protocol):
    """Decides which items may be picked."""

    def admits(self, items: np.ndarray) -> np.ndarray: ...

    def add(self, item: int) -> bool:
        """Record `item` as picked, if it is admitted."""


def pick_lazily(
    candidates: Candidates,
    bounds: np.ndarray,
    rival: Rival,
    most: float,
    refreshed_share: float,
    item_costs: np.ndarray | None = None,
    limits: Limits | None = None,
) -> Picks:
    """Add up to `most` candidates, the highest score first, while that score beats `rival`.

    A score is a gain, divided by its cost if there are `item_costs`. `bounds` are upper
    bounds on the gains, and are kept up to date: a pick's becomes -inf.

    Where the highest score is stale, all stale ones down to `refreshed_share` of it are computed in
    one call. Until the next pick, each further call reaches further down.
    """
    scores = bounds.copy() if item_costs is None else bounds / item_costs
    is_stale = np.ones(len(bounds), dtype=bool)
    share = refreshed_share
    places: list[int] = []
    gains: list[float] = []
    while len(places) < most:
        best = int(scores.argmax())
        score = scores[best]
        if score < rival.gain or (score == rival.gain and best >= rival.place):
            break
        if is_stale[best]:
            lowest = score if score == np.inf else min(score, score * share)
            (stale,) = (is_stale & (scores >= lowest)).nonzero()
            fresh = np.minimum(bounds[stale], candidates.gains_at(stale))
            bounds[stale] = fresh
            scores[stale] = fresh if item_costs is None else fresh / item_costs[stale]
            is_stale[stale] = False
            share *= share
        elif limits is None or limits.add(candidates.items[best]):
            candidates.add(best)
            places.append(best)
            gains.append(bounds[best])
            scores[best] = bounds[best] = -np.inf
            is_stale.fill(True)
            share = refreshed_share
        else:  # some limit has been reached, so others are out too
            scores[~limits.admits(candidates.items)] = -np.inf
    return Picks(np.array(places, dtype=np.int64), np.array(gains))
