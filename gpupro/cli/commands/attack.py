"""gpupro attack"""

import math

from gpupro.algorithms.problem import Problem
from gpupro.cli import terminal
from gpupro.cli.constraints import load_problem, locate
from gpupro.cli.delivery import RESULT_SUFFIXES, deliver
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.requests import AttackRequest
from gpupro.cli.saved import Earlier
from gpupro.cli.usage import input_files
from gpupro.core.display import format_value

_SAME_VALUE = 1e-5  # relative; devices and releases may round differently


def run(request: AttackRequest, launch: Launch) -> int:
    with launch.ranks.together():
        earlier = _prepare(request)
    saved = earlier.saved
    problem = load_problem(request, launch, saved.options, earlier.seed_for(request))
    with launch.ranks.together():
        places = locate(problem, request.result)
    f, items = problem.f, problem.indices(saved.selected)
    problem.threat.of_size(request.tau).check(len(items))
    selection = Problem.of(f, len(items), None, None).selection("given", items)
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
    check_outputs(request.result.files, RESULT_SUFFIXES, [*input_files(request), *earlier.inputs])
    earlier.announce(request)
    return earlier
