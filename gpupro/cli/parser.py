"""From the command line to a request: the help, and the mistakes that show in the flags alone."""

from argparse import SUPPRESS, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, Field, fields
from functools import cache
from typing import Any, NamedTuple, NoReturn, TypeVar

from gpupro import __version__
from gpupro.cli.options import (
    ALGORITHMS,
    AttackRequest,
    CompareRequest,
    DoctorRequest,
    FileRequest,
    PicksRequest,
    ReproduceRequest,
    Request,
    ResultOptions,
    SelectRequest,
    TradeoffRequest,
)
from gpupro.cli.output import Exit, printable, torchrun_rank
from gpupro.core.errors import InputError, removal_count
from gpupro.core.flags import Flags, flag, refuse
from gpupro.loading.objectives import OBJECTIVES, idle_options, refuse_given, users_of
from gpupro.loading.options import tables_among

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


@cache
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


def _check_usage(command: str, request: Request) -> None:
    if not isinstance(request, FileRequest):
        if torchrun_rank() is not None:
            raise InputError(f"{command} runs in one process: start it without torchrun")
        return
    readers = request.inputs.count("-")
    if readers > 0 and torchrun_rank() is not None:
        raise InputError("ranks cannot share standard input: under torchrun, give a file")
    if readers > 1:
        raise InputError("standard input can be read only once: save the other inputs as files")
    # A saved result would bring options of its own.
    if not (isinstance(request, PicksRequest) and isinstance(request.earlier, str)):
        refuse_given(idle_options(request.data), request.data)
    if isinstance(request, PicksRequest):
        _check_result(request.result)
    match request:
        case SelectRequest():
            _check_select(request)
        case AttackRequest():
            _check_attack(request)
        case CompareRequest():
            _check_search(request, request.algorithms or [])
            _check_size(request, max(request.k or [], default=None), min(request.tau))
        case TradeoffRequest():
            _check_search(request, ["auto"])
            _check_size(request, request.k, request.tau)


def _check_select(request: SelectRequest) -> None:
    algorithm, usable = request.search.algorithm, ["algorithm", *request.search.settings()]

    def refuse_for(name: str, *users: str) -> None:
        if algorithm not in users:
            refuse(name, f"on --algorithm {algorithm}: it is for {' or '.join(users)}")

    for name in request.search.without(usable).given():
        refuse_for(name, *(user for user, own in ALGORITHMS.items() if name in own))
    for name in request.given(["start", "keep", "mean_distance"]):
        refuse_for(name, "auto")
    for name in request.data.given(["fair_to"]):
        refuse_for(name, "auto", "saturate")
    _check_search(request, [algorithm])
    if request.keep_start and request.start is None:
        refuse("keep_start", "without --start")
    if request.goal is not None:
        _check_goal(request)
    elif request.k is None or not isinstance(request.earlier, str):
        _check_size(request, request.k, request.tau, ", or --keep 90% to find it")


def _check_goal(request: SelectRequest) -> None:
    goal, *others = map(flag, request.given(["keep", "mean_distance"]))
    if others:
        raise InputError("--keep and --mean-distance both set the goal: give one of them")
    for name in request.search.given(ALGORITHMS["auto"]):
        refuse(name, f"with {goal}, which stops once that much is proved to be kept")
    if request.start is not None and not request.keep_start:
        refuse("start", "on the search for the fewest items: add --keep-start to add to them")
    if request.k is not None:
        raise InputError(f"{goal} finds k by itself: drop -k, or drop {goal}")


def _check_attack(request: AttackRequest) -> None:
    items = request.items
    if items is None and request.selection is None:
        raise InputError("one of the arguments --items --selection is required")
    if items is not None and request.selection is not None:
        raise InputError("--items is not allowed with --selection: give the items in one way")
    if items not in (None, ["all"]) and not tables_among(items):
        _check_size(request, len(request.earlier), request.tau)
    if request.harden and (not request.tau or request.running.adversary == "greedy"):
        refuse("harden", "with --adversary greedy" if request.tau else "with --tau 0")
    _check_search(request, [])


def _check_result(wanted: ResultOptions) -> None:
    if wanted.title is not None and wanted.report is None:
        refuse("title", "without --report")
    if wanted.coordinates is None:
        return
    if not (wanted.plot or wanted.report or (wanted.rows or "").lower().endswith(".geojson")):
        refuse("coordinates", "without --plot, --report or --rows FILE.geojson")
    if len(wanted.coordinates) > 2:
        raise InputError("--coordinates takes one table, or two: the sites' and the targets'")


def _check_search(request: FileRequest, algorithms: list[str]) -> None:
    """The constraints and the options of running, against the algorithms that are to run."""
    limits, running = request.constraints, request.running
    if isinstance(request, SelectRequest) and request.seeks_cheapest:
        limits = limits.without(["costs"])
    for name in limits.given(_NEEDS):
        if not limits.given(_NEEDS[name]):
            refuse(name, f"without {' or '.join(map(flag, _NEEDS[name]))}")
        for unfit in (algorithm for algorithm in algorithms if algorithm not in _WITH_CONSTRAINTS):
            refuse(name, f"on the algorithm {unfit}: it is for {' or '.join(_WITH_CONSTRAINTS)}")
    if running.adversary != "greedy":
        return
    if "auto" in algorithms and not isinstance(request, CompareRequest):
        refuse("adversary", "on --algorithm auto, which finds its own worst case")
    if "auto" not in algorithms and running.time_limit is not None:
        refuse("time_limit", "with --adversary greedy, which does not search")


def _check_size(request: FileRequest, k: int | None, tau: int, other_ways: str = "") -> None:
    """Without -k, a constraint must limit the number of picks."""
    if k is None and not request.constraints.given(["budget", "at_most"]):
        raise InputError(
            f"-k is required: say how many items to pick{other_ways}, or give a --budget"
        )
    if k is not None and not request.data.given(["protect", "hazards", "hazard_radius"]):
        removal_count(tau, k)
