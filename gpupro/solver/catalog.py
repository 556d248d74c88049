"""The algorithms by name, behind one signature, for comparisons and the command line."""

import inspect
from collections.abc import Callable
from typing import Any

from gpupro.algorithms.greedy import greedy, stochastic_greedy, threshold_greedy
from gpupro.algorithms.pro import oblivious_greedy, osu, pro
from gpupro.core.errors import InputError
from gpupro.core.results import Selection
from gpupro.objectives.base import Objective
from gpupro.solver.saturate import saturate
from gpupro.solver.select import select

_ALL: tuple[Callable[..., Selection], ...] = (
    select,
    pro,
    osu,
    oblivious_greedy,
    greedy,
    stochastic_greedy,
    threshold_greedy,
    saturate,
)
ALGORITHMS = {algorithm.__name__: algorithm for algorithm in _ALL}


def algorithm_named(name: str) -> Callable[..., Selection]:
    if name not in ALGORITHMS:
        raise InputError(f"there is no algorithm {name!r}: choose from {', '.join(ALGORITHMS)}")
    return ALGORITHMS[name]


def takes(algorithm: Callable[..., Selection], option: str) -> bool:
    return option in inspect.signature(algorithm).parameters


def call(
    algorithm: Callable[..., Selection], f: Objective, k: int | None, **options: Any
) -> Selection:
    """Run `algorithm` with those of `options`, such as tau and seed, that it has a use for."""
    return algorithm(f, k, **{name: v for name, v in options.items() if takes(algorithm, name)})
