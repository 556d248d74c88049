"""The algorithms of a comparison. One of the user's own is believed in nothing but its picks."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpupro._checks import item_indices
from gpupro._errors import InputError
from gpupro._results import Selection
from gpupro.algorithms.catalog import ALGORITHMS, algorithm_named, call
from gpupro.constraints.rules import Rules
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import labels_of, sample_of
from gpupro.objectives.tally import counting

Algorithm = Callable[..., Any]  # it should return a Selection or indices
Algorithms = str | Iterable[str] | Mapping[str, Algorithm | str]


@dataclass(frozen=True)
class Timed:
    selection: Selection
    seconds: float


def named(algorithms: Algorithms) -> dict[str, Algorithm]:
    if not isinstance(algorithms, Mapping):
        names = [algorithms] if isinstance(algorithms, str) else list(algorithms)
        if any(map(callable, names)):
            raise InputError('give each callable a name, as in algorithms={"mine": function}')
        algorithms = {name: name for name in names}
    if not algorithms:
        raise InputError("algorithms is empty: name at least one")
    return {
        name: algorithm if callable(algorithm) else algorithm_named(algorithm)
        for name, algorithm in algorithms.items()
    }


def unwrapped(algorithm: Algorithm) -> tuple[Algorithm, Mapping[str, Any]]:
    """The function behind a `partial`, and the options that it fixes."""
    if isinstance(algorithm, partial) and not algorithm.args:
        return algorithm.func, algorithm.keywords
    return algorithm, {}


def run(
    name: str, algorithm: Algorithm, f: Objective, k: int | None, options: Mapping[str, Any]
) -> Timed:
    """`algorithm` gets those of `options` that it takes and has not fixed."""
    function, fixed = unwrapped(algorithm)
    free = {option: value for option, value in options.items() if option not in fixed}
    start = time.perf_counter()
    with counting(f) as tally:
        answer = call(algorithm, f, k, **free)
    seconds = time.perf_counter() - start
    if function in ALGORITHMS.values() and isinstance(answer, Selection):
        return Timed(answer, seconds)
    picks = _picks(name, answer, f)
    if (fault := _fault(picks, f, k, options)) is not None:
        raise InputError(f"the algorithm {name!r} {fault}")
    rescored = Selection(
        picks.tolist(),
        labels_of(f, picks),
        float(f(picks)),
        evaluations=tally.evaluations,
        sample=sample_of(f),
    )
    return Timed(rescored, seconds)


def _picks(name: str, answer: object, f: Objective) -> np.ndarray:
    listed = answer.indices if isinstance(answer, Selection) else answer
    if not isinstance(listed, Iterable):
        raise InputError(
            f"the algorithm {name!r} must return a gpupro.Selection or a list of indices, "
            f"not {type(listed).__name__}"
        )
    return item_indices(f"the result of the algorithm {name!r}", listed, f.n, distinct=False)


def _fault(
    picks: np.ndarray, f: Objective, k: int | None, options: Mapping[str, Any]
) -> str | None:
    """Why the picks cannot be compared with the other algorithms', if that is so."""
    distinct, counts = np.unique(picks, return_counts=True)
    if len(repeated := distinct[counts > 1]):
        return f"picked item {repeated[0]} more than once: return distinct items"
    if k is not None and len(picks) > k:
        return f"picked {len(picks):,} items, more than k = {k:,}: return at most k"
    if len(missing := np.setdiff1d(options.get("include", picks), picks)):
        return f"left out item {missing[0]}: pick all of include"
    if len(barred := np.intersect1d(options.get("exclude", picks[:0]), picks)):
        return f"picked item {barred[0]}: pick none of exclude"
    rules = Rules.of(f, options.get("constraints"))
    if rules.is_size_only:
        return None
    used = rules.used_by(picks)
    if len(broken := np.flatnonzero((used < rules.lower) | (used > rules.upper))):
        return f"does not meet {rules.names()[broken[0]]}: pick within the constraints"
    return None
