def arcs(graph):
    """Each stored entry's value, by the labels of its ends."""
    entries = graph.adjacency.tocoo()
    ends = zip(entries.row, entries.col, entries.data, strict=True)
    return {(graph.labels[row], graph.labels[column]): value for row, column, value in ends}


def both_ways(*edges):
    return {pair: 1 for tail, head in edges for pair in ((tail, head), (head, tail))}
