"""Run every objective, algorithm and adversary on a device, and check the answers.

The judge is a naive float64 NumPy loop that shares no code with the engine, so a check can fail
on the CPU too. On any other device the same work also runs on the CPU, and the two must agree.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse
import torch

from gpupro._results import Attack, Selection
from gpupro.adversaries.attacks import greedy_adversary, optimal_adversary
from gpupro.algorithms.bound import upper_bound
from gpupro.algorithms.catalog import ALGORITHMS, call
from gpupro.algorithms.greedy import greedy
from gpupro.objectives.base import Objective
from gpupro.objectives.coverage import Coverage
from gpupro.objectives.domset import DomSet
from gpupro.objectives.exemplar import Exemplar
from gpupro.objectives.facility_location import FacilityLocation
from gpupro.objectives.feature_based import FeatureBased
from gpupro.objectives.graph_cut import GraphCut
from gpupro.objectives.influence import Influence
from gpupro.objectives.log_det import LogDet
from gpupro.objectives.probabilistic_coverage import ProbabilisticCoverage
from gpupro.objectives.saturated_coverage import SaturatedCoverage

_CPU = torch.device("cpu")
_K, _TAU = 10, 2
_TOLERANCE = 1e-5  # relative
_STANDARD_ERRORS = 5


@dataclass(frozen=True)
class Check:
    """How one trial went."""

    name: str
    fault: str | None  # None if every answer was right
    seconds: float | None = None
    cpu_seconds: float | None = None  # where the device is another


@dataclass(frozen=True)
class Trial:
    """`work` runs on a device. `judge` raises unless its result is right, and returns its value."""

    name: str
    work: Callable[[torch.device], Any]
    judge: Callable[[Any], float]


class _WrongAnswerError(Exception):
    pass


def diagnose(device: torch.device) -> Iterator[Check]:
    """One check for each objective, storage, algorithm and adversary."""
    random = np.random.default_rng(0)
    for warmed in {device, _CPU}:  # or the first trial would be charged for starting CUDA
        torch.ones(1, device=warmed).item()
    for trial in (*objective_trials(random), *_algorithm_trials(random)):
        yield _run(trial, device)


def objective_trials(random: np.random.Generator) -> Iterator[Trial]:
    """Each result is the objective, and greedy's picks on it."""

    def trial(name: str, build: Callable[..., Objective], benefits: np.ndarray) -> Trial:
        return Trial(name, partial(_greedily, build), lambda run: _judge_greedy(benefits, run[1]))

    arcs = random.random((1500, 1500)) < 0.01
    graph = scipy.sparse.csr_array(arcs)
    yield trial("DomSet", partial(DomSet, graph), arcs | np.eye(len(arcs), dtype=bool))
    weights = random.random(len(arcs))
    yield trial("Coverage", partial(Coverage, graph, weights), arcs * weights)
    yield _influence_trial(arcs[:100, :1000])

    similarity = random.normal(size=(600, 800))
    yield trial("FacilityLocation", partial(FacilityLocation, similarity), similarity)
    x = _clustered(random, 1000, 16)
    for metric, benefits in _similarities(x).items():
        build = partial(FacilityLocation.from_vectors, x, metric=metric)
        yield trial(f"FacilityLocation, {metric}", build, benefits)

    benefits = _exemplar_benefits(x)
    yield trial("Exemplar", partial(Exemplar, x), benefits)
    yield trial("Exemplar, in tiles", partial(Exemplar, x, memory="1MB"), benefits)
    wide = _clustered(random, 3000, 768)
    yield trial("Exemplar, screened", partial(Exemplar, wide), _exemplar_benefits(wide))
    yield from _formula_trials(random)


def _formula_trials(random: np.random.Generator) -> Iterator[Trial]:
    """The objectives that have no benefit matrix, each beside its formula."""
    x = random.random((120, 30)) ** 4
    square = x @ x.T

    def trial(build: Any, data: np.ndarray, formula: Callable[[list[int]], float]) -> Trial:
        def judge(run: tuple[Objective, Selection]) -> float:
            picks = run[1].indices
            rivals = [item for item in range(len(x)) if item not in picks[:-1]]
            best = max(formula([*picks[:-1], item]) for item in rivals)
            _require_close("the value", run[1].value, best)
            return run[1].value

        return Trial(build.__name__, partial(_greedily, partial(build, data)), judge)

    def block(items: list[int]) -> np.ndarray:
        return square[np.ix_(items, items)]

    yield trial(FeatureBased, x, lambda s: np.sqrt(x[s].sum(0)).sum())
    yield trial(SaturatedCoverage, x, lambda s: np.minimum(x[s].sum(0), 0.1 * x.sum(0)).sum())
    yield trial(ProbabilisticCoverage, x, lambda s: (1 - (1 - x[s]).prod(0)).sum())
    yield trial(GraphCut, square, lambda s: square[s].sum() - 0.5 * block(s).sum())
    yield trial(LogDet, square, lambda s: np.linalg.slogdet(np.eye(len(s)) + block(s))[1])


def _algorithm_trials(random: np.random.Generator) -> Iterator[Trial]:
    x = _clustered(random, 80, 8)
    benefits, members = _exemplar_benefits(x), list(range(_K))

    def trial(name: str, work: Callable[[Objective], Any], judge: Callable[..., float]) -> Trial:
        return Trial(
            name, lambda device: work(Exemplar(x, device=device)), partial(judge, benefits)
        )

    for name, algorithm in ALGORITHMS.items():
        yield trial(name, partial(call, algorithm, k=_K, tau=_TAU), _judge_selection)
    for adversary, naive in ((greedy_adversary, _greedy_case), (optimal_adversary, _worst_case)):
        attack = partial(adversary, selection=members, tau=_TAU)
        judge = partial(_judge_attack, members=members, expected=naive(benefits, members))
        yield trial(adversary.__name__, attack, judge)
    yield trial("upper_bound", partial(upper_bound, k=2, tau=1), _judge_bound_on_pairs)


def _influence_trial(arcs: np.ndarray, probability: float = 0.3) -> Trial:
    """Where arcs lead only from sources to sinks, the expected reach has a closed form."""
    n = sum(arcs.shape)
    adjacency = np.zeros((n, n), dtype=bool)
    adjacency[: len(arcs), len(arcs) :] = arcs

    def judge(run: tuple[Influence, Selection]) -> float:
        f, selection = run
        missed = (1 - probability) ** adjacency[selection.indices].sum(0)
        missed[selection.indices] = 0
        fresh = f.resample()  # picks flatter the sample that they were chosen on
        reach, error = float(fresh(selection.indices)), fresh.standard_error(selection.indices)
        _require_close("the reach", reach, n - missed.sum(), _STANDARD_ERRORS * error)
        return selection.value

    build = partial(Influence, adjacency, probability=probability)
    return Trial("Influence", partial(_greedily, build), judge)


def _run(trial: Trial, device: torch.device) -> Check:
    try:
        value, seconds = _timed(trial, device)
        if device == _CPU:
            return Check(trial.name, None, seconds)
        cpu_value, cpu_seconds = _timed(trial, _CPU)
        _require_close("against the CPU, the value", value, cpu_value)
    except _WrongAnswerError as error:
        return Check(trial.name, str(error))
    except Exception as error:  # one missing operator should not hide the other checks
        return Check(trial.name, f"{type(error).__name__}: {error}")
    return Check(trial.name, None, seconds, cpu_seconds)


def _timed(trial: Trial, device: torch.device) -> tuple[float, float]:
    start = time.perf_counter()
    result = trial.work(device)  # results are on the host, so the device has finished
    seconds = time.perf_counter() - start
    return trial.judge(result), seconds


def _greedily(build: Callable[..., Objective], device: torch.device) -> tuple[Objective, Selection]:
    f = build(device=device)
    return f, greedy(f, _K)


def _clustered(random: np.random.Generator, n: int, dimensions: int) -> np.ndarray:
    """Near a subspace, as real data is, so that a projection can screen it."""
    centres = random.normal(size=(12, 8))
    latent = centres[random.integers(len(centres), size=n)] + 0.5 * random.normal(size=(n, 8))
    noise = 0.05 * random.normal(size=(n, dimensions))
    return (latent @ random.normal(size=(8, dimensions)) + noise).astype(np.float32)


def _exemplar_benefits(x: np.ndarray) -> np.ndarray:
    x = x.astype(np.float64)
    return (2 * (x @ x.T) - (x**2).sum(1)[:, None]) / len(x)


def _similarities(x: np.ndarray) -> dict[Any, np.ndarray]:
    x = x.astype(np.float64)
    dots, squares, spread = x @ x.T, (x**2).sum(1), ((x - x.mean(0)) ** 2).sum(1)
    distances = np.sqrt((squares[:, None] + squares - 2 * dots).clip(min=0))
    return {
        "cosine": dots / np.sqrt(np.outer(squares, squares)),
        "dot": dots,
        "euclidean": 2 * np.sqrt(spread.max()) - distances,
        "rbf": np.exp(-(distances**2) / spread.mean()),
    }


def _value(benefits: np.ndarray, items: Sequence[int]) -> float:
    return float(benefits[list(items)].max(0, initial=0).sum())


def _worst_case(benefits: np.ndarray, members: Sequence[int]) -> float:
    return min(_value(benefits, left) for left in combinations(members, len(members) - _TAU))


def _greedy_case(benefits: np.ndarray, members: Sequence[int]) -> float:
    for _ in range(_TAU):
        members = min(combinations(members, len(members) - 1), key=partial(_value, benefits))
    return _value(benefits, members)


def _judge_greedy(benefits: np.ndarray, selection: Selection) -> float:
    best = np.zeros(benefits.shape[1])
    for number, item in enumerate(selection.indices, 1):
        values = np.maximum(benefits, best).sum(1)
        _require_close(f"the value after pick {number}", values[item], values.max())
        best = np.maximum(benefits[item], best)
    return _judge_selection(benefits, selection)


def _judge_selection(benefits: np.ndarray, selection: Selection) -> float:
    members = selection.indices
    _require_close("the number of distinct items", len(set(members)), _K)
    _require_close("the value", selection.value, _value(benefits, members))
    if selection.attack is not None:
        _judge_attack(benefits, selection.attack, members, _worst_case(benefits, members))
    return selection.value


def _judge_attack(
    benefits: np.ndarray, attack: Attack, members: Sequence[int], expected: float
) -> float:
    left = [item for item in members if item not in attack.removed]
    _require_close("the value of the survivors", _value(benefits, left), expected)
    _require_close("the value left", attack.value, expected)
    return attack.value


def _judge_bound_on_pairs(benefits: np.ndarray, bound: float) -> float:
    """The best pair keeps the second best single item."""
    optimum = sorted(_value(benefits, [item]) for item in range(len(benefits)))[-2]
    if not bound >= optimum:
        raise _WrongAnswerError(f"the bound is {bound:.9g}, below the optimum of {optimum:.9g}")
    return bound


def _require_close(what: str, found: float, expected: float, leeway: float = 0) -> None:
    if not math.isclose(found, expected, rel_tol=_TOLERANCE, abs_tol=leeway):
        raise _WrongAnswerError(f"{what} is {found:.9g}, and should be {expected:.9g}")
