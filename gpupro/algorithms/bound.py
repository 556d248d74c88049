"""A value that no selection can keep. docs/certificate.md has the proof.

For thresholds L >= 0 on the targets, let c be every item's gain given the state L. No k items keep
more than sum(L) plus the (tau + 1)-th to k-th largest c. Any L will do, so we search for a low one.
"""

import numpy as np

from gpupro._checks import Indices, removal_count
from gpupro._progress import progress
from gpupro.algorithms.bounds.thresholds import Strategy, bound_at, descend
from gpupro.algorithms.greedy import greedy_run
from gpupro.algorithms.run import Run
from gpupro.objectives.base import Objective
from gpupro.objectives.contract.matrix_oracle import MatrixOracle
from gpupro.runtime.effort import Effort

BOUND_WORK = 15e9

_PREFIXES = 8


def upper_bound(
    f: Objective,
    k: int,
    tau: int,
    *,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> float:
    """No k items keep more than this once the worst tau of them are removed.

    Work is bounded and repeatable. A `time_limit` in seconds may cut it short, for a looser bound.

    >>> import gpupro
    >>> gpupro.upper_bound(gpupro.Coverage(["abcd", "abc", "ab", "e"]), 2, 1)
    3.0
    """
    run = Run.of(f, k, include, exclude)
    return bound_within(run, removal_count(tau, run.k), Effort.of(time_limit).part(1, BOUND_WORK))


def bound_within(run: Run, tau: int, effort: Effort) -> float:
    if run.k == 0:
        return 0.0
    with progress("upper bound") as advance:
        guide, effort.on_spend = np.array(greedy_run(run).indices), advance
        bound = refined_bound(run, tau, guide, quick_bound(run, tau, guide), effort)
    return run.oracle.reported_bound(bound, run.k)


def quick_bound(run: Run, tau: int, guide: np.ndarray) -> float:
    """In the oracle's units, from the states of the empty set and of the good selection `guide`."""
    return min(_bound_given(run, tau, items) for items in (guide[:0], guide))


def refined_bound(run: Run, tau: int, guide: np.ndarray, bound: float, effort: Effort) -> float:
    """`bound`, or a lower one that a search near `guide` finds within the effort."""
    oracle = run.oracle
    if isinstance(oracle, MatrixOracle):
        # Aiming hurts most where a few items stand out, and chance where each has a near twin.
        for aimed in dict.fromkeys([tau, 0, tau // 2]):
            strategy = Strategy.of(run.k, tau, aimed)
            if strategy is not None and not oracle.ranks.agree(effort.is_exhausted):
                bound = min(bound, descend(run, oracle, strategy, guide, bound, effort.part(0.6)))
        return bound
    # Without a matrix the states are sets: parts of the guide, with and without its first tau.
    for stop in np.unique(np.linspace(1, len(guide), _PREFIXES).astype(int))[::-1]:
        for start in sorted({0, min(tau, stop)}):
            if not effort.is_exhausted:
                with oracle.charged_to(effort):
                    bound = min(bound, _bound_given(run, tau, guide[start:stop]))
    return bound


def _bound_given(run: Run, tau: int, items: np.ndarray) -> float:
    return bound_at(run, Strategy(tau, np.ones(1)), [run.oracle.state(items)])[0]
