"""From the command line to a request: the help, and the mistakes that show in the flags alone."""

from argparse import SUPPRESS, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, Field, fields
from typing import Any, NamedTuple, NoReturn, TypeVar

from gpupro import __version__
from gpupro.cli.options import (
    ALGORITHMS,
    AlgorithmOptions,
    AttackRequest,
    CompareRequest,
    ConstraintOptions,
    DoctorRequest,
    FileRequest,
    ReproduceRequest,
    Request,
    ResultOptions,
    RunOptions,
    SelectRequest,
    TableRequest,
    TradeoffRequest,
)
from gpupro.cli.output import Exit, printable, torchrun_rank
from gpupro.core.errors import InputError, removal_count
from gpupro.core.flags import Flags, flag, refuse
from gpupro.loading.objectives import OBJECTIVES, idle_options, refuse_given, users_of
from gpupro.loading.options import DataOptions, files_of, tables_among

F = TypeVar("F", bound=Flags)

_COMMON = "what most jobs need"
_COMMON_OPTIONS = (
    *("file", "k", "tau", "keep", "items", "selection", "harden", "algorithms", "max_premium"),
    *("costs", "budget", "objective", "weight_column", "radius", "time_limit"),
    *("report", "rows", "json"),
)
# The headings of the help, from the one that most people need to the one that fewest do.
_SECTIONS = (
    _COMMON,
    "what can go wrong",
    "constraints",
    "output",
    "weights",
    "objective",
    "reading FILE",
    "algorithm",
    "running",
)

_NEEDS = {  # Each of these flags needs one of the others.
    "costs": ("budget",),
    "budget": ("costs",),
    "groups": ("at_least", "at_most"),
    "at_least": ("groups",),
    "at_most": ("groups",),
}
_WITH_CONSTRAINTS = ("auto", "greedy", "oblivious-greedy")


class Command(NamedTuple):
    request: type[Request]
    purpose: str
    usage: str | None = None  # It follows the command's name. By default, it has every flag.
    examples: tuple[tuple[str, str], ...] = ()  # Each is a job in words, and its arguments.


COMMANDS = {
    "demo": Command(Request, "see on a small graph why robust selection beats greedy"),
    "select": Command(
        SelectRequest,
        "pick k items from a file, with a certificate",
        "FILE (-k K | --keep 90%% | --costs C --budget B) --tau TAU [options]",
        examples=(
            (
                "12 depots, of which any 2 may fail, close to where people live",
                "towns.csv -k 12 --tau 2 --weight-column population --report plan.html",
            ),
            (
                "the fewest stations that keep 90% of people within 30 km if one fails",
                "towns.csv --keep 90% --tau 1 --radius 30 --weight-column population",
            ),
            (
                "50 members of a network who reach the most others, if 7 drop out",
                "friends.txt -k 50 --tau 7 --output result.json",
            ),
            (
                "100 rows that stand for a data set, even without any 5 of them",
                "vectors.parquet -k 100 --tau 5 --rows picks.csv",
            ),
        ),
    ),
    "attack": Command(
        AttackRequest,
        "find the worst loss for items that you already have, and which to make safe",
        "FILE --tau TAU (--items A,B,C | --selection RESULT.json) [--harden N] [options]",
    ),
    "tradeoff": Command(
        TradeoffRequest,
        "show what each gain in the worst case costs with nothing lost",
        "FILE -k K --tau TAU [options]",
    ),
    "compare": Command(
        CompareRequest,
        "run several algorithms over several k and tau",
        "FILE -k K... --tau TAU... [options]",
    ),
    "reproduce": Command(ReproduceRequest, "redraw Figure 2 of Bogunovic et al. 2017"),
    "doctor": Command(DoctorRequest, "check that this machine computes the right answers"),
}


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break as soon as a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        advice = f"See '{self.prog} --help' for the usage."
        self.exit(Exit.MISTAKE, f"gpupro: error: {printable(message)}\n{advice}\n")


def parse(argv: Sequence[str] | None) -> tuple[str, Request]:
    """The command's name, and what it is asked to do."""
    args = build_parser().parse_args(argv)
    request = _from_args(COMMANDS[args.command].request, args)
    _check_usage(args.command, request)
    return args.command, request


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="gpupro",
        description="Pick k items that are still good after the worst tau of them are lost, "
        "and prove how good.",
        epilog="Start with 'gpupro demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"gpupro {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        own = commands.add_parser(
            name,
            help=command.purpose,
            usage=command.usage and f"%(prog)s {command.usage}",
            description=_description(name, command),
            formatter_class=RawDescriptionHelpFormatter,
        )
        _add_flags(own, command.request)
    return parser


def _description(name: str, command: Command) -> str:
    lines = [f"{command.purpose[0].upper()}{command.purpose[1:]}."]
    if command.examples:
        lines += ["", "examples:"]
    for job, arguments in command.examples:
        lines += [f"  # {job}", f"  gpupro {name} {arguments}"]
    return "\n".join(lines)


def _add_flags(parser: ArgumentParser, request: type[Request]) -> None:
    declared = {field.name: (field, section) for field, section in _declared(request)}
    # argparse shows no heading that has no flags.
    sections = {title: parser.add_argument_group(title) for title in _SECTIONS}
    for name in dict.fromkeys([*filter(declared.__contains__, _COMMON_OPTIONS), *declared]):
        field, section = declared[name]
        how = dict(field.metadata)
        section = how.pop("section", section)
        add = sections.get(_COMMON if name in _COMMON_OPTIONS else section, parser).add_argument
        if 0 < 2 * len(users := users_of(name)) <= len(OBJECTIVES):
            how["help"] = f"{', '.join(users)}: {how['help']}"
        if name == "file":
            add(name, **how)
        else:
            add(flag(name), default=SUPPRESS, required=field.default is MISSING, **how)
        if name == "directed":
            purpose = "edges lead both ways"
            add("--undirected", action="store_false", dest=name, default=SUPPRESS, help=purpose)


def _declared(flags: type[Flags]) -> Iterator[tuple[Field[Any], str]]:
    """Each option, also those of inner groups, with the section of the class that declares it."""
    bases = [base for base in reversed(flags.__mro__) if issubclass(base, Flags)]
    for field in fields(flags):
        if group := _group_of(field):
            yield from _declared(group)
        else:
            yield field, next(base.section for base in bases if field.name in base.names())


def _from_args(flags: type[F], args: Namespace) -> F:
    found = {}
    for field in fields(flags):
        if group := _group_of(field):
            found[field.name] = _from_args(group, args)
        elif hasattr(args, field.name):
            found[field.name] = getattr(args, field.name)
    return flags(**found)


def _group_of(field: Field[Any]) -> type[Flags] | None:
    return field.type if isinstance(field.type, type) and issubclass(field.type, Flags) else None


def input_files(request: FileRequest) -> list[str]:
    """FILE, and then the other files that the flags name."""
    names = [request.file, *files_of(request.data)]
    if isinstance(request, SelectRequest | TableRequest):
        limits = request.constraints
        names += tables_among(limits.item_columns.values())
        names += tables_among(limits.include) + tables_among(limits.exclude)
    if isinstance(request, SelectRequest | AttackRequest):
        picks = request.items if isinstance(request, AttackRequest) else request.start
        names += tables_among(picks) + (request.result.coordinates or [])
    return names


def _check_usage(command: str, request: Request) -> None:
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
            _check_table(
                request, max(request.k or [], default=None), min(request.tau), request.algorithms
            )
        case TradeoffRequest():
            _check_algorithm(AlgorithmOptions(), request.running)
            _check_table(request, request.k, request.tau, ["auto"])


def _check_standard_input(request: FileRequest) -> None:
    readers = input_files(request).count("-")
    if readers > 0 and torchrun_rank() is not None:
        raise InputError("ranks cannot share standard input: under torchrun, give a file")
    if readers > 1:
        raise InputError("standard input can be read only once: save the other inputs as files")


def _check_select(request: SelectRequest) -> None:
    search = request.search
    if request.start is None:  # A saved result would bring options of its own.
        refuse_given(idle_options(request.data), request.data)
    _check_result(request.result)
    _check_algorithm(search, request.running)
    limits = request.constraints  # With a goal, costs are of use without a budget.
    _check_constraints(
        limits.without(["costs"]) if request.seeks_cheapest else limits, [search.algorithm]
    )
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
    if request.items is not None:  # A saved result would bring options of its own.
        refuse_given(idle_options(request.data), request.data)
        if request.items != ["all"] and not tables_among(request.items):
            _check_tau(request.tau, len(request.items), request.data)
    if request.harden and (not request.tau or request.running.adversary == "greedy"):
        refuse("harden", "with --adversary greedy" if request.tau else "with --tau 0")
    _check_result(request.result)
    _check_time_limit(request.running, [])


def _check_table(
    request: TableRequest, k: int | None, tau: int, algorithms: list[str] | None
) -> None:
    refuse_given(idle_options(request.data), request.data)
    _check_constraints(request.constraints, algorithms or [])
    if k is None:
        _require_a_limit(request.constraints)
    else:
        _check_tau(tau, k, request.data)
    _check_time_limit(request.running, algorithms or [])


def _check_start(request: SelectRequest) -> None:
    if request.start is None:
        if request.keep_start:
            refuse("keep_start", "without --start")
    elif request.search.algorithm != "auto":
        refuse("start", f"on --algorithm {request.search.algorithm}: it is for auto")
    elif request.goal is not None and not request.keep_start:
        refuse("start", "on the search for the fewest items: add --keep-start to add to them")


def _check_result(wanted: ResultOptions) -> None:
    if wanted.title is not None and wanted.report is None:
        refuse("title", "without --report")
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
    for option in request.search.given(ALGORITHMS["auto"]):
        refuse(option, f"with {flag(name)}, which stops once that much is proved to be kept")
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
    if not options.given(["protect", "hazards", "hazard_radius"]):
        removal_count(tau, k)


def _check_time_limit(running: RunOptions, algorithms: list[str]) -> None:
    is_searching = running.adversary == "optimal" or "auto" in algorithms
    if running.time_limit is not None and not is_searching:
        refuse("time_limit", "with --adversary greedy, which does not search")
