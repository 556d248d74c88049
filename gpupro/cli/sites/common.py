"""What the readers of points, pairs, matrices and networks have in common."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpupro._checks import warn
from gpupro._display import format_value
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.loaded import Loaded
from gpupro.cli.second_tables import Aliases, SecondTable, read_table
from gpupro.io._frames import Frame
from gpupro.io._results import counted, listed
from gpupro.io._tables.names import names_in

ONLY_FOR_POINTS = "unless FILE holds points or a --network: here it holds the distances themselves"


@dataclass(frozen=True)
class Sites:
    """What was read, as a call that lacks only the radius and the resources."""

    build: partial[Any]
    summary: str
    metric: str | None
    rows: np.ndarray | None = None  # FILE's row for each site, if each has one
    site_column: str | None = None  # in a table of pairs, which has several rows for a site
    aliases: Aliases = field(default_factory=dict)
    target_rows: Frame | None = None  # for --fair-to, the row of each point of --demand


class RowLabels(NamedTuple):
    labels: Sequence[Any]
    aliases: Aliases
    notes: list[str]


def row_labels(file: Loaded, *, shows_names: bool = True) -> RowLabels:
    """Where the rows have both codes and names, one kind are the labels and the other aliases."""
    frame = file.frame
    if frame.labels is None:
        return RowLabels(range(len(frame.rows)), {}, [])
    names = names_in(file.table, file.options, of_places=True) if file.is_table else None
    if names is not None and shows_names:
        note = f"labels from column {names.column}, or by the codes in {frame.label_column!r}"
        return RowLabels(names.labels, names.by_code, [note])
    aliases = {} if names is None else dict(zip(names.labels, frame.labels, strict=True))
    notes = [] if frame.label_column is None else [f"labels from column {frame.label_column!r}"]
    return RowLabels(frame.labels, aliases, notes)


def target_columns(frame: Frame, options: DataOptions) -> dict[str, str]:
    """The columns that --weight-column and --unserved name, by the keyword that takes them."""
    columns = {}
    if options.weight_column is not None:
        columns["weights"] = frame.find(options.weight_column, "--weight-column")
    if isinstance(options.unserved, str):
        columns["unserved"] = frame.find(options.unserved, "--unserved")
    return columns


def column_notes(columns: dict[str, str]) -> list[str]:
    nouns = {"weights": "weights", "unserved": "the cost of being unserved"}
    return [f"{nouns[keyword]} from column {name!r}" for keyword, name in columns.items()]


def weights_table(options: DataOptions) -> SecondTable | None:
    return None if options.weights is None else read_table(options.weights, "weights")


def is_weighting_settled(options: DataOptions) -> bool:
    return bool(options.weight_column or options.weights or options.unweighted)


def weights_question(name: str, further: list[str], more: str = "") -> InputError:
    """A further column of numbers may be the weights, and to guess either way would mislead."""
    return InputError(
        f"{name} also has numbers in {listed(map(repr, further))}: pass --weight-column "
        f"{further[0] if len(further) == 1 else 'COLUMN'} if that says how much each place "
        f"counts, or --unweighted if all count the same{more}"
    )


def rows_to_keep(
    name: str, labels: Sequence[Any], lacks: dict[str, np.ndarray], options: DataOptions, noun: str
) -> tuple[np.ndarray, list[str]]:
    """The positions that lack nothing, and a note on the others, which need --skip-missing.

    `lacks` has a mask for each thing that may be missing, such as "coordinates".
    """
    lacks = {what: mask for what, mask in lacks.items() if mask.any()}
    if not lacks:
        return np.arange(len(labels)), []
    is_lacking = np.logical_or.reduce(list(lacks.values()))
    which = listed((repr(labels[row]) for row in np.flatnonzero(is_lacking).tolist()), 3)
    found = f"{counted(int(is_lacking.sum()), noun)} without {' or '.join(lacks)} ({which})"
    if is_lacking.all():
        raise InputError(f"{name} has only {found}: fill them in, or name other columns")
    if not options.skip_missing:
        raise InputError(
            f"{name} has {found}: fill in what is missing, or pass --skip-missing to leave "
            f"such {noun}s out"
        )
    warn(f"left out {found} of {name}, as --skip-missing asks")
    return np.flatnonzero(~is_lacking), [f"left out {found}"]


def note_letter_case(name: str, labels: Iterable[Any]) -> None:
    spellings = defaultdict(list)
    for label in dict.fromkeys(map(str, labels)):
        spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
    alike = [" and ".join(map(repr, found)) for found in spellings.values() if len(found) > 1]
    if alike:
        warn(
            f"in {name}, {listed(alike, 3)} differ only in case or form, and count as different "
            "places: write them alike if they are the same"
        )


def note_missing_pairs(
    name: str, distances: np.ndarray, pair_count: int, options: DataOptions
) -> None:
    """Where a table is cut off at a longest time, that time is too low a charge for the rest."""
    is_known = np.isfinite(distances)
    missing = pair_count - int(is_known.sum())
    if missing > 0 and options.unserved is None and options.radius is None:
        largest = float(distances.max(where=is_known, initial=0))
        warn(
            f"{name} has no distance for {missing:,} of its {pair_count:,} pairs. A target that "
            f"no pick reaches is counted as only {format_value(largest)} away, the largest "
            "distance, which favours sites that reach few targets: pass --unserved with the "
            "distance that it should count as"
        )
