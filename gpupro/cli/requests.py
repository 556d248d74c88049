"""What each command is asked to do: all of its flags, as typed values."""

from argparse import Action, ArgumentParser, Namespace
from dataclasses import MISSING, dataclass
from itertools import chain
from typing import Any

from gpupro.cli import values
from gpupro.cli.options import (
    ALGORITHMS,
    AlgorithmOptions,
    ConstraintOptions,
    ResultOptions,
    RunOptions,
)
from gpupro.core.flags import Flags, count, labels, non_negative, option, switch
from gpupro.loading.options import DataOptions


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


@dataclass(frozen=True, kw_only=True)
class SelectRequest(FileRequest):
    k: int | None = option("how many items to pick; under constraints, the most", count)
    tau: int = option("how many of them may be lost", count, default=MISSING)
    keep: values.Goal | None = option(
        "in place of -k: pick the fewest items that keep this share, such as 90%%, of what "
        "all are worth, or this value",
        values.share_or_value,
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
        "picks to improve on: labels, or a saved result, whose options are then reused",
        labels,
        "{A,B,C,RESULT.json}",
        action="extend",
        section="algorithm",
    )
    keep_start: bool = switch(
        "leave the picks of --start in place, but for those of --exclude, and only add others",
        section="algorithm",
        default=False,
    )
    search: AlgorithmOptions
    result: ResultOptions

    @property
    def goal(self) -> values.Goal | None:
        """What the fewest items are to keep, if that is asked in place of -k."""
        return self.keep if self.mean_distance is None else {"mean_distance": self.mean_distance}


@dataclass(frozen=True, kw_only=True)
class AttackRequest(FileRequest):
    tau: int = option("how many may be lost", count, default=MISSING)
    items: list[str] | None = option(
        'the items, by label; quote as in CSV: a,"Doe, Jane",007', labels, "A,B,C", action="extend"
    )
    selection: str | None = option(
        "a saved result, whose options are reused", metavar="RESULT.json"
    )
    result: ResultOptions


@dataclass(frozen=True, kw_only=True)
class CompareRequest(FileRequest):
    k: list[int] | None = option("sizes, as in: 50 100", values.counts, nargs="+", action=_Flatten)
    tau: list[int] = option(
        "losses, as in: 1-8", values.counts, nargs="+", action=_Flatten, default=MISSING
    )
    algorithms: list[str] | None = option(
        f"any of {', '.join(ALGORITHMS)} (default: greedy, osu, pro, oblivious-greedy)",
        values.several_of(ALGORITHMS),
        "NAME",
        nargs="+",
        action=_Flatten,
    )
    constraints: ConstraintOptions
    output: str | None = option("also write the table", metavar="FILE.csv", section="output")
    plot: str | None = option(
        "draw the table, as .png, .svg or .pdf", metavar="FILE", section="output"
    )


@dataclass(frozen=True, kw_only=True)
class ReproduceRequest(LongRequest):
    out: str = option("the folder for figure2.png and figure2.csv", metavar="DIR", default=MISSING)
    certify: bool = switch("add select and the upper bound to each panel", default=False)
    panels: list[str] | None = option(
        "some of the panels a to i (default: all)",
        values.several_of(tuple("abcdefghi")),
        "LETTER",
        nargs="+",
        action=_Flatten,
    )
