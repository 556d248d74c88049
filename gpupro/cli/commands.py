"""The commands that read FILE: select, attack and compare."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.cli.delivery import RESULT_SUFFIXES, deliver, draw_comparison
from gpupro.cli.findings import SEARCH_SHARE, Findings, problem_rows
from gpupro.cli.launch import Allowed, Launch, load_constrained, load_problem, locate
from gpupro.cli.options import (
    AlgorithmOptions,
    AttackRequest,
    CompareRequest,
    Keep,
    SelectRequest,
    library_name,
)
from gpupro.cli.output import (
    PICTURES,
    Exit,
    as_csv,
    check_outputs,
    is_spokesman,
    laid_out,
    note,
    plain,
    say,
    suffix_of,
    write_atomically,
)
from gpupro.cli.parser import input_files
from gpupro.cli.saved import Earlier, read_saved
from gpupro.core.display import format_value
from gpupro.core.errors import InputError
from gpupro.core.results import Selection
from gpupro.core.units import as_shown
from gpupro.loading.build import Loaded
from gpupro.loading.options import DataOptions
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import sample_of, value_of_all
from gpupro.reporting.explanation import time_left
from gpupro.solver.select import Interrupted

_SAME_VALUE = 1e-5  # Devices and releases may round a value differently by this share.

_COMPARE_SUFFIXES = {"output": (".csv",), "plot": PICTURES}
_HEADINGS = ("algorithm", "k", "tau", "value", "left", "proved", "bound", "seconds", "evaluations")


def run_select(request: SelectRequest, launch: Launch) -> int:
    with launch.ranks.together():
        labels = request.start or []
        is_saved = len(labels) == 1 and labels[0].lower().endswith(".json")
        earlier = read_saved(labels[0]) if is_saved else Earlier(labels)
        _prepare(request, earlier)
    seed = earlier.seed_for(request)
    problem, limits = load_constrained(request, launch, earlier.options, seed)
    with launch.ranks.together():
        places = locate(problem, request.result)
        start = None if request.start is None else earlier.still_in(problem)
    if request.keep_start:
        staying = [item for item in start or () if item not in limits["exclude"]]
        limits["include"] = list(dict.fromkeys([*staying, *limits["include"]]))
    effort = launch.effort(request, problem)
    try:
        selection = pick(problem, request, limits, start, time_left(effort, SEARCH_SHARE))
        is_interrupted = False
    except Interrupted as stop:
        selection, is_interrupted = stop.best, True
    findings = Findings(request, problem, selection, effort, limits, places, start)
    findings.interrupted = is_interrupted
    return deliver(findings)


def run_attack(request: AttackRequest, launch: Launch) -> int:
    with launch.ranks.together():
        file = request.selection
        saved = Earlier(request.items or []) if file is None else read_saved(file)
        _prepare(request, saved)
    problem = load_problem(request, launch, saved.options, saved.seed_for(request))
    with launch.ranks.together():
        places = locate(problem, request.result)
    f, items = problem.f, problem.indices(saved.labels)
    problem.threat.of_size(request.tau).check(len(items))
    selection = Problem.of(f, len(items), None, None).selection("given", items)
    if saved.value is not None and not math.isclose(
        saved.value, selection.value, rel_tol=_SAME_VALUE
    ):
        note(
            f"note: these items were worth {format_value(saved.value)} when saved and are worth "
            f"{format_value(selection.value)} now, so the data or the options differ"
        )
    limits = Allowed(include=[], exclude=[], constraints=None)
    effort = launch.effort(request, problem)
    return deliver(Findings(request, problem, selection, effort, limits, places))


def run_compare(request: CompareRequest, launch: Launch) -> int:
    with launch.ranks.together():
        check_outputs(request.given(_COMPARE_SUFFIXES), _COMPARE_SUFFIXES, input_files(request))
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
    table = gpupro.compare(problem.f, request.k, request.tau, **options)
    try:
        _write(table, request)
    finally:  # A full disk must not cost the result, nor a closed pipe the files.
        say(*laid_out(problem_rows(problem)), "", *_aligned(as_shown(table)))
        if problem.f.units.is_distance:
            say("", "These figures are mean distances, so lower is better.")
        if problem.options.fair_to is not None:
            figure = "mean distance" if problem.f.units.is_distance else "share, from 0 to 1"
            say("", f"Each figure is the worst group's {figure}.")
        if sample_of(problem.f) is not None:
            say("", f"These figures are about {sample_of(problem.f)}.")
    return Exit.OK


def _prepare(request: SelectRequest | AttackRequest, earlier: Earlier) -> None:
    """Refuse what can go wrong before FILE is read, and say which saved options are reused."""
    check_outputs(request.result.files, RESULT_SUFFIXES, [*input_files(request), *earlier.inputs])
    earlier.announce(request)


def pick(
    problem: Loaded,
    request: SelectRequest,
    limits: Allowed,
    start: list[int] | None,
    time_limit: float | None,
) -> Selection:
    f, k, tau, search = problem.f, request.k, request.tau, request.search
    seed, rules = problem.seed, {**limits, **problem.threat.keywords}
    if request.goal is not None:
        _check_goal(f, request.goal)
        return gpupro.fewest(f, tau, **request.goal, seed=seed, time_limit=time_limit, **rules)
    match search.algorithm:
        case "auto":
            return gpupro.select(
                f, k, tau, seed=seed, time_limit=time_limit, gap=search.gap, start=start, **rules
            )
        case "greedy":
            return gpupro.greedy(f, k, **limits)
        case "oblivious-greedy":
            return gpupro.oblivious_greedy(f, k, tau, **limits)
    # The others take no constraints, so the check of the usage has made sure of a k.
    algorithm = _unconstrained(search.algorithm, search, tau, seed)
    return algorithm(f, k, include=limits["include"], exclude=limits["exclude"])


def _unconstrained(
    name: str, search: AlgorithmOptions, tau: int, seed: int
) -> Callable[..., Selection]:
    """The algorithm with its own options. One that was not given keeps the library's default."""
    match name:
        case "greedy":
            return gpupro.greedy  # Unwrapped, it lets the bucketed algorithms share its work.
        case "stochastic-greedy":
            return partial(gpupro.stochastic_greedy, seed=seed, **search.given(["epsilon"]))
        case "threshold-greedy":
            return partial(gpupro.threshold_greedy, **search.given(["epsilon"]))
        case "saturate":
            return partial(gpupro.saturate, tau=tau, **search.given(["alpha"]))
    subroutine = _unconstrained(search.subroutine or "greedy", search, tau, seed)
    if name == "pro":
        return partial(gpupro.pro, tau=tau, subroutine=subroutine, **search.given(["eta"]))
    return partial(gpupro.osu, tau=tau, subroutine=subroutine, bucket_size=search.bucket_size)


def _check_goal(f: Objective, goal: Keep) -> None:
    """Refuse a number that is likely meant as something else."""
    if "mean_distance" in goal and not f.units.is_distance:
        raise InputError("--mean-distance is for siting without --radius: use --keep 90% instead")
    if "share" in goal and f.units.is_distance:
        raise InputError(
            "a share of a mean distance means nothing: give --mean-distance instead of --keep, "
            "or add --radius to count the demand within it"
        )
    if "value" not in goal:
        return
    if f.units.is_distance:
        raise InputError(
            f"--keep takes no distance: write --mean-distance {goal['value']:g}, or give "
            "--radius and a share, such as --keep 90%"
        )
    if goal["value"] <= 1 < value_of_all(f):
        raise InputError(
            f"--keep {goal['value']:g} would be a value: for a share, "
            f"write --keep {100 * goal['value']:g}%"
        )


def _write(table: pd.DataFrame, request: CompareRequest) -> None:
    if request.output:
        rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        write_atomically(
            request.output, as_csv([list(table.columns), *(list(map(plain, row)) for row in rows)])
        )
    if request.plot and is_spokesman():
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
