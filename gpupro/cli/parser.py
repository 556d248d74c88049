"""The commands and their flags."""

from argparse import SUPPRESS, Action, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from itertools import chain
from typing import Any, NoReturn

from gpupro import __version__
from gpupro.cli import values
from gpupro.cli.options import ALGORITHMS, METRICS, OBJECTIVES, SUBROUTINES
from gpupro.cli.terminal import Exit, printable

Add = Callable[..., object]  # a parser's or a group's add_argument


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
    parser.usage = "%(prog)s FILE -k K --tau TAU [options]"
    add = parser.add_argument
    add("-k", type=values.count, required=True, help="how many items to pick")
    add("--tau", type=values.count, required=True, help="how many of them may be lost")
    _constraints(add)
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
    add("-k", type=values.counts, **several, required=True, help="sizes, as in: 50 100")
    add("--tau", type=values.counts, **several, required=True, help="losses, as in: 1-8")
    add(
        "--algorithms",
        type=values.several_of(ALGORITHMS),
        **several,
        metavar="NAME",
        help=f"any of {', '.join(ALGORITHMS)} (default: greedy, osu, pro, oblivious-greedy)",
    )
    _constraints(add)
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
    _objective(parser.add_argument_group("objective", argument_default=SUPPRESS).add_argument)
    _reading(parser.add_argument_group("reading FILE", argument_default=SUPPRESS).add_argument)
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


def _objective(add: Add) -> None:
    add(
        "--objective",
        type=values.one_of(OBJECTIVES),
        metavar="NAME",
        help=f"{', '.join(OBJECTIVES)} (default: domset for a graph, exemplar for vectors)",
    )
    add(
        "--center",
        type=values.center,
        metavar="{rows,columns,none}",
        help="exemplar: shift each row or each column to zero mean",
    )
    add("--normalize", action=BooleanOptionalAction, help="exemplar: scale rows to unit length")
    add(
        "--targets",
        type=values.targets,
        metavar="{N,all}",
        help="exemplar, facility-location: serve a sample of N items",
    )
    add(
        "--metric",
        choices=METRICS,
        help="facility-location: precomputed if FILE is a similarity matrix "
        "(default: that for a sparse matrix, otherwise cosine)",
    )
    add("--gamma", type=values.non_negative, help="--metric rbf: exp(-gamma |s - v|^2)")
    add(
        "--neighbors",
        type=values.positive_count,
        metavar="N",
        help="facility-location: only its N most similar items serve a target",
    )
    add("--element-weights", metavar="FILE", help="coverage: a table of (element, weight) lines")
    add(
        "--probability",
        type=values.probability,
        metavar="{P,weighted_cascade}",
        help="influence: an edge's chance to pass the cascade on (default: 0.01)",
    )
    add("--weight-column", metavar="COLUMN", help="influence: each edge's own probability")
    add(
        "--samples",
        type=values.positive_count,
        metavar="N",
        help="influence: cascades to sample (default: 100000)",
    )


def _reading(add: Add) -> None:
    add("--directed", action="store_true", help="a line 'a b' lets a reach b, and not b reach a")
    add("--undirected", action="store_false", dest="directed", help="edges lead both ways")
    add("--reverse", action=BooleanOptionalAction, help="turn every directed edge around")
    add("--columns", help="the two columns of a pair, or the features, as in x,y or 2-9")
    add("--label-column", metavar="COLUMN", help="the column that names the items")
    add("--key", help="the array, sheet or archive member, where there are several")
    add("--header", action=BooleanOptionalAction, help="whether the first row names the columns")
    add("--delimiter", metavar="MARK", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    add("--encoding", help="for text that is not UTF-8, such as cp1252")
    add(
        "--image-size",
        type=values.positive_count,
        metavar="PIXELS",
        help="the side that photos are scaled to (default: 32)",
    )


def _algorithm(add: Add) -> None:
    add(
        "--algorithm",
        type=values.one_of(ALGORITHMS),
        default="auto",
        metavar="NAME",
        help=f"{', '.join(ALGORITHMS)} (default: auto, which improves on the best of the others)",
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


def _constraints(add: Add) -> None:
    _labels(add, "--include", 'items that must be picked; quote as in CSV: a,"Doe, Jane",007')
    _labels(add, "--exclude", "items that must not be picked")


def _result(add: Add) -> None:
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add("--output", metavar="FILE", help="also write the result, as .json or .csv")
    add("--plot", metavar="FILE", help="draw what each loss leaves, as .png, .svg or .pdf")
    _quiet(add)


def _labels(add: Add, name: str, purpose: str) -> None:
    add(name, type=values.labels, action="extend", metavar="A,B,C", help=purpose)


def _device(add: Add) -> None:
    add("--device", help="cpu, cuda or cuda:N (default: cuda if there is one)")


def _quiet(add: Add) -> None:
    add("--quiet", action="store_true", help="show no progress bars")
