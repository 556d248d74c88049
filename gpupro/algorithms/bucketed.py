"""PRo, OSU and Oblivious-Greedy: a robust part S0 made of buckets, and then the rest, S1."""

import math

from gpupro._checks import Indices, removal_count, whole_number
from gpupro._results import Selection
from gpupro.algorithms.greedy import greedy
from gpupro.algorithms.parts import Parts, Subroutine, require_room
from gpupro.constraints.kinds import Constraints
from gpupro.objectives.base import Objective
from gpupro.solver.greedy.within_rules import oblivious_within_rules
from gpupro.solver.problem import Problem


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
    problem = Problem.of(f, k, include, exclude)
    return run_pro(problem, removal_count(tau, problem.k), eta, subroutine).selection()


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
        subroutine: Fills one part, called as `subroutine(f, size, exclude=indices)`. It returns a
            `Selection`; set its options with `functools.partial`.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.

    >>> import gpupro
    >>> gpupro.osu(gpupro.Coverage(["abc", "abd", "ef", "e"]), 3, 1, bucket_size=2).buckets
    [[0, 2]]
    """
    size = None if bucket_size is None else whole_number("bucket_size", bucket_size, least=1)
    problem = Problem.of(f, k, include, exclude)
    return run_equal_buckets(
        problem, "osu", removal_count(tau, problem.k), size, subroutine
    ).selection()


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
    tau = removal_count(tau, problem.k)
    if problem.rules.is_size_only:
        return run_equal_buckets(problem, "oblivious_greedy", tau, 1, greedy).selection()
    require_room(problem, "oblivious_greedy", tau, lambda tau: tau)
    singles, rest = oblivious_within_rules(problem, tau)
    return problem.selection(
        "oblivious_greedy", singles + rest, buckets=[[item] for item in singles]
    )


def run_pro(problem: Problem, tau: int, eta: int, subroutine: Subroutine) -> Parts:
    """Algorithm 1, in the paper's symbols. `A(size)` is the subroutine on the untaken items."""
    require_room(problem, "pro", tau, lambda tau: pro_robust_size(tau, eta))
    with Parts(problem, "pro", subroutine) as parts:
        A, S0 = parts.bucket, []
        for i in _partitions(tau):
            for _j in range(math.ceil(tau / 2**i)):
                S0 += A(2**i * eta)
        S1 = parts.rest(problem.k - len(S0))
        parts.items = S0 + S1
    return parts


def run_equal_buckets(
    problem: Problem, name: str, tau: int, size: int | None, subroutine: Subroutine
) -> Parts:
    """S0 is tau buckets of `size` items, or of tau items."""
    require_room(problem, name, tau, lambda tau: tau * (size or tau))
    with Parts(problem, name, subroutine) as parts:
        S0 = [item for _ in range(tau) for item in parts.bucket(size or tau)]
        parts.items = S0 + parts.rest(problem.k - len(S0))
    return parts


def pro_robust_size(tau: int, eta: int = 1) -> int:
    """|S0| in Algorithm 1."""
    return sum(math.ceil(tau / 2**i) * 2**i * eta for i in _partitions(tau))


def _partitions(tau: int) -> range:
    """i = 0 to ceil(log2 tau)."""
    return range(math.ceil(math.log2(tau)) + 1 if tau else 0)
