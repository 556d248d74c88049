"""gpupro select"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

from gpupro._results import Selection
from gpupro.algorithms.catalog import algorithm_named, call, takes
from gpupro.algorithms.select import Interrupted
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.options import ALGORITHMS, Options, keywords, library_name
from gpupro.cli.problem import load_problem
from gpupro.cli.report import RESULT_SUFFIXES, report


def run(args: Namespace, launch: Launch) -> int:
    with launch.ranks.together():
        check_outputs(args, RESULT_SUFFIXES)
    problem = load_problem(args, launch, {}, args.seed or 0)
    algorithm, settings = _configured(args.algorithm, vars(args), problem.seed)
    limits = {name: problem.indices(getattr(args, name)) for name in ("include", "exclude")}
    options = {"algorithm": args.algorithm, **settings, "adversary": args.adversary}
    options |= {"time_limit": args.time_limit}
    options |= {name: problem.f._labels_of(items) for name, items in limits.items()}
    try:
        selection = call(
            algorithm, problem.f, args.k, tau=args.tau, time_limit=args.time_limit, **limits
        )
    except Interrupted as stop:
        return report(Findings(problem, stop.best, args.tau, options, interrupted=True), args)
    return report(Findings(problem, selection, args.tau, options), args)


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
