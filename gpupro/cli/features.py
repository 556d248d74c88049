"""Notes on columns that are read as features, and may be meant as something else."""

import re
from collections import Counter

from gpupro import io
from gpupro._checks import warn
from gpupro._variance import deciding_column
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.loaded import Loaded
from gpupro.cli.targets import column_names
from gpupro.io._results import listed

_SHORTEST_EMBEDDING = 8  # columns whose names differ only in their numbers
_LEAST_NUMBERED_SHARE = 0.75  # of the features, for the others to stand out


def note_odd_features(file: Loaded, vectors: io.Vectors, options: DataOptions) -> None:
    if not file.is_table or options.columns is not None:
        return
    column = deciding_column(vectors.values)
    # The header spares most tables the slower look at which columns are features.
    if column is None and not _beside_an_embedding(file.names):
        return
    if (names := column_names(file, options, vectors.values.shape[1])) is None:
        return
    if column is not None:
        warn(
            f"column {names[column]!r} of {file.name} has nearly all the variance, so the other "
            "features hardly count: rescale it, leave it out with --skip-columns, or name the "
            "features with --columns"
        )
    elif others := _beside_an_embedding(names):
        warn(
            f"the features of {file.name} are its numbered columns, and also "
            f"{listed(map(repr, others))}: leave out any other with --skip-columns, or name the "
            "features with --columns"
        )


def _beside_an_embedding(names: list[str]) -> list[str]:
    """The other names, if most are like emb_0 and emb_1."""
    patterns = [re.sub(r"\d+", "0", name) for name in names]
    usual, count = Counter(patterns).most_common(1)[0]
    if count < max(_SHORTEST_EMBEDDING, _LEAST_NUMBERED_SHARE * len(names)):
        return []
    return [name for name, pattern in zip(names, patterns, strict=True) if pattern != usual]
