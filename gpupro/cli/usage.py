"""Mistakes that show in the flags alone, and so are refused before any file is read."""

from gpupro.cli.options import (
    ALGORITHMS,
    AlgorithmOptions,
    ConstraintOptions,
    ResultOptions,
    RunOptions,
)
from gpupro.cli.requests import AttackRequest, CompareRequest, FileRequest, Request, SelectRequest
from gpupro.cli.terminal import torchrun_rank
from gpupro.core.errors import InputError
from gpupro.core.flags import flag, refuse
from gpupro.loading.objectives import idle_options, refuse_given
from gpupro.loading.options import DataOptions, files_of, table_named

_NEEDS = {  # each of these flags needs one of the others
    "costs": ("budget",),
    "budget": ("costs",),
    "groups": ("at_least", "at_most"),
    "at_least": ("groups",),
    "at_most": ("groups",),
}
_WITH_CONSTRAINTS = ("auto", "greedy", "oblivious-greedy")


def input_files(request: FileRequest) -> list[str]:
    """FILE, and then the other files that the flags name."""
    names = [request.file, *files_of(request.data)]
    if isinstance(request, SelectRequest | CompareRequest):
        tables = map(table_named, request.constraints.item_columns.values())
        names += [table[0] for table in tables if table]
    if isinstance(request, SelectRequest | AttackRequest):
        names += request.result.coordinates or []
    return names


def check_usage(command: str, request: Request) -> None:
    if isinstance(request, FileRequest):
        _check_standard_input(request)
    elif torchrun_rank() is not None:
        raise InputError(f"{command} runs in one process: start it without torchrun")
    match request:
        case SelectRequest():
            _check_select(request)
        case AttackRequest():
            _check_attack(request)
        case CompareRequest():
            _check_compare(request)


def _check_standard_input(request: FileRequest) -> None:
    readers = input_files(request).count("-")
    if readers > 0 and torchrun_rank() is not None:
        raise InputError("ranks cannot share standard input: under torchrun, give a file")
    if readers > 1:
        raise InputError("standard input can be read only once: save the other inputs as files")


def _check_select(request: SelectRequest) -> None:
    search = request.search
    if request.start is None:  # a saved result would bring options of its own
        refuse_given(idle_options(request.data), request.data)
    _check_coordinates(request.result)
    _check_algorithm(search, request.running)
    _check_constraints(request.constraints, [search.algorithm])
    _check_start(request)
    if request.data.fair_to is not None and search.algorithm not in ("auto", "saturate"):
        refuse("fair_to", f"on --algorithm {search.algorithm}: it is for auto or saturate")
    if request.keep is not None and request.mean_distance is not None:
        raise InputError("--keep and --mean-distance both set the goal: give one of them")
    if request.goal is not None:
        _check_goal("mean_distance" if request.keep is None else "keep", request)
    elif request.k is None:
        _require_a_limit(request.constraints, ", or --keep 90% to find it")
    elif request.start is None:
        _check_tau(request.tau, request.k, request.data)
    _check_time_limit(request.running, [search.algorithm])


def _check_attack(request: AttackRequest) -> None:
    if request.items is None and request.selection is None:
        raise InputError("one of the arguments --items --selection is required")
    if request.items is not None and request.selection is not None:
        raise InputError("--items is not allowed with --selection: give the items in one way")
    if request.items is not None:  # a saved result would bring options of its own
        refuse_given(idle_options(request.data), request.data)
        _check_tau(request.tau, len(request.items), request.data)
    _check_coordinates(request.result)
    _check_time_limit(request.running, [])


def _check_compare(request: CompareRequest) -> None:
    refuse_given(idle_options(request.data), request.data)
    _check_constraints(request.constraints, request.algorithms or [])
    if request.k is None:
        _require_a_limit(request.constraints)
    else:
        _check_tau(min(request.tau), max(request.k), request.data)
    _check_time_limit(request.running, request.algorithms or [])


def _check_start(request: SelectRequest) -> None:
    if request.start is None:
        if request.keep_start:
            refuse("keep_start", "without --start")
    elif request.search.algorithm != "auto":
        refuse("start", f"on --algorithm {request.search.algorithm}: it is for auto")
    elif request.goal is not None and not request.keep_start:
        refuse("start", "on the search for the fewest items: add --keep-start to add to them")


def _check_coordinates(wanted: ResultOptions) -> None:
    if wanted.coordinates is None:
        return
    if not (wanted.plot or wanted.report or (wanted.rows or "").lower().endswith(".geojson")):
        refuse("coordinates", "without --plot, --report or --rows FILE.geojson")
    if len(wanted.coordinates) > 2:
        raise InputError("--coordinates takes one table, or two: the sites' and the targets'")


def _check_goal(name: str, request: SelectRequest) -> None:
    """`name` is the option that asks for the fewest items."""
    if request.search.algorithm != "auto":
        refuse(name, f"on --algorithm {request.search.algorithm}: it is for auto")
    if request.search.gap is not None:
        refuse("gap", f"with {flag(name)}, which stops once that much is proved to be kept")
    if request.k is not None:
        raise InputError(f"{flag(name)} finds k by itself: drop -k, or drop {flag(name)}")


def _check_algorithm(search: AlgorithmOptions, running: RunOptions) -> None:
    usable = ["algorithm", *search.settings()]
    for name in search.given():
        if name not in usable:
            users = " or ".join(algorithm for algorithm, own in ALGORITHMS.items() if name in own)
            refuse(name, f"on --algorithm {search.algorithm}: it is for {users}")
    if search.algorithm == "auto" and running.adversary == "greedy":
        reason = "on --algorithm auto, which finds its own worst case and shows the estimate too"
        refuse("adversary", reason)


def _check_constraints(constraints: ConstraintOptions, algorithms: list[str]) -> None:
    unfit = [name for name in algorithms if name not in _WITH_CONSTRAINTS]
    for name in constraints.given(_NEEDS):
        if not constraints.given(_NEEDS[name]):
            refuse(name, f"without {' or '.join(map(flag, _NEEDS[name]))}")
        if unfit:
            refuse(name, f"on the algorithm {unfit[0]}: it is for {' or '.join(_WITH_CONSTRAINTS)}")


def _require_a_limit(constraints: ConstraintOptions, other_ways: str = "") -> None:
    """Without -k, a constraint must limit the number of picks."""
    if constraints.budget is None and constraints.at_most is None:
        raise InputError(
            f"-k is required: say how many items to pick{other_ways}, or give a --budget"
        )


def _check_tau(tau: int, k: int, options: DataOptions) -> None:
    from gpupro.core.errors import removal_count  # NumPy is slow to import

    if not options.given(["protect", "hazards", "hazard_radius"]):
        removal_count(tau, k)


def _check_time_limit(running: RunOptions, algorithms: list[str]) -> None:
    is_searching = running.adversary == "optimal" or "auto" in algorithms
    if running.time_limit is not None and not is_searching:
        refuse("time_limit", "with --adversary greedy, which does not search")
