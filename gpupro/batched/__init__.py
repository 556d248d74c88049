"""Facility location on plain tensors, for many small problems at once.

`similarity[b, i, t]` is what item i gives target t in problem b, and a set is worth the sum of each
target's best. A negative entry counts as zero. Results are on the device of `similarity`, and on a
GPU nothing waits for the host.
"""

from gpupro.batched._algorithms import greedy, greedy_adversary, pro

__all__ = ["greedy", "greedy_adversary", "pro"]
