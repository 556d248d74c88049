"""Limits on a search: repeatable ones in work, or the user's own in seconds."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from gpupro._checks import real_number


@dataclass
class Effort:
    """Work is counted from the sizes of what is computed, in about nanoseconds of one core."""

    work: float = math.inf
    deadline: float = math.inf
    on_spend: Callable[[float], object] = lambda work: None
    spent: float = 0.0

    @classmethod
    def of(cls, time_limit: float | None, default_work: float = math.inf) -> Self:
        """`time_limit` seconds from now or, without one, `default_work`."""
        if time_limit is None:
            return cls(default_work)
        if time_limit == math.inf:
            return cls()
        return cls(deadline=time.monotonic() + real_number("time_limit", time_limit, 0))

    def part(self, share: float, most: float = math.inf) -> "Effort":
        """A share of what is left, and at most the work `most`. Its spending counts here too."""
        now = time.monotonic()
        work = min((self.work - self.spent) * share, most)
        return Effort(work, now + (self.deadline - now) * share, self.spend)

    def spend(self, work: float) -> None:
        self.spent += work
        self.on_spend(work)

    @property
    def is_limited(self) -> bool:
        return min(self.work, self.deadline) < math.inf

    @property
    def is_exhausted(self) -> bool:
        return self.spent >= self.work or self.is_late

    @property
    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline
