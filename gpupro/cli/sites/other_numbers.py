"""Numbers in a matrix of distances that are no distances: ids, attributes and summaries."""

import warnings

import numpy as np

from gpupro._checks import warn
from gpupro.cli.site_clues import is_named_for_places, is_other_figure_name
from gpupro.cli.sites.sides import Side
from gpupro.io._frames import Frame
from gpupro.io._results import listed

_FEWEST_ROWS = 3  # fewer show no pattern
_OUT_OF_SCALE = 3  # a line's median is so many times the highest number of a usual line
_SAMPLED_CELLS = 200  # of each line, since the matrix may be huge
_AS_DISTANCES = "--metric precomputed with --columns"


def id_column(frame: Frame, names: list[str]) -> str | None:
    """The first of the columns `names`, with a note, if it has ids rather than distances."""
    first, *others = names
    if not others or len(frame.rows) < _FEWEST_ROWS or frame.rows[first].dtype.kind not in "iu":
        return None
    if frame.repeats(first):
        return None
    if not (is_named_for_places(first, others) or _looks_like_ids(frame, first, others)):
        return None
    warn(
        f"column {first!r} of {frame.name} is taken for the ids of its rows: pass {_AS_DISTANCES} "
        f"if it holds distances, or --label-column {frame.as_argument(first)} if this is right"
    )
    return first


def _looks_like_ids(frame: Frame, first: str, others: list[str]) -> bool:
    is_square = 1 + len(others) == len(frame.rows)
    if is_square:
        return False
    if (np.diff(frame.rows[first]) == 1).all():
        return True
    distances = frame.numbers(others, allow_missing=True)
    return bool((distances % 1 > 0).any(axis=0).all())


def note_other_numbers(name: str, values: np.ndarray, rows: Side, columns: Side) -> None:
    """Of the rows and the columns that are unlike the others, by their names or their size."""
    if odd := _unlike_the_others(values.T, columns):
        warn(
            f"in {name}, every column is read as distances, also {odd}: pass --skip-columns for "
            f"one that holds something else, or {_AS_DISTANCES} if this is right"
        )
    if odd := _unlike_the_others(values, rows):
        warn(
            f"in {name}, every row is read as distances, also {odd}: delete one that holds "
            f"something else, or pass {_AS_DISTANCES} if this is right"
        )


def _unlike_the_others(lines: np.ndarray, side: Side) -> str:
    """Their labels, in words. A line is a row of `lines`."""
    sample = lines[:, :: 1 + lines.shape[1] // _SAMPLED_CELLS]
    with warnings.catch_warnings(action="ignore"):  # of a line that is all missing
        usual_highest = np.nanmedian(np.nanmax(sample, axis=1))
        # The highest number of all may be a code for no route, which has a note of its own.
        sample = np.where(sample == np.nanmax(sample), np.nan, sample)
        is_odd = np.nanmedian(sample, axis=1) > _OUT_OF_SCALE * usual_highest
    is_named_so = np.array([is_other_figure_name(str(label)) for label in side.labels])
    if 2 * is_named_so.sum() < len(lines):  # or else they are all like "cost 1" and "cost 2"
        is_odd |= is_named_so
    return listed(repr(side.labels[line]) for line in np.flatnonzero(is_odd).tolist())
