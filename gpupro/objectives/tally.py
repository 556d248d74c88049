"""Counting the evaluations that someone else's code makes of an objective."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpupro.objectives.contract.oracle import Oracle


@dataclass
class Tally:
    f: object
    direct: int = 0  # values and gains that were asked of `f` itself
    oracles: list["Oracle"] = field(default_factory=list)  # of the algorithms that ran on it

    @property
    def evaluations(self) -> int:
        return self.direct + sum(oracle.evaluations for oracle in self.oracles)


_current: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def counting(f: object) -> Iterator[Tally]:
    """Count the evaluations of `f` that are made inside. An outer count does not see them."""
    tally = Tally(f)
    token = _current.set(tally)
    try:
        yield tally
    finally:
        _current.reset(token)


def count_direct(f: object, evaluations: int) -> None:
    if (tally := _current.get()) is not None and tally.f is f:
        tally.direct += evaluations


def count_oracle(f: object, oracle: "Oracle") -> None:
    if (tally := _current.get()) is not None and tally.f is f:
        tally.oracles.append(oracle)
