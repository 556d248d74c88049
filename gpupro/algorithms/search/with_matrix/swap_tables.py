"""What every swap would leave after an attack, in tables that are corrected rather than rebuilt.

After an attack, a target has a best surviving member, its owner, and a second best. If the member
in place p gives way to the candidate c, the selection is left with

    left - losses[p] + gains[c] + refunds[p, c]

where `losses[p]` sums best - second over p's targets, `gains[c]` sums what c has beyond the best,
and `refunds[p, c]` is the part of p's loss that c makes up (Resende and Werneck 2007). A swap or
another attack changes the best two of few targets, so only their terms are taken out and put back.
"""

from typing import NamedTuple

import numpy as np

from gpupro.adversaries.with_matrix.ranking import Ranking
from gpupro.algorithms.search.scores import Scores
from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled, span


class Tables(NamedTuple):
    """One slot for each attack of a pool. A new slot is that of a selection with no survivors."""

    scores: Scores
    survivors: np.ndarray  # [slots, places]: the row in each place, or -1 if it is removed
    owners: np.ndarray  # [slots, targets]
    best: np.ndarray  # [slots, targets]
    second: np.ndarray  # [slots, targets]

    @classmethod
    def of(cls, slots: int, places: int, singles: np.ndarray, width: int) -> "Tables":
        """`singles` are the candidates' gains given nobody."""
        refunds, gains = np.zeros((slots, places, len(singles))), np.tile(singles, (slots, 1))
        scores = Scores(np.zeros(slots), np.zeros((slots, places)), gains, refunds)
        best, second = np.zeros((slots, width)), np.zeros((slots, width))
        return cls(
            scores, np.full((slots, places), -1), np.zeros((slots, width), np.uint32), best, second
        )


@compiled
def update_slots(
    tables: Tables,
    slots: np.ndarray,
    attacks: np.ndarray,
    selected: np.ndarray,
    ranking: Ranking,
    rows: HostRows,
    columns: Ranking,
) -> int:
    """Make `slots[a]` describe `attacks[a]` on the rows `selected`. Returns the entries visited.

    `ranking` ranks the selection two deeper than an attack is large, and `columns` all candidates.
    """
    visits, seen = 0, np.full(tables.best.shape[1], -1, np.int32)
    offsets, members, benefits = ranking
    for number in range(len(slots)):
        slot, removed = slots[number], attacks[number]
        owners, best, second = tables.owners[slot], tables.best[slot], tables.second[slot]
        losses, gains, refunds = (
            tables.scores.losses[slot],
            tables.scores.gains[slot],
            tables.scores.refunds[slot],
        )
        for place in range(len(selected)):
            before, after = tables.survivors[slot, place], -1 if removed[place] else selected[place]
            tables.survivors[slot, place] = after
            for row in (before, after):
                if row < 0 or before == after:
                    continue
                for entry in span(rows.offsets, row):
                    target = rows.targets[entry]
                    if seen[target] == number:
                        continue
                    seen[target], visits = number, visits + 4
                    owner, high, low = np.uint32(0), 0.0, 0.0
                    for ranked in span(offsets, target):
                        if not removed[members[ranked]]:
                            if high > 0:
                                low = benefits[ranked]
                                break
                            owner, high = members[ranked], benefits[ranked]
                    old_owner, old_high, old_low = owners[target], best[target], second[target]
                    if owner == old_owner and high == old_high and low == old_low:
                        continue
                    owners[target], best[target], second[target] = owner, high, low
                    tables.scores.left[slot] += high - old_high
                    losses[old_owner] -= old_high - old_low
                    losses[owner] += high - low
                    for listed in span(columns.offsets, target):
                        candidate, benefit = columns.members[listed], columns.benefits[listed]
                        if benefit <= min(low, old_low):
                            break
                        gains[candidate] += max(benefit - high, 0.0) - max(benefit - old_high, 0.0)
                        refunds[old_owner, candidate] -= max(min(benefit, old_high) - old_low, 0.0)
                        refunds[owner, candidate] += max(min(benefit, high) - low, 0.0)
                        visits += 2
    return visits
