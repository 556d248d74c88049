"""gpupro compare"""

from typing import Any

import pandas as pd

from gpupro.cli import terminal
from gpupro.cli.constraints import load_constrained
from gpupro.cli.files import PICTURES, as_csv, check_outputs, suffix_of, write_atomically
from gpupro.cli.launch import Launch
from gpupro.cli.options import library_name
from gpupro.cli.requests import CompareRequest
from gpupro.cli.saved import plain
from gpupro.cli.summary import laid_out, problem_rows
from gpupro.cli.terminal import Exit
from gpupro.cli.usage import input_files
from gpupro.core.display import format_value
from gpupro.experiments.comparison import as_shown, compare
from gpupro.loading.options import DataOptions
from gpupro.objectives.facts import sample_of

_SUFFIXES = {"output": (".csv",), "plot": PICTURES}
_HEADINGS = ("algorithm", "k", "tau", "value", "left", "proved", "bound", "seconds", "evaluations")


def run(request: CompareRequest, launch: Launch) -> int:
    with launch.ranks.together():
        check_outputs(request.given(_SUFFIXES), _SUFFIXES, input_files(request))
    problem, limits = load_constrained(request, launch, DataOptions(), request.running.seed or 0)
    options: dict[str, Any] = {
        "adversary": request.running.adversary,
        "seed": problem.seed,
        "time_limit": request.running.time_limit,
        **limits,
        **problem.threat.keywords,
    }
    if request.algorithms:
        options["algorithms"] = [library_name(name) for name in request.algorithms]
    table = compare(problem.f, request.k, request.tau, **options)
    try:
        _write(table, request)
    finally:  # a full disk must not cost the result, nor a closed pipe the files
        terminal.say(*laid_out(problem_rows(problem)), "", *_aligned(as_shown(table)))
        if problem.f.units.is_distance:
            terminal.say("", "These figures are mean distances, so lower is better.")
        if problem.options.fair_to is not None:
            figure = "mean distance" if problem.f.units.is_distance else "share, from 0 to 1"
            terminal.say("", f"Each figure is the worst group's {figure}.")
        if sample_of(problem.f) is not None:
            terminal.say("", f"These figures are about {sample_of(problem.f)}.")
    return Exit.OK


def _write(table: pd.DataFrame, request: CompareRequest) -> None:
    if request.output:
        rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        write_atomically(request.output, as_csv([list(table.columns), *plain(rows)]))
    if request.plot and terminal.is_spokesman():
        from gpupro.cli.pictures import draw_comparison  # matplotlib is slow to import

        write_atomically(request.plot, draw_comparison(table, suffix_of(request.plot)))


def _aligned(table: pd.DataFrame) -> list[str]:
    columns = list(zip(_HEADINGS, *map(_cells, table.itertuples()), strict=True))
    names, *figures = (column for column in columns if any(column[1:]))
    padded = [[name.ljust(max(map(len, names))) for name in names]]
    padded += [[cell.rjust(max(map(len, column))) for cell in column] for column in figures]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _cells(row: Any) -> list[str]:
    case = [row.algorithm, str(row.k), str(row.tau)]
    if not row.fits:
        return [*case, "does not fit", "", "", "", "", ""]
    return [
        *case,
        format_value(row.value),
        format_value(row.robust_value),
        "yes" if row.proved else "no, an estimate",
        "" if pd.isna(row.upper_bound) else format_value(row.upper_bound),
        f"{row.seconds:.2f}",
        f"{row.evaluations:,}",
    ]
