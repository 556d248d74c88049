"""Counting the evaluations that someone else's code makes of an objective."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpupro.objectives.forms.form import Form


@dataclass
class Tally:
    f: object
    direct: int = 0  # values and gains that were asked of `f` itself
    forms: list["Form"] = field(default_factory=list)  # of the algorithms that ran on it

    @property
    def evaluations(self) -> int:
        return self.direct + sum(form.evaluations for form in self.forms)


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


def count_form(f: object, form: "Form") -> None:
    if (tally := _current.get()) is not None and tally.f is f:
        tally.forms.append(form)
