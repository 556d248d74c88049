"""--classes: the class of each item, in a column of FILE or in a second table."""

from gpupro import io
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.reading import Reading
from gpupro.cli.second_tables import read_table
from gpupro.cli.usage import table_named


def class_columns(options: DataOptions) -> dict[str, str]:
    """The column of FILE that must be set aside for the flag, if it names one."""
    if options.classes is None or table_named(options.classes):
        return {}
    return {"classes": options.classes}


def read_classes(source: str, reading: Reading, vectors: io.Vectors) -> list[str]:
    labels = vectors.labels or range(len(vectors.values))
    if table_named(source):
        return read_table(source, "classes").column(labels, reading.aliases).texts(labels)
    return reading.columns["classes"].texts(labels)
