"""Matching other files with FILE's columns, which are a vector's features or a matrix's targets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gpupro import io
from gpupro._checks import warn
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.loaded import Loaded
from gpupro.cli.second_tables import Aliases, SecondTable
from gpupro.io._tables.cells import as_labels


class Naming(NamedTuple):
    """One way in which a second table may name the targets."""

    labels: Sequence[Any]
    aliases: Aliases


def best_naming(table: SecondTable, namings: Sequence[Naming]) -> Naming:
    """The one under which `table` has most of the targets. The earlier one wins a tie."""
    if len(namings) == 1:
        return namings[0]
    return max(namings, key=lambda naming: table.share_named(*naming))


def namings_of_columns(
    file: Loaded, matrix: io.Matrix, options: DataOptions, aliases: Aliases
) -> list[Naming]:
    """By the header, by the items' labels if the matrix is square, and by their positions."""
    count, width = matrix.values.shape
    namings = []
    if any(file.names) and (names := column_names(file, options, width)):
        labels = as_labels(names)
        namings.append(Naming(labels if len(set(labels)) == width else names, {}))
    if count == width and matrix.labels is not None:
        namings.append(Naming(matrix.labels, aliases))
    return [*namings, Naming(range(width), {})]


def column_names(file: Loaded, options: DataOptions, width: int) -> list[str] | None:
    """The names of the `width` columns of numbers that were read, if they are those of a table."""
    if not file.is_table:
        return None
    if options.columns is None and any(column.is_list for column in file.table.columns):
        return None
    frame = file.frame
    if options.columns is not None:
        names = frame.select(options.columns)
    else:
        names = frame.measures
        if options.weight_column is not None and options.target_vectors is None:
            weights = frame.find(options.weight_column, "--weight-column")
            names = [name for name in names if name != weights]
    return names if len(names) == width else None  # or else they come from a column of lists


def vectors_like(other: Loaded, features: list[str] | None) -> io.Vectors:
    """The vectors of `other`, in the order of FILE's `features` if it has columns so named."""
    if features is None or other.options.columns is not None or not other.is_table:
        return other.vectors()
    # As for --columns, the letters' case does not matter.
    if {name.lower() for name in features} <= {name.lower() for name in other.names}:
        return other.vectors(columns=features)
    vectors = other.vectors()
    own = column_names(other, DataOptions(), vectors.values.shape[1]) or []
    for name, feature in zip(own, features, strict=False):
        if name != feature and name in features:
            warn(
                f"the columns of {other.name} are taken in their order, so its {name!r} stands for "
                f"{feature!r}: give them all the names that they have in FILE"
            )
            break
    return vectors
