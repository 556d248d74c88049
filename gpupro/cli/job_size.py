"""Whether a job is so small that starting a GPU would take longer than it saves."""

from functools import partial
from typing import Any

import gpupro
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.objectives import OBJECTIVES

# Either takes a CPU a few seconds, as does starting CUDA and Triton.
_FEWEST_MULTIPLICATIONS = 10**11
_FEWEST_ENTRIES = 20_000_000


def is_small(build: partial[Any], options: DataOptions) -> bool:
    """`build` is the objective's constructor, with the data as its first arguments."""
    data = build.args[0]
    if build.func == gpupro.Siting.from_points:
        demand = build.args[1]
        return len(data) * len(data if demand is None else demand) < _FEWEST_ENTRIES
    takes_vectors = "vectors" in OBJECTIVES[str(options.objective)].constructors
    if takes_vectors and options.metric != "precomputed":
        return _entries(data) * _target_count(build, options) < _FEWEST_MULTIPLICATIONS
    return _entries(data) < _FEWEST_ENTRIES


def _target_count(build: partial[Any], options: DataOptions) -> int:
    others = build.keywords.get("target_vectors")
    count = (build.args[0] if others is None else others.values).shape[0]
    return min(count, options.targets) if isinstance(options.targets, int) else count


def _entries(data: Any) -> int:
    """Of an array, a sparse matrix or a table. Anything else, such as a road network, has few."""
    return int(getattr(data, "size", 0)) if hasattr(data, "shape") else 0
