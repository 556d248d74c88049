"""PRo, OSU and Oblivious-Greedy: a robust part S0 made of buckets, and then the rest, S1."""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.greedy import greedy
from gpupro.algorithms.growth import Growth, grown_greedily, item_costs_to_try
from gpupro.algorithms.lazy import lazily_unless_flawed
from gpupro.algorithms.problem import Problem, as_subroutine
from gpupro.constraints.kinds import Constraints
from gpupro.core.errors import (
    DoesNotFitError,
    Indices,
    InputError,
    item_indices,
    real_number,
    removal_count,
    whole_number,
)
from gpupro.core.progress import progress
from gpupro.core.results import Selection
from gpupro.objectives.base import Objective

Fill = Callable[[Problem], list[int]]  # chooses the items of one part

Subroutine = Callable[..., Selection]  # called as subroutine(f, k, exclude=indices)


class Parts(NamedTuple):
    buckets: list[list[int]]  # S0
    rest: list[int]  # S1, which starts with the included items

    @property
    def items(self) -> list[int]:
        return [item for bucket in self.buckets for item in bucket] + self.rest


def _greedily(part: Problem) -> list[int]:
    return grown_greedily(part).items


def pro_parts(problem: Problem, eta: int = 1, fill: Fill = _greedily) -> Parts:
    """Algorithm 1, in the paper's symbols. `A(size)` is the subroutine on the items not in S0."""
    k, tau = problem.k, problem.losses.tau
    _require_room(problem, "pro", lambda tau: sum(bucket_sizes(tau, eta)))
    with _subroutine(problem, "pro", fill) as A:
        S0 = []
        for i in _partitions(tau):
            for _j in range(math.ceil(tau / 2**i)):
                S0.append(A(2**i * eta))
        S1 = A(k - sum(map(len, S0)), problem.include)
    return Parts(S0, S1)


def osu_parts(
    problem: Problem, size: int | None = None, fill: Fill = _greedily, name: str = "osu"
) -> Parts:
    """S0 is tau buckets of `size` items, or of tau items."""
    k, tau = problem.k, problem.losses.tau
    _require_room(problem, name, lambda tau: tau * (size or tau))
    with _subroutine(problem, name, fill) as A:
        S0 = [A(size or tau) for _ in range(tau)]
        S1 = A(k - sum(map(len, S0)), problem.include)
    return Parts(S0, S1)


def oblivious_greedy_parts(problem: Problem) -> Parts:
    """S0 is the tau best single items. Under a budget, it also tries gain per cost."""
    if problem.rules.is_size_only:
        return osu_parts(problem, 1, name="oblivious_greedy")
    _require_room(problem, "oblivious_greedy", lambda tau: tau)

    def kept(parts: Parts) -> float:
        items = np.array(parts.items, dtype=np.int64)
        tau = min(problem.losses.tau, max(0, len(items) - 1))
        _, left = problem.form.state(items).greedy_attack(tau)
        return float(left)

    def run(is_submodular: bool) -> Parts:
        each = item_costs_to_try(problem)
        return max((_singles_and_rest(problem, one, is_submodular) for one in each), key=kept)

    return lazily_unless_flawed(problem, run, lambda parts: parts.rest)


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
    part with the rest of k. The subroutine starts afresh for each. Included items start the
    last part.

    Args:
        f: The objective.
        k: How many items to pick.
        tau: How many of them may be lost.
        eta: The size of the smallest buckets.
        subroutine: Fills one part, called as `subroutine(f, size, exclude=indices)`. It returns a
            `Selection`; set its options with `functools.partial`.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.

    >>> import gpupro
    >>> s = gpupro.pro(gpupro.Coverage(["abc", "abd", "ef"]), 3, 1)
    >>> s.buckets, s.indices
    ([[0]], [0, 1, 2])
    """
    eta = whole_number("eta", eta, least=1)
    problem = Problem.of(f, k, include, exclude).losing(tau)
    parts = pro_parts(problem, eta, _fill_by(subroutine))
    return problem.selection("pro", parts.items, buckets=parts.buckets)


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

    Args:
        f: The objective.
        k: How many items to pick.
        tau: How many of them may be lost.
        bucket_size: The size of each bucket.

    `subroutine`, `include` and `exclude` are as for `pro`.

    >>> import gpupro
    >>> gpupro.osu(gpupro.Coverage(["abc", "abd", "ef", "e"]), 3, 1, bucket_size=2).buckets
    [[0, 2]]
    """
    size = None if bucket_size is None else whole_number("bucket_size", bucket_size, least=1)
    problem = Problem.of(f, k, include, exclude).losing(tau)
    parts = osu_parts(problem, size, _fill_by(subroutine))
    return problem.selection("osu", parts.items, buckets=parts.buckets)


def oblivious_greedy(
    f: Objective,
    k: int | None,
    tau: int,
    *,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
) -> Selection:
    """The tau best single items, then greedy afresh (Bogunovic, Zhao and Cevher 2018).

    Args:
        f: The objective.
        k: How many items to pick. With `constraints` it is the most, and with a `Budget` it may be
            None.
        tau: How many of them may be lost.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
        constraints: `Budget`s and `Quota`s that the selection must meet before any loss.

    >>> import gpupro
    >>> gpupro.oblivious_greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2, 1).indices
    [0, 1]
    """
    problem = Problem.constrained(f, k, tau, include, exclude, constraints)
    parts = oblivious_greedy_parts(problem)
    return problem.selection("oblivious_greedy", parts.items, buckets=parts.buckets)


@dataclass(frozen=True)
class Guarantee:
    """The share of the best worst case that PRo keeps, or None and the conditions that fail.

    Attributes:
        ratio: The share, if the theorem applies.
        unmet: The theorem's conditions that do not hold.

    >>> import gpupro
    >>> gpupro.pro_guarantee(100, 7).unmet[0]
    'eta >= 4 (log2 k + 1) = 30.6'
    """

    ratio: float | None
    unmet: list[str]


def pro_guarantee(k: int, tau: int, *, eta: int = 1, beta: float = 1.0) -> Guarantee:
    """The bound P / (1 + P) of Bogunovic et al. 2017, for a beta-iterative subroutine.

    P = eta / (5 beta^3 ceil(log2 tau) + eta) * (1 - exp(-(k - |S0|) / (beta (k - tau)))). Greedy
    has beta = 1, and threshold greedy 1 / (1 - epsilon). For greedy the limit is 0.387.

    Args:
        k: How many items are picked.
        tau: How many of them may be lost.
        eta: The size of the smallest buckets.
        beta: The subroutine's picks gain at least 1 / beta of the best gain.

    >>> import gpupro
    >>> round(gpupro.pro_guarantee(10**6, 8, eta=400).ratio, 3)
    0.377
    """
    k, eta = whole_number("k", k, least=1), whole_number("eta", eta, least=1)
    tau, beta = removal_count(tau, k), real_number("beta", beta, least=1)
    least_eta, most_tau = 4 * (math.log2(k) + 1), k / (3 * eta * (math.log2(k) + 2))
    conditions = {
        "tau >= 2": tau >= 2,
        f"eta >= 4 (log2 k + 1) = {least_eta:.3g}": eta >= least_eta,
        f"tau <= k / (3 eta (log2 k + 2)) = {most_tau:.3g}": tau <= most_tau,
    }
    if unmet := [condition for condition, holds in conditions.items() if not holds]:
        return Guarantee(None, unmet)
    protected = eta / (5 * beta**3 * math.ceil(math.log2(tau)) + eta)
    share = protected * -math.expm1(-(k - sum(bucket_sizes(tau, eta))) / (beta * (k - tau)))
    return Guarantee(share / (1 + share), [])


def _singles_and_rest(problem: Problem, item_costs: np.ndarray, is_submodular: bool) -> Parts:
    included, ledger = problem.include.tolist(), problem.ledger()
    for count in range(1, problem.losses.tau + 1):
        afresh = Growth(problem, problem.include[:0])
        afresh.finish_within(ledger, item_costs, len(included) + count)
    singles = ledger.picks[len(included) :]
    Growth(problem, problem.include, is_submodular).finish_within(ledger, item_costs)
    rest = included + ledger.picks[len(included) + len(singles) :]
    return Parts([[item] for item in singles], rest)


@contextmanager
def _subroutine(problem: Problem, name: str, fill: Fill) -> Iterator[Callable[..., list[int]]]:
    """Gives a function that fills one part after another, and takes no item twice."""
    is_free = problem.is_free.copy()

    def next_part(size: int, include: np.ndarray = problem.include[:0]) -> list[int]:
        items = include.tolist()
        if size > len(include):
            items = fill(replace(problem.of_size(size), include=include, is_free=is_free))
        is_free[items] = False
        advance(size)
        return items

    with progress(name, problem.k) as advance:
        yield next_part


def bucket_sizes(tau: int, eta: int = 1) -> list[int]:
    """Of the buckets that make up S0 in Algorithm 1."""
    return [2**i * eta for i in _partitions(tau) for _ in range(math.ceil(tau / 2**i))]


def _partitions(tau: int) -> range:
    """i = 0 to ceil(log2 tau)."""
    return range(math.ceil(math.log2(tau)) + 1 if tau else 0)


def _require_room(problem: Problem, name: str, robust_size: Callable[[int], int]) -> None:
    """Refuse a tau whose buckets, of `robust_size(tau)` items in all, do not fit in k."""
    tau = problem.losses.tau
    needed = robust_size(tau)
    if needed > problem.places:
        fitting = max(t for t in range(tau) if robust_size(t) <= problem.places)
        included = f", less {len(problem.include)} included" if len(problem.include) else ""
        raise DoesNotFitError(
            f"the buckets of {name} need {needed:,} items at tau = {tau}, which do not fit in "
            f"k = {problem.k}{included}. The largest tau that fits is {fitting}; "
            "select (--algorithm auto) takes any tau below k"
        )


def _fill_by(subroutine: Subroutine) -> Fill:
    if not callable(subroutine):
        raise InputError(f"subroutine must be a function such as gpupro.greedy, not {subroutine!r}")
    if subroutine is greedy:  # it then shares the form, and with it the singleton gains
        return _greedily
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
    part.form.evaluations += answer.evaluations
    return items.tolist()
