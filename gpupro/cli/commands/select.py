"""gpupro select"""

from gpupro.algorithms.select import Interrupted
from gpupro.cli.algorithms import pick
from gpupro.cli.constraints import load_constrained
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.report import RESULT_SUFFIXES, report
from gpupro.cli.requests import SelectRequest
from gpupro.cli.usage import input_files


def run(request: SelectRequest, launch: Launch) -> int:
    with launch.ranks.together():
        check_outputs(request.result.files, RESULT_SUFFIXES, input_files(request))
    problem, limits = load_constrained(request, launch, needs_rows=request.result.rows is not None)
    try:
        findings = Findings(request, problem, pick(problem, request, limits), limits)
    except Interrupted as stop:
        findings = Findings(request, problem, stop.best, limits, interrupted=True)
    return report(findings)
