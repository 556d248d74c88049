"""What each item of a selection adds to those before it."""

import numpy as np

from gpupro.objectives.contract.oracle import Oracle


def gains_in_order(oracle: Oracle, items: np.ndarray) -> list[float]:
    """In the oracle's units, for items whose gains no greedy run has recorded."""
    gains: list[float] = []
    if len(items) == 0:
        return gains
    state = oracle.state(items[:0])
    for start in range(0, len(items), oracle.batch_size):
        batch = items[start : start + oracle.batch_size]
        shortlist = state.shortlist(np.sort(batch))
        for place in shortlist.items.searchsorted(batch).tolist():
            gains.append(float(shortlist.gains_at(np.array([place]))[0]))
            shortlist.add(place)
        state = shortlist.state
    return gains


def reported_gains(oracle: Oracle, gains: list[float]) -> tuple[float, ...]:
    """As values. The first item also earns what every set but the empty one is worth."""
    values = np.array(gains) * oracle.unit
    values[:1] += oracle.offset
    return tuple(values.tolist())
