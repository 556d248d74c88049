"""gpupro select"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

from gpupro._errors import InputError
from gpupro._results import Selection
from gpupro.algorithms.catalog import algorithm_named, call, takes
from gpupro.algorithms.fewest import fewest
from gpupro.algorithms.select import Interrupted
from gpupro.cli.constraints import load_constrained
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.options import (
    ALGORITHMS,
    CONSTRAINT_OPTIONS,
    Options,
    keywords,
    library_name,
    picked,
)
from gpupro.cli.report import RESULT_SUFFIXES, report
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import labels_of, value_of_all


def run(args: Namespace, launch: Launch) -> int:
    with launch.ranks.together():
        check_outputs(args, RESULT_SUFFIXES)
    problem, limits = load_constrained(args, launch)
    options = picked(vars(args), ("algorithm", "keep", "adversary", "time_limit"))
    options |= {name: labels_of(problem.f, limits[name]) for name in ("include", "exclude")}
    if constraints := picked(vars(args), CONSTRAINT_OPTIONS):
        options |= constraints | {"k": args.k}
    arguments = limits | {"tau": args.tau, "time_limit": args.time_limit}
    findings = partial(Findings, problem, tau=args.tau, limits=limits)
    if "keep" in options:
        _check_keep(problem.f, args.keep)
        selection = fewest(problem.f, **args.keep, seed=problem.seed, **arguments)
        return report(findings(selection, options=options), args)
    algorithm, settings = _configured(args.algorithm, vars(args), problem.seed)
    options = {"algorithm": args.algorithm, **settings} | options
    try:
        selection = call(algorithm, problem.f, args.k, **arguments)
    except Interrupted as stop:
        return report(findings(stop.best, options=options, interrupted=True), args)
    return report(findings(selection, options=options), args)


def _check_keep(f: Objective, keep: dict[str, float]) -> None:
    """Refuse a plain number that is likely meant as something else."""
    if "value" not in keep:
        return
    if f.units.is_distance:
        raise InputError("--keep takes no distance: give --radius with it, and such as --keep 90%")
    if keep["value"] <= 1 < value_of_all(f):
        raise InputError(
            f"--keep {keep['value']:g} would be a value: for a share, "
            f"write --keep {100 * keep['value']:g}%"
        )


def _configured(name: str, flags: Options, seed: int) -> tuple[Callable[..., Selection], Options]:
    """The algorithm with its own options bound, and those options with the defaults spelled out."""
    algorithm = algorithm_named(library_name(name))
    settings = keywords(algorithm, flags, ALGORITHMS[name])
    bound = settings | ({"seed": seed} if takes(algorithm, "seed") else {})
    if "subroutine" in settings:
        settings["subroutine"] = flags.get("subroutine", "greedy")
        bound["subroutine"], inner = _configured(settings["subroutine"], flags, seed)
        settings |= inner
    # The bucketed algorithms recognize plain greedy, and share its work between buckets.
    return partial(algorithm, **bound) if bound else algorithm, settings
