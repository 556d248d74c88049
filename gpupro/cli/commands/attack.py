"""gpupro attack"""

import math

import numpy as np

from gpupro._checks import removal_count
from gpupro._display import format_value
from gpupro._results import Selection
from gpupro.cli import terminal
from gpupro.cli.delivery import RESULT_SUFFIXES, deliver
from gpupro.cli.earlier import Earlier
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.locations import locate
from gpupro.cli.problem import load_problem
from gpupro.cli.requests import AttackRequest
from gpupro.cli.usage import input_files
from gpupro.objectives.facts import labels_of, sample_of, travel_of

_SAME_VALUE = 1e-5  # relative; devices and releases may round differently


def run(request: AttackRequest, launch: Launch) -> int:
    with launch.ranks.together():
        earlier = _prepare(request)
    saved = earlier.saved
    problem = load_problem(
        request,
        launch,
        inherited=saved.options,
        seed=earlier.seed_for(request),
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


def _prepare(request: AttackRequest) -> Earlier:
    """All that can go wrong before FILE is read."""
    if request.selection is None:
        earlier = Earlier.typed(request.items)
    else:
        earlier = Earlier.read(request.selection)
    removal_count(request.tau, len(earlier.saved.selected))
    check_outputs(request.result.files, RESULT_SUFFIXES, [*input_files(request), *earlier.inputs])
    earlier.announce(request)
    return earlier
