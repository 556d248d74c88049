"""From a user's matrix of items by items to a copy on the host."""

from typing import Any

from gpupro._errors import InputError
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.amounts import Matrix, bytes_of, host_matrix
from gpupro.objectives.inputs.arrays import is_instance, labels_of
from gpupro.objectives.inputs.graphs import aligned
from gpupro.runtime.devices import require_memory
from gpupro.runtime.resources import Resources


def host_square(
    data: Any, name: str, labels: Labels, resources: Resources
) -> tuple[Matrix, Labels]:
    """A DataFrame's columns are put in the order of its rows, if they have the same names."""
    data = aligned(data) if is_instance(data, "pandas", "DataFrame") else data
    matrix = host_matrix(data, name)
    if (n := matrix.shape[0]) != matrix.shape[1]:
        raise InputError(
            f"{name} is {n:,} x {matrix.shape[1]:,}, and must be square: "
            "give a row and a column for each item, and not the items' vectors"
        )
    job = f"a {n:,} x {n:,} matrix"
    require_memory(bytes_of(matrix), resources.host_memory, job, "use fewer items")
    return matrix.copy(), labels_of(data, labels)
