"""The timed jobs, each with a naive check of its answer and the work that sets its floor."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

import gpupro
from benchmarks.gpu.data import Data
from benchmarks.gpu.runner import Figures, Task
from benchmarks.harness import timed
from gpupro import batched
from gpupro.core.devices import to_host
from gpupro.experiments.diagnosis import WrongAnswerError, require_close
from gpupro.solver.board import using

BUILD, GREEDY = "build", "greedy"

_MOST_RUNS = 5
_ENOUGH_SECONDS = 2  # for all runs of a job, once there have been two
_LONG_SECONDS = 30  # a run this long is not repeated, since compiling is a small part of it
_QUICK_SEARCH = {"work": 1e8}
_COPIED_BYTES = 1 << 28  # far more than a cache holds
_SIDE_ON_A_GPU, _SIDE_ELSEWHERE = 8_192, 1_024  # of the matrices that are multiplied
_JUDGED_GAINS = 8
_EXACT_TAU = 3
_GAIN_LEEWAY = 1e-6  # of the set's value


class Job(NamedTuple):
    run: Callable[[gpupro.Objective, Data, Tensor], Any]  # on a new objective, and with `sets`
    judge: Callable[[Any, Data, Tensor], float]  # raises if the result is wrong, or sums it up
    rows: Callable[[Data], int]  # of the benefit matrix, which the floor counts
    sets: Callable[[Data], int] = lambda data: 1  # how many random sets it is given
    picks: bool = False  # whether it does the job of the plain torch greedy
    is_repeatable: bool = True  # whether every back end must give the same answer


def _pro_and_attack(f: gpupro.Objective, data: Data, sets: Tensor) -> tuple[Any, gpupro.Attack]:
    selection = gpupro.pro(f, data.k, data.tau)
    return selection, gpupro.greedy_adversary(f, selection, data.tau)


def _select(f: gpupro.Objective, data: Data, sets: Tensor) -> tuple[Any, gpupro.Attack]:
    with using(**(_QUICK_SEARCH if data.is_quick else {})):
        selection = gpupro.select(f, data.k, data.tau)
    return selection, selection.attack


def _judge_selection(selection: gpupro.Selection, data: Data, sets: Tensor) -> float:
    require_close("the number of distinct picks", len(set(selection.indices)), data.k)
    require_close("the value", selection.value, data.value(selection.indices))
    return selection.value


def _judge_attacked(result: tuple[Any, gpupro.Attack], data: Data, sets: Tensor) -> float:
    selection, attack = result
    _judge_selection(selection, data, sets)
    left = [item for item in selection.indices if item not in attack.removed]
    if len(left) < data.k - data.tau:
        raise WrongAnswerError(f"the attack removes {data.k - len(left)} picks")
    require_close("the value left", attack.value, data.value(left))
    return attack.value


def _judge_values(values: Tensor, data: Data, sets: Tensor) -> float:
    require_close("the last set's value", values[-1].item(), data.value(sets[-1].tolist()))
    return _checksum(values)


def _judge_gains(gains: Tensor, data: Data, sets: Tensor) -> float:
    best, found = data.benefits(sets[-1].tolist()).max(0, initial=0), to_host(gains[-1])
    items = [int(found.argmax()), *np.linspace(0, data.n - 1, _JUDGED_GAINS, dtype=int)]
    for item, gain in zip(items, (data.benefits(items) - best).clip(0).sum(1), strict=True):
        require_close(f"the gain of {item}", found[item], gain, _GAIN_LEEWAY * best.sum())
    return _checksum(gains)


def _judge_left(attacks: tuple[Tensor, Tensor], data: Data, sets: Tensor) -> float:
    removed, left = attacks
    kept = set(sets[-1].tolist()) - set(removed[-1].tolist())
    require_close("the last set's value left", left[-1].item(), data.value(list(kept)))
    return _checksum(left) + _checksum(removed)


def _judge_losses(losses: Tensor, data: Data, sets: Tensor) -> float:
    members, place = sets[-1].tolist(), int(losses[-1].argmax())
    value, left = data.value(members), data.value(members[:place] + members[place + 1 :])
    require_close("the highest loss", losses[-1, place].item(), value - left, _GAIN_LEEWAY * value)
    return _checksum(losses)


def _judge_prefixes(values: Tensor, data: Data, sets: Tensor) -> float:
    _judge_values(values[:, data.k // 2], data, sets[:, : data.k // 2 + 1])
    return _checksum(values)


def _on_many_sets(run: Callable[..., Any], judge: Callable[[Any, Data, Tensor], float]) -> Job:
    return Job(
        run,
        judge,
        lambda data: data.k * len(data.sets(data.value_sets)),
        lambda data: data.value_sets,
    )


def _checksum(numbers: Tensor) -> float:
    """With a weight for each place, so that it also changes if numbers change places."""
    flat = to_host(numbers).ravel()
    return float((flat * np.random.default_rng(0).random(len(flat))).sum())


JOBS = {
    GREEDY: Job(
        lambda f, data, sets: gpupro.greedy(f, data.k),
        _judge_selection,
        lambda data: data.k,
        picks=True,
    ),
    "PRo and the adversary": Job(_pro_and_attack, _judge_attacked, lambda data: data.k, picks=True),
    # Its effort is counted in entries, of which each back end's screen keeps another number.
    "select": Job(_select, _judge_attacked, lambda data: data.k, picks=True, is_repeatable=False),
    "batched values": _on_many_sets(lambda f, data, sets: f(sets), _judge_values),
    "batched losses": _on_many_sets(lambda f, data, sets: f.losses(sets), _judge_losses),
    "batched prefixes": _on_many_sets(lambda f, data, sets: f.prefix_values(sets), _judge_prefixes),
    "batched greedy attacks": _on_many_sets(
        lambda f, data, sets: batched.greedy_adversary(f, sets, data.tau), _judge_left
    ),
    "batched exact attacks": _on_many_sets(
        lambda f, data, sets: batched.optimal_adversary(f, sets, _EXACT_TAU), _judge_left
    ),
    "batched gains": Job(
        lambda f, data, sets: f.gains(sets),
        _judge_gains,
        lambda data: data.n,
        lambda data: data.gain_sets,
    ),
}


def tasks(names: list[str], data: Data, device: torch.device) -> Iterator[Task]:
    """Every run gets a copy of an unused objective, so that none inherits cached rows."""
    data.read()
    built: list[gpupro.Objective] = []

    def unused() -> gpupro.Objective:
        if not built:  # in the process that takes over after a crash
            built.append(data.objective(device))
        return deepcopy(built[0])

    def build() -> Figures:
        f, seconds = _fastest(lambda: partial(data.objective, device), data.is_quick)
        built.append(f)
        sets = data.sets(1)
        answer = _judge_values(unused()(sets), data, sets)
        return _figures(seconds, answer, data.work(data.n)[0], 0)

    def run(job: Job) -> Figures:
        sets = data.sets(job.sets(data)).to(device)
        result, seconds = _fastest(lambda: partial(job.run, unused(), data, sets), data.is_quick)
        size, operations = data.work(job.rows(data))
        if job.picks:  # which takes a look at every item
            size = data.work(data.n)[0]
        elif isinstance(result, Tensor):
            size += result.nbytes
        return _figures(seconds, job.judge(result, data, sets), size, operations)

    yield BUILD, build
    for name in names:
        yield name, partial(run, JOBS[name])


def plain_tasks(data: Data, device: torch.device) -> Iterator[Task]:
    data.read()

    def build() -> Figures:
        return {"seconds": _fastest(lambda: partial(data.plain_matrix, device), data.is_quick)[1]}

    def greedy() -> Figures:
        matrix = data.plain_matrix(device)
        picks, seconds = _fastest(lambda: partial(data.plain_greedy, matrix), data.is_quick)
        return {"seconds": seconds, "answer": data.value(picks)}

    yield from ((BUILD, build), (GREEDY, greedy))


def speeds(device: torch.device) -> Figures:
    """The bytes and the operations a second that torch reaches, in int8 or else in float32."""
    source, target = (torch.ones(_COPIED_BYTES, dtype=torch.uint8, device=device) for _ in range(2))
    side = _SIDE_ON_A_GPU if torch.cuda.is_initialized() else _SIDE_ELSEWHERE
    floats = torch.ones(side, side, device=device)
    codes = floats.to(torch.int8)
    copying = _fastest(lambda: partial(target.copy_, source))[1]
    multiplying = _fastest(lambda: partial(torch.mm, floats, floats))[1]
    with suppress(RuntimeError):  # which is how torch says that a GPU has no int8 product
        multiplying = min(multiplying, _fastest(lambda: partial(torch._int_mm, codes, codes.T))[1])
    return {"bytes": 2 * source.nbytes / copying, "operations": 2 * side**3 / multiplying}


def _figures(seconds: float, answer: float, size: float, operations: float) -> Figures:
    return {"seconds": seconds, "answer": answer, "bytes": size, "operations": operations}


def _fastest(prepare: Callable[[], Callable[[], Any]], once: bool = False) -> tuple[Any, float]:
    """The last result and the shortest time of a few runs. `prepare` is off the clock."""
    times, start = [], time.monotonic()
    while True:
        result, work = None, prepare()  # the last result's memory is free for the next run
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        result, seconds = timed(work)
        times.append(seconds)
        is_enough = len(times) > 1 and time.monotonic() - start > _ENOUGH_SECONDS
        if once or is_enough or seconds > _LONG_SECONDS or len(times) == _MOST_RUNS:
            return result, min(times)
