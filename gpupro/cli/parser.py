"""The commands and their flags."""

from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from functools import partial
from itertools import chain
from typing import Any, NoReturn

from gpupro import __version__
from gpupro.cli import values
from gpupro.cli.data_flags import Add, add_data_flags
from gpupro.cli.options import ALGORITHMS, SUBROUTINES
from gpupro.cli.terminal import Exit, printable


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break as soon as a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        advice = f"See '{self.prog} --help' for the usage."
        self.exit(Exit.MISTAKE, f"gpupro: error: {printable(message)}\n{advice}\n")


class _Flatten(Action):
    """Gathers `1,2 3` into one list, without repeats."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, lists: Any, flag: str | None = None
    ) -> None:
        earlier = getattr(args, self.dest) or []
        setattr(args, self.dest, list(dict.fromkeys(chain(earlier, *lists))))


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="gpupro",
        description="Pick k items that are still good after the worst tau of them are lost, "
        "and prove how good.",
        epilog="Start with 'gpupro demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"gpupro {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose, add_flags in (
        ("demo", "see on a small graph why robust selection beats greedy", _demo),
        ("select", "pick k items from a file, with a certificate", _select),
        ("attack", "find the worst loss for items that you already have", _attack),
        ("compare", "run several algorithms over several k and tau", _compare),
        ("reproduce", "redraw Figure 2 of Bogunovic et al. 2017", _reproduce),
        ("doctor", "check that this machine computes the right answers", _doctor),
    ):
        description = f"{purpose[0].upper()}{purpose[1:]}."
        add_flags(commands.add_parser(name, help=purpose, description=description))
    return parser


def _demo(parser: ArgumentParser) -> None:
    _device(parser.add_argument)


def _select(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE (-k K | --keep 90%% | --costs C --budget B) --tau TAU [options]"
    add = parser.add_argument
    add("-k", type=values.count, help="how many items to pick; under constraints, the most")
    add(
        "--keep",
        type=values.share_or_value,
        default=SUPPRESS,
        metavar="{PERCENT,VALUE}",
        help="in place of -k: pick the fewest items that keep this share, such as 90%%, of what "
        "all are worth, or this value",
    )
    add("--tau", type=values.count, required=True, help="how many of them may be lost")
    _constraints(parser)
    _algorithm(parser.add_argument_group("algorithm", argument_default=SUPPRESS).add_argument)
    _problem(parser)
    _result(parser.add_argument_group("output").add_argument)


def _attack(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --tau TAU (--items A,B,C | --selection RESULT.json) [options]"
    parser.add_argument("--tau", type=values.count, required=True, help="how many may be lost")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    _labels(add, "--items", 'the items, by label; quote as in CSV: a,"Doe, Jane",007')
    add("--selection", metavar="RESULT.json", help="a saved result, whose options are reused")
    _problem(parser)
    _result(parser.add_argument_group("output").add_argument)


def _compare(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE -k K... --tau TAU... [options]"
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": _Flatten}
    add("-k", type=values.counts, **several, help="sizes, as in: 50 100")
    add("--tau", type=values.counts, **several, required=True, help="losses, as in: 1-8")
    add(
        "--algorithms",
        type=values.several_of(ALGORITHMS),
        **several,
        metavar="NAME",
        help=f"any of {', '.join(ALGORITHMS)} (default: greedy, osu, pro, oblivious-greedy)",
    )
    _constraints(parser)
    _problem(parser)
    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="FILE.csv", help="also write the table")
    add("--plot", metavar="FILE", help="draw the table, as .png, .svg or .pdf")
    _quiet(add)


def _reproduce(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", required=True, help="the folder for figure2.png and figure2.csv")
    add("--certify", action="store_true", help="add select and the upper bound to each panel")
    add(
        "--panels",
        type=values.several_of(tuple("abcdefghi")),
        nargs="+",
        action=_Flatten,
        metavar="LETTER",
        help="some of the panels a to i (default: all)",
    )
    _device(add)
    _quiet(add)


def _doctor(parser: ArgumentParser) -> None:
    _device(parser.add_argument)


def _problem(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a file, a folder of photos, or - for stdin")
    add_data_flags(parser)
    add = parser.add_argument_group("running").add_argument
    add(
        "--adversary",
        choices=("optimal", "greedy"),
        default="optimal",
        help="optimal (default) tries to prove the worst case; greedy only estimates it",
    )
    add(
        "--time-limit",
        type=values.non_negative,
        metavar="SECONDS",
        help="search this long (default: a fixed amount of work, so that runs repeat exactly)",
    )
    add("--seed", type=values.count, help="for whatever is sampled (default: 0)")
    _device(add)
    add(
        "--memory",
        type=values.memory,
        metavar="SIZE",
        help="for the objective, such as 2GB (default: half of what the device has free)",
    )


def _algorithm(add: Add) -> None:
    add(
        "--algorithm",
        type=values.one_of(ALGORITHMS),
        default="auto",
        metavar="NAME",
        help=f"{', '.join(ALGORITHMS)} (default: auto, which improves on the best of the others)",
    )
    add(
        "--gap",
        type=values.share,
        metavar="SHARE",
        help="auto: stop once the certified ratio is within this share of 1, such as 0.02",
    )
    add("--eta", type=values.positive_count, help="pro: a factor on bucket sizes (default: 1)")
    add(
        "--bucket-size",
        type=values.positive_count,
        metavar="N",
        help="osu: items in each bucket (default: tau)",
    )
    add(
        "--subroutine",
        type=values.one_of(SUBROUTINES),
        metavar="NAME",
        help=f"pro, osu: what fills a bucket: {', '.join(SUBROUTINES)} (default: greedy)",
    )
    add(
        "--epsilon",
        type=values.fraction,
        help="stochastic-greedy (default: 0.01), threshold-greedy (0.1): higher is faster",
    )
    add("--alpha", type=values.factor, help="saturate: pick up to alpha * k items (default: 1)")


def _constraints(parser: ArgumentParser) -> None:
    add: Add = parser.add_argument_group("constraints").add_argument
    _labels(add, "--include", 'items that must be picked; quote as in CSV: a,"Doe, Jane",007')
    _labels(add, "--exclude", "items that must not be picked")
    add = partial(add, default=SUPPRESS)
    column, limit = "{COLUMN,TABLE[:COLUMN]}", "{N,A=N,B=N}"
    source = "a column of FILE, or a table with the labels in its first column"
    add("--costs", metavar=column, help=f"each item's cost: {source}")
    add("--budget", type=values.non_negative, metavar="AMOUNT", help="the most to spend")
    add("--groups", metavar=column, help=f"each item's group: {source}")
    add("--at-least", type=values.limits, metavar=limit, help="the fewest picks from each group")
    add("--at-most", type=values.limits, metavar=limit, help="the most picks from each group")


def _result(add: Add) -> None:
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add(
        "--output",
        metavar="FILE",
        help="also write the result, as .json or .csv. The CSV's column 'removed' marks the picks "
        "whose loss would hurt most: they are to be kept like the others",
    )
    add(
        "--rows",
        metavar="FILE",
        help="write the picked rows with their own columns and what each serves, what its loss "
        "costs and its backup, as .csv, .xlsx or .parquet",
    )
    add(
        "--plot",
        metavar="FILE",
        help="draw what each loss leaves, and a map, graph or photos, as .png, .svg or .pdf",
    )
    _quiet(add)


def _labels(add: Add, name: str, purpose: str) -> None:
    add(name, type=values.labels, action="extend", metavar="A,B,C", help=purpose)


def _device(add: Add) -> None:
    add("--device", help="cpu, cuda or cuda:N (default: cuda if there is one)")


def _quiet(add: Add) -> None:
    add("--quiet", action="store_true", help="show no progress bars")
