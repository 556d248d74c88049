"""Many attacks or many small problems in one call, as tensors.

The adversaries take an objective with a batch of its sets. Every function also takes facility
location problems as a plain tensor: `similarity[b, i, t]` is what item i gives target t in problem
b, and a set is worth the sum of each target's best. A negative entry counts as zero.
"""

from gpupro.batched._adversaries import greedy_adversary, optimal_adversary
from gpupro.batched._problems import greedy, multilinear, pro

__all__ = ["greedy", "greedy_adversary", "multilinear", "optimal_adversary", "pro"]
