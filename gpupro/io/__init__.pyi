from ._readers import read, read_graph, read_matrix, read_sets, read_vectors
from ._results import Graph, Matrix, Vectors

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
