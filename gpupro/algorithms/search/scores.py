"""Choosing the swap that does best against a whole pool of attacks."""

from typing import NamedTuple

import numpy as np

from gpupro.runtime.compiling import compiled, decay


class Scores(NamedTuple):
    """If candidate c takes place p, the attack in slot s leaves `left[s]` where it removes p, and
    otherwise left[s] - losses[s, p] + gains[s, c] + refunds[s, p, c]."""

    left: np.ndarray
    losses: np.ndarray
    gains: np.ndarray
    refunds: np.ndarray

    @classmethod
    def of(cls, tables: list[tuple[float, np.ndarray]]) -> "Scores":
        """From what each attack leaves, and how each swap changes that: [places, candidates]."""
        left, changes = (np.array(column) for column in zip(*tables, strict=True))
        return cls(left, np.zeros(changes.shape[:2]), np.zeros_like(changes[:, 0]), changes)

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
    reference = left[slots[0]]
    lowest, best_place, best_candidate = np.inf, -1, -1
    for place in range(len(is_allowed)):
        fixed, first, may_enter = 0.0, -1, is_allowed[place]
        for number in range(len(slots)):
            if attacks[number, place]:
                fixed += _penalty((reference - left[slots[number]]) / softness)
            elif first < 0:
                first = number
        if fixed >= lowest:
            continue
        # Most candidates fail on the first attack that spares the place, which is quick to test.
        slot = slots[max(first, 0)]
        first_gains, first_refunds = gains[slot], refunds[slot, place]
        offset = reference - left[slot] + losses[slot, place]
        needed = -np.inf if first < 0 else offset - softness * _shortfall(lowest - fixed)
        for candidate in range(len(may_enter)):
            if (
                first_gains[candidate] + first_refunds[candidate] < needed
                or not may_enter[candidate]
            ):
                continue
            total = _total(scores, slots, attacks, (place, candidate), softness, fixed, lowest)
            if total < lowest:
                lowest, best_place, best_candidate = total, place, candidate
                if first < 0:
                    break
                needed = offset - softness * _shortfall(lowest - fixed)
    return best_place, best_candidate


@compiled
def _total(
    scores: Scores,
    slots: np.ndarray,
    attacks: np.ndarray,
    swap: tuple[int, int],
    softness: float,
    total: float,
    enough: float,
) -> float:
    """`total` plus the penalties of the attacks that spare the place, or at least `enough`."""
    (left, losses, gains, refunds), (place, candidate) = scores, swap
    for number in range(len(slots)):
        if total >= enough:
            break
        if not attacks[number, place]:
            slot = slots[number]
            change = gains[slot, candidate] + refunds[slot, place, candidate] - losses[slot, place]
            total += _penalty((left[slots[0]] - left[slot] - change) / softness)
    return total


@compiled
def _penalty(shortfall: float) -> float:
    """About exp(shortfall)."""
    return decay(-shortfall) if shortfall < 0 else 1 / decay(shortfall)


@compiled
def _shortfall(penalty: float) -> float:
    """The inverse of `_penalty`, found by solving the quadratic in `decay`."""
    root = np.sqrt(np.sqrt(np.sqrt(max(penalty, 1 / penalty))))
    return (np.sqrt(128 * root - 64) - 8) * (1 if penalty > 1 else -1)
