"""Algorithms by k by tau, as one tidy table."""

import inspect
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpupro.algorithms.greedy import greedy, stochastic_greedy, threshold_greedy
from gpupro.algorithms.losses import Losses
from gpupro.algorithms.pro import oblivious_greedy, osu, pro
from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Constraints, listed
from gpupro.constraints.rules import Rules
from gpupro.core.effort import checked_time_limit
from gpupro.core.errors import DoesNotFitError, Indices, InputError, item_indices, whole_number
from gpupro.core.progress import progress
from gpupro.core.results import Attack, Selection, threat_of
from gpupro.core.units import IN_DISTANCES, Threat, Units
from gpupro.objectives.base import Objective, counting, form_of
from gpupro.objectives.facts import labels_of, sample_of
from gpupro.objectives.worst_of import WorstOf
from gpupro.solver.adversaries import attack_within, greedy_adversary
from gpupro.solver.saturate import saturate
from gpupro.solver.select import select

Algorithm = Callable[..., Any]  # It should return a Selection or indices.
Algorithms = str | Iterable[str] | Mapping[str, Algorithm | str]

Adversary = Literal["optimal", "greedy"]
_Row = dict[str, Any]
_Options = Mapping[str, Any]
_Named = Mapping[str, Algorithm]
_Sizes = Sequence[int | None]  # They are in rising order.
_Run = tuple[Selection, float]  # A run gives a selection, and takes some seconds.

_GREEDY_FAMILY = (oblivious_greedy, greedy, stochastic_greedy, threshold_greedy)
ALGORITHMS: dict[str, Algorithm] = {
    algorithm.__name__: algorithm for algorithm in (select, pro, osu, *_GREEDY_FAMILY, saturate)
}
_PUBLISHED = ("greedy", "osu", "pro", "oblivious_greedy")
_WITH_CONSTRAINTS = ("greedy", "oblivious_greedy", "select")

COLUMNS = {
    "algorithm": str,
    "k": "int64",
    "tau": "int64",
    "value": "float64",
    "robust_value": "float64",
    "lower_bound": "float64",
    "proved": "bool",
    "upper_bound": "float64",
    "seconds": "float64",
    "evaluations": "Int64",
    "fits": "bool",
    "note": str,
}


def compare(
    f: Objective,
    k: int | Iterable[int] | None,
    tau: int | Iterable[int],
    *,
    algorithms: Algorithms = _PUBLISHED,
    adversary: Adversary = "optimal",
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> pd.DataFrame:
    """Run and attack every algorithm at every k and tau, and return one row for each.

    The worst case lies from `lower_bound` to `robust_value`, and is the latter if `proved`. A case
    that an algorithm cannot run has `fits` false and the reason in `note`. `seconds` and
    `evaluations` are those of the run that made the selection, without the attack. Where that run
    had a larger k and the selection is its prefix, `note` says so.

    For mean distances, `mean_distance`, `robust_mean_distance` and `least_mean_distance` state
    `value`, `robust_value` and `upper_bound` in them.

    An algorithm of your own is called as `algorithm(f, k)`, and with `tau` and the options below if
    it has parameters of those names. It returns a `Selection` or indices. Its picks must keep to k
    and the constraints. They are scored and attacked anew, and its evaluations of `f` are counted.

    Args:
        f: The objective.
        k: How many items to pick: one number or several. With `constraints` it is the most, and
            with a `Budget` it may be None; the column `k` then has each selection's size.
        tau: How many of them may be lost: one number or several.
        algorithms: Names, or a dict from names of your own to callables; set their options with
            `functools.partial`. With `constraints`, the default is those that take them: greedy,
            Oblivious-Greedy and `select`. For `WorstOf`, it is `saturate` and `select`.
        adversary: "optimal", which gives up after a repeatable effort, or "greedy".
        seed: For the algorithms that make random choices.
        time_limit: Seconds for each optimal attack, and for each run of `select`.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
        constraints: `Budget`s and `Quota`s that each selection must meet before any loss.
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards. Every selection
            is attacked under these two, though the published algorithms do not plan for them.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abc", "ef", "g"])
    >>> frame = gpupro.compare(f, k=3, tau=[1, 2], algorithms=["greedy", "osu"])
    >>> frame[["algorithm", "tau", "value", "robust_value", "fits"]]
      algorithm  tau  value  robust_value   fits
    0    greedy    1    7.0           3.0   True
    1       osu    1    6.0           4.0   True
    2    greedy    2    7.0           1.0   True
    3       osu    2    NaN           NaN  False
    """
    ks: Sequence[int | None] = [None] if k is None else _axis("k", k)
    taus, rules = _axis("tau", tau), listed(constraints) or None
    if adversary not in ("optimal", "greedy"):
        raise InputError(f"adversary must be 'optimal' or 'greedy', not {adversary!r}")
    # Mistakes surface here, and not after minutes of work.
    checked_time_limit(time_limit)
    form_of(f)
    included = item_indices("include", include, f.n).tolist() or None
    excluded = item_indices("exclude", exclude, f.n).tolist() or None
    Problem.constrained(f, ks[0], 0, included, excluded, rules if k is None else None, time_limit)
    Problem.constrained(f, ks[-1], 0, included, excluded, rules, time_limit)
    threat = Threat().changed(f.n, protected, hazards)
    Losses.of(f, 0, **threat.keywords)
    if algorithms is _PUBLISHED:
        algorithms = _WITH_CONSTRAINTS if rules else _PUBLISHED
        if isinstance(f, WorstOf):
            algorithms = ["select"] if rules else ["saturate", "select"]
    options = {
        "seed": whole_number("seed", seed),
        "time_limit": time_limit,
        "include": included,
        "exclude": excluded,
        "constraints": rules,
        **threat.keywords,
    }
    frame = Grid(f, adversary, options, threat).table(_named(algorithms), ks, taus, "compare")
    return _with_distances(frame, f.units)


class Grid:
    """Runs and attacks on one objective, none of which is made twice."""

    def __init__(
        self, f: Objective, adversary: Adversary, options: _Options, threat: Threat
    ) -> None:
        self.f, self.adversary, self.threat = f, adversary, threat
        self.options = {name: value for name, value in options.items() if value is not None}
        self.attacks: dict[tuple[tuple[int, ...], int], Attack] = {}

    def table(self, algorithms: _Named, ks: _Sizes, taus: list[int], title: str) -> pd.DataFrame:
        for name, option in product(algorithms, ("include", "exclude", "constraints")):
            if option in self.options and not _takes(algorithms[name], option):
                raise InputError(f"{name} has no parameter {option}: add one, or drop {option}")
        rows = []
        with progress(title, len(algorithms) * len(ks) * len(taus)) as advance:
            for name, algorithm in algorithms.items():
                for row in self._rows(name, algorithm, ks, taus):
                    rows.append({"algorithm": name} | row)
                    advance(1)
        frame = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
        order = ["tau"] if ks[0] is None else ["k", "tau"]
        return frame.sort_values(order, kind="stable", ignore_index=True)

    def _rows(self, name: str, algorithm: Algorithm, ks: _Sizes, taus: list[int]) -> Iterator[_Row]:
        function, fixed = _unwrapped(algorithm)
        nests = function in (greedy, oblivious_greedy, osu, pro) and "include" not in fixed
        nests &= fixed.get("subroutine", greedy) is greedy
        nests &= "constraints" not in {**fixed, **self.options}
        runs: dict[int | None, _Run] = {}
        # An algorithm that knows no hazards takes tau for a number of picks.
        counts_picks = _takes(algorithm, "tau") and not _takes(algorithm, "hazards")
        plans_for = Threat() if counts_picks else self.threat
        for tau in taus:
            if _takes(algorithm, "tau"):
                runs = {}
            for k in reversed(ks):
                try:
                    _check_removable(plans_for.of_size(tau), self.f.n if k is None else k)
                    largest = next(iter(runs.values()), None)
                    if nests and largest and k is not None and self._has_prefix(largest[0], k):
                        timed = largest
                    else:
                        options = self.options | {"tau": tau}
                        timed = runs[k] = runs.get(k) or _run(name, algorithm, self.f, k, options)
                    _check_removable(self.threat.of_size(tau), size := len(timed[0].indices))
                except DoesNotFitError as error:
                    case = {"k": k or 0, "tau": tau}
                    yield case | {"proved": False, "fits": False, "note": str(error)}
                else:
                    yield self._row(timed, size if k is None else k, tau, is_prefix=k not in runs)

    def _has_prefix(self, selection: Selection, k: int) -> bool:
        """Only the last part of a bucketed run depends on k."""
        return sum(map(len, selection.buckets)) + len(self.options.get("include", ())) <= k

    def _row(self, timed: _Run, k: int, tau: int, *, is_prefix: bool) -> _Row:
        (selection, seconds), notes = timed, []
        items, value = selection.indices, selection.value
        if is_prefix:
            notes.append(f"a prefix of the run at k = {len(items)}")
            items, value = items[:k], float(self.f(items[:k]))
        elif len(items) != k:
            notes.append(f"has {len(items)} items")
        if selection.sample is not None:
            notes.append(f"measured on {selection.sample}")
        own = selection.attack
        if threat_of(own) != self.threat.of_size(tau):  # Its certificate is about another loss.
            own = None
        attack = self._attack(items, tau, own)
        return {
            "k": k,
            "tau": tau,
            "value": value,
            "robust_value": attack.value,
            "lower_bound": attack.lower_bound,
            "proved": attack.proved,
            "upper_bound": None if own is None else selection.upper_bound,
            "seconds": seconds,
            "evaluations": selection.evaluations,
            "fits": True,
            "note": "; ".join(notes),
        }

    def _attack(self, items: list[int], tau: int, own: Attack | None) -> Attack:
        if (key := (tuple(items), tau)) in self.attacks:
            return self.attacks[key]
        if self.adversary == "greedy":
            attack = greedy_adversary(self.f, items, tau, **self.threat.keywords)
        elif own is not None and own.proved:
            attack = own
        else:
            limit = self.options.get("time_limit")
            attack = attack_within(self.f, items, tau, time_limit=limit, **self.threat.keywords)
            if own is not None and own.value < attack.value:
                attack = own
        return self.attacks.setdefault(key, attack)


def call(algorithm: Algorithm, f: Objective, k: int | None, **options: Any) -> Selection:
    """Run `algorithm` with those of `options`, such as tau and seed, that it has a use for."""
    return algorithm(f, k, **{name: v for name, v in options.items() if _takes(algorithm, name)})


def _takes(algorithm: Callable[..., Selection], option: str) -> bool:
    return option in inspect.signature(algorithm).parameters


def _named(algorithms: Algorithms) -> dict[str, Algorithm]:
    if not isinstance(algorithms, Mapping):
        names = [algorithms] if isinstance(algorithms, str) else list(algorithms)
        if any(map(callable, names)):
            raise InputError('give each callable a name, as in algorithms={"mine": function}')
        algorithms = {name: name for name in names}
    if not algorithms:
        raise InputError("algorithms is empty: name at least one")
    for one in algorithms.values():
        if not callable(one) and one not in ALGORITHMS:
            raise InputError(f"there is no algorithm {one!r}: choose from {', '.join(ALGORITHMS)}")
    return {name: one if callable(one) else ALGORITHMS[one] for name, one in algorithms.items()}


def _unwrapped(algorithm: Algorithm) -> tuple[Algorithm, Mapping[str, Any]]:
    """The function behind a `partial`, and the options that it fixes."""
    if isinstance(algorithm, partial) and not algorithm.args:
        return algorithm.func, algorithm.keywords
    return algorithm, {}


def _run(name: str, algorithm: Algorithm, f: Objective, k: int | None, options: _Options) -> _Run:
    """`algorithm` gets those of `options` that it takes and has not fixed."""
    function, fixed = _unwrapped(algorithm)
    free = {option: value for option, value in options.items() if option not in fixed}
    start = time.perf_counter()
    with counting(f) as tally:
        answer = call(algorithm, f, k, **free)
    seconds = time.perf_counter() - start
    if function in ALGORITHMS.values() and isinstance(answer, Selection):
        return answer, seconds
    items = answer.indices if isinstance(answer, Selection) else answer
    if not isinstance(items, Iterable):
        wanted = "a gpupro.Selection or a list of indices"
        raise InputError(f"the algorithm {name!r} must return {wanted}, not {type(items).__name__}")
    picks = item_indices(f"the result of the algorithm {name!r}", items, f.n, distinct=False)
    if (fault := _fault(picks, f, k, options)) is not None:
        raise InputError(f"the algorithm {name!r} {fault}")
    rescored = picks.tolist(), labels_of(f, picks), float(f(picks))
    return Selection(*rescored, evaluations=tally.evaluations, sample=sample_of(f)), seconds


def _fault(picks: np.ndarray, f: Objective, k: int | None, options: _Options) -> str | None:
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


def _check_removable(threat: Threat, k: int) -> None:
    try:
        threat.check(k)
    except InputError as error:
        raise DoesNotFitError(error) from None


def _axis(name: str, values: Any) -> list[int]:
    given = values.tolist() if hasattr(values, "tolist") else values
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    numbers = {whole_number(name, value) for value in (given if is_many else [given])}
    if not numbers:
        raise InputError(f"{name} is empty: give a number or several")
    return sorted(numbers)


def _with_distances(frame: pd.DataFrame, units: Units) -> pd.DataFrame:
    """`attrs` tells a plot what the figures measure."""
    if units.is_distance:
        for name, distances in IN_DISTANCES.items():
            frame[distances] = frame[name].map(units.of, na_action="ignore").astype("float64")
    if not units.is_plain:
        frame.attrs["quantity"] = units.name
    return frame
