"""What an annealing run reads, and what it changes."""

from typing import NamedTuple

import numpy as np

from gpupro.constraints.rows import Rows
from gpupro.ops.rows import HostRows


class Landscape(NamedTuple):
    """All runs share it. A selection keeps the least that any term is worth after any attack."""

    rows: HostRows  # of the candidates, over all terms' targets
    term_of: np.ndarray  # [targets]
    bases: np.ndarray  # [terms]: what each is worth besides
    by_place: np.ndarray  # [places, attacks]: whether the attack takes any losable item there
    by_row: np.ndarray  # [rows, attacks]: whether it takes that item wherever it is
    is_losable: np.ndarray  # [rows]
    nearest: np.ndarray  # [rows, some]: the rows that are most like each
    included: int  # so many places, and as many rows, come first and never change
    rules: Rows  # by row


class Run(NamedTuple):
    """One selection, with its value after every attack."""

    members: np.ndarray  # [places]: the row in each
    is_member: np.ndarray  # [rows]
    used: np.ndarray  # [rules]
    is_taken: np.ndarray  # [places, attacks]
    takers: np.ndarray  # [places, attacks + 1]: how many attacks take each, and then their numbers
    counts: np.ndarray  # [targets]: how many members each has
    places: np.ndarray  # [targets, places]: those members, the best first
    benefits: np.ndarray  # [targets, places]
    cutoffs: np.ndarray  # [targets]: the least that any attack leaves each
    totals: np.ndarray  # [terms]
    losses: np.ndarray  # [terms, attacks]
    refuters: np.ndarray  # [places]: the term and attack, as one number, that last refuted a swap
    best: np.ndarray  # [places]: the members of the best selection so far
    highest: np.ndarray  # [1]: what that keeps
    random: np.ndarray  # [1]: the state of the random numbers

    @classmethod
    def empty(cls, landscape: Landscape, seed: int) -> "Run":
        places, attacks = landscape.by_place.shape
        width, terms = len(landscape.term_of), len(landscape.bases)
        return cls(
            members=np.full(places, -1, np.int64),
            is_member=np.zeros(len(landscape.is_losable), dtype=bool),
            used=np.zeros(len(landscape.rules.lower)),
            is_taken=np.zeros((places, attacks), dtype=bool),
            takers=np.zeros((places, attacks + 1), np.uint32),
            counts=np.zeros(width, np.int64),
            places=np.zeros((width, places), np.uint32),
            benefits=np.zeros((width, places)),
            cutoffs=np.zeros(width),
            totals=landscape.bases.copy(),
            losses=np.zeros((terms, attacks)),
            refuters=np.zeros(places, np.int64),
            best=np.zeros(places, np.int64),
            highest=np.array([-np.inf]),
            random=np.array([seed | 1], np.uint64),
        )
