"""gpupro select"""

from gpupro.algorithms.select import Interrupted
from gpupro.cli.algorithms import pick
from gpupro.cli.constraints import load_constrained
from gpupro.cli.delivery import RESULT_SUFFIXES, deliver
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.locations import locate
from gpupro.cli.requests import SelectRequest
from gpupro.cli.usage import input_files


def run(request: SelectRequest, launch: Launch) -> int:
    with launch.ranks.together():
        check_outputs(request.result.files, RESULT_SUFFIXES, input_files(request))
    problem, limits = load_constrained(request, launch, needs_rows=request.result.rows is not None)
    with launch.ranks.together():
        places = locate(problem, request.result)
    try:
        findings = Findings(request, problem, pick(problem, request, limits), limits, places)
    except Interrupted as stop:
        findings = Findings(request, problem, stop.best, limits, places, interrupted=True)
    return deliver(findings)
