"""What every algorithm starts and ends with: checked arguments, and a `Selection`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpupro._checks import Indices, item_indices, whole_number
from gpupro._errors import InputError
from gpupro._results import Selection
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.contract.oracle import Oracle


@dataclass(frozen=True)
class Run:
    """Choose `k` items: those of `include`, and others from among `is_free`."""

    f: Objective
    oracle: Oracle
    k: int
    include: np.ndarray
    is_free: np.ndarray  # [n]: neither included nor excluded

    @classmethod
    def of(cls, f: Objective, k: int, include: Indices | None, exclude: Indices | None) -> Self:
        oracle, k = oracle_of(f), whole_number("k", k)
        included = item_indices("include", include, f.n)
        excluded = item_indices("exclude", exclude, f.n)
        if len(both := np.intersect1d(included, excluded)):
            label = f._labels_of(both[:1])[0]
            raise InputError(f"item {label!r} is both included and excluded: choose one")
        if k > f.n - len(excluded):
            available = f"the {f.n - len(excluded):,} items"
            available += " that exclude leaves" if len(excluded) else " there are"
            raise InputError(f"k = {k:,} is more than {available}: lower k")
        if len(included) > k:
            raise InputError(f"include has {len(included):,} items, more than k = {k}: raise k")
        oracle.ranks.require_same("arguments", (k, included.tolist(), excluded.tolist()))
        is_free = np.ones(f.n, dtype=bool)
        is_free[included] = is_free[excluded] = False
        return cls(f, oracle, k, included, is_free)

    def seed(self, seed: int) -> int:
        self.oracle.ranks.require_same("seeds", checked := whole_number("seed", seed))
        return checked

    def selection(
        self,
        algorithm: str,
        items: Sequence[int] | np.ndarray,
        units: float | None = None,
        **more: Any,
    ) -> Selection:
        """`units` is the oracle's value of `items`, where the algorithm has it at hand."""
        indices = np.asarray(items, dtype=np.int64)
        if units is None:
            units = self.oracle.value(self.oracle.state(indices))
        return Selection(
            indices.tolist(),
            self.f._labels_of(indices),
            self.oracle.reported(units, len(indices)),
            evaluations=self.oracle.evaluations,
            algorithm=algorithm,
            sample=self.f._sample,
            **more,
        )
