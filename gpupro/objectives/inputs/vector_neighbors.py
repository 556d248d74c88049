"""The options `neighbors` and `approximate`: their checks, their cost and what they report."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpupro._checks import warn, whole_number
from gpupro._errors import InputError
from gpupro.matrix.vectors.classes import Block
from gpupro.matrix.vectors.neighbors import BYTES_PER_NEIGHBOR, Neighbors, best_of_each_target
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.objectives.inputs.vector_time import warn_if_slow
from gpupro.objectives.inputs.vectors import Targets
from gpupro.runtime.devices import require_memory
from gpupro.runtime.resources import Resources

_POOR_RECALL = 0.5


@dataclass(frozen=True)
class Kept:
    """Only the `count` most similar items serve each target."""

    count: int
    is_approximate: bool

    @classmethod
    def of(cls, neighbors: Any, approximate: Any) -> "Kept | None":
        if not isinstance(approximate, bool | np.bool_):
            raise InputError(f"approximate must be True or False, not {approximate!r}")
        if neighbors is not None:
            return cls(whole_number("neighbors", neighbors, least=1), bool(approximate))
        if approximate:
            raise InputError(
                "approximate is a way to find neighbours: say how many to keep, "
                "such as neighbors=100 (--neighbors 100)"
            )
        return None

    def search(self, exact: Pairwise, blocks: list[Block], resources: Resources) -> Neighbors:
        """With this rank's columns of the matrix, and the cutoffs of all ranks' columns."""
        ranks = resources.ranks
        with ranks.together():
            share = ranks.share(exact.width)
            needed = (share.stop - share.start) * self.count * BYTES_PER_NEIGHBOR
            needed += 4 * exact.n * exact.items.shape[1] + exact.workspace
            job = f"keeping {self.count:,} neighbours of each target"
            require_memory(needed, resources.memory, job, "keep fewer neighbors")
            if not self.is_approximate:
                warn_if_slow(exact, blocks, ranks.size, keeps_all=False)
            found = best_of_each_target(exact, blocks, self.count, share, self.is_approximate)
        if found.recall < _POOR_RECALL:
            warn(
                f"the approximate search found only {found.recall:.0%} of the true neighbours of "
                "a sample, since the vectors form no clear clusters. For the true ones, drop "
                "approximate, and sample the targets if that takes too long."
            )
        return found._replace(cutoffs=np.concatenate(ranks.gather(found.cutoffs)))

    def described(self, targets: Targets, recall: float) -> str:
        whose = targets.sample or f"{targets.count:,} targets"
        rounded_down = math.floor(1000 * recall) / 1000
        return (
            f"{whose}, each with the {self.count:,} approximate neighbours kept "
            f"(recall {rounded_down:.3f} on a sample)"
        )
