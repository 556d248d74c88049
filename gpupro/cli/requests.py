"""What each command is asked to do: all of its flags, as typed values."""

from argparse import Action, ArgumentParser, Namespace
from dataclasses import dataclass
from itertools import chain
from typing import Annotated, Any

from gpupro.cli import values
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import Flag, Options, Positional
from gpupro.cli.options import (
    ALGORITHMS,
    AlgorithmOptions,
    ConstraintOptions,
    ResultOptions,
    RunOptions,
    labels_flag,
)


class _Flatten(Action):
    """Gathers `1,2 3` into one list, without repeats."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, lists: Any, flag: str | None = None
    ) -> None:
        earlier = getattr(args, self.dest, [])
        setattr(args, self.dest, list(dict.fromkeys(chain(earlier, *lists))))


@dataclass(frozen=True, kw_only=True)
class Request(Options):
    """Of a command that needs nothing more, and the base of the others."""

    device: Annotated[
        str | None,
        Flag(
            "cpu, cuda or cuda:N (default: cuda if it works and the job is large)",
            section="running",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class LongRequest(Request):
    """Of a command that shows progress bars."""

    quiet: Annotated[
        bool, Flag("show no progress bars", action="store_true", section="running")
    ] = False


@dataclass(frozen=True, kw_only=True)
class FileRequest(LongRequest):
    """Of a command that makes an objective from FILE. Only these run under torchrun."""

    file: Annotated[
        str, Positional("a file, a folder of photos or shards, or - for stdin", metavar="FILE")
    ]
    running: RunOptions
    data: DataOptions


@dataclass(frozen=True, kw_only=True)
class SelectRequest(FileRequest):
    k: Annotated[
        int | None, Flag("how many items to pick; under constraints, the most", values.count)
    ] = None
    tau: Annotated[int, Flag("how many of them may be lost", values.count)]
    keep: Annotated[
        values.Goal | None,
        Flag(
            "in place of -k: pick the fewest items that keep this share, such as 90%%, of what "
            "all are worth, or this value",
            values.share_or_value,
            "{PERCENT,VALUE}",
        ),
    ] = None
    mean_distance: Annotated[
        float | None,
        Flag(
            "siting, in place of -k: pick the fewest sites that keep the mean distance to this",
            values.non_negative,
            "DISTANCE",
            section="constraints",
        ),
    ] = None
    constraints: ConstraintOptions
    start: Annotated[
        list[str] | None,
        Flag(
            "picks to improve on: labels, or a saved result, whose options are then reused",
            values.labels,
            "{A,B,C,RESULT.json}",
            action="extend",
            section="algorithm",
        ),
    ] = None
    keep_start: Annotated[
        bool,
        Flag(
            "leave the picks of --start in place, but for those of --exclude, and only add others",
            action="store_true",
            section="algorithm",
        ),
    ] = False
    search: AlgorithmOptions
    result: ResultOptions

    @property
    def goal(self) -> values.Goal | None:
        """What the fewest items are to keep, if that is asked in place of -k."""
        return self.keep if self.mean_distance is None else {"mean_distance": self.mean_distance}


@dataclass(frozen=True, kw_only=True)
class AttackRequest(FileRequest):
    tau: Annotated[int, Flag("how many may be lost", values.count)]
    items: Annotated[
        list[str] | None, labels_flag('the items, by label; quote as in CSV: a,"Doe, Jane",007')
    ] = None
    selection: Annotated[
        str | None, Flag("a saved result, whose options are reused", metavar="RESULT.json")
    ] = None
    result: ResultOptions


@dataclass(frozen=True, kw_only=True)
class CompareRequest(FileRequest):
    k: Annotated[
        list[int] | None, Flag("sizes, as in: 50 100", values.counts, nargs="+", action=_Flatten)
    ] = None
    tau: Annotated[list[int], Flag("losses, as in: 1-8", values.counts, nargs="+", action=_Flatten)]
    algorithms: Annotated[
        list[str] | None,
        Flag(
            f"any of {', '.join(ALGORITHMS)} (default: greedy, osu, pro, oblivious-greedy)",
            values.several_of(ALGORITHMS),
            "NAME",
            nargs="+",
            action=_Flatten,
        ),
    ] = None
    constraints: ConstraintOptions
    output: Annotated[
        str | None, Flag("also write the table", metavar="FILE.csv", section="output")
    ] = None
    plot: Annotated[
        str | None, Flag("draw the table, as .png, .svg or .pdf", metavar="FILE", section="output")
    ] = None


@dataclass(frozen=True, kw_only=True)
class ReproduceRequest(LongRequest):
    out: Annotated[str, Flag("the folder for figure2.png and figure2.csv", metavar="DIR")]
    certify: Annotated[
        bool, Flag("add select and the upper bound to each panel", action="store_true")
    ] = False
    panels: Annotated[
        list[str] | None,
        Flag(
            "some of the panels a to i (default: all)",
            values.several_of(tuple("abcdefghi")),
            "LETTER",
            nargs="+",
            action=_Flatten,
        ),
    ] = None
