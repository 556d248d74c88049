"""Choosing the swap that does best against a whole pool of attacks."""

from typing import NamedTuple

import numpy as np

from gpupro.runtime.compiling import compiled, decay


class Scores(NamedTuple):
    """If candidate c takes place p, the attack in slot s leaves `left[s]` where it removes p, and
    otherwise left[s] - losses[s, p] + gains[s, c] + refunds[s, p, c].

    No refund exceeds its loss.
    """

    left: np.ndarray
    losses: np.ndarray
    gains: np.ndarray
    refunds: np.ndarray

    @classmethod
    def of(cls, tables: list[tuple[float, np.ndarray]]) -> "Scores":
        """From what each attack leaves, and how each swap changes that: [places, candidates]."""
        left, changes = (np.array(column) for column in zip(*tables, strict=True))
        gains = changes.max(1, initial=0)
        return cls(left, np.zeros(changes.shape[:2]), gains, changes - gains[:, None])

    def after(
        self, slots: np.ndarray, attacks: np.ndarray, place: int, candidate: int
    ) -> np.ndarray:
        """What each attack leaves after one swap."""
        change = self.gains[slots, candidate] - self.losses[slots, place]
        change += self.refunds[slots, place, candidate]
        return self.left[slots] + change * ~attacks[:, place]


@compiled
def best_scored(
    scores: Scores,
    slots: np.ndarray,
    attacks: np.ndarray,
    is_allowed: np.ndarray,
    softness: float,
) -> tuple[int, int]:
    """The place and candidate with the lowest sum over the attacks of exp(-left / softness).

    That is the highest minimum, except that among nearly equal minima it prefers fewer bad attacks.
    Only the swaps marked in `is_allowed` [places, candidates] count.
    """
    left, losses, gains, refunds = scores
    count, reference, sharpness = is_allowed.shape[1], left[slots[0]], 1 / softness
    # No candidate does better than if it joined and nobody left. That rules most swaps out early.
    hopes, least = np.empty((count, len(slots))), np.zeros(count)
    for number in range(len(slots)):
        for candidate in range(count):
            shortfall = reference - left[slots[number]] - gains[slots[number], candidate]
            hopes[candidate, number] = _penalty(shortfall * sharpness)
            least[candidate] += hopes[candidate, number]

    lowest, best_place, best_candidate = np.inf, -1, -1
    order = np.empty(len(slots), np.int64)
    for place in range(len(is_allowed)):
        # The attacks that remove the place come first, since their terms need no table.
        removing, first_sparing = 0, 0
        for number in range(len(slots)):
            first_sparing += attacks[number, place]
        for number in range(len(slots)):
            order[removing if attacks[number, place] else first_sparing + number - removing] = (
                number
            )
            removing += attacks[number, place]
        for candidate in range(count):
            total = least[candidate]
            if total >= lowest or not is_allowed[place, candidate]:
                continue
            for turn in range(len(slots)):
                number = order[turn]
                slot, change = slots[number], 0.0
                if turn >= first_sparing:
                    change = gains[slot, candidate] + refunds[slot, place, candidate]
                    change -= losses[slot, place]
                total += _penalty((reference - left[slot] - change) * sharpness)
                total -= hopes[candidate, number]
                if total >= lowest:
                    break
            if total < lowest:
                lowest, best_place, best_candidate = total, place, candidate
    return best_place, best_candidate


@compiled
def _penalty(shortfall: float) -> float:
    """About exp(shortfall)."""
    return decay(-shortfall) if shortfall < 0 else 1 / decay(shortfall)
