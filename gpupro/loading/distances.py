"""Distances as a matrix or as a table of pairs, and which of their two sides has the sites."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

import gpupro
from gpupro.core.column_names import latitude_and_longitude
from gpupro.core.display import counted, listed
from gpupro.core.errors import AmbiguityError, InputError, Readings
from gpupro.core.flags import refuse
from gpupro.io._file import File
from gpupro.io._graph import has_way_back, pairs_to_matrix
from gpupro.io._results import summarize
from gpupro.io._tables.cells import as_labels, counts_up, distinct_labels, refuse_letter_case
from gpupro.io._tables.features import leaving_out, refuse_units
from gpupro.io._tables.table import Column, refuse_rounded_ids
from gpupro.loading import clues, points
from gpupro.loading.options import DataOptions
from gpupro.loading.recipes import Recipe
from gpupro.loading.second_tables import Naming, SecondTable, as_index

# Symmetry is checked on so many rows, since the file may be huge.
_SAMPLED_ROWS = 100
# The two ways between two places count as equally long if they differ by no more than this share.
_ROUNDING = 1e-5
# Two places have only one pair, which shows no pattern.
_FEWEST_PLACES = 3


@dataclass(frozen=True)
class _Side:
    """The rows or the columns of a matrix, or one of the two columns of a table of pairs."""

    name: str  # as --sites takes it
    title: str  # for messages
    header: str | None
    naming: Naming
    has_weights: bool = False  # --weight-column gives each of these one number

    @property
    def words(self) -> set[str]:
        return clues.words_for(self.header, self.naming.labels)


def _sites_first(
    name: str, sides: list[_Side], options: DataOptions, is_symmetric: Callable[[], bool]
) -> list[_Side]:
    """The option decides, or else the weights, which are the targets', or else the names."""
    if options.sites is not None:
        for spellings in ([side.name.lower() for side in sides], ["rows", "columns"]):
            if (wanted := str(options.sites).lower()) in spellings:
                return sides if wanted == spellings[0] else sides[::-1]
        choices = " or ".join(dict.fromkeys(["rows", "columns", *(side.name for side in sides)]))
        raise InputError(f"--sites takes {choices} here, not {options.sites!r}")

    shares = [float(side.has_weights) for side in sides]
    if options.weights is not None:
        table = SecondTable.open(options.weights, "weights", options)
        shares = [table.share_named(side.naming) for side in sides]
    first, second = (clues.likeness_to_sites(side.words) for side in sides)
    names_disagree = shares[0] > shares[1] and first - second == 2
    if shares[0] != shares[1] and max(shares) > 0.5 and not names_disagree:
        return sides if shares[1] > shares[0] else sides[::-1]

    # Sites are mostly fewer than targets, so one side's name counts only where the numbers agree.
    by_number = sorted(sides, key=lambda side: len(side.naming.labels))
    by_name = by_number if first == second else sides if first > second else sides[::-1]
    sites, targets = by_name
    is_plain = abs(first - second) == 2 or bool(sites.words & clues.PLAINLY_SITES)
    if first != second and (is_plain or len(sites.naming.labels) <= len(targets.naming.labels)):
        return by_name
    if is_symmetric():
        return sides
    readings: Readings = {
        f"the sites are {side.title}, such as {side.naming.labels[0]!r}": {"sites": side.name}
        for side in by_number
    }
    raise AmbiguityError(f"{name} does not say which side has the sites", readings)


def read_matrix(file: File, options: DataOptions) -> Recipe:
    if options.demand is not None:
        refuse("demand", "unless FILE holds points or a --network: it holds the distances")
    if file.is_table:
        own = points.target_columns(file, options)
        chosen = file.chosen or _distance_columns(file, own, options)
        values, (naming, notes) = file.numbers(chosen), points.row_naming(file)
        names = [column.title for column in chosen if not column.is_list]
        notes += points.column_notes(own) + file.table.notes
    else:
        matrix, own, names, notes = file.matrix(), {}, [], []
        values, naming = matrix.values, Naming(matrix.labels or range(matrix.values.shape[0]))
    if (both := _with_both_halves(values, options)) is not None:
        values, notes = both, ["its distances hold both ways", *notes]

    header = file.label_column.name if file.is_table and file.label_column else None
    across = Naming(distinct_labels(names) if any(names) else range(values.shape[1]))
    rows = _Side("rows", "its rows", header, naming, bool(own))
    sides = [rows, _Side("columns", "its columns", None, across)]
    sites, targets = _sites_first(file.name, sides, options, partial(_is_symmetric, values))
    is_named = options.weight_column is not None or isinstance(options.unserved, str)
    if (own and sites is rows) or (is_named and not file.is_table):
        raise InputError(
            "--weight-column and --unserved cannot name a column of a matrix, a target: give one "
            "number or --weights TABLE, or --sites columns if the rows of a table are the targets"
        )
    if sites is not rows:
        values, notes = values.T, ["the sites are its columns", *notes]

    figures = points.target_figures(file, own, targets.naming, options)
    labels = targets.naming.labels
    kept, skipped = points.rows_to_keep(file.name, labels, figures.get("weights"), options)
    values = values[:, kept] if skipped else values
    columns = range(len(kept)) if file.is_sparse else as_index(labels)[kept]
    if not file.is_sparse:  # the targets of a sparse matrix go by their positions
        values = pd.DataFrame(values, as_index(sites.naming.labels), columns, copy=False)
    figures = {key: numbers.iloc[kept].set_axis(columns) for key, numbers in figures.items()}
    figures.setdefault("unserved", options.unserved)
    n, count = values.shape
    headline = f"the distances from {counted(n, 'site')} to {counted(count, 'target')}"
    return Recipe(
        "sites",
        partial(gpupro.Siting, values, labels=sites.naming.labels, **figures),
        summarize(headline, notes + skipped),
        sites.naming,
        {"metric": "precomputed"},
        item_of_row=naming.labels if file.is_table and sites is rows else None,
        target_of_row=naming.labels if file.is_table and sites is not rows else None,
    )


def beside_places(file: File) -> list[Column]:
    """The numbers but for coordinates, and an empty column that is named as a row is."""
    where = file.table.coordinates
    place = where.names if where else latitude_and_longitude(file.table.names) or ()
    measures, rows = set(file.measures), set(map(str, file.labels or ()))
    return [
        column
        for column in file.table.columns
        if column.name not in place
        and (column in measures or (column.name in rows and not any(column.texts())))
    ]


def _distance_columns(file: File, own: dict[str, Column], options: DataOptions) -> list[Column]:
    columns = [column for column in beside_places(file) if column not in own.values()]
    # Several, such as "demand 1" and "demand 2", are targets.
    if len(weights := [column for column in columns if clues.is_weight_name(column.name)]) == 1:
        points.ask_about_weights(file, weights, options, {})
        columns.remove(weights[0])
    if not columns:
        raise InputError(
            f"{file.name} has no columns of numbers: write distances as plain numbers, without "
            "units or colons, and check --delimiter"
        )
    if len(columns) > 1 and (lists := [column for column in columns if column.is_list]):
        raise InputError(
            f"{file.name} has lists in column {lists[0]}, beside other numbers: name the "
            "distances with --columns, or leave that column out with --skip-columns"
        )
    if not options.as_is:
        refuse_units(file.table, file.label_column)
        if len(columns) > 1:
            _ask_about_ids(file, columns)
    return columns


def _ask_about_ids(file: File, columns: list[Column]) -> None:
    """Distances follow the names of their rows, so numbers in front of these are something else."""
    (first, second, *_), label = columns, file.label_column
    if label is not None:
        odd = [column for column in columns if column.number < label.number < columns[-1].number]
        readings = leaving_out(odd, file.options)
    else:
        is_key = len(file.table) >= _FEWEST_PLACES and first.is_whole and first.is_distinct
        is_named = clues.is_named_for_places(first) and not clues.is_named_for_places(second)
        is_run = counts_up(list(map(str, as_labels(first.sample))))
        stands_out = is_run or not any(column.is_whole for column in columns[1:])
        is_square = len(columns) == len(file.table)
        odd = [first] if is_key and (is_named or (stands_out and not is_square)) else []
        readings = {f"column {first} names the rows": {"label_column": first.argument}}
    if odd:
        doubt = f"{file.name} may have codes, and not distances, in column {listed(odd)}"
        raise AmbiguityError(doubt, readings | {"all the numbers are distances": {"as_is": True}})


def _with_both_halves(values: Any, options: DataOptions) -> np.ndarray | None:
    """A road atlas gives each pair of places once, and leaves the other half empty."""
    n = values.shape[0]
    is_square = isinstance(values, np.ndarray) and values.shape == (n, n)
    if options.directed is False and not is_square:
        refuse("directed", "on a matrix that is not square and dense", options.directed)
    if options.directed or not is_square:
        return None
    if options.directed is None:
        if n < _FEWEST_PLACES or not np.isnan(values[[0, -1], [-1, 0]]).any():
            return None
        is_missing = np.isnan(values)
        if (is_missing != is_missing.T).sum() != n * (n - 1):
            return None
    both = np.where(np.isnan(values), values.T, values)
    np.fill_diagonal(both, np.nan_to_num(both.diagonal()))
    return both


def _is_symmetric(values: Any) -> bool:
    if values.shape[0] != values.shape[1]:
        return False
    if scipy.sparse.issparse(values):
        return bool((abs(values - values.T) > _ROUNDING * abs(values)).nnz == 0)
    sample = slice(None, None, 1 + len(values) // _SAMPLED_ROWS)
    return np.allclose(values[sample], values.T[sample], _ROUNDING, equal_nan=True)


def read_pairs(file: File, options: DataOptions, columns: list[Column]) -> Recipe:
    """`columns` are the two ends of a pair, and its distance."""
    for name in options.given(["demand", "label_column"]):
        refuse(name, "on a table of pairs, whose columns name both the sites and the targets")
    own, (*ends, distance) = points.target_columns(file, options), columns
    for column in set(ends) & set(own.values()):
        raise InputError(f"column {column} of {file.name} names places: it has no numbers for them")
    further = [c for c in file.measures if c not in (*columns, *own.values())]
    if options.columns is None:
        named = [column for column in further if clues.is_weight_name(column.name)]
        points.ask_about_weights(file, named, options, {})
    # The constructor takes its units from the names of the columns.
    title = {c: c.name or f"column {c.number}" for c in (*columns, *own.values())}
    pairs = pd.DataFrame({title[c]: file.amounts(c) for c in (distance, *own.values())})
    for end in ends:
        labels, (codes,) = file.table.labels([end])
        pairs[title[end]] = pd.Index(labels).take(codes)
        if not options.as_is:
            refuse_rounded_ids(file.name, end)
            refuse_letter_case(file.name, labels)
    places, codes = file.table.labels(ends)  # a place may be a number in only one of the columns
    distances, notes = pairs[title[distance]].to_numpy(), []
    if _hold_both_ways(file.name, len(places), codes, distances, options):
        pairs = _with_ways_back(pairs, [title[c] for c in columns], pd.Index(places), codes)
        notes.append("its distances hold both ways")

    def side(end: Column) -> _Side:
        weights = pairs.groupby(title[end])[title[own["weights"]]] if "weights" in own else None
        has_weights = weights is not None and bool(weights.nunique().max() <= 1)
        naming = Naming(pairs[title[end]].unique().tolist())
        return _Side(end.argument, f"those in column {end}", end.name, naming, has_weights)

    def is_symmetric() -> bool:
        rows = has_way_back(*codes) if notes else slice(None)  # the ways that were added agree
        entries = np.nan_to_num(distances[rows] + 1, nan=-1), codes[:, rows]  # 0 is not missing
        return _is_symmetric(scipy.sparse.csr_array(entries, (len(places), len(places))))

    sites, targets = sides = list(map(side, ends))
    if options.sites is not None or options.columns is None:
        sites, targets = _sites_first(file.name, sides, options, is_symmetric)
    site, target = ends if sites is sides[0] else ends[::-1]
    item_of_row, target_of_row = (pairs[title[c]][: len(codes[0])].tolist() for c in (site, target))

    weights, count = None, len(targets.naming.labels)
    if "weights" in own:
        weights = pairs.groupby(title[target])[title[own["weights"]]].first()
    elif options.weights is not None:
        weights = _open_weights(targets.naming, options)
    if weights is not None:
        kept, skipped = points.rows_to_keep(file.name, weights.index.tolist(), weights, options)
        weights, count, notes = weights.iloc[kept], len(kept), notes + skipped
        pairs = pairs[pairs[title[target]].isin(weights.index)]
    figures: dict[str, Any] = {"weights": weights, "unserved": options.unserved}
    figures |= {keyword: title[column] for keyword, column in own.items()}
    names = title[site], title[target], title[distance]
    sizes = f"{counted(len(sites.naming.labels), 'site')} and {counted(count, 'target')}"
    roles = f"sites from column {site}, targets from {target}, distances from {distance}"
    notes = [roles, *points.column_notes(own), *notes, *file.table.notes]
    return Recipe(
        "sites",
        partial(gpupro.Siting.from_table, pairs, *names, figures.pop("weights"), **figures),
        summarize(f"{counted(len(pairs), 'pair')} of {sizes}", notes),
        Naming(sites.naming.labels, _as_parsed(sites.naming.labels) if site.is_numeric else {}),
        item_of_row=item_of_row,
        target_of_row=target_of_row,
    )


def _hold_both_ways(name: str, n: int, codes: Any, distances: Any, options: DataOptions) -> bool:
    """Pairs among the same `n` places may leave out the way back, and a place to itself."""
    if options.directed is not None:
        return not options.directed
    is_between = codes[0] != codes[1]
    # A place that is far from itself shows that sites and targets are merely numbered alike.
    if (distances[~is_between] > 0).any() or n < _FEWEST_PLACES or not np.isin(*codes).any():
        return False
    starts, ends = codes[:, is_between]
    share = pairs_to_matrix(starts, ends, (n, n)).nnz / (n * (n - 1))
    is_one_way = not has_way_back(starts, ends).any()
    if share == 1 or not (is_one_way or is_between.all()):
        return False
    if is_one_way and share == 0.5:
        return True
    readings: Readings = {
        "its rows are roads, along which to find the shortest paths": {"network": True},
        "each row is a distance that holds both ways": {"directed": False},
        "each row is a site and a target that it can serve": {"directed": True},
    }
    raise AmbiguityError(f"{name} has only some pairs of its places", readings)


def _with_ways_back(pairs: Any, names: list[str], places: pd.Index, codes: Any) -> pd.DataFrame:
    (first, second, distance), (starts, ends) = names, codes
    pairs = pairs.assign(**{first: places.take(starts), second: places.take(ends)})
    back = pairs.loc[~has_way_back(*codes), names].rename(columns={first: second, second: first})
    lacking = places.delete(starts[starts == ends])
    parts = [pairs, back, pd.DataFrame({first: lacking, second: lacking, distance: 0.0})]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def _as_parsed(labels: Any) -> dict[str, Any]:
    """Results of version 0.2.0 name a site by its cell as a number, which made 007.10 into 7.1."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    return dict(zip(map(str, numbers), labels, strict=True))


def _open_weights(targets: Naming, options: DataOptions) -> pd.Series:
    """Further labels in the table of weights are further targets, which no site serves."""
    table = SecondTable.open(options.weights, "weights", options)
    column, may_lack = table.column(targets), bool(options.skip_missing)
    if column.labels is None:
        raise InputError(f"{table.file.name} needs two columns: each target once, and its weight")
    column.one_each(targets.labels, allow_missing=may_lack)  # it refuses labels that differ
    named = [label for label in column.labels if label is not None]
    return column.series(list(dict.fromkeys([*named, *targets.labels])), allow_missing=may_lack)
