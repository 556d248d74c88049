"""What each command is asked to do: all of its flags, as typed values."""

import math
import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Collection
from dataclasses import MISSING, dataclass
from itertools import chain
from typing import Any, TypedDict

from gpupro.core.errors import InputError
from gpupro.core.flags import (
    Flags,
    checked,
    count,
    labels,
    non_negative,
    one_of,
    option,
    positive_count,
    premium,
    share,
    switch,
)
from gpupro.loading.options import COLUMN_OR_TABLE, DataOptions, files_of, tables_among

# For each value of --algorithm, its own options with their defaults.
ALGORITHMS: dict[str, dict[str, float | str | None]] = {
    "auto": {"gap": None, "max_premium": None},
    "pro": {"eta": 1, "subroutine": "greedy"},
    "osu": {"bucket_size": None, "subroutine": "greedy"},
    "oblivious-greedy": {},
    "greedy": {},
    "stochastic-greedy": {"epsilon": 0.01},
    "threshold-greedy": {"epsilon": 0.1},
    "saturate": {"alpha": 1.0},
}
SUBROUTINES = ("greedy", "stochastic-greedy", "threshold-greedy")

_NAMES = "{A,B,C,TABLE}"
_LIMIT = "{N,A=N,B=N}"
_SOURCE = "a column of FILE, or of a table that also has the labels"
_LONGEST_RANGE = 10_000  # A longer range of k or tau is a slip of the hand.

fraction = checked(float, lambda x: 0 < x < 1, "a number strictly between 0 and 1")
amount = checked(
    float, lambda x: 0 <= x < math.inf, "a finite number of 0 or more, written plainly as in 5000"
)
factor = checked(float, lambda x: 1 <= x < math.inf, "a finite number of 1 or more")
_percentage = checked(lambda t: float(t[:-1]), lambda x: 0 < x <= 100, "above 0% and up to 100%")
_kept = checked(float, lambda x: 0 < x < math.inf, "a percentage such as 90%, or a value above 0")


class Keep(TypedDict, total=False):
    """What `fewest` is to keep: one of these."""

    share: float
    value: float
    mean_distance: float


def share_or_value(text: str) -> Keep:
    if text.endswith("%"):
        return {"share": _percentage(text) / 100}
    return {"value": _kept(text)}


def limits(text: str) -> int | dict[str, int]:
    """One number for every group, or some groups' own.

    >>> limits('north=2,"Doe, Jane=1"')
    {'north': 2, 'Doe, Jane': 1}
    """
    if "=" not in text:
        return count(text)
    pairs = [cell.rpartition("=") for cell in labels(text)]
    by_group = {group.strip(): count(number) for group, _, number in pairs}
    if "" in by_group or len(by_group) < len(pairs):
        raise ArgumentTypeError(f"must name each group once, as in a=2,b=3, not {text!r}")
    return by_group


def memory(text: str) -> int:
    from gpupro.core.memory import parse_bytes  # psutil is slow to import.

    try:
        return parse_bytes(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def several_of(names: Collection[str]) -> Callable[[str], list[str]]:
    return lambda text: [one_of(names)(part) for part in text.split(",")]


def counts(text: str) -> list[int]:
    """Numbers and ranges between commas.

    >>> counts("1-3,8")
    [1, 2, 3, 8]
    """
    numbers: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"(\d+)-(\d+)", part)
        first, last = map(count, ends.groups() if ends else (part, part))
        if not 0 <= last - first < _LONGEST_RANGE:
            raise ArgumentTypeError(f"{part} must ascend, by less than {_LONGEST_RANGE:,}")
        numbers += range(first, last + 1)
    return numbers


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
    max_premium: float | None = option(
        "auto: allow the result with nothing lost to be only this much worse than the best for "
        "that case, such as 5%%",
        premium,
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
        fraction,
    )
    alpha: float | None = option("saturate: pick up to alpha * k items (default: 1)", factor)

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
        'items that must be picked: a table of them, or quoted as in CSV: a,"Doe, Jane",007',
        labels,
        _NAMES,
        action="extend",
    )
    exclude: list[str] | None = option(
        "items that must not be picked; they still count as targets",
        labels,
        _NAMES,
        action="extend",
    )
    costs: str | None = option(
        f"each item's cost: {_SOURCE}. With --keep and no --budget, the cheapest picks are sought",
        metavar=COLUMN_OR_TABLE,
    )
    budget: float | None = option("the most to spend", amount, "AMOUNT")
    groups: str | None = option(f"each item's group: {_SOURCE}", metavar=COLUMN_OR_TABLE)
    at_least: int | dict[str, int] | None = option(
        "the fewest picks from each group", limits, _LIMIT
    )
    at_most: int | dict[str, int] | None = option("the most picks from each group", limits, _LIMIT)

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
        memory,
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
    title: str | None = option("the heading of --report", metavar="TEXT")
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


class _Flatten(Action):
    """Gathers `1,2 3` into one list, without repeats."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, lists: Any, flag: str | None = None
    ) -> None:
        earlier = getattr(args, self.dest, [])
        setattr(args, self.dest, list(dict.fromkeys(chain(earlier, *lists))))


@dataclass(frozen=True, kw_only=True)
class Request(Flags):
    """Of a command that needs nothing more, and the base of the others."""

    device: str | None = option(
        "cpu, cuda or cuda:N (default: cuda if it works and the job is large)", section="running"
    )


@dataclass(frozen=True, kw_only=True)
class LongRequest(Request):
    """Of a command that shows progress bars."""

    quiet: bool = switch("show no progress bars", section="running", default=False)


@dataclass(frozen=True, kw_only=True)
class FileRequest(LongRequest):
    """Of a command that makes an objective from FILE. Only these run under torchrun."""

    file: str = option(
        "a file, a folder of photos or shards, or - for stdin", metavar="FILE", default=MISSING
    )
    running: RunOptions
    data: DataOptions

    constraints = ConstraintOptions()  # A command that takes some declares them as a field.

    @property
    def inputs(self) -> list[str]:
        """FILE, and then the other files that the flags name."""
        limits = self.constraints
        named = [*limits.item_columns.values(), *(limits.include or ()), *(limits.exclude or ())]
        return [self.file, *files_of(self.data), *tables_among(named)]


@dataclass(frozen=True, kw_only=True)
class PicksRequest(FileRequest):
    """Of a command whose result is one selection."""

    tau: int = option("how many of the items may be lost", count, default=MISSING)
    result: ResultOptions

    @property
    def earlier(self) -> list[str] | str:
        """The picks that the user has: as they were typed, or the file of a saved result."""
        raise NotImplementedError

    @property
    def inputs(self) -> list[str]:
        named = [self.earlier] if isinstance(self.earlier, str) else tables_among(self.earlier)
        return [*super().inputs, *named, *(self.result.coordinates or ())]


@dataclass(frozen=True, kw_only=True)
class SelectRequest(PicksRequest):
    k: int | None = option("how many items to pick; under constraints, the most", count)
    keep: Keep | None = option(
        "in place of -k: pick the fewest items that keep this share, such as 90%%, of the "
        "whole demand, or this value",
        share_or_value,
        "{PERCENT,VALUE}",
    )
    mean_distance: float | None = option(
        "siting, in place of -k: pick the fewest sites that keep the mean distance to this",
        non_negative,
        "DISTANCE",
        section="constraints",
    )
    constraints: ConstraintOptions
    start: list[str] | None = option(
        "picks to improve on: labels, a table of them, or a saved result with its options",
        labels,
        "{A,B,C,TABLE,RESULT.json}",
        action="extend",
        section="algorithm",
    )
    keep_start: bool = switch(
        "leave the picks of --start in place, but for those of --exclude, and only add others",
        section="algorithm",
        default=False,
    )
    search: AlgorithmOptions

    @property
    def earlier(self) -> list[str] | str:
        typed = self.start or []
        return typed[0] if len(typed) == 1 and typed[0].lower().endswith(".json") else typed

    @property
    def goal(self) -> Keep | None:
        """What the fewest items are to keep, if that is asked in place of -k."""
        return self.keep if self.mean_distance is None else {"mean_distance": self.mean_distance}

    @property
    def seeks_cheapest(self) -> bool:
        """With a budget too, the goal is to be met by the fewest items that fit in it."""
        return bool(self.goal and self.constraints.costs and self.constraints.budget is None)


@dataclass(frozen=True, kw_only=True)
class AttackRequest(PicksRequest):
    items: list[str] | None = option(
        'all, a table of them, or their labels, quoted as in CSV: a,"Doe, Jane",007',
        labels,
        "{A,B,C,TABLE,all}",
        action="extend",
    )
    selection: str | None = option(
        "a saved result, whose options are reused", metavar="RESULT.json"
    )
    harden: int | None = option("choose N of the items to make safe", positive_count, "N")

    @property
    def earlier(self) -> list[str] | str:
        return self.selection or self.items or []


@dataclass(frozen=True, kw_only=True)
class TableRequest(FileRequest):
    """Of a command whose result is a table."""

    constraints: ConstraintOptions
    output: str | None = option("also write the table", metavar="FILE.csv", section="output")
    plot: str | None = option(
        "draw the table, as .png, .svg or .pdf", metavar="FILE", section="output"
    )


@dataclass(frozen=True, kw_only=True)
class TradeoffRequest(TableRequest):
    k: int | None = option("how many items to pick; under constraints, the most", count)
    tau: int = option("how many of them may be lost", count, default=MISSING)


@dataclass(frozen=True, kw_only=True)
class CompareRequest(TableRequest):
    k: list[int] | None = option("sizes, as in: 50 100", counts, nargs="+", action=_Flatten)
    tau: list[int] = option(
        "losses, as in: 1-8", counts, nargs="+", action=_Flatten, default=MISSING
    )
    algorithms: list[str] | None = option(
        f"any of {', '.join(ALGORITHMS)} (default: greedy, osu, pro, oblivious-greedy)",
        several_of(ALGORITHMS),
        "NAME",
        nargs="+",
        action=_Flatten,
    )


@dataclass(frozen=True, kw_only=True)
class DoctorRequest(LongRequest):
    compile: bool = switch("only compile all loops, for a container image or CI", default=False)


@dataclass(frozen=True, kw_only=True)
class ReproduceRequest(LongRequest):
    out: str = option("the folder for figure2.png and figure2.csv", metavar="DIR", default=MISSING)
    certify: bool = switch("add select and the upper bound to each panel", default=False)
    panels: list[str] | None = option(
        "some of the panels a to i (default: all)",
        several_of(tuple("abcdefghi")),
        "LETTER",
        nargs="+",
        action=_Flatten,
    )
