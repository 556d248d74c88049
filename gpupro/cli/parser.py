"""The commands, and their help."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from gpupro import __version__
from gpupro.cli.flags import add_flags
from gpupro.cli.requests import (
    AttackRequest,
    CompareRequest,
    ReproduceRequest,
    Request,
    SelectRequest,
)
from gpupro.cli.terminal import Exit, printable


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
    return args.command, COMMANDS[args.command].request.from_args(args)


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
        add_flags(own, command.request, command.common)
    return parser


def _description(name: str, command: Command) -> str:
    lines = [f"{command.purpose[0].upper()}{command.purpose[1:]}."]
    if command.examples:
        lines += ["", "examples:"]
    for job, arguments in command.examples:
        lines += [f"  # {job}", f"  gpupro {name} {arguments}"]
    return "\n".join(lines)
