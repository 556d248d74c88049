"""The flags that say how FILE is read, and which objective is made from it.

A new one also needs its name among the flags of some objective, in `objectives.py`.
"""

from argparse import SUPPRESS, BooleanOptionalAction
from dataclasses import dataclass
from typing import Annotated

from gpupro.cli import values
from gpupro.cli.flags import Add, Flag, Options
from gpupro.cli.objectives import METRICS, OBJECTIVES, users_of
from gpupro.io._catalog import FORMAT_NAMES

_METRICS_BY_OBJECTIVE = ". ".join(
    f"{name}: {', '.join(entry.metrics)}" for name, entry in OBJECTIVES.items() if entry.metrics
)


class _Own(Flag):
    """A flag of some objectives only, whose help starts with their names."""

    def help(self, name: str) -> str:
        return f"{', '.join(users_of(name))}: {self.purpose}"


class _Directed(Flag):
    """A switch whose opposite is --undirected."""

    def declare(self, add: Add, name: str, *, is_required: bool) -> None:
        super().declare(add, name, is_required=is_required)
        purpose = "edges lead both ways"
        add("--undirected", action="store_false", dest=name, default=SUPPRESS, help=purpose)


@dataclass(frozen=True, kw_only=True)
class _ObjectiveOptions(Options):
    section = "objective"

    objective: Annotated[
        str | None,
        Flag(
            f"{', '.join(OBJECTIVES)} (default: domset for a graph, siting for a table "
            "with latitudes and longitudes, exemplar for other vectors)",
            values.one_of(OBJECTIVES),
            "NAME",
        ),
    ] = None
    metric: Annotated[
        str | None,
        Flag(
            f"{_METRICS_BY_OBJECTIVE}. With precomputed, FILE holds the similarities or distances "
            "themselves (default: that for a sparse matrix, otherwise the first)",
            metavar="NAME",
            choices=METRICS,
        ),
    ] = None
    center: Annotated[
        str | None,
        _Own("shift each row or each column to zero mean", values.center, "{rows,columns,none}"),
    ] = None
    normalize: Annotated[
        bool | None, _Own("scale rows to unit length", action=BooleanOptionalAction)
    ] = None
    targets: Annotated[
        int | str | None, _Own("serve a sample of N items", values.targets, "{N,all}")
    ] = None
    gamma: Annotated[
        float | None, _Own("--metric rbf is exp(-gamma |s - v|^2)", values.non_negative)
    ] = None
    neighbors: Annotated[
        int | None,
        _Own("only its N most similar items serve a target", values.positive_count, "N"),
    ] = None
    approximate: Annotated[
        bool | None,
        _Own("find most of those --neighbors, far sooner on large data", action="store_true"),
    ] = None
    classes: Annotated[
        str | None,
        _Own(
            "a pick stands only for its own class: a column of FILE, or a table with the items' "
            "labels",
            metavar="COLUMN|TABLE[:COLUMN]",
        ),
    ] = None
    probability: Annotated[
        float | str | None,
        _Own(
            "an edge's chance to pass the cascade on (default: 0.01)",
            values.probability,
            "{P,weighted_cascade}",
        ),
    ] = None
    samples: Annotated[
        int | None,
        _Own(
            "draw N cascades at random (default: a stratified sample for the graph)",
            values.positive_count,
            "N",
        ),
    ] = None
    radius: Annotated[
        float | None,
        _Own(
            "count the demand within this distance of a pick, which is in km for latitudes and "
            "longitudes (default: lower the mean distance instead)",
            values.non_negative,
            "DISTANCE",
        ),
    ] = None
    concave: Annotated[
        str | None,
        _Own("the function of a feature's sum (default: sqrt)", values.concave, "{sqrt,log}"),
    ] = None
    saturation: Annotated[
        float | None,
        _Own(
            "the share of its column at which a target is saturated (default: 0.1)",
            values.non_negative,
            "SHARE",
        ),
    ] = None
    penalty: Annotated[
        float | None,
        _Own("for the similarities among the picks (default: 0.5)", values.non_negative),
    ] = None
    unserved: Annotated[
        float | str | None,
        _Own(
            "the distance that a target is charged if no pick is nearer (default: the largest)",
            values.distance_or_column,
            "{DISTANCE,COLUMN}",
        ),
    ] = None
    demand: Annotated[
        str | None, _Own("the places to be served (default: the sites themselves)", metavar="FILE")
    ] = None
    sites: Annotated[
        str | None,
        _Own(
            "where a matrix of distances has its sites, or the column with those of a table of "
            "pairs (default: by the weights and the names, or else rows). With --network, a "
            "table of the places that can be picked",
            metavar="{rows,columns,COLUMN,TABLE}",
        ),
    ] = None
    network: Annotated[
        bool | None,
        _Own("FILE lists roads, and distances are the shortest paths", action="store_true"),
    ] = None
    length: Annotated[
        str | None, _Own("with --network, what a road is measured by", metavar="COLUMN")
    ] = None
    target_vectors: Annotated[
        str | None, _Own("serve these vectors instead of the items", metavar="FILE")
    ] = None
    query: Annotated[str | None, _Own("favour what is like these vectors", metavar="FILE")] = None
    avoid: Annotated[str | None, _Own("discount what is like these vectors", metavar="FILE")] = None


@dataclass(frozen=True, kw_only=True)
class _WeightOptions(Options):
    section = "weights"

    weight_column: Annotated[
        str | None,
        _Own(
            "the column that says how much each target counts, or for influence, the column of "
            "each edge's own probability",
            metavar="COLUMN",
        ),
    ] = None
    weights: Annotated[
        str | None,
        Flag(
            "how much each target counts: a table with their labels, or one column in their order",
            metavar="TABLE[:COLUMN]",
        ),
    ] = None
    unweighted: Annotated[bool | None, _Own("all targets count the same", action="store_true")] = (
        None
    )
    element_weights: Annotated[
        str | None, _Own("a table of (element, weight) lines", metavar="TABLE[:COLUMN]")
    ] = None
    scores: Annotated[
        str | None,
        Flag(
            "how good each item is in itself, which is added to the value: a column of FILE, or a "
            "table with the items' labels",
            metavar="COLUMN|TABLE[:COLUMN]",
        ),
    ] = None
    score_weight: Annotated[
        float | None, Flag("what --scores are multiplied by (default: 1)", values.non_negative, "W")
    ] = None


@dataclass(frozen=True, kw_only=True)
class _ThreatOptions(Options):
    section = "what can go wrong"

    protect: Annotated[
        list[str] | None,
        Flag(
            "items that cannot be lost. Add --include if they must also be picked",
            values.labels,
            "A,B,C",
            action="extend",
        ),
    ] = None
    hazards: Annotated[
        str | None,
        Flag(
            "items are lost in groups, of which --tau strike: a column of FILE, or a table of "
            "hazards and their items",
            metavar="{COLUMN,TABLE[:COLUMN]}",
        ),
    ] = None
    hazard_radius: Annotated[
        float | None,
        _Own(
            "each of --tau hazards takes all sites within this distance of some site",
            values.non_negative,
            "DISTANCE",
        ),
    ] = None
    fair_to: Annotated[
        str | None,
        Flag(
            "do the best for the group of targets that is served worst: a column of the targets' "
            "file, or a table with their labels",
            metavar="{COLUMN,TABLE[:COLUMN]}",
        ),
    ] = None
    failure: Annotated[
        float | None,
        Flag(
            "each pick is down by this chance, such as 0.05, and the mean result counts. With "
            "--tau 0, that is all that goes wrong",
            values.share,
            "CHANCE",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class _ReadingOptions(Options):
    section = "reading FILE"

    format: Annotated[
        str | None,
        Flag(
            "overrides the file's own marks and suffix: %(choices)s",
            str.lower,
            "NAME",
            choices=FORMAT_NAMES,
        ),
    ] = None
    directed: Annotated[
        bool | None,
        _Directed("a line 'a b' lets a reach b, and not b reach a", action="store_true"),
    ] = None
    reverse: Annotated[
        bool | None, Flag("turn every directed edge around", action=BooleanOptionalAction)
    ] = None
    columns: Annotated[
        str | None,
        Flag(
            "the two columns of a pair, or the features, as in x,y or 2-9. siting: the "
            "coordinates, or SITE,TARGET,DISTANCE"
        ),
    ] = None
    label_column: Annotated[
        str | None, Flag("the column that names the items", metavar="COLUMN")
    ] = None
    skip_columns: Annotated[
        str | None, Flag("columns that are neither features nor labels", metavar="A,B")
    ] = None
    skip_missing: Annotated[
        bool | None, _Own("leave out rows without coordinates or weights", action="store_true")
    ] = None
    key: Annotated[
        str | None, Flag("the array, sheet, layer or archive member, where there are several")
    ] = None
    header: Annotated[
        bool | None, Flag("whether the first row names the columns", action=BooleanOptionalAction)
    ] = None
    delimiter: Annotated[str | None, Flag("one character, tab or space", metavar="MARK")] = None
    decimal: Annotated[str | None, Flag("the decimal mark: a point or a comma", metavar="MARK")] = (
        None
    )
    encoding: Annotated[
        str | None, Flag("for text that is neither UTF-8 nor cp1252, such as shift_jis")
    ] = None
    image_size: Annotated[
        int | None,
        Flag("the side that photos are scaled to (default: 32)", values.positive_count, "PIXELS"),
    ] = None


# A dataclass lists the fields of its last base first.
@dataclass(frozen=True, kw_only=True)
class DataOptions(_ReadingOptions, _ThreatOptions, _WeightOptions, _ObjectiveOptions):
    """All that defines the objective and its losses. A result is saved with those that are set."""


# The constructors' own defaults, which a saved result spells out in case they ever change.
DEFAULTS = DataOptions(
    normalize=False,
    approximate=False,
    probability=0.01,
    concave="sqrt",
    saturation=0.1,
    penalty=0.5,
    score_weight=1.0,
)
# A flag with this value switches off what a saved result had set.
OFF = DataOptions(center="none", targets="all")
INPUT_FILES = (
    *("element_weights", "weights", "scores", "classes", "demand", "sites"),
    *("target_vectors", "query", "avoid", "hazards", "fair_to"),
)
