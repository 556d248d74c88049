"""Check every kernel, objective and algorithm on a device, and then time the main jobs there."""

import argparse
import math
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torch

import gpupro
from benchmarks.gpu import stages
from benchmarks.gpu.data import DATA
from benchmarks.gpu.jobs import JOBS
from benchmarks.gpu.report import Report
from benchmarks.gpu.runner import PROCESSES, Stage, rows_of
from benchmarks.harness import unset_blas_overrides
from gpupro.core.devices import resolve_device

_GPU_MINUTES = 7.5
_ROW_SECONDS_ON_A_GPU, _ROW_SECONDS_ELSEWHERE = 120, 1_200
_MOST_AT_ONCE = 4  # of the stages that take no times, which spend theirs on compiling


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    device = arguments.device or ("cuda" if torch.cuda.is_available() else "cpu")
    data_sets = [kind(arguments.quick) for kind in DATA]
    try:
        on_gpu = device != stages.STANDIN and resolve_device(device).type == "cuda"
        job_names = _matching(arguments.jobs, list(JOBS))
        every = {s.name: s for s in stages.stages(device, data_sets, job_names, arguments.quick)}
        chosen = [every[name] for name in _matching(arguments.stages, list(every))]
        arguments.out.mkdir(parents=True, exist_ok=True)
    except (gpupro.InputError, OSError) as error:
        parser.error(str(error))

    deadline = time.monotonic() + 60 * (arguments.minutes or (_GPU_MINUTES if on_gpu else math.inf))
    row_seconds = _ROW_SECONDS_ON_A_GPU if on_gpu else _ROW_SECONDS_ELSEWHERE
    report = Report(device, data_sets, arguments.out)
    print(*report.notes, sep="\n", flush=True)

    def run(stage: Stage) -> None:
        for row in rows_of(stage, row_seconds, deadline):
            report.add(row)

    unset_blas_overrides()
    PROCESSES.set_forkserver_preload([stages.__name__])
    with ThreadPoolExecutor(min(_MOST_AT_ONCE, os.cpu_count() or 1)) as pool:
        list(pool.map(run, [stage for stage in chosen if not stage.is_timed]))
    for stage in chosen:
        if stage.is_timed:
            run(stage)
    print("", *report.lines(), sep="\n")
    return 1 if report.failures else 0


def _matching(words: list[str] | None, names: list[str]) -> list[str]:
    for word in words or ():
        if not any(word in name for name in names):
            raise gpupro.InputError(f"{word!r} is in none of these names: {', '.join(names)}")
    return [name for name in names if words is None or any(word in name for word in words)]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for results.json")
    add("--device", help=f"cuda, cuda:N, cpu or {stages.STANDIN} (default: a GPU, or else cpu)")
    add("--quick", action="store_true", help="small inputs, and one run of each job")
    add("--stages", nargs="+", metavar="WORD", help="only those with one of these in their name")
    add("--jobs", nargs="+", metavar="WORD", help="the same for the timed jobs")
    add("--minutes", type=float, help=f"stop after so many (default on a GPU: {_GPU_MINUTES})")
    return parser


if __name__ == "__main__":
    sys.exit(main())
