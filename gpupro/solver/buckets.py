"""PRo, OSU and Oblivious-Greedy: a robust part S0 made of buckets, and then the rest, S1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpupro._errors import DoesNotFitError
from gpupro._progress import progress
from gpupro.constraints.ledger import Ledger
from gpupro.solver.engines.choice import engine_for
from gpupro.solver.greedy.flaws import lazily_unless_flawed
from gpupro.solver.greedy.growth import grown_greedily
from gpupro.solver.greedy.within_rules import grow, item_costs_to_try
from gpupro.solver.problem import Problem

Fill = Callable[[Problem], list[int]]  # chooses the items of one part


@dataclass(frozen=True)
class Parts:
    buckets: list[list[int]]
    rest: list[int]

    @property
    def items(self) -> list[int]:
        return [item for bucket in self.buckets for item in bucket] + self.rest


def greedily(part: Problem) -> list[int]:
    return grown_greedily(part).items


def pro_parts(problem: Problem, eta: int = 1, fill: Fill = greedily) -> Parts:
    """Algorithm 1, in the paper's symbols. `A(size)` is the subroutine on the untaken items."""
    tau = problem.losses.tau
    _require_room(problem, "pro", lambda tau: pro_robust_size(tau, eta))
    with _Filler(problem, "pro", fill) as filler:
        A, S0 = filler.bucket, []
        for i in _partitions(tau):
            for _j in range(math.ceil(tau / 2**i)):
                S0.append(A(2**i * eta))
        S1 = filler.rest()
    return Parts(S0, S1)


def osu_parts(problem: Problem, size: int | None = None, fill: Fill = greedily) -> Parts:
    """S0 is tau buckets of `size` items, or of tau items."""
    return _equal_buckets(problem, "osu", size, fill)


def oblivious_greedy_parts(problem: Problem) -> Parts:
    """S0 is the tau best single items."""
    if problem.rules.is_size_only:
        return _equal_buckets(problem, "oblivious_greedy", 1, greedily)
    _require_room(problem, "oblivious_greedy", lambda tau: tau)
    engine = engine_for(problem)

    def kept(parts: Parts) -> float:
        _, left = engine.attacker(np.array(parts.items, dtype=np.int64)).greedy()
        return left

    def run(is_submodular: bool) -> Parts:
        each = item_costs_to_try(problem)
        return max((_singles_and_rest(problem, one, is_submodular) for one in each), key=kept)

    return lazily_unless_flawed(problem, run, lambda parts: parts.rest)


def pro_robust_size(tau: int, eta: int = 1) -> int:
    """|S0| in Algorithm 1."""
    return sum(math.ceil(tau / 2**i) * 2**i * eta for i in _partitions(tau))


def _partitions(tau: int) -> range:
    """i = 0 to ceil(log2 tau)."""
    return range(math.ceil(math.log2(tau)) + 1 if tau else 0)


def _equal_buckets(problem: Problem, name: str, size: int | None, fill: Fill) -> Parts:
    tau = problem.losses.tau
    _require_room(problem, name, lambda tau: tau * (size or tau))
    with _Filler(problem, name, fill) as filler:
        buckets = [filler.bucket(size or tau) for _ in range(tau)]
        return Parts(buckets, filler.rest())


def _singles_and_rest(problem: Problem, item_costs: np.ndarray, is_submodular: bool) -> Parts:
    oracle, included = problem.oracle, problem.include.tolist()
    ledger = Ledger(problem.rules, problem.include, problem.reserve)
    for count in range(1, problem.losses.tau + 1):
        empty = oracle.state(problem.include[:0])
        grow(problem, ledger, empty, item_costs, most=len(included) + count)
    singles = ledger.picks[len(included) :]
    grow(problem, ledger, oracle.state(problem.include), item_costs, is_submodular=is_submodular)
    rest = included + ledger.picks[len(included) + len(singles) :]
    return Parts([[item] for item in singles], rest)


class _Filler:
    """Fills one part after another, and takes no item twice. Its `with` block shows progress."""

    def __init__(self, problem: Problem, name: str, fill: Fill) -> None:
        self.problem = problem
        self.fill = fill
        self._taken = 0
        self._is_free = problem.is_free.copy()
        self._progress = progress(name, problem.k)

    def __enter__(self) -> Self:
        self._advance = self._progress.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self._progress.__exit__(*error)

    def bucket(self, size: int) -> list[int]:
        """Included items take no place in a bucket."""
        return self._part(size, self.problem.include[:0])

    def rest(self) -> list[int]:
        """The last part, which the included items start."""
        return self._part(self.problem.k - self._taken, self.problem.include)

    def _part(self, size: int, include: np.ndarray) -> list[int]:
        items = include.tolist()
        if size > len(include):
            part = replace(self.problem.of_size(size), include=include, is_free=self._is_free)
            items = self.fill(part)
        self._is_free[items] = False
        self._taken += size
        self._advance(size)
        return items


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
