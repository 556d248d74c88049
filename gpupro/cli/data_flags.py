"""The flags that say how FILE is read, and which objective is made from it."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction
from collections.abc import Callable

from gpupro.cli import values
from gpupro.cli.options import METRICS, OBJECTIVES
from gpupro.io._catalog import FORMAT_NAMES

Add = Callable[..., object]  # a parser's or a group's add_argument


def add_data_flags(parser: ArgumentParser) -> None:
    for title, add_flags in (
        ("objective", _objective),
        ("siting", _siting),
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
        "--target-vectors",
        metavar="FILE",
        help="exemplar, facility-location: serve these vectors instead of the items",
    )
    add(
        "--metric",
        choices=METRICS,
        help="facility-location: precomputed if FILE is a similarity matrix "
        "(default: that for a sparse matrix, otherwise cosine). siting: haversine for latitudes "
        "and longitudes, euclidean, or precomputed if FILE is a matrix of distances",
    )
    add("--gamma", type=values.non_negative, help="--metric rbf: exp(-gamma |s - v|^2)")
    add(
        "--neighbors",
        type=values.positive_count,
        metavar="N",
        help="facility-location: only its N most similar items serve a target",
    )
    add("--query", metavar="FILE", help="facility-location: favour what is like these vectors")
    add("--avoid", metavar="FILE", help="facility-location: discount what is like these vectors")
    add(
        "--probability",
        type=values.probability,
        metavar="{P,weighted_cascade}",
        help="influence: an edge's chance to pass the cascade on (default: 0.01)",
    )
    add(
        "--samples",
        type=values.positive_count,
        metavar="N",
        help="influence: draw N cascades at random (default: a stratified sample for the graph)",
    )


def _siting(add: Add) -> None:
    add("--demand", metavar="FILE", help="the points to be served (default: the sites themselves)")
    add(
        "--radius",
        type=values.non_negative,
        metavar="DISTANCE",
        help="count the demand within this distance of a pick, which is in km for latitudes and "
        "longitudes (default: lower the mean distance instead)",
    )
    add(
        "--unserved",
        type=values.distance_or_column,
        metavar="{DISTANCE,COLUMN}",
        help="the distance that a target is charged if no pick is nearer (default: the largest)",
    )


def _weights(add: Add) -> None:
    add(
        "--weight-column",
        metavar="COLUMN",
        help="siting, exemplar, facility-location: the column that says how much each target "
        "counts. influence: each edge's own probability",
    )
    add(
        "--weights",
        metavar="FILE",
        help="how much each target counts: (label, weight) lines, or one column in their order",
    )
    add("--unweighted", action="store_true", help="siting: all targets count the same")
    add("--element-weights", metavar="FILE", help="coverage: a table of (element, weight) lines")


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
