"""What the readers return, what a format's parser gives them, and the wording of summaries."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from gpupro.core.errors import InputError

AS_STATED = "as the file says"
BY_DEFAULT = "as the file does not say; --directed changes that"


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


def summarize(headline: str, notes: Iterable[str]) -> str:
    """The headline as one sentence, and the notes as a second."""
    details = "; ".join(notes)
    return f"{headline}. {details[0].upper()}{details[1:]}." if details else f"{headline}."


@dataclass
class Array:
    """A dense or sparse array. ``symmetric`` is what the file states, if anything."""

    values: Any
    labels: list[Any] | None = None
    symmetric: bool | None = None
    notes: list[str] = field(default_factory=list)
    node_count: int | None = None  # where the array may be edges, and the file counts the nodes
    column_names: list[str] | None = None  # for messages, if it comes from a table

    @property
    def may_be_edges(self) -> bool:
        values = self.values
        is_paired = isinstance(values, np.ndarray) and values.ndim == 2 and 2 in values.shape
        return is_paired and values.dtype.kind in "iu"


@dataclass
class Edges:
    """Edges between numbered nodes.

    ``one_way`` holds for all edges or has a value for each, and ``reason`` says how it is known.
    """

    labels: list[Any]
    tails: np.ndarray
    heads: np.ndarray
    weights: np.ndarray | None
    one_way: bool | np.ndarray
    reason: str = AS_STATED
    notes: list[str] = field(default_factory=list)
    numbers: np.ndarray | None = None  # in the formats that give each edge one without a name
    # Only some formats have these, with an entry for each edge or node.
    edge_attributes: list[dict[str, Any]] = field(default_factory=list)
    node_attributes: list[dict[str, Any]] = field(default_factory=list)
    end_names: tuple[str, str] = ("", "")  # the headers of the tails and the heads

    def has_count(self, stated: int) -> bool:
        """Whether there are that many edges. A file may count or list each in both directions."""
        if stated == len(self.tails):
            return True
        ends = self.tails.astype(np.int64), self.heads.astype(np.int64)
        pairs = len(np.unique(np.minimum(*ends) << 32 | np.maximum(*ends)))
        return stated in (pairs, 2 * pairs)


@dataclass
class Sets:
    """Set ``set_of[i]`` has the element ``element_of[i]``. Both are positions among the labels."""

    labels: list[Any]
    elements: list[Any]
    set_of: np.ndarray
    element_of: np.ndarray
    notes: list[str] = field(default_factory=list)


def miscount(name: str, noun: str, stated: int, found: int, place: str) -> InputError:
    """For a file whose `place` promises another number of things than it has."""
    cause = "it is cut short" if found < stated else f"correct {place}"
    return InputError(f"{name} promises {stated:,} {noun} and has {found:,}: {cause}")
