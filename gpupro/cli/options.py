"""The flags that several commands share, besides those of `data_flags.py`."""

from dataclasses import dataclass, replace
from typing import Annotated

from gpupro.cli import values
from gpupro.cli.flags import Flag, Options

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

_COLUMN, _LIMIT = "{COLUMN,TABLE[:COLUMN]}", "{N,A=N,B=N}"
_SOURCE = "a column of FILE, or of a table that also has the labels"


def library_name(algorithm: str) -> str:
    return "select" if algorithm == "auto" else algorithm.replace("-", "_")


def labels_flag(purpose: str) -> Flag:
    return Flag(purpose, values.labels, "A,B,C", action="extend")


@dataclass(frozen=True, kw_only=True)
class AlgorithmOptions(Options):
    section = "algorithm"

    algorithm: Annotated[
        str,
        Flag(
            f"{', '.join(ALGORITHMS)} (default: auto, which improves on the best of the others)",
            values.one_of(ALGORITHMS),
            "NAME",
        ),
    ] = "auto"
    gap: Annotated[
        float | None,
        Flag(
            "auto: stop once the result is proved to be within this share of the best possible, "
            "such as 0.02",
            values.share,
            "SHARE",
        ),
    ] = None
    eta: Annotated[
        int | None, Flag("pro: a factor on bucket sizes (default: 1)", values.positive_count)
    ] = None
    bucket_size: Annotated[
        int | None, Flag("osu: items in each bucket (default: tau)", values.positive_count, "N")
    ] = None
    subroutine: Annotated[
        str | None,
        Flag(
            f"pro, osu: what fills a bucket: {', '.join(SUBROUTINES)} (default: greedy)",
            values.one_of(SUBROUTINES),
            "NAME",
        ),
    ] = None
    epsilon: Annotated[
        float | None,
        Flag(
            "stochastic-greedy (default: 0.01), threshold-greedy (0.1): higher is faster",
            values.fraction,
        ),
    ] = None
    alpha: Annotated[
        float | None, Flag("saturate: pick up to alpha * k items (default: 1)", values.factor)
    ] = None

    def settings(self) -> dict[str, float | str | None]:
        """The options of the algorithm and of its subroutine, with the defaults spelled out."""
        defaults = ALGORITHMS[self.algorithm]
        if "subroutine" in defaults:
            defaults = defaults | ALGORITHMS[self.subroutine or "greedy"]
        return defaults | self.given(defaults)


@dataclass(frozen=True, kw_only=True)
class ConstraintOptions(Options):
    section = "constraints"

    include: Annotated[
        list[str] | None,
        labels_flag('items that must be picked; quote as in CSV: a,"Doe, Jane",007'),
    ] = None
    exclude: Annotated[
        list[str] | None, labels_flag("items that must not be picked; they still count as targets")
    ] = None
    costs: Annotated[str | None, Flag(f"each item's cost: {_SOURCE}", metavar=_COLUMN)] = None
    budget: Annotated[float | None, Flag("the most to spend", values.amount, "AMOUNT")] = None
    groups: Annotated[str | None, Flag(f"each item's group: {_SOURCE}", metavar=_COLUMN)] = None
    at_least: Annotated[
        int | dict[str, int] | None,
        Flag("the fewest picks from each group", values.limits, _LIMIT),
    ] = None
    at_most: Annotated[
        int | dict[str, int] | None, Flag("the most picks from each group", values.limits, _LIMIT)
    ] = None

    @property
    def rules(self) -> "ConstraintOptions":
        """Those that make budgets and quotas."""
        return replace(self, include=None, exclude=None)

    @property
    def item_columns(self) -> dict[str, str]:
        """By flag, the columns that describe the items, each as COLUMN or as TABLE[:COLUMN]."""
        return self.given(("costs", "groups"))


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    section = "running"

    adversary: Annotated[
        str,
        Flag(
            "optimal (default) tries to prove the worst case; greedy only estimates it",
            choices=("optimal", "greedy"),
        ),
    ] = "optimal"
    time_limit: Annotated[
        float | None,
        Flag(
            "search this long (default: a fixed amount of work, so that runs repeat exactly)",
            values.non_negative,
            "SECONDS",
        ),
    ] = None
    seed: Annotated[int | None, Flag("for whatever is sampled (default: 0)", values.count)] = None
    memory: Annotated[
        int | None,
        Flag(
            "for the objective, such as 2GB (default: half of what the device has free)",
            values.memory,
            "SIZE",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ResultOptions(Options):
    section = "output"

    json: Annotated[
        bool, Flag("print one JSON object instead of the summary", action="store_true")
    ] = False
    output: Annotated[
        str | None,
        Flag(
            "also write the result, as .json or .csv. The CSV's column 'removed' marks the picks "
            "whose loss would hurt most: they are to be kept like the others",
            metavar="FILE",
        ),
    ] = None
    rows: Annotated[
        str | None,
        Flag(
            "write the picked rows with their own columns and what each serves, what its loss "
            "costs and its backup, as .csv, .xlsx, .parquet or .geojson",
            metavar="FILE",
        ),
    ] = None
    plot: Annotated[
        str | None,
        Flag(
            "draw what each loss leaves, and a map, graph or photos, as .png, .svg or .pdf",
            metavar="FILE",
        ),
    ] = None
    report: Annotated[
        str | None,
        Flag(
            "write one page to hand on: the answer, a picture, the backups and the certificate",
            metavar="FILE.html",
        ),
    ] = None
    coordinates: Annotated[
        list[str] | None,
        Flag(
            "a table that says where the places are, for a map or .geojson, if FILE has only "
            "distances. Give it twice for a table of the sites and then one of the targets",
            metavar="TABLE",
            action="append",
        ),
    ] = None

    @property
    def files(self) -> dict[str, str]:
        """By flag, the files that are to be written."""
        return self.given(("output", "rows", "plot", "report"))
