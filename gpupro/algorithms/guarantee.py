"""What the paper's main theorem promises for PRo."""

import math
from dataclasses import dataclass

from gpupro._checks import real_number, removal_count, whole_number
from gpupro.solver.buckets import pro_robust_size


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
    share = protected * -math.expm1(-(k - pro_robust_size(tau, eta)) / (beta * (k - tau)))
    return Guarantee(share / (1 + share), [])
