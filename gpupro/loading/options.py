"""The options that say which objective is made from a file, besides those of its reading.

A new one also needs its name among the flags of some objective, in `objectives.py`.
"""

import os
from argparse import BooleanOptionalAction
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from gpupro.core.flags import (
    Flags,
    checked,
    labels,
    non_negative,
    one_of,
    option,
    positive_count,
    share,
    switch,
)
from gpupro.io._catalog import Options
from gpupro.loading.objectives import METRICS, OBJECTIVES

COLUMN_OR_TABLE = "{COLUMN,TABLE[:COLUMN]}"

_METRICS_BY_OBJECTIVE = ". ".join(
    f"{name}: {', '.join(entry.metrics)}" for name, entry in OBJECTIVES.items() if entry.metrics
)
_MODELS = ("independent_cascade", "linear_threshold")
_chance = checked(float, lambda x: 0 <= x <= 1, "a number from 0 to 1, or weighted_cascade")


def _underscored(text: str) -> str:
    return text.replace("-", "_")


def _probability(text: str) -> float | str:
    return "weighted_cascade" if _underscored(text) == "weighted_cascade" else _chance(text)


def _distance_or_column(text: str) -> float | str:
    try:
        float(text)
    except ValueError:
        return text
    return non_negative(text)


def _count_or_all(text: str) -> int | str:
    return text if text == "all" else positive_count(text)


@dataclass(frozen=True, kw_only=True)
class _ObjectiveOptions(Flags):
    section = "objective"

    objective: str | None = option(
        "%(choices)s (default: the one that FILE shows it is for)",
        one_of(OBJECTIVES),
        "NAME",
        choices=tuple(OBJECTIVES),
    )
    metric: str | None = option(
        f"{_METRICS_BY_OBJECTIVE}. With precomputed, FILE holds the similarities or distances "
        "themselves (default: that for a sparse matrix, otherwise the first)",
        one_of(METRICS),
        "NAME",
        choices=METRICS,
    )
    center: str | None = option(
        "shift each row or each column to zero mean",
        one_of(("rows", "columns", "none")),
        "{rows,columns,none}",
    )
    normalize: bool | None = option("scale rows to unit length", action=BooleanOptionalAction)
    targets: int | str | None = option("serve a sample of N items", _count_or_all, "{N,all}")
    gamma: float | None = option("--metric rbf is exp(-gamma |s - v|^2)", non_negative)
    neighbors: int | None = option(
        "only its N most similar items serve a target", positive_count, "N"
    )
    approximate: bool | None = switch("find most of those --neighbors, far sooner on large data")
    classes: str | None = option(
        "a pick stands only for its own class: a column of FILE, or a table with the items' labels",
        metavar=COLUMN_OR_TABLE,
    )
    model: str | None = option(
        "how a cascade spreads (default: independent_cascade)",
        checked(_underscored, _MODELS.__contains__, " or ".join(_MODELS)),
        f"{{{','.join(_MODELS)}}}",
    )
    probability: float | str | None = option(
        "an edge's chance to pass the cascade on (default: FILE's column of them, or 0.01), or for "
        "linear_threshold its weight (default: that column, or weighted_cascade)",
        _probability,
        "{P,weighted_cascade}",
    )
    samples: int | None = option(
        "draw N cascades at random (default: a stratified sample for the graph)",
        positive_count,
        "N",
    )
    radius: float | None = option(
        "count the demand within this distance of a pick, which is in km for latitudes and "
        "longitudes (default: lower the mean distance instead)",
        non_negative,
        "DISTANCE",
    )
    concave: str | None = option(
        "the function of a feature's sum (default: sqrt)", one_of(("sqrt", "log")), "{sqrt,log}"
    )
    saturation: float | None = option(
        "the share of its column at which a target is saturated (default: 0.1)",
        non_negative,
        "SHARE",
    )
    penalty: float | None = option(
        "for the similarities among the picks (default: 0.5)", non_negative
    )
    unserved: float | str | None = option(
        "the distance that counts for a target if no pick is nearer",
        _distance_or_column,
        "{DISTANCE,COLUMN}",
    )
    demand: str | None = option(
        "the places to be served (default: the sites themselves)", metavar="FILE"
    )
    sites: str | None = option(
        "where a matrix of distances has its sites, or the column with those of a table of pairs. "
        "With --network, a table of the places that can be picked",
        metavar="{rows,columns,COLUMN,TABLE}",
    )
    network: bool | None = switch("FILE lists roads, and distances are the shortest paths")
    length: str | None = option("with --network, what a road is measured by", metavar="COLUMN")
    target_vectors: str | None = option("serve these vectors instead of the items", metavar="FILE")
    query: str | None = option("favour what is like these vectors", metavar="FILE")
    avoid: str | None = option("discount what is like these vectors", metavar="FILE")


@dataclass(frozen=True, kw_only=True)
class _WeightOptions(Flags):
    section = "weights"

    weights: str | None = option(
        "how much each target counts: a table with their labels, or one column in their order",
        metavar="TABLE[:COLUMN]",
    )
    unweighted: bool | None = switch("all targets count the same")
    element_weights: str | None = option(
        "a table of (element, weight) lines", metavar="TABLE[:COLUMN]"
    )
    scores: str | None = option(
        "how good each item is in itself, which is added to the value: a column of FILE, or a "
        "table with the items' labels",
        metavar=COLUMN_OR_TABLE,
    )
    score_weight: float | None = option(
        "what --scores are multiplied by (default: 1)", non_negative, "W"
    )


@dataclass(frozen=True, kw_only=True)
class _ThreatOptions(Flags):
    section = "what can go wrong"

    protect: list[str] | None = option(
        "items that cannot be lost. Add --include if they must also be picked",
        labels,
        "{A,B,C,TABLE}",
        action="extend",
    )
    hazards: str | None = option(
        "items are lost in groups, of which --tau strike: a column of FILE, or a table of hazards "
        "and their items",
        metavar=COLUMN_OR_TABLE,
    )
    hazard_radius: float | None = option(
        "each of --tau hazards takes all sites within this distance of some point",
        non_negative,
        "DISTANCE",
    )
    fair_to: str | None = option(
        "do the best for the group of targets that is served worst: a column of the targets' file, "
        "or a table with their labels",
        metavar=COLUMN_OR_TABLE,
    )
    failure: float | None = option(
        "each pick is down by this chance, such as 0.05, and the mean result counts. With --tau 0, "
        "that is all that goes wrong",
        share,
        "CHANCE",
    )


# A dataclass lists the fields of its last base first.
@dataclass(frozen=True, kw_only=True)
class DataOptions(Options, _ThreatOptions, _WeightOptions, _ObjectiveOptions):
    """All that defines the objective and its losses. A result is saved with those that are set."""


# The constructors' own defaults, which a saved result spells out in case they ever change.
DEFAULTS = DataOptions(
    normalize=False,
    approximate=False,
    model="independent_cascade",
    probability=0.01,
    concave="sqrt",
    saturation=0.1,
    penalty=0.5,
    score_weight=1.0,
)
# A flag with this value switches off what a saved result had set.
OFF = DataOptions(center="none", targets="all")
_INPUT_FILES = (
    *("element_weights", "weights", "scores", "classes", "demand", "sites"),
    *("target_vectors", "query", "avoid", "hazards", "fair_to"),
)


def defaults_for(options: DataOptions) -> DataOptions:
    """`DEFAULTS`, as far as they hold under these options."""
    is_threshold = options.model == "linear_threshold"
    return replace(DEFAULTS, probability="weighted_cascade") if is_threshold else DEFAULTS


def table_named(text: Any) -> tuple[Any, str | None] | None:
    """The file and its column, if `text` is TABLE or TABLE:COLUMN rather than a column of FILE."""
    if not isinstance(text, str):  # a path or a DataFrame
        return text, None
    splits = [(text[:i], text[i + 1 :]) for i in range(len(text)) if text[i] == ":"]
    for name, column in [(text, None), *splits]:
        path = os.path.expanduser(name)  # noqa: PTH111  (Path fails on "~a.csv")
        if name == "-" or (os.path.exists(path) and not os.path.isdir(path)):  # noqa: PTH110, PTH112
            return name, column
    return None


def files_of(options: DataOptions) -> list[Any]:
    """The files that the options name, each without its :COLUMN."""
    named = [(table_named(text) or (text,))[0] for text in options.given(_INPUT_FILES).values()]
    return named + tables_among(options.protect)


def tables_among(texts: Iterable[str] | None) -> list[Any]:
    """The files among these labels, or columns of FILE."""
    return [table[0] for table in map(table_named, texts or ()) if table]
