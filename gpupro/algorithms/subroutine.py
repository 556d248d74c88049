"""Letting a user's function fill the parts of PRo and OSU."""

import inspect
from collections.abc import Callable
from functools import partial

import numpy as np

from gpupro._checks import item_indices
from gpupro._errors import InputError
from gpupro._results import Selection
from gpupro.algorithms.greedy import greedy
from gpupro.solver.buckets import Fill, greedily
from gpupro.solver.problem import Problem, as_subroutine

Subroutine = Callable[..., Selection]  # called as subroutine(f, k, exclude=indices)


def fill_by(subroutine: Subroutine) -> Fill:
    if not callable(subroutine):
        raise InputError(f"subroutine must be a function such as gpupro.greedy, not {subroutine!r}")
    if subroutine is greedy:  # it then shares the oracle, and with it the singleton gains
        return greedily
    return partial(_solve, subroutine)


@as_subroutine()
def _solve(subroutine: Subroutine, part: Problem) -> list[int]:
    include = part.include.tolist()
    barred = np.setdiff1d(np.flatnonzero(~part.is_free), part.include).tolist()
    if include and "include" in inspect.signature(subroutine).parameters:
        answer = subroutine(part.f, part.k, exclude=barred, include=include)
        given = []
    else:
        answer = subroutine(part.f, part.places, exclude=barred + include)
        given = include
    if not isinstance(answer, Selection):
        raise InputError(f"the subroutine must return a Selection, not {type(answer).__name__}")
    items = item_indices("the subroutine's result", given + list(answer.indices), part.f.n)
    if len(items) != part.k or np.isin(items, barred).any() or not np.isin(include, items).all():
        raise InputError("the subroutine must return exactly k distinct items, none of `exclude`")
    part.oracle.evaluations += answer.evaluations
    return items.tolist()
