"""A table of pairs among the same places may leave out the way back, and a place to itself.

The first three columns of each `table` here are the two ends and the distance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpupro._checks import warn
from gpupro.cli.data_flags import DataOptions
from gpupro.io._tables.cells import as_labels

_FEWEST_PLACES = 3  # two have only one pair, which shows no pattern


@dataclass(frozen=True)
class _Ends:
    """The ends of each row, numbered as one set of places."""

    places: list[Any]
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame) -> "_Ends":
        # As text, since 7 may be a number in only one of the two columns.
        texts = pd.concat([table.iloc[:, 0], table.iloc[:, 1]]).astype(str)
        codes, places = pd.factorize(texts)
        return cls(as_labels(places.tolist()), codes[: len(table)], codes[len(table) :])

    @property
    def is_to_itself(self) -> np.ndarray:
        return np.asarray(self.starts == self.ends)

    def keys(self, *, backwards: bool = False) -> np.ndarray:
        starts, ends = (self.ends, self.starts) if backwards else (self.starts, self.ends)
        return np.asarray(starts * len(self.places) + ends)

    def has_way_back(self) -> np.ndarray:
        return np.isin(self.keys(backwards=True), self.keys())


def completed(
    name: str, table: pd.DataFrame, options: DataOptions
) -> tuple[pd.DataFrame, list[str]]:
    """The table with the rows that it implies, and clauses for the summary."""
    ends = _Ends.of(table)
    if options.directed is False:
        return _with_rows(table, ends, backwards=True)
    on_both_sides = len(np.intersect1d(ends.starts, ends.ends))
    if options.directed or on_both_sides == 0 or len(ends.places) < _FEWEST_PLACES:
        return table, []

    # A place that is far from itself shows that sites and targets are merely numbered alike.
    if (table.iloc[:, 2][ends.is_to_itself] > 0).any():
        return table, []
    n, is_between = len(ends.places), ~ends.is_to_itself
    pair_count = len(pd.unique(ends.keys()[is_between]))
    is_one_way = not ends.has_way_back()[is_between].any()
    if is_one_way and 2 * pair_count == n * (n - 1):
        warn(
            f"{name} has each pair of {n:,} places once, so its distances are taken to hold both "
            "ways: pass --directed if they do not, or --undirected if this is right"
        )
        return _with_rows(table, ends, backwards=True)
    if pair_count < n * (n - 1) and (is_one_way or is_between.all()):
        warn(
            f"the two columns of {name} share places, and each row is read as a site and a target "
            "that it can serve: pass --network if the rows are roads, --undirected if each pair "
            "holds both ways, or --directed if this is right"
        )
    if on_both_sides == n and is_between.all():
        return _with_rows(table, ends, backwards=False)
    return table, []


def _with_rows(
    table: pd.DataFrame, ends: _Ends, *, backwards: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Add each place's distance to itself and, if `backwards`, each missing way back."""
    first, second, distance = table.columns[:3]
    places = pd.Index(ends.places)
    table = table.assign(**{first: places.take(ends.starts), second: places.take(ends.ends)})
    lacking = places.delete(ends.starts[ends.is_to_itself])
    parts = [table, pd.DataFrame({first: lacking, second: lacking, distance: 0.0})]
    notes = ["a place is at distance 0 from itself"] if len(lacking) else []
    if backwards:
        one_way = table.loc[~ends.has_way_back(), [first, second, distance]]
        parts.append(one_way.rename(columns={first: second, second: first}))
        notes.insert(0, "its distances hold both ways")
    return pd.concat([part for part in parts if len(part)], ignore_index=True), notes


def is_symmetric(table: pd.DataFrame) -> bool:
    """Whether it makes no difference which column has the sites."""
    ends, distances = _Ends.of(table), table.iloc[:, 2].to_numpy()
    forth, back = ends.keys(), ends.keys(backwards=True)
    in_order, in_back_order = forth.argsort(), back.argsort()
    if not np.array_equal(forth[in_order], back[in_back_order]):
        return False
    return np.allclose(distances[in_order], distances[in_back_order], equal_nan=True)
