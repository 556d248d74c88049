"""gpupro select"""

from gpupro.cli.algorithms import pick
from gpupro.cli.constraints import load_constrained, locate
from gpupro.cli.delivery import RESULT_SUFFIXES, deliver
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.requests import SelectRequest
from gpupro.cli.saved import Earlier
from gpupro.cli.usage import input_files
from gpupro.solver.select import Interrupted


def run(request: SelectRequest, launch: Launch) -> int:
    with launch.ranks.together():
        earlier = Earlier.of(request.start)
        inputs = [*input_files(request), *earlier.inputs]
        check_outputs(request.result.files, RESULT_SUFFIXES, inputs)
    earlier.announce(request)
    seed = earlier.seed_for(request)
    problem, limits = load_constrained(request, launch, earlier.saved.options, seed)
    with launch.ranks.together():
        places = locate(problem, request.result)
        start = None if request.start is None else earlier.still_in(problem)
    if request.keep_start:
        staying = [item for item in start or () if item not in limits["exclude"]]
        limits["include"] = list(dict.fromkeys([*staying, *limits["include"]]))
    try:
        selection, is_interrupted = pick(problem, request, limits, start), False
    except Interrupted as stop:
        selection, is_interrupted = stop.best, True
    return deliver(
        Findings(request, problem, selection, limits, places, start, interrupted=is_interrupted)
    )
