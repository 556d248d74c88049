"""Limits on a search: a repeatable one in work, or the user's own in seconds."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

from gpupro.core.errors import real_number
from gpupro.core.ranks import Ranks
from gpupro.core.threads import thread_count


class _Clock:
    """Seconds, without those for which it was stopped."""

    _stood_still = 0.0
    _stopped_at: float | None = None

    def __call__(self) -> float:
        return self._stopped_at or time.monotonic() - self._stood_still

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Only one thread at a time may stop it."""
        outer, self._stopped_at = self._stopped_at, self()
        try:
            yield
        finally:
            self._stood_still = time.monotonic() - self()
            self._stopped_at = outer


clock = _Clock()


@dataclass
class Effort:
    """How much a search may still do. `costs` says how work is counted.

    All ranks count the same work and read rank 0's clock, so they stop at the same step.
    """

    work: float = math.inf
    deadline: float = math.inf  # on `clock`
    ranks: Ranks = field(default_factory=Ranks)
    on_spend: Callable[[float], object] = lambda work: None
    spent: float = 0.0

    @classmethod
    def of(cls, time_limit: float | None, ranks: Ranks, default_work: float = math.inf) -> Self:
        """`time_limit` seconds from now or, without one, `default_work`."""
        now = clock()
        seconds = ranks.agree(checked_time_limit(time_limit))
        if seconds is None:
            return cls(default_work, ranks=ranks)
        return cls(math.inf, now + seconds, ranks)

    def part(self, share: float, most: float = math.inf) -> "Effort":
        """A share of what is left, and at most the work `most`. Its spending counts here too."""
        now = clock()
        work = min((self.work - self.spent) * share, most)
        return Effort(work, now + (self.deadline - now) * share, self.ranks, self.spend)

    def lasting(self, seconds: float) -> "Effort":
        """Only a deadline, which is at least `seconds` from now."""
        return Effort(deadline=max(self.deadline, clock() + seconds), ranks=self.ranks)

    @contextmanager
    def holding_back(self, share: float) -> Iterator[None]:
        """This share of the time left is kept for afterwards, even if the work inside overruns."""
        held = share * self.seconds_left if self.is_timed else 0.0
        self.deadline -= held
        try:
            yield
        finally:
            self.deadline = max(self.deadline, clock()) + held

    def spend(self, work: float) -> None:
        self.spent += work
        self.on_spend(work)

    def reserve(self, work: float) -> None:
        """Make sure that at least so much work is left."""
        self.work = max(self.work, self.spent + work)

    @property
    def threads(self) -> int:
        """How many tasks every rank runs side by side."""
        return self.ranks.agree(thread_count())

    @property
    def seconds_left(self) -> float:
        """By this rank's own clock."""
        return max(0.0, self.deadline - clock())

    @property
    def has_work_left(self) -> bool:
        return self.spent < self.work

    @property
    def is_limited(self) -> bool:
        return min(self.work, self.deadline) < math.inf

    @property
    def is_timed(self) -> bool:
        return self.deadline < math.inf

    @property
    def is_exhausted(self) -> bool:
        return not self.has_work_left or self.is_late

    @property
    def is_late(self) -> bool:
        return self.is_timed and self.ranks.agree(clock() >= self.deadline)


def checked_time_limit(time_limit: float | None) -> float | None:
    if time_limit is None or time_limit == math.inf:
        return time_limit
    return real_number("time_limit", time_limit, 0)
