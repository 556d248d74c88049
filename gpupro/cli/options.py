"""Which flag has an effect on which objective or algorithm. Any other use is refused.

These flags have no default in the parser, so options hold just what the user gave.
"""

import inspect
import os
from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from gpupro._errors import InputError
from gpupro.cli.objectives import METRICS, OBJECTIVES, SETTINGS, users_of
from gpupro.cli.terminal import torchrun_rank
from gpupro.cli.values import hyphenated

Options = dict[str, Any]

ALGORITHMS = {
    "auto": ("gap",),
    "pro": ("eta", "subroutine"),
    "osu": ("bucket_size", "subroutine"),
    "oblivious-greedy": (),
    "greedy": (),
    "stochastic-greedy": ("epsilon",),
    "threshold-greedy": ("epsilon",),
    "saturate": ("alpha",),
}
SUBROUTINES = ("greedy", "stochastic-greedy", "threshold-greedy")
INPUT_FILES = ("element_weights", "weights", "demand", "target_vectors", "query", "avoid")
ITEM_COLUMNS = ("costs", "groups")
_NEEDS = {  # each of these flags needs one of the others
    "costs": ("budget",),
    "budget": ("costs",),
    "groups": ("at_least", "at_most"),
    "at_least": ("groups",),
    "at_most": ("groups",),
}
CONSTRAINT_OPTIONS = tuple(_NEEDS)
_WITH_CONSTRAINTS = ("auto", "greedy", "oblivious-greedy")
_WEIGHT_SOURCES = ("weight_column", "weights", "element_weights", "unweighted")
_ONLY_SITING = ("demand", "radius", "unserved", "unweighted")
_NEED_VECTORS = (
    *(name for name, setting in SETTINGS.items() if setting.needs_vectors),
    *("image_size", "target_vectors", "weight_column", "query", "avoid"),
)

DATA_OPTIONS = ("objective", *dict.fromkeys(n for row in OBJECTIVES.values() for n in row.flags))
ALGORITHM_OPTIONS = tuple(dict.fromkeys(name for row in ALGORITHMS.values() for name in row))
SHARDED_COMMANDS = ("select", "attack", "compare")


def flag(name: str) -> str:
    return f"--{hyphenated(name)}"


def library_name(algorithm: str) -> str:
    return "select" if algorithm == "auto" else algorithm.replace("-", "_")


def picked(options: Mapping[str, Any], names: Iterable[str]) -> Options:
    return {name: options[name] for name in names if name in options}


def keywords(function: Callable[..., Any], options: Options, names: Collection[str]) -> Options:
    """Those of `names` that `function` takes: as in `options`, or else its own defaults."""
    parameters = inspect.signature(function).parameters
    return {n: options.get(n, parameters[n].default) for n in parameters if n in names}


def table_named(text: str) -> tuple[str, str | None] | None:
    """The file and its column, if `text` is TABLE or TABLE:COLUMN rather than a column of FILE."""
    splits = [(text[:i], text[i + 1 :]) for i in range(len(text)) if text[i] == ":"]
    for name, column in [(text, None), *splits]:
        path = os.path.expanduser(name)  # noqa: PTH111  (Path fails on "~a.csv")
        if name == "-" or (os.path.exists(path) and not os.path.isdir(path)):  # noqa: PTH110, PTH112
            return name, column
    return None


def input_files(args: Namespace) -> list[str]:
    tables = map(table_named, picked(vars(args), ITEM_COLUMNS).values())
    named = [table[0] for table in tables if table]
    return [args.file, *picked(vars(args), INPUT_FILES).values(), *named]


def possible_objectives(options: Options) -> list[str]:
    """The objective that the flags ask for, or else those among which the file will decide."""
    if "objective" in options:
        return [options["objective"]]
    if options.get("metric") == "haversine" or picked(options, _ONLY_SITING):
        return ["siting"]
    # A flag such as --center says that latitudes and longitudes are meant as features.
    fits_siting = "metric" not in options and set(options) <= set(OBJECTIVES["siting"].flags)
    return ["domset", "exemplar", "siting"] if fits_siting else ["domset", "exemplar"]


def idle_data_options(options: Options) -> dict[str, str]:
    """The options that would have no effect, each with the reason."""
    candidates = possible_objectives(options)
    usable = {"objective"}.union(*(OBJECTIVES[name].flags for name in candidates))
    idle = {
        name: f"on {' or '.join(candidates)}: it is for --objective {' or '.join(users_of(name))}"
        for name in options
        if name not in usable
    }
    metric, metrics = options.get("metric"), OBJECTIVES[candidates[0]].metrics or METRICS
    if metric is not None and metric not in metrics:
        users = _users(metric, {name: entry.metrics for name, entry in OBJECTIVES.items()})
        idle["metric"] = f"as {metric} on {candidates[0]}: that is for --objective {users}"
    if (metric or metrics[0]) != "rbf":
        idle.setdefault("gamma", "without --metric rbf")
    if options.get("metric") == "precomputed":
        reason = "on a similarity matrix: if the rows are vectors, pass --metric cosine or another"
        if candidates != ["siting"]:
            idle |= dict.fromkeys(_NEED_VECTORS, reason)
    if options.get("weight_column") is not None:
        idle.setdefault("probability", "with --weight-column, which gives each edge its own")
    if candidates != ["influence"]:  # there, --weight-column is about the edges
        sources = list(picked(options, _WEIGHT_SOURCES))
        for name in sources[1:]:
            idle.setdefault(name, f"with {flag(sources[0])}: give the weights in one way")
    if "radius" in options:
        idle.setdefault("unserved", "with --radius, which only counts who is within reach")
    if options.get("directed") is False and options.get("reverse"):
        idle.setdefault("reverse", "on an undirected graph: pass --directed too")
    return picked(idle, options)


def refuse(idle: Mapping[str, str]) -> None:
    for name, reason in idle.items():
        raise InputError(f"{flag(name)} has no effect {reason}")


def check_usage(args: Namespace) -> None:
    """Refuse what is wrong whatever the file holds."""
    from gpupro._checks import removal_count  # NumPy is slow to import

    if torchrun_rank() is not None:
        if args.command not in SHARDED_COMMANDS:
            raise InputError(f"{args.command} runs in one process: start it without torchrun")
        if "-" in input_files(args):
            raise InputError("ranks cannot share standard input: under torchrun, give a file")
    if args.command not in SHARDED_COMMANDS:
        return
    if input_files(args).count("-") > 1:
        raise InputError("standard input can be read only once: save the other inputs as files")
    if getattr(args, "selection", None) is None:  # a saved result brings options of its own
        refuse(idle_data_options(picked(vars(args), DATA_OPTIONS)))
    if args.command == "select":
        _check_algorithm(args)
        _check_constraints(args)
        if args.k is not None:
            removal_count(args.tau, args.k)
    elif args.command == "compare":
        _check_constraints(args)
        if args.k is not None:
            removal_count(min(args.tau), max(args.k))
    elif args.items is not None:
        removal_count(args.tau, len(args.items))
    is_searching = args.adversary == "optimal" or "auto" in (vars(args).get("algorithms") or ())
    if args.time_limit is not None and not is_searching:
        refuse({"time_limit": "with --adversary greedy, which does not search"})


def _check_constraints(args: Namespace) -> None:
    given = picked(vars(args), CONSTRAINT_OPTIONS)
    for name, needed in _NEEDS.items():
        if name in given and not picked(given, needed):
            refuse({name: f"without {' or '.join(map(flag, needed))}"})
    if hasattr(args, "keep") and args.k is not None:
        raise InputError("--keep finds k by itself: drop -k, or drop --keep")
    if args.k is None and not picked(vars(args), ("keep", "budget", "at_most")):
        others = ", or --keep 90% to find it" * (args.command == "select")
        raise InputError(f"-k is required: say how many items to pick{others}, or give a --budget")
    algorithms = vars(args).get("algorithms") or [vars(args).get("algorithm", "auto")]
    for algorithm in (name for name in algorithms if name not in _WITH_CONSTRAINTS):
        reason = f"on the algorithm {algorithm}: it is for {' or '.join(_WITH_CONSTRAINTS)}"
        refuse(dict.fromkeys(given, reason))


def _check_algorithm(args: Namespace) -> None:
    usable = ALGORITHMS[args.algorithm] + ALGORITHMS[getattr(args, "subroutine", "greedy")]
    for name in picked(vars(args), ALGORITHM_OPTIONS):
        if name not in usable:
            refuse({name: f"on --algorithm {args.algorithm}: it is for {_users(name, ALGORITHMS)}"})
    if hasattr(args, "keep") and args.algorithm != "auto":
        refuse({"keep": f"on --algorithm {args.algorithm}: it is for auto"})
    if hasattr(args, "keep") and hasattr(args, "gap"):
        refuse({"gap": "with --keep, which stops once that much is proved to be kept"})
    if args.algorithm == "auto" and args.adversary == "greedy":
        reason = "on --algorithm auto, which finds its own worst case and shows the estimate too"
        refuse({"adversary": reason})


def _users(option: str, table: Mapping[str, Collection[str]]) -> str:
    return " or ".join(name for name, usable in table.items() if option in usable)
