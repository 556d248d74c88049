"""The commands that need no FILE: demo, doctor and reproduce."""

import platform
from itertools import chain
from pathlib import Path

import networkx as nx
import numpy as np
import scipy
import torch

import gpupro
from gpupro.cli.launch import Launch
from gpupro.cli.options import DoctorRequest, ReproduceRequest, Request
from gpupro.cli.output import Exit, Row, laid_out, note, say
from gpupro.core.compiling import Loop
from gpupro.core.devices import SIZES
from gpupro.core.display import format_share
from gpupro.core.flags import listing
from gpupro.experiments.diagnosis import diagnose, hidden_faults, kernel_checks, loop_seconds
from gpupro.experiments.warm_up import warm_up
from gpupro.ops.backends import obstacle_to_triton, operators_for, wanted_back_end
from gpupro.ops.reference import Operators

_K, _TAU = 8, 2


def run_demo(request: Request, launch: Launch) -> int:
    f = gpupro.DomSet(nx.les_miserables_graph(), device=launch.small_device)
    say(
        f"Pick {_K} of the {f.n} characters of Les Miserables to tell the news to all they meet.",
        f"Then the {_TAU} picks that you can least spare drop out. How many still hear it?",
    )
    greedy, robust = gpupro.greedy(f, _K), gpupro.select(f, _K, _TAU)
    for name, selection in (("Greedy", greedy), ("Robust", robust)):
        attack = gpupro.optimal_adversary(f, selection, _TAU)
        outcome = (
            f"They reach {selection.value:.0f}. Without {' and '.join(attack.labels)}, "
            f"the proved worst case, they reach {attack.value:.0f}."
        )
        say("", *laid_out([(name, listing(selection.labels)), ("", outcome)]))
    why = (
        "Greedy never covers anyone twice if it can help it, so nobody stands in for a lost pick. "
        "The robust picks give up a little reach to back each other up."
    )
    share = f"keep at least {format_share(robust.certified_ratio or 0)} of"
    certificate = (
        f"No {_K} characters are sure to reach more than {robust.upper_bound:.0f}, so the robust "
        f"picks {'are' if robust.optimal else share} the best possible."
    )
    advice = f"gpupro select FILE -k {_K} --tau {_TAU}"
    say("", *laid_out([("Why", why), ("Certificate", certificate), ("Your data", advice)]))
    return Exit.OK


def run_doctor(request: DoctorRequest, launch: Launch) -> int:
    Loop.may_interpret = False  # It is the machine code that is checked, timed and kept.
    if request.compile:
        warm_up(launch.device)
        say("The loops are compiled.")
        return Exit.OK
    device, on_gpu = launch.device, launch.device.type == "cuda"
    versions = [f"{module.__name__} {module.__version__}," for module in (gpupro, torch, np, scipy)]
    judges = "the CPU and a naive float64 NumPy loop" if on_gpu else "a naive float64 NumPy loop"
    rows: list[Row] = [
        ("Versions", [*versions, f"Python {platform.python_version()}"]),
        ("Device", _described(device)),
        ("Loops", _back_end(device)),
        ("Checks", f"Every answer is compared with {judges}."),
    ]
    say(*laid_out(rows), "", _row("", [str(device), *["cpu"] * on_gpu], ""))
    failures = 0
    for check in chain(kernel_checks(device), diagnose(device)):
        both = (check.seconds, check.cpu_seconds)[: 1 + on_gpu]
        times = ["" if time is None else f"{time:.3f} s" for time in both]
        say(_row(check.name, times, f"FAILED: {check.fault}" if check.fault else "ok"))
        failures += check.fault is not None
    fast = operators_for(device, SIZES[device.type].tile).name
    if fast != Operators.name and not failures:
        say("", _row("inner loop", [fast, Operators.name], ""))
        for name, seconds in loop_seconds(device):
            say(_row(name, [f"{1000 * time:.2f} ms" for time in seconds], ""))
    for fault in hidden_faults(device):
        say("", f"FAILED: a fallback took over, as {fault}.")
        failures += 1
    verdict = f"{failures} FAILED: do not trust results" if failures else "All checks passed"
    say("", f"{verdict} on {device}.")
    return Exit.FAILED if failures else Exit.OK


def run_reproduce(request: ReproduceRequest, launch: Launch) -> int:
    from gpupro.experiments.figure import reproduce  # matplotlib is slow to import.

    try:
        reproduce(request.out, certify=request.certify, panels=request.panels, device=launch.device)
    except KeyboardInterrupt:
        kept = f"Finished panels are kept in {request.out}"
        note(f"interrupted. {kept}: run again to go on")
        return Exit.INTERRUPTED
    folder = Path(request.out)
    say(f"Wrote {folder / 'figure2.png'} and {folder / 'figure2.csv'}.")
    return Exit.OK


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
