"""gpupro doctor"""

import platform
from itertools import chain

import numpy as np
import scipy
import torch

import gpupro
from gpupro.cli import terminal
from gpupro.cli.launch import Launch
from gpupro.cli.requests import Request
from gpupro.cli.summary import Row, laid_out
from gpupro.cli.terminal import Exit
from gpupro.core.devices import SIZES
from gpupro.experiments.diagnosis import diagnose, hidden_faults, kernel_checks, loop_seconds
from gpupro.ops.backends import obstacle_to_triton, operators_for, wanted_back_end
from gpupro.ops.reference import Operators


def run(request: Request, launch: Launch) -> int:
    device, on_gpu = launch.device, launch.device.type == "cuda"
    versions = [f"{module.__name__} {module.__version__}," for module in (gpupro, torch, np, scipy)]
    judges = "the CPU and a naive float64 NumPy loop" if on_gpu else "a naive float64 NumPy loop"
    rows: list[Row] = [
        ("Versions", [*versions, f"Python {platform.python_version()}"]),
        ("Device", _described(device)),
        ("Loops", _back_end(device)),
        ("Checks", f"Every answer is compared with {judges}."),
    ]
    terminal.say(*laid_out(rows), "", _row("", [str(device), *["cpu"] * on_gpu], ""))
    failures = 0
    for check in chain(kernel_checks(device), diagnose(device)):
        both = (check.seconds, check.cpu_seconds)[: 1 + on_gpu]
        times = ["" if time is None else f"{time:.3f} s" for time in both]
        terminal.say(_row(check.name, times, f"FAILED: {check.fault}" if check.fault else "ok"))
        failures += check.fault is not None
    fast = operators_for(device, SIZES[device.type].tile).name
    if fast != Operators.name and not failures:
        terminal.say("", _row("inner loop", [fast, Operators.name], ""))
        for name, seconds in loop_seconds(device):
            terminal.say(_row(name, [f"{1000 * time:.2f} ms" for time in seconds], ""))
    for fault in hidden_faults(device):
        terminal.say("", f"FAILED: a fallback took over, as {fault}.")
        failures += 1
    verdict = f"{failures} FAILED: do not trust results" if failures else "All checks passed"
    terminal.say("", f"{verdict} on {device}.")
    return Exit.FAILED if failures else Exit.OK


def _back_end(device: torch.device) -> str:
    name, wanted = operators_for(device, 1).name, wanted_back_end()
    if wanted != "auto":
        return f"{name}, with GPUPRO_BACKEND={wanted}."
    obstacle = obstacle_to_triton(device) if device.type == "cuda" else None
    return f"{name}{f', since {obstacle}' if obstacle else ''}."


def _described(device: torch.device) -> str:
    if device.type == "cuda":
        return f"{device}, {torch.cuda.get_device_name(device)}, CUDA {torch.version.cuda}"
    gpu = "The GPU is not in use" if torch.cuda.is_available() else "PyTorch finds no GPU here"
    cpu = f"cpu ({platform.machine()}, threads: {torch.get_num_threads()})"
    return f"{cpu}. {gpu}, so CUDA is not checked."


def _row(name: str, times: list[str], outcome: str) -> str:
    return f"{name:<28}{''.join(f'{time:>12}' for time in times)}  {outcome}".rstrip()
