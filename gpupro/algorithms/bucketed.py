"""PRo, OSU and Oblivious-Greedy: a robust part S0 made of buckets, and then the rest, S1."""

from gpupro._checks import Indices, whole_number
from gpupro._results import Selection
from gpupro.algorithms.greedy import greedy
from gpupro.algorithms.subroutine import Subroutine, fill_by
from gpupro.constraints.kinds import Constraints
from gpupro.objectives.base import Objective
from gpupro.solver.buckets import Parts, oblivious_greedy_parts, osu_parts, pro_parts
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
    problem = Problem.of(f, k, include, exclude).losing(tau)
    return _selection(problem, "pro", pro_parts(problem, eta, fill_by(subroutine)))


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
    problem = Problem.of(f, k, include, exclude).losing(tau)
    return _selection(problem, "osu", osu_parts(problem, size, fill_by(subroutine)))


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
    return _selection(problem, "oblivious_greedy", oblivious_greedy_parts(problem))


def _selection(problem: Problem, algorithm: str, parts: Parts) -> Selection:
    return problem.selection(algorithm, parts.items, buckets=parts.buckets)
