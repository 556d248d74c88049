"""Filling a selection part by part, each with a fresh run of a subroutine."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from gpupro._checks import item_indices
from gpupro._errors import DoesNotFitError, InputError
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.algorithms.greedy import greedy
from gpupro.solver.greedy.growth import grown_greedily
from gpupro.solver.problem import Problem, as_subroutine

Subroutine = Callable[..., Selection]  # called as subroutine(f, k, exclude=indices)


class Parts:
    """No item is taken twice. Use it in a `with` block, which shows the progress."""

    def __init__(self, problem: Problem, name: str, subroutine: Subroutine) -> None:
        if not callable(subroutine):
            raise InputError(
                f"subroutine must be a function such as gpupro.greedy, not {subroutine!r}"
            )
        self.problem, self.name, self.subroutine = problem, name, subroutine
        self.buckets: list[list[int]] = []
        self.items: list[int] = []
        self._is_free = problem.is_free.copy()
        self._progress = progress(name, problem.k)

    def __enter__(self) -> Self:
        self._advance = self._progress.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self._progress.__exit__(*error)

    def bucket(self, size: int) -> list[int]:
        """Included items take no place in a bucket."""
        self.buckets.append(self._fill(size, self.problem.include[:0]))
        return self.buckets[-1]

    def rest(self, size: int) -> list[int]:
        """The last part, which the included items start."""
        return self._fill(size, self.problem.include)

    def selection(self) -> Selection:
        return self.problem.selection(self.name, self.items, buckets=self.buckets)

    def _fill(self, size: int, include: np.ndarray) -> list[int]:
        items = _solve(
            replace(self.problem.of_size(size), include=include, is_free=self._is_free),
            self.subroutine,
        )
        self._is_free[items] = False
        self._advance(size)
        return items


def require_room(problem: Problem, name: str, tau: int, robust_size: Callable[[int], int]) -> None:
    """Refuse a tau whose buckets, of `robust_size(tau)` items in all, do not fit in k."""
    room = problem.k - len(problem.include)
    if (needed := robust_size(tau)) > room:
        fitting = max(t for t in range(tau) if robust_size(t) <= room)
        included = f", less {len(problem.include)} included" if len(problem.include) else ""
        raise DoesNotFitError(
            f"the buckets of {name} need {needed:,} items at tau = {tau}, which do not fit in "
            f"k = {problem.k}{included}. The largest tau that fits is {fitting}; "
            "select (--algorithm auto) takes any tau below k"
        )


@as_subroutine()
def _solve(part: Problem, subroutine: Subroutine) -> list[int]:
    include = part.include.tolist()
    if part.k == len(include):
        return include
    if subroutine is greedy:  # shares the oracle, and with it the singleton gains
        return grown_greedily(part).items
    barred = np.setdiff1d(np.flatnonzero(~part.is_free), part.include).tolist()
    if include and "include" in inspect.signature(subroutine).parameters:
        answer, given = subroutine(part.f, part.k, exclude=barred, include=include), []
    else:
        answer, given = subroutine(part.f, part.k - len(include), exclude=barred + include), include
    if not isinstance(answer, Selection):
        raise InputError(f"the subroutine must return a Selection, not {type(answer).__name__}")
    items = item_indices("the subroutine's result", given + list(answer.indices), part.f.n)
    if len(items) != part.k or np.isin(items, barred).any() or not np.isin(include, items).all():
        raise InputError("the subroutine must return exactly k distinct items, none of `exclude`")
    part.oracle.evaluations += answer.evaluations
    return items.tolist()
