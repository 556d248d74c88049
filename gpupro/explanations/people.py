"""Whom a cascade from the picks reaches. The targets of `Influence` are samples, not people."""

import numpy as np
import pandas as pd

from gpupro.explanations.service import NOBODY, as_column, named
from gpupro.matrix.cascades import Cascades
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import labels_of

_VISITS = 20_000_000  # to nodes, in the simulations for one pair of columns


def people_table(
    f: Objective, cascades: Cascades, members: np.ndarray, removed: list[int], seed: int
) -> pd.DataFrame:
    """One row a node, with its chance to be reached and the pick most likely to reach it."""
    is_left = ~np.isin(members, removed)
    likeliest = {when: np.full(f.n, NOBODY) for when in ("before", "after")}
    highest = {when: np.zeros(f.n) for when in likeliest}
    for place, member in enumerate(members):
        chances = cascades.chances(np.array([member]), seed, _VISITS // len(members))
        for when in ("before", "after") if is_left[place] else ("before",):
            is_higher = chances > highest[when]
            likeliest[when][is_higher] = place
            highest[when][is_higher] = chances[is_higher]

    table = pd.DataFrame({"label": as_column(f.labels), "weight": cascades.weights})
    for when, places in likeliest.items():
        table[when] = named(places, labels_of(f, members.tolist()))
    table["chance_before"] = cascades.chances(members, seed, _VISITS)
    table["chance_after"] = table["chance_before"]
    if removed:
        table["chance_after"] = cascades.chances(members[is_left], seed, _VISITS)
    return table
