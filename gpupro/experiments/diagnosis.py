"""Run every objective, algorithm and adversary on a device, and check the answers.

The judge is a naive float64 NumPy loop that shares no code with the engine, so a check can fail
on the CPU too. On any other device the same work also runs on the CPU, and the two must agree.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch

from gpupro import batched
from gpupro._matmul import matmul
from gpupro._results import Selection
from gpupro.adversaries.attacks import greedy_adversary, optimal_adversary
from gpupro.algorithms.bound import upper_bound
from gpupro.algorithms.catalog import ALGORITHMS, call
from gpupro.algorithms.greedy import greedy
from gpupro.algorithms.select import select
from gpupro.constraints.kinds import Budget, Constraint, Quota
from gpupro.experiments import judges
from gpupro.experiments.judges import TAU, K
from gpupro.objectives.base import Objective
from gpupro.objectives.coverage import Coverage
from gpupro.objectives.domset import DomSet
from gpupro.objectives.exemplar import Exemplar
from gpupro.objectives.facility_location import FacilityLocation
from gpupro.objectives.feature_based import FeatureBased
from gpupro.objectives.graph_cut import GraphCut
from gpupro.objectives.influence import Influence
from gpupro.objectives.log_det import LogDet
from gpupro.objectives.modular import Modular
from gpupro.objectives.probabilistic_coverage import ProbabilisticCoverage
from gpupro.objectives.saturated_coverage import SaturatedCoverage
from gpupro.objectives.siting import Siting
from gpupro.ops.backends import tries_kernels
from gpupro.ops.checked import INEXACT_BYTES, fault_in, kernels_on, record_of
from gpupro.runtime.devices import SIZES

_CPU = torch.device("cpu")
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
        return Trial(
            name, partial(_greedily, build), lambda run: judges.judge_greedy(benefits, run[1])
        )

    arcs = random.random((1500, 1500)) < 0.01
    graph = scipy.sparse.csr_array(arcs)
    yield trial("DomSet", partial(DomSet, graph), arcs | np.eye(len(arcs), dtype=bool))
    weights = random.random(len(arcs))
    yield trial("Coverage", partial(Coverage, graph, weights), arcs * weights)
    yield _influence_trial(arcs[:100, :1000])

    similarity = random.normal(size=(600, 800))
    yield trial("FacilityLocation", partial(FacilityLocation, similarity), similarity)
    x = _clustered(random, 1000, 16)
    for metric, benefits in judges.similarities(x).items():
        build = partial(FacilityLocation.from_vectors, x, metric=metric)
        yield trial(f"FacilityLocation, {metric}", build, benefits)

    benefits = judges.exemplar_benefits(x)
    yield trial("Exemplar", partial(Exemplar, x), benefits)
    yield trial("Exemplar, in tiles", partial(Exemplar, x, memory="1MB"), benefits)
    wide = _clustered(random, 3000, 768)
    yield trial("Exemplar, screened", partial(Exemplar, wide), judges.exemplar_benefits(wide))
    pixels = (8 * wide + 128).clip(0, 255).astype(np.uint8)
    centred = pixels - pixels.mean(1, keepdims=True)
    of_pixels = partial(Exemplar, pixels, center="rows")
    yield trial("Exemplar, 8-bit pixels", of_pixels, judges.exemplar_benefits(centred))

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
            judges.require_close("the value", run[1].value, best)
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
    x = _clustered(random, 18, 8)  # so few that `select` soon has the optimum
    benefits, members = judges.exemplar_benefits(x), list(range(K))

    def trial(name: str, work: Callable[[Objective], Any], judge: Callable[..., float]) -> Trial:
        return Trial(
            name, lambda device: work(Exemplar(x, device=device)), partial(judge, benefits)
        )

    for name, algorithm in ALGORITHMS.items():
        yield trial(name, partial(call, algorithm, k=K, tau=TAU), judges.judge_selection)
    for adversary, naive in (
        (greedy_adversary, judges.greedy_case),
        (optimal_adversary, judges.worst_case),
    ):
        attack = partial(adversary, selection=members, tau=TAU)
        judge = partial(judges.judge_attack, members=members, expected=naive(benefits, members))
        yield trial(adversary.__name__, attack, judge)
    yield trial("upper_bound", partial(upper_bound, k=2, tau=1), judges.judge_bound_on_pairs)

    costs, groups = random.integers(1, 5, len(x)), np.arange(len(x)) % 3
    rules: list[Constraint] = [Budget(costs, 12), *Quota.per_group(groups, at_least=1, at_most=2)]

    def is_allowed(picks: list[int]) -> bool:
        counts = np.bincount(groups[picks], minlength=3)
        return costs[picks].sum() <= 12 and counts.min() >= 1 and counts.max() <= 2

    constrained = partial(select, k=None, tau=TAU, constraints=rules)
    judge = partial(judges.judge_within_rules, is_allowed=is_allowed)
    yield trial("select, with constraints", constrained, judge)
    yield _batched_trial(random.random((4, 40, 50)))


def _batched_trial(similarities: np.ndarray) -> Trial:
    def work(device: torch.device) -> list[list[int]]:
        return batched.greedy(torch.tensor(similarities, device=device), K).tolist()

    def judge(picks: list[list[int]]) -> float:
        return sum(map(judges.judge_greedy_picks, similarities, picks))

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
        fresh = f.resample()  # picks flatter the sample that they were chosen on
        reach, error = float(fresh(selection.indices)), fresh.standard_error(selection.indices)
        judges.require_close("the reach", reach, n - missed.sum(), _STANDARD_ERRORS * error)
        return selection.value

    build = partial(Influence, adjacency, probability=probability)
    return Trial("Influence", partial(_greedily, build), judge)


def _run(trial: Trial, device: torch.device) -> Check:
    try:
        value, seconds = _timed(trial, device)
        if device == _CPU:
            return Check(trial.name, None, seconds)
        cpu_value, cpu_seconds = _timed(trial, _CPU)
        judges.require_close("against the CPU, the value", value, cpu_value)
    except judges.WrongAnswerError as error:
        return Check(trial.name, str(error))
    except Exception as error:  # one missing operator should not hide the other checks
        return Check(trial.name, f"{type(error).__name__}: {error}")
    return Check(trial.name, None, seconds, cpu_seconds)


def _timed(trial: Trial, device: torch.device) -> tuple[float, float]:
    trial.work(device)  # which starts the device, and compiles and checks the loops
    start = time.perf_counter()
    result = trial.work(device)  # results are on the host, so the device has finished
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
