"""What the readers return, and the wording of their summaries."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph read from a file.

    Attributes:
        labels: The name of each node.
        adjacency: n x n, row reaches column, and symmetric when undirected. Its values are the
            weights if they were asked for, otherwise ones.
        directed: Whether edges lead one way.
        summary: What was read and what was skipped, for a person to check.
        end_names: In an edge list with a header, the columns that edges lead from and to.

    >>> import gpupro
    >>> graph = gpupro.datasets.read("karate")
    >>> gpupro.DomSet(graph.adjacency, labels=graph.labels).n
    34
    """

    labels: list[Any] = field(repr=False)
    adjacency: sparse.csr_array = field(repr=False)
    directed: bool
    summary: str
    end_names: tuple[str, str] = field(default=("", ""), repr=False)


@dataclass(frozen=True, eq=False)
class Vectors:
    """One vector for each item.

    Attributes:
        values: Items x dimensions. Read-only where it is mapped from the file.
        labels: The name of each item, or None if the file names none.
        image_shape: The shape of one item before it was flattened, or None if it was flat.
        summary: What was read and what was skipped, for a person to check.

    >>> import gpupro
    >>> np.save(path := getfixture("tmp_path") / "images.npy", np.ones((5, 2, 3)))
    >>> vectors = gpupro.io.read_vectors(path)
    >>> vectors.values.shape, vectors.image_shape
    ((5, 6), (2, 3))
    """

    values: np.ndarray = field(repr=False)
    labels: list[Any] | None = field(repr=False)
    image_shape: tuple[int, ...] | None
    summary: str


@dataclass(frozen=True, eq=False)
class Matrix:
    """A matrix of items by targets.

    Attributes:
        values: Dense or sparse, as the file stores it.
        labels: The name of each item, or None if the file names none.
        target_labels: The name of each element, from ``read_sets``. Otherwise None.
        summary: What was read and what was skipped, for a person to check.

    >>> import gpupro
    >>> np.save(path := getfixture("tmp_path") / "similarity.npy", np.eye(3))
    >>> gpupro.FacilityLocation(gpupro.io.read_matrix(path).values)([0, 2]).item()
    2.0
    """

    values: np.ndarray | sparse.csr_array = field(repr=False)
    labels: list[Any] | None = field(repr=False)
    target_labels: list[Any] | None = field(repr=False)
    summary: str


def counted(count: int, noun: str) -> str:
    """Such as "1 edge" or "2,500 edges"."""
    plural = f"{noun}es" if noun.endswith("ss") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def listed(names: Iterable[object], limit: int = 6) -> str:
    """Names between commas, cut short when there are many."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def summarize(headline: str, notes: Iterable[str]) -> str:
    """The headline as one sentence, and the notes as a second."""
    details = "; ".join(notes)
    return f"{headline}. {details[0].upper()}{details[1:]}." if details else f"{headline}."
