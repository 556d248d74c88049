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
from torch import Tensor

from gpupro import batched
from gpupro.algorithms.greedy import greedy
from gpupro.constraints.kinds import Budget, Constraint, Quota
from gpupro.core.arrays import matmul
from gpupro.core.devices import SIZES, to_device
from gpupro.core.results import Attack, Selection
from gpupro.core.threads import own_threads
from gpupro.experiments.comparison import ALGORITHMS, call
from gpupro.objectives.base import Objective
from gpupro.objectives.concave import FeatureBased, ProbabilisticCoverage, SaturatedCoverage
from gpupro.objectives.coverage import Coverage, DomSet, Modular
from gpupro.objectives.facility_location import Exemplar, FacilityLocation
from gpupro.objectives.graph_cut import GraphCut
from gpupro.objectives.influence import Influence
from gpupro.objectives.log_det import LogDet
from gpupro.objectives.siting import Siting
from gpupro.ops.backends import (
    INEXACT_BYTES,
    fault_in,
    kernels_on,
    operators_for,
    record_of,
    tries_kernels,
)
from gpupro.ops.reference import Operators
from gpupro.ops.rows import PairTerms, SparseRows
from gpupro.solver.adversaries import greedy_adversary, optimal_adversary
from gpupro.solver.select import select, upper_bound

K, TAU = 10, 2
_CPU = torch.device("cpu")
_TOLERANCE = 1e-5  # Data in float32 is right to about this share.
_STANDARD_ERRORS = 5  # A right sample of cascades is all but never further off.
# At these sizes a loop takes long enough to time.
_ITEMS, _DIMENSIONS, _ROW_LENGTH, _STATES, _PLACES = 2_000, 256, 200, 4, 50


class WrongAnswerError(Exception):
    pass


@dataclass(frozen=True)
class Check:
    """How one trial went."""

    name: str
    fault: str | None  # None if every answer was right
    seconds: float | None = None
    cpu_seconds: float | None = None  # It is set if the device is not the CPU.


@dataclass(frozen=True)
class Trial:
    """`work` runs on a device. `judge` raises unless its result is right, and returns its value."""

    name: str
    work: Callable[[torch.device], Any]
    judge: Callable[[Any], float]


def diagnose(device: torch.device) -> Iterator[Check]:
    """One check for each objective, storage, algorithm and adversary."""
    random = np.random.default_rng(0)
    for trial in (*objective_trials(random), *algorithm_trials(random)):
        yield _run(trial, device)


def kernel_checks(device: torch.device) -> Iterator[Check]:
    """One check for each Triton kernel, with no fallback that could hide a wrong answer."""
    for name in kernels_on(device) if tries_kernels(device) else ():
        yield Check(f"kernel {name}", fault_in(name, device, SIZES[device.type].tile))


def hidden_faults(device: torch.device) -> list[str]:
    """Why fallbacks have taken over on `device` so far."""
    record = record_of(device)
    faults = record.fault, INEXACT_BYTES if record.has_exact_bytes is False else None
    return [fault for fault in faults if fault is not None]


def objective_trials(random: np.random.Generator) -> Iterator[Trial]:
    """Each result is the objective, and greedy's picks on it."""

    def trial(name: str, build: Callable[..., Objective], benefits: np.ndarray) -> Trial:
        def judge(run: tuple[Objective, Selection]) -> float:
            _judge_greedy_picks(benefits, run[1].indices)
            return _judge_selection(benefits, run[1])

        return Trial(name, partial(_greedily, build), judge)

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
    pixels = (8 * wide + 128).clip(0, 255).astype(np.uint8)
    centred = pixels - pixels.mean(1, keepdims=True)
    of_pixels = partial(Exemplar, pixels, center="rows")
    yield trial("Exemplar, 8-bit pixels", of_pixels, _exemplar_benefits(centred))

    distances, demand = random.random((200, 300)), random.integers(1, 9, 300)
    within = np.where(distances <= 0.02, demand, 0)
    yield trial("Siting, within a radius", partial(Siting, distances, demand, 0.02), within)
    saved = (1 - distances) * demand
    yield trial("Siting", partial(Siting, distances, demand, unserved=1), saved)
    scores = random.random(len(similarity))

    def with_scores(device: torch.device) -> Objective:
        return FacilityLocation(similarity, device=device) + 9 * Modular(scores, device=device)

    yield trial("a sum with Modular", with_scores, np.hstack([similarity, np.diag(9 * scores)]))
    yield from _formula_trials(random)


def _formula_trials(random: np.random.Generator) -> Iterator[Trial]:
    """The objectives that have no benefit matrix, each beside its formula."""
    x = random.random((120, 30)) ** 4
    square = matmul(x, x.T)

    def trial(build: Any, data: np.ndarray, formula: Callable[[list[int]], float]) -> Trial:
        def judge(run: tuple[Objective, Selection]) -> float:
            picks = run[1].indices
            rivals = [item for item in range(len(x)) if item not in picks[:-1]]
            best = max(formula([*picks[:-1], item]) for item in rivals)
            require_close("the value", run[1].value, best)
            return run[1].value

        return Trial(build.__name__, partial(_greedily, partial(build, data)), judge)

    def block(items: list[int]) -> np.ndarray:
        return square[np.ix_(items, items)]

    yield trial(FeatureBased, x, lambda s: np.sqrt(x[s].sum(0)).sum())
    yield trial(SaturatedCoverage, x, lambda s: np.minimum(x[s].sum(0), 0.1 * x.sum(0)).sum())
    yield trial(ProbabilisticCoverage, x, lambda s: (1 - (1 - x[s]).prod(0)).sum())
    yield trial(GraphCut, square, lambda s: square[s].sum() - 0.5 * block(s).sum())
    yield trial(LogDet, square, lambda s: np.linalg.slogdet(np.eye(len(s)) + block(s))[1])


def algorithm_trials(random: np.random.Generator) -> Iterator[Trial]:
    x = _clustered(random, 18, 8)  # With so few, `select` soon has the optimum.
    benefits, members = _exemplar_benefits(x), list(range(K))

    def trial(name: str, work: Callable[[Objective], Any], judge: Callable[..., float]) -> Trial:
        return Trial(
            name, lambda device: work(Exemplar(x, device=device)), partial(judge, benefits)
        )

    for name, algorithm in ALGORITHMS.items():
        yield trial(name, partial(call, algorithm, k=K, tau=TAU), _judge_selection)
    for adversary, naive in (greedy_adversary, _greedy_case), (optimal_adversary, _worst_case):
        attack = partial(adversary, selection=members, tau=TAU)
        judge = partial(_judge_attack, members=members, expected=naive(benefits, members))
        yield trial(adversary.__name__, attack, judge)
    yield trial("upper_bound", partial(upper_bound, k=2, tau=1), _judge_bound_on_pairs)

    costs, groups = random.integers(1, 5, len(x)), np.arange(len(x)) % 3
    rules: list[Constraint] = [Budget(costs, 12), *Quota.per_group(groups, at_least=1, at_most=2)]

    def is_allowed(picks: list[int]) -> bool:
        counts = np.bincount(groups[picks], minlength=3)
        return costs[picks].sum() <= 12 and counts.min() >= 1 and counts.max() <= 2

    constrained = partial(select, k=None, tau=TAU, constraints=rules)
    judge = partial(_judge_within_rules, is_allowed=is_allowed)
    yield trial("select, with constraints", constrained, judge)
    yield _batched_trial(random.random((4, 40, 50)))


def _batched_trial(stack: np.ndarray) -> Trial:
    def work(device: torch.device) -> list[list[int]]:
        return batched.greedy(torch.tensor(stack, device=device), K).tolist()

    def judge(picks: list[list[int]]) -> float:
        return sum(map(_judge_greedy_picks, stack, picks))

    return Trial("batched.greedy", work, judge)


def _influence_trial(arcs: np.ndarray, probability: float = 0.3) -> Trial:
    """Where arcs lead only from sources to sinks, the expected reach has a closed form."""
    n = sum(arcs.shape)
    adjacency = np.zeros((n, n), dtype=bool)
    adjacency[: len(arcs), len(arcs) :] = arcs

    def judge(run: tuple[Influence, Selection]) -> float:
        f, selection = run
        missed = (1 - probability) ** adjacency[selection.indices].sum(0)
        missed[selection.indices] = 0
        fresh = f.resample()  # Picks flatter the sample that they were chosen on.
        reach, error = float(fresh(selection.indices)), fresh.standard_error(selection.indices)
        require_close("the reach", reach, n - missed.sum(), _STANDARD_ERRORS * error)
        return selection.value

    build = partial(Influence, adjacency, probability=probability)
    return Trial("Influence", partial(_greedily, build), judge)


def _run(trial: Trial, device: torch.device) -> Check:
    try:
        value, seconds = _timed(trial, device)
        if device == _CPU:
            return Check(trial.name, None, seconds)
        cpu_value, cpu_seconds = _timed(trial, _CPU)
        require_close("against the CPU, the value", value, cpu_value)
    except WrongAnswerError as error:
        return Check(trial.name, str(error))
    except Exception as error:  # One missing operator should not hide the other checks.
        return Check(trial.name, f"{type(error).__name__}: {error}")
    return Check(trial.name, None, seconds, cpu_seconds)


def _timed(trial: Trial, device: torch.device) -> tuple[float, float]:
    trial.work(device)  # A first run starts the device, and compiles and checks the loops.
    start = time.perf_counter()
    result = trial.work(device)  # Results are on the host, so the device has finished.
    seconds = time.perf_counter() - start
    return trial.judge(result), seconds


def _greedily(build: Callable[..., Objective], device: torch.device) -> tuple[Objective, Selection]:
    f = build(device=device)
    return f, greedy(f, K)


def _clustered(random: np.random.Generator, n: int, dimensions: int) -> np.ndarray:
    """Near a subspace, as real data is, so that a projection can screen it."""
    centres = random.normal(size=(12, 8))
    latent = centres[random.integers(len(centres), size=n)] + 0.5 * random.normal(size=(n, 8))
    noise = 0.05 * random.normal(size=(n, dimensions))
    return (matmul(latent, random.normal(size=(8, dimensions))) + noise).astype(np.float32)


def loop_seconds(device: torch.device) -> Iterator[tuple[str, list[float]]]:
    """Each loop's name, and its seconds in the device's back end and in the reference."""
    random, tile = np.random.default_rng(0), SIZES[device.type].tile

    def whole(*shape: int, below: int = 1000) -> Tensor:
        return to_device(random.integers(below, size=shape), device, torch.float64)

    entries, states, dense = _ITEMS * _ROW_LENGTH, whole(_STATES, _ITEMS), whole(_ITEMS, _ITEMS)
    targets = whole(entries, below=_ITEMS).int()
    sparse = SparseRows(np.arange(_ITEMS + 1) * _ROW_LENGTH, targets, whole(entries))
    vectors, bias = whole(_ITEMS, _DIMENSIONS).float() * 2.0**-14, whole(_ITEMS)
    exact = PairTerms(vectors, vectors, bias, bias, 2.0**20, 1.0)
    rough = exact._replace(item_bias=bias.float(), target_bias=bias.float())
    best_two = states, states // 2, whole(_STATES, _ITEMS, below=_PLACES).int()
    loops: dict[str, Callable[[Operators], Tensor]] = {
        "sparse gains": lambda operators: operators.sparse_gains(sparse, None, states),
        "dense gains": lambda operators: operators.dense_gains(dense, None, states),
        "swap tables": lambda operators: operators.swap_tables(sparse, *best_two, _PLACES),
        "gains from vectors": lambda operators: operators.exact_gains(exact, states),
        "their upper bounds": lambda operators: operators.screen_gains(rough, states),
    }
    for name, loop in loops.items():
        both = operators_for(device, tile), Operators(tile)
        yield name, [_seconds(partial(loop, operators)) for operators in both]


@own_threads()
def _seconds(work: Callable[[], Tensor]) -> float:
    """The second of two runs, since the first may compile. Reading a result waits for a GPU."""
    float(work().sum())
    start = time.perf_counter()
    float(work().sum())
    return time.perf_counter() - start


def require_close(what: str, found: float, expected: float, leeway: float = 0) -> None:
    if not math.isclose(found, expected, rel_tol=_TOLERANCE, abs_tol=leeway):
        raise WrongAnswerError(f"{what} is {found:.9g}, and should be {expected:.9g}")


def _exemplar_benefits(x: np.ndarray) -> np.ndarray:
    x = x.astype(np.float64)
    return (2 * matmul(x, x.T) - (x**2).sum(1)[:, None]) / len(x)


def _similarities(x: np.ndarray) -> dict[Any, np.ndarray]:
    x = x.astype(np.float64)
    dots, squares, spread = matmul(x, x.T), (x**2).sum(1), ((x - x.mean(0)) ** 2).sum(1)
    distances = np.sqrt((squares[:, None] + squares - 2 * dots).clip(min=0))
    return {
        "cosine": dots / np.sqrt(np.outer(squares, squares)),
        "dot": dots,
        "euclidean": 2 * np.sqrt(spread.max()) - distances,
        "rbf": np.exp(-(distances**2) / spread.mean()),
    }


def _value_of(benefits: np.ndarray, items: Sequence[int]) -> float:
    return float(benefits[list(items)].max(0, initial=0).sum())


def _worst_case(benefits: np.ndarray, members: Sequence[int]) -> float:
    return min(_value_of(benefits, left) for left in combinations(members, len(members) - TAU))


def _greedy_case(benefits: np.ndarray, members: Sequence[int]) -> float:
    for _ in range(TAU):
        members = min(combinations(members, len(members) - 1), key=partial(_value_of, benefits))
    return _value_of(benefits, members)


def _judge_greedy_picks(benefits: np.ndarray, picks: Sequence[int]) -> float:
    best = np.zeros(benefits.shape[1])
    for number, item in enumerate(picks, 1):
        values = np.maximum(benefits, best).sum(1)
        require_close(f"the value after pick {number}", values[item], values.max())
        best = np.maximum(benefits[item], best)
    return float(best.sum())


def _judge_selection(benefits: np.ndarray, selection: Selection) -> float:
    members = selection.indices
    require_close("the number of distinct items", len(set(members)), K)
    require_close("the value", selection.value, _value_of(benefits, members))
    if selection.attack is not None:
        _judge_attack(benefits, selection.attack, members, _worst_case(benefits, members))
    return selection.value


def _judge_within_rules(
    benefits: np.ndarray, selection: Selection, is_allowed: Callable[[list[int]], bool]
) -> float:
    members = selection.indices
    if not is_allowed(members):
        raise WrongAnswerError(f"the picks {members} break the constraints")
    require_close("the value", selection.value, _value_of(benefits, members))
    assert selection.attack is not None
    return _judge_attack(benefits, selection.attack, members, _worst_case(benefits, members))


def _judge_attack(
    benefits: np.ndarray, attack: Attack, members: Sequence[int], expected: float
) -> float:
    left = [item for item in members if item not in attack.removed]
    require_close("the value of the survivors", _value_of(benefits, left), expected)
    require_close("the value left", attack.value, expected)
    return attack.value


def _judge_bound_on_pairs(benefits: np.ndarray, bound: float) -> float:
    """The best pair keeps the second best single item."""
    optimum = sorted(_value_of(benefits, [item]) for item in range(len(benefits)))[-2]
    if not bound >= optimum:
        raise WrongAnswerError(f"the bound is {bound:.9g}, below the optimum of {optimum:.9g}")
    return bound
