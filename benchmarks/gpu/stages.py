"""The stages of the check on one device, in the order of their importance."""

import os
import platform
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from unittest import mock

import numpy as np
import torch

from benchmarks.gpu import jobs, kernels
from benchmarks.gpu.data import Data
from benchmarks.gpu.runner import Figures, Stage, Task
from benchmarks.harness import processor_name
from gpupro.core.devices import resolve_device
from gpupro.experiments import diagnosis
from gpupro.experiments.diagnosis import require_close
from gpupro.ops import backends as checked
from gpupro.ops.reference import Operators

STANDIN, DEVICE = "standin", "device"
KERNELS, REFERENCE, PLAIN, CPU = CONTENDERS = "kernels", "reference", "plain torch", "CPU"

_STANDIN_MEMORY, _STANDIN_CAPABILITY = 16 * 10**9, 90

Tasks = Callable[[torch.device], Iterable[Task]]


def stages(
    device: str, data_sets: list[Data], job_names: list[str], is_quick: bool
) -> Iterator[Stage]:
    def stage(name: str, tasks: Tasks, back_end: str, on: str = device, **options: bool) -> Stage:
        return Stage(name, partial(_tasks_on, on, back_end, tasks), **options)

    fastest = "auto" if device in ("cpu", STANDIN) else "triton"
    if device != STANDIN:
        back_end = "triton" if os.environ.get("TRITON_INTERPRET") == "1" else fastest
        for name in kernels.KERNELS:
            yield stage(f"kernel {name}", partial(kernels.tasks, name, is_quick), back_end)
    yield stage("objectives", partial(_trials, diagnosis.objective_trials), fastest)
    yield stage("algorithms", partial(_trials, diagnosis.algorithm_trials), fastest)
    yield stage(DEVICE, _device_tasks, fastest, is_timed=True)

    own_tasks = partial(jobs.tasks, job_names)
    contenders = {
        KERNELS: (own_tasks, fastest, device),
        # The stand-in has no sparse tensors.
        PLAIN: (jobs.plain_tasks, "auto", "cpu" if device == STANDIN else device),
        REFERENCE: (own_tasks, "reference", device),
        CPU: (own_tasks, "auto", "cpu"),
    }
    if device == "cpu":
        contenders = {name: contenders[name] for name in (CPU, PLAIN, REFERENCE)}
    for name, (tasks, back_end, on) in contenders.items():
        for data in data_sets:
            yield stage(timed_stage(data, name), partial(tasks, data), back_end, on, is_timed=True)


def timed_stage(data: Data, contender: str) -> str:
    return f"{data.name} {contender}"


def _tasks_on(device: str, back_end: str, tasks: Tasks) -> Iterator[Task]:
    os.environ["GPUPRO_BACKEND"] = back_end
    with ExitStack() as stack:
        if device == STANDIN:
            from tests.gpu import standin

            stack.enter_context(standin.running(_STANDIN_MEMORY, _STANDIN_CAPABILITY, triton=True))
            stack.enter_context(mock.patch.object(checked, "triton_operators", Operators))
        yield from tasks(resolve_device("cuda" if device == STANDIN else device))


def _trials(
    trials: Callable[[np.random.Generator], Iterable[diagnosis.Trial]], device: torch.device
) -> Iterator[Task]:
    """Those of `gpupro doctor`: each answer against a naive loop, and against the CPU's."""

    def check(trial: diagnosis.Trial) -> None:
        value = trial.judge(trial.work(device))
        if device.type != "cpu":
            on_cpu = trial.judge(trial.work(torch.device("cpu")))
            require_close("against the CPU, the value", value, on_cpu)

    for trial in trials(np.random.default_rng(0)):
        yield trial.name, partial(check, trial)


def _device_tasks(device: torch.device) -> Iterator[Task]:
    def machine() -> Figures:
        figures = {"GPU": torch.cuda.get_device_name(device)} if device.type == "cuda" else {}
        figures |= {"CPU": processor_name(), "threads": torch.get_num_threads()}
        figures |= {"Python": platform.python_version(), "torch": torch.__version__}
        return figures | {name: version(name) for name in ("numba", "triton") if find_spec(name)}

    yield "machine", machine
    yield "speeds", partial(jobs.speeds, device)
