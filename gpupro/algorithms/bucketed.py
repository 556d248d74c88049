"""PRo, OSU and Oblivious-Greedy: one routine, three lists of bucket sizes."""

import inspect
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpupro._checks import Indices, item_indices, removal_count, whole_number
from gpupro._errors import DoesNotFitError, InputError
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.algorithms.greedy import greedy, greedy_run
from gpupro.algorithms.run import Run
from gpupro.objectives.base import Objective

Subroutine = Callable[..., Selection]  # called as subroutine(f, k, exclude=indices)
Plan = Callable[[int], list[tuple[int, int]]]  # from tau to (how many buckets, of what size)


def pro(
    f: Objective,
    k: int,
    tau: int,
    *,
    eta: int = 1,
    subroutine: Subroutine = greedy,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """Partitioned Robust selection: Algorithm 1 of Bogunovic et al. 2017.

    For i = 0 to ceil(log2 tau) it fills ceil(tau / 2^i) buckets of 2^i eta items, and then one last
    part with the rest of k. `subroutine(f, size, exclude=...)` starts afresh for each.

    >>> import gpupro
    >>> s = gpupro.pro(gpupro.Coverage(["abc", "abd", "ef"]), 3, 1)
    >>> s.buckets, s.indices
    ([[0]], [0, 1, 2])
    """
    eta = whole_number("eta", eta, least=1)
    run = Run.of(f, k, include, exclude)
    return bucketed(run, tau, "pro", lambda tau: pro_plan(tau, eta), subroutine)


def osu(
    f: Objective,
    k: int,
    tau: int,
    *,
    bucket_size: int | None = None,
    subroutine: Subroutine = greedy,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """Orlin, Schulz and Udwani 2016: tau buckets of `bucket_size`, by default tau, then the rest.

    >>> import gpupro
    >>> gpupro.osu(gpupro.Coverage(["abc", "abd", "ef", "e"]), 3, 1, bucket_size=2).buckets
    [[0, 2]]
    """
    size = None if bucket_size is None else whole_number("bucket_size", bucket_size, least=1)
    run = Run.of(f, k, include, exclude)
    return bucketed(run, tau, "osu", lambda tau: osu_plan(tau, size), subroutine)


def oblivious_greedy(
    f: Objective,
    k: int,
    tau: int,
    *,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """The tau best single items, then greedy afresh (Bogunovic, Zhao and Cevher 2018).

    >>> import gpupro
    >>> gpupro.oblivious_greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2, 1).indices
    [0, 1]
    """
    return bucketed(Run.of(f, k, include, exclude), tau, "oblivious_greedy", oblivious_plan, greedy)


def pro_plan(tau: int, eta: int = 1) -> list[tuple[int, int]]:
    levels = (tau - 1).bit_length() + 1 if tau else 0
    return [(-(-tau // 2**i), 2**i * eta) for i in range(levels)]


def osu_plan(tau: int, bucket_size: int | None = None) -> list[tuple[int, int]]:
    return [(tau, bucket_size or tau)]


def oblivious_plan(tau: int) -> list[tuple[int, int]]:
    return [(tau, 1)]


def robust_size(plan: list[tuple[int, int]]) -> int:
    return sum(count * size for count, size in plan)


def bucketed(run: Run, tau: int, name: str, plan: Plan, subroutine: Subroutine) -> Selection:
    """Included items take no place in a bucket: they start the last part."""
    tau, room = removal_count(tau, run.k), run.k - len(run.include)
    if not callable(subroutine):
        raise InputError(f"subroutine must be a function such as gpupro.greedy, not {subroutine!r}")
    if (needed := robust_size(plan(tau))) > room:
        fitting = max(t for t in range(tau) if robust_size(plan(t)) <= room)
        included = f", less {len(run.include)} included" if len(run.include) else ""
        raise DoesNotFitError(
            f"the buckets of {name} need {needed:,} items at tau = {tau}, which do not fit in "
            f"k = {run.k}{included}. The largest tau that fits is {fitting}; "
            "select (--algorithm auto) takes any tau below k"
        )
    buckets: list[list[int]] = []
    is_free = run.is_free.copy()
    with progress(name, run.k) as advance:
        for size in (size for count, size in plan(tau) for _ in range(count)):
            part = replace(run, k=size, include=run.include[:0], is_free=is_free)
            buckets.append(_solve(part, subroutine))
            is_free[buckets[-1]] = False
            advance(size)
        rest = _solve(replace(run, k=run.k - needed, is_free=is_free), subroutine)
    items = [item for bucket in buckets for item in bucket] + rest
    return run.selection(name, items, buckets=buckets)


def _solve(part: Run, subroutine: Subroutine) -> list[int]:
    include = part.include.tolist()
    if part.k == len(include):
        return include
    if subroutine is greedy:  # shares the oracle, and with it the singleton gains
        return greedy_run(part).indices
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
