"""The flags that say how FILE is read, and which objective is made from it."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction
from collections.abc import Callable

from gpupro.cli import values
from gpupro.cli.objectives import METRICS, OBJECTIVES, SETTINGS, users_of
from gpupro.cli.options import flag
from gpupro.io._catalog import FORMAT_NAMES

Add = Callable[..., object]  # a parser's or a group's add_argument


def add_data_flags(parser: ArgumentParser) -> None:
    for title, add_flags in (
        ("objective", _objective),
        ("weights", _weights),
        ("reading FILE", _reading),
    ):
        add_flags(parser.add_argument_group(title, argument_default=SUPPRESS).add_argument)


def _objective(add: Add) -> None:
    add(
        "--objective",
        type=values.one_of(OBJECTIVES),
        metavar="NAME",
        help=f"{', '.join(OBJECTIVES)} (default: domset for a graph, siting for a table "
        "with latitudes and longitudes, exemplar for other vectors)",
    )
    metrics = (f"{name}: {', '.join(e.metrics)}" for name, e in OBJECTIVES.items() if e.metrics)
    add(
        "--metric",
        choices=METRICS,
        metavar="NAME",
        help=f"{'. '.join(metrics)}. With precomputed, FILE holds the similarities or distances "
        "themselves (default: that for a sparse matrix, otherwise the first)",
    )
    for name, setting in SETTINGS.items():
        if setting.parse is None:
            _own(add, name, setting.purpose, action=BooleanOptionalAction)
        else:
            _own(add, name, setting.purpose, type=setting.parse, metavar=setting.metavar)
    _own(
        add,
        "unserved",
        "the distance that a target is charged if no pick is nearer (default: the largest)",
        type=values.distance_or_column,
        metavar="{DISTANCE,COLUMN}",
    )
    _own(add, "demand", "the points to be served (default: the sites themselves)", metavar="FILE")
    _own(add, "target_vectors", "serve these vectors instead of the items", metavar="FILE")
    _own(add, "query", "favour what is like these vectors", metavar="FILE")
    _own(add, "avoid", "discount what is like these vectors", metavar="FILE")


def _own(add: Add, name: str, purpose: str, **how: object) -> None:
    """A flag of some objectives only, whose help starts with their names."""
    add(flag(name), help=f"{', '.join(users_of(name))}: {purpose}", **how)


def _weights(add: Add) -> None:
    _own(
        add,
        "weight_column",
        "the column that says how much each target counts, or for influence, the column of each "
        "edge's own probability",
        metavar="COLUMN",
    )
    add(
        "--weights",
        metavar="FILE",
        help="how much each target counts: (label, weight) lines, or one column in their order",
    )
    _own(add, "unweighted", "all targets count the same", action="store_true")
    _own(add, "element_weights", "a table of (element, weight) lines", metavar="FILE")


def _reading(add: Add) -> None:
    add(
        "--format",
        choices=FORMAT_NAMES,
        type=str.lower,
        metavar="NAME",
        help="overrides the file's own marks and suffix: %(choices)s",
    )
    add("--directed", action="store_true", help="a line 'a b' lets a reach b, and not b reach a")
    add("--undirected", action="store_false", dest="directed", help="edges lead both ways")
    add("--reverse", action=BooleanOptionalAction, help="turn every directed edge around")
    add(
        "--columns",
        help="the two columns of a pair, or the features, as in x,y or 2-9. siting: the "
        "coordinates, or SITE,TARGET,DISTANCE",
    )
    add("--label-column", metavar="COLUMN", help="the column that names the items")
    add("--skip-columns", metavar="A,B", help="columns that are neither features nor labels")
    add("--key", help="the array, sheet or archive member, where there are several")
    add("--header", action=BooleanOptionalAction, help="whether the first row names the columns")
    add("--delimiter", metavar="MARK", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    add("--encoding", help="for text that is neither UTF-8 nor cp1252, such as shift_jis")
    add(
        "--image-size",
        type=values.positive_count,
        metavar="PIXELS",
        help="the side that photos are scaled to (default: 32)",
    )
