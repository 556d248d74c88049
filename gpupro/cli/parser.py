"""The commands, and their help."""

from argparse import SUPPRESS, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, Field, fields
from typing import Any, NamedTuple, NoReturn, TypeVar

from gpupro import __version__
from gpupro.cli.requests import (
    AttackRequest,
    CompareRequest,
    ReproduceRequest,
    Request,
    SelectRequest,
)
from gpupro.cli.terminal import Exit, printable
from gpupro.core.flags import Flags, flag
from gpupro.loading.objectives import OBJECTIVES, users_of

F = TypeVar("F", bound=Flags)

_COMMON = "what most jobs need"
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


class Command(NamedTuple):
    request: type[Request]
    purpose: str
    usage: str | None = None  # after the command's name; by default, every flag
    examples: tuple[tuple[str, str], ...] = ()  # each is a job in words, and its arguments
    common: tuple[str, ...] = ()  # the options that most jobs need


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
        common=(
            "file",
            "k",
            "tau",
            "keep",
            "costs",
            "budget",
            "objective",
            "weight_column",
            "radius",
            "time_limit",
            "report",
            "rows",
            "json",
        ),
    ),
    "attack": Command(
        AttackRequest,
        "find the worst loss for items that you already have",
        "FILE --tau TAU (--items A,B,C | --selection RESULT.json) [options]",
        common=("file", "tau", "items", "selection"),
    ),
    "compare": Command(
        CompareRequest,
        "run several algorithms over several k and tau",
        "FILE -k K... --tau TAU... [options]",
        common=("file", "k", "tau", "algorithms"),
    ),
    "reproduce": Command(ReproduceRequest, "redraw Figure 2 of Bogunovic et al. 2017"),
    "doctor": Command(Request, "check that this machine computes the right answers"),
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
    return args.command, _from_args(COMMANDS[args.command].request, args)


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
        _add_flags(own, command)
    return parser


def _description(name: str, command: Command) -> str:
    lines = [f"{command.purpose[0].upper()}{command.purpose[1:]}."]
    if command.examples:
        lines += ["", "examples:"]
    for job, arguments in command.examples:
        lines += [f"  # {job}", f"  gpupro {name} {arguments}"]
    return "\n".join(lines)


def _add_flags(parser: ArgumentParser, command: Command) -> None:
    declared = {field.name: (field, section) for field, section in _declared(command.request)}
    # argparse shows no heading that has no flags.
    sections = {title: parser.add_argument_group(title) for title in _SECTIONS}
    for name in dict.fromkeys([*command.common, *declared]):
        field, section = declared[name]
        how = dict(field.metadata)
        section = how.pop("section", section)
        add = sections.get(_COMMON if name in command.common else section, parser).add_argument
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
