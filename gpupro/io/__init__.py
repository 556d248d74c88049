"""Read graphs, vectors, matrices and sets from the files that people have.

Every reader takes a path, or ``-`` for standard input. It returns what the file plainly means,
or raises ``InputError`` with the cause and the option that settles it.
"""

from gpupro.io._readers import read, read_graph, read_matrix, read_sets, read_vectors
from gpupro.io._results import Graph, Matrix, Vectors

__all__ = [
    "Graph",
    "Matrix",
    "Vectors",
    "read",
    "read_graph",
    "read_matrix",
    "read_sets",
    "read_vectors",
]
