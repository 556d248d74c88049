"""The flags that several commands share, besides those of the data."""

from dataclasses import dataclass, replace

from gpupro.cli import values
from gpupro.core.flags import (
    Flags,
    count,
    labels,
    non_negative,
    one_of,
    option,
    positive_count,
    share,
    switch,
)
from gpupro.loading.options import COLUMN_OR_TABLE

# For each value of --algorithm, its own options with their defaults.
ALGORITHMS: dict[str, dict[str, float | str | None]] = {
    "auto": {"gap": None},
    "pro": {"eta": 1, "subroutine": "greedy"},
    "osu": {"bucket_size": None, "subroutine": "greedy"},
    "oblivious-greedy": {},
    "greedy": {},
    "stochastic-greedy": {"epsilon": 0.01},
    "threshold-greedy": {"epsilon": 0.1},
    "saturate": {"alpha": 1.0},
}
SUBROUTINES = ("greedy", "stochastic-greedy", "threshold-greedy")

_LIMIT = "{N,A=N,B=N}"
_SOURCE = "a column of FILE, or of a table that also has the labels"


def library_name(algorithm: str) -> str:
    return "select" if algorithm == "auto" else algorithm.replace("-", "_")


@dataclass(frozen=True, kw_only=True)
class AlgorithmOptions(Flags):
    section = "algorithm"

    algorithm: str = option(
        f"{', '.join(ALGORITHMS)} (default: auto, which improves on the best of the others)",
        one_of(ALGORITHMS),
        "NAME",
        default="auto",
    )
    gap: float | None = option(
        "auto: stop once the result is proved to be within this share of the best possible, "
        "such as 0.02",
        share,
        "SHARE",
    )
    eta: int | None = option("pro: a factor on bucket sizes (default: 1)", positive_count)
    bucket_size: int | None = option(
        "osu: items in each bucket (default: tau)", positive_count, "N"
    )
    subroutine: str | None = option(
        f"pro, osu: what fills a bucket: {', '.join(SUBROUTINES)} (default: greedy)",
        one_of(SUBROUTINES),
        "NAME",
    )
    epsilon: float | None = option(
        "stochastic-greedy (default: 0.01), threshold-greedy (0.1): higher is faster",
        values.fraction,
    )
    alpha: float | None = option("saturate: pick up to alpha * k items (default: 1)", values.factor)

    def settings(self) -> dict[str, float | str | None]:
        """The options of the algorithm and of its subroutine, with the defaults spelled out."""
        defaults = ALGORITHMS[self.algorithm]
        if "subroutine" in defaults:
            defaults = defaults | ALGORITHMS[self.subroutine or "greedy"]
        return defaults | self.given(defaults)


@dataclass(frozen=True, kw_only=True)
class ConstraintOptions(Flags):
    section = "constraints"

    include: list[str] | None = option(
        'items that must be picked; quote as in CSV: a,"Doe, Jane",007',
        labels,
        "A,B,C",
        action="extend",
    )
    exclude: list[str] | None = option(
        "items that must not be picked; they still count as targets",
        labels,
        "A,B,C",
        action="extend",
    )
    costs: str | None = option(f"each item's cost: {_SOURCE}", metavar=COLUMN_OR_TABLE)
    budget: float | None = option("the most to spend", values.amount, "AMOUNT")
    groups: str | None = option(f"each item's group: {_SOURCE}", metavar=COLUMN_OR_TABLE)
    at_least: int | dict[str, int] | None = option(
        "the fewest picks from each group", values.limits, _LIMIT
    )
    at_most: int | dict[str, int] | None = option(
        "the most picks from each group", values.limits, _LIMIT
    )

    @property
    def rules(self) -> "ConstraintOptions":
        """Those that make budgets and quotas."""
        return replace(self, include=None, exclude=None)

    @property
    def item_columns(self) -> dict[str, str]:
        """By flag, the columns that describe the items, each as COLUMN or as TABLE[:COLUMN]."""
        return self.given(("costs", "groups"))


@dataclass(frozen=True, kw_only=True)
class RunOptions(Flags):
    section = "running"

    adversary: str = option(
        "optimal (default) tries to prove the worst case; greedy only estimates it",
        choices=("optimal", "greedy"),
        default="optimal",
    )
    time_limit: float | None = option(
        "search this long (default: a fixed amount of work, so that runs repeat exactly)",
        non_negative,
        "SECONDS",
    )
    seed: int | None = option("for whatever is sampled (default: 0)", count)
    memory: int | None = option(
        "for the objective, such as 2GB (default: half of what the device has free)",
        values.memory,
        "SIZE",
    )


@dataclass(frozen=True, kw_only=True)
class ResultOptions(Flags):
    section = "output"

    json: bool = switch("print one JSON object instead of the summary", default=False)
    output: str | None = option(
        "also write the result, as .json or .csv. The CSV's column 'removed' marks the picks "
        "whose loss would hurt most: they are to be kept like the others",
        metavar="FILE",
    )
    rows: str | None = option(
        "write the picked rows with their own columns and what each serves, what its loss "
        "costs and its backup, as .csv, .xlsx, .parquet or .geojson",
        metavar="FILE",
    )
    plot: str | None = option(
        "draw what each loss leaves, and a map, graph or photos, as .png, .svg or .pdf",
        metavar="FILE",
    )
    report: str | None = option(
        "write one page to hand on: the answer, a picture, the backups and the certificate",
        metavar="FILE.html",
    )
    coordinates: list[str] | None = option(
        "a table that says where the places are, for a map or .geojson, if FILE has only "
        "distances. Give it twice for a table of the sites and then one of the targets",
        metavar="TABLE",
        action="append",
    )

    @property
    def files(self) -> dict[str, str]:
        """By flag, the files that are to be written."""
        return self.given(("output", "rows", "plot", "report"))
