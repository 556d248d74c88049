"""gpupro attack"""

import math

import numpy as np

from gpupro._checks import removal_count
from gpupro._display import format_value
from gpupro._results import Selection
from gpupro.cli import terminal
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.delivery import RESULT_SUFFIXES, deliver
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.locations import locate
from gpupro.cli.problem import load_problem
from gpupro.cli.requests import AttackRequest
from gpupro.cli.saved import Saved, read_saved
from gpupro.cli.summary import as_flags
from gpupro.cli.usage import files_of, input_files
from gpupro.objectives.facts import labels_of, sample_of, travel_of

_SAME_VALUE = 1e-5  # relative; devices and releases may round differently


def run(request: AttackRequest, launch: Launch) -> int:
    with launch.ranks.together():
        saved = _prepare(request)
    problem = load_problem(
        request,
        launch,
        inherited=saved.options,
        seed=saved.seed if request.running.seed is None else request.running.seed,
        columns={},
        needs_rows=request.result.rows is not None,
    )
    with launch.ranks.together():
        places = locate(problem, request.result)
    f, items = problem.f, problem.indices(saved.selected)
    travel = travel_of(f)
    selection = Selection(
        items,
        labels_of(f, items),
        float(f(items)),
        algorithm="given",
        sample=sample_of(f),
        reach=None if travel is None else travel.reach(np.array(items, np.int64)),
        _units=f.units,
    )
    if saved.value is not None and not math.isclose(
        saved.value, selection.value, rel_tol=_SAME_VALUE
    ):
        terminal.note(
            f"note: these items were worth {format_value(saved.value)} when saved and are worth "
            f"{format_value(selection.value)} now, so the data or the options differ"
        )
    return deliver(Findings(request, problem, selection, places=places))


def _prepare(request: AttackRequest) -> Saved:
    """All that can go wrong before FILE is read."""
    inputs = input_files(request)
    if request.selection is None:
        saved = Saved([*(request.items or ())], DataOptions(), 0, None)
    else:
        saved = read_saved(request.selection)
        inputs += [request.selection, *files_of(saved.options)]
    removal_count(request.tau, len(saved.selected))
    check_outputs(request.result.files, RESULT_SUFFIXES, inputs)
    if saved.options.given():
        stored = saved.options.given() | {"seed": saved.seed}
        given = request.data.given() | request.running.given(["seed"])
        changed = [name for name, value in given.items() if value != stored.get(name)]
        overrides = f"; your flags override {', '.join(changed)}" if changed else ""
        terminal.note(f"note: reusing {as_flags(stored)} from {request.selection}{overrides}")
    return saved
