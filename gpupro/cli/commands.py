"""The commands that read FILE: select, attack, tradeoff and compare."""

import math
from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import pandas as pd

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.cli.delivery import RESULT_SUFFIXES, deliver, draw_table
from gpupro.cli.findings import Findings, problem_rows
from gpupro.cli.launch import Job, Launch, locate
from gpupro.cli.options import (
    AttackRequest,
    CompareRequest,
    Keep,
    PicksRequest,
    SelectRequest,
    TableRequest,
    TradeoffRequest,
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
from gpupro.cli.saved import Earlier, read_saved
from gpupro.core.display import format_value
from gpupro.core.errors import InputError
from gpupro.core.flags import listing
from gpupro.core.results import Selection
from gpupro.core.units import as_shown
from gpupro.loading.build import Loaded
from gpupro.loading.options import DataOptions, files_of
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import sample_of, value_of_all
from gpupro.solver.select import Interrupted

_SAME_VALUE = 1e-5  # Devices and releases may round a value differently by this share.

_TABLE_SUFFIXES = {"output": (".csv",), "plot": PICTURES}
_HEADINGS = ("algorithm", "k", "tau", "value", "left", "proved", "bound", "seconds", "evaluations")


def run_select(request: SelectRequest, launch: Launch) -> int:
    findings, earlier = _begin(request, launch)
    limits = findings.job.limits
    with launch.ranks.together():
        start = findings.start = earlier.still_in(findings.problem) if request.start else None
    if request.keep_start:
        staying = [item for item in start or () if item not in limits["exclude"]]
        limits["include"] = list(dict.fromkeys([*staying, *limits["include"]]))
    return _deliver_found(findings, partial(pick, findings.job, request, start))


def run_attack(request: AttackRequest, launch: Launch) -> int:
    findings, saved = _begin(request, launch)
    with launch.ranks.together():
        f, items = findings.problem.f, saved.indices(findings.problem, "items")
    findings.problem.threat.of_size(request.tau).check(len(items))
    given = findings.selection = Problem.of(f, len(items), None, None).selection("given", items)
    if saved.value is not None and not math.isclose(saved.value, given.value, rel_tol=_SAME_VALUE):
        note(
            f"note: these items were worth {format_value(saved.value)} when saved and are worth "
            f"{format_value(given.value)} now, so the data or the options differ"
        )
    if request.harden is None:
        return deliver(findings)
    harden = _with_options(gpupro.harden, findings.job.keywords())
    return _deliver_found(findings, partial(harden, f, items, request.tau, request.harden))


def run_tradeoff(request: TradeoffRequest, launch: Launch) -> int:
    problem, options = _load_for_table(request, launch)
    table = gpupro.tradeoff(problem.f, request.k, request.tau, **options)
    plans, figure = table["selection"], problem.f.units.figure
    rows = [["premium", "nothing lost", "worst loss", ""]]
    for plan in plans:
        doubt = "" if plan.attack.proved else "an estimate"
        rows.append([f"{plan.premium:.1%}", figure(plan.value), figure(plan.attack.value), doubt])
    saved = table.drop(columns="selection").assign(
        proved=[plan.attack.proved for plan in plans],
        selected=["".join(listing(plan.labels)) for plan in plans],
    )
    advice = "--output FILE.csv has each row's picks, and select --max-premium gives one in full."
    _deliver_table(request, problem, saved, partial(gpupro.plots.tradeoff, table), rows, advice)
    return Exit.OK


def run_compare(request: CompareRequest, launch: Launch) -> int:
    problem, options = _load_for_table(request, launch)
    if request.algorithms:
        options["algorithms"] = [library_name(name) for name in request.algorithms]
    adversary: Any = request.running.adversary
    table = gpupro.compare(problem.f, request.k, request.tau, adversary=adversary, **options)
    rows = [list(_HEADINGS), *map(_cells, as_shown(table).itertuples())]
    _deliver_table(request, problem, table, partial(gpupro.plots.comparison, table), rows)
    return Exit.OK


def _begin(request: PicksRequest, launch: Launch) -> tuple[Findings, Earlier]:
    """What can go wrong is refused as early as it can be, and all of it before the search."""
    with launch.ranks.together():
        given = request.earlier
        earlier = read_saved(given) if isinstance(given, str) else Earlier(given)
        inputs = [*request.inputs, *files_of(earlier.options)]
        check_outputs(request.result.files, RESULT_SUFFIXES, inputs)
        earlier.announce(request)
    job = Job.of(request, launch, earlier.options, earlier.seed)
    with launch.ranks.together():
        return Findings(request, job, locate(job.problem, request.result)), earlier


def _deliver_found(findings: Findings, search: Callable[[], Selection]) -> int:
    try:
        findings.selection = search()
    except Interrupted as stop:
        findings.selection, findings.interrupted = stop.best, True
    return deliver(findings)


def pick(job: Job, request: SelectRequest, start: list[int] | None) -> Selection:
    f, k, tau, search = job.problem.f, request.k, request.tau, request.search
    options: dict[str, Any] = {**job.keywords(), "seed": job.problem.seed}
    if request.goal is not None:
        _check_goal(f, request.goal)
        costs = job.problem.columns["costs"].series(f.labels) if request.seeks_cheapest else None
        return gpupro.fewest(f, tau, **request.goal, costs=costs, **options)
    options |= search.without(["algorithm", "subroutine"]).given()
    if search.algorithm == "auto":
        return gpupro.select(f, k, tau, start=start, **options)
    if search.subroutine not in (None, "greedy"):  # Greedy, left as it is, can share its work.
        own = search.given(["epsilon"]) | {"seed": job.problem.seed}
        options["subroutine"] = _with_options(getattr(gpupro, library_name(search.subroutine)), own)
    algorithm = getattr(gpupro, library_name(search.algorithm))
    return _with_options(algorithm, options | {"tau": tau})(f, k)


def _with_options(
    function: Callable[..., Selection], options: dict[str, Any]
) -> partial[Selection]:
    """With those of the `options` that it takes."""
    taken = options.keys() & signature(function).parameters
    return partial(function, **{name: options[name] for name in taken})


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


def _load_for_table(request: TableRequest, launch: Launch) -> tuple[Loaded, dict[str, Any]]:
    """With the keywords that `tradeoff` and `compare` share."""
    with launch.ranks.together():
        check_outputs(request.given(_TABLE_SUFFIXES), _TABLE_SUFFIXES, request.inputs)
    job = Job.of(request, launch, DataOptions(), 0)
    own = {"seed": job.problem.seed, "time_limit": request.running.time_limit}
    return job.problem, job.keywords() | own


def _deliver_table(
    request: TableRequest,
    problem: Loaded,
    table: pd.DataFrame,
    draw: Callable[..., object],
    printed: list[list[str]],
    *notes: str,
) -> None:
    f = problem.f
    if f.units.is_distance:
        notes += ("These figures are mean distances, so lower is better.",)
    if problem.options.fair_to is not None:
        figure = "mean distance" if f.units.is_distance else "share, from 0 to 1"
        notes += (f"Each figure is the worst group's {figure}.",)
    if sample_of(f) is not None:
        notes += (f"These figures are about {sample_of(f)}.",)
    try:
        if request.output:
            cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
            rows = [list(table), *(list(map(plain, row)) for row in cells)]
            write_atomically(request.output, as_csv(rows))
        if request.plot and is_spokesman():
            write_atomically(request.plot, draw_table(draw, suffix_of(request.plot)))
    finally:  # A full disk must not cost the result, nor a closed pipe the files.
        say(*laid_out(problem_rows(problem)), "", *_aligned(printed), *[""] * bool(notes), *notes)


def _aligned(rows: list[list[str]]) -> list[str]:
    """The first row has the headings. A column with nothing under its heading is left out."""
    names, *figures = (column for column in zip(*rows, strict=True) if any(column[1:]))
    padded = [[name.ljust(max(map(len, names))) for name in names]]
    padded += [[cell.rjust(max(map(len, column))) for cell in column] for column in figures]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _cells(row: Any) -> list[str]:
    case = [row.algorithm, str(row.k), str(row.tau)]
    if not row.fits:
        return [*case, "does not fit", "", "", "", "", ""]
    proved = "yes" if row.proved else "no, an estimate"
    bound = "" if pd.isna(row.upper_bound) else format_value(row.upper_bound)
    figures = format_value(row.value), format_value(row.robust_value), proved, bound
    return [*case, *figures, f"{row.seconds:.2f}", f"{row.evaluations:,}"]
