import importlib
import pkgutil
from dataclasses import replace
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import torch

import gpupro
from gpupro.core.compiling import Loop
from gpupro.experiments import diagnosis
from gpupro.matrix.vectors.lazy import ByteVectors
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from tests.cli.helpers import raising

CPU = torch.device("cpu")
# Screens in int8 need a CPU that prefers them, and the last needs quotas that are hard to meet.
ONLY_IN_LARGE_JOBS = {"pack", "unpack", "packed_gains", "_add_gains", "_take_some"}


def test_all_is_well_and_the_missing_gpu_is_named(run, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    words = run("doctor").words
    assert f"torch {torch.__version__}" in words
    assert "no GPU here, so CUDA is not checked" in words
    assert words.count(" s ok") == 33
    assert "Loops Numba." in words
    assert "inner loop Numba reference sparse gains" in words
    assert words.endswith("All checks passed on cpu.")


def test_the_trials_take_the_paths_that_they_name():
    trials = {trial.name: trial for trial in diagnosis.objective_trials(np.random.default_rng(0))}
    assert isinstance(trials["Exemplar, screened"].work(CPU)[0]._storage, RowsOnDemand)
    pixels = trials["Exemplar, 8-bit pixels"].work(CPU)[0]._storage
    assert isinstance(pixels.exact.items, ByteVectors)
    assert trials["Exemplar, in tiles"].work(CPU)[0]._storage.layout == "tiled"


def test_wrong_answers_and_crashes_fail(run, monkeypatch):
    def overstating(f, k):
        selection = gpupro.greedy(f, k)
        return replace(selection, value=selection.value * 1.001)

    monkeypatch.setattr(diagnosis, "objective_trials", lambda random: ())
    monkeypatch.setattr(diagnosis, "upper_bound", lambda f, k, tau: 0.0)
    broken = {"greedy": overstating, "pro": raising(NotImplementedError("no such operator"))}
    monkeypatch.setattr(diagnosis, "ALGORITHMS", broken)
    words = run("doctor --device cpu", status=1).words
    assert "greedy FAILED: the value is" in words
    assert "pro FAILED: NotImplementedError: no such operator" in words
    assert "upper_bound FAILED" in words
    assert "3 FAILED" in words


def test_the_first_run_of_a_trial_is_not_timed(monkeypatch):
    clock, durations = [0], iter([100, 2])

    def work(device):
        clock[0] += next(durations)
        return 1

    monkeypatch.setattr(diagnosis, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    assert diagnosis._run(diagnosis.Trial("compiles", work, float), CPU).seconds == 2


def test_a_device_must_agree_with_the_cpu():
    other = torch.device("meta")
    agreed = diagnosis._run(diagnosis.Trial("same", lambda device: 1, float), other)
    assert agreed.fault is None
    assert agreed.cpu_seconds is not None
    differing = diagnosis.Trial("different", lambda device: 1 + (device == CPU), float)
    assert "against the CPU" in diagnosis._run(differing, other).fault


@pytest.mark.warm_up
def test_compile_reaches_every_loop(run):
    def loops_in(names):
        unwrapped = (
            getattr(each, "__wrapped__", None) for each in names if not isinstance(each, Loop)
        )
        return {each for each in (*names, *unwrapped) if isinstance(each, Loop)}

    def named_by(loop):
        used, names = loop.py_func.__code__.co_names, loop.py_func.__globals__
        modules = [vars(names[name]) for name in used if isinstance(names.get(name), ModuleType)]
        return [scope.get(name) for scope in (names, *modules) for name in used]

    assert run("doctor --compile --device cpu").words == "The loops are compiled."
    loops = set()
    for module in pkgutil.walk_packages(gpupro.__path__, "gpupro."):
        if ".cuda" not in module.name and not module.name.endswith("__main__"):
            loops |= loops_in(list(vars(importlib.import_module(module.name)).values()))
    callees = {callee for loop in loops for callee in loops_in(named_by(loop))}
    missed = {loop.__name__ for loop in loops - callees if not loop.signatures}
    assert missed <= ONLY_IN_LARGE_JOBS
