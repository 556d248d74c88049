from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import torch

import gpupro
from gpupro.experiments import diagnosis
from gpupro.matrix.vectors.lazy import ByteVectors
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from tests.cli.helpers import raising

CPU = torch.device("cpu")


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
