"""What each swap would leave after each of some attacks, and which swap does best against all."""

from typing import NamedTuple

import numpy as np

from gpupro.constraints.rules import Rules
from gpupro.core.compiling import compiled, inlined


class Scores(NamedTuple):
    """If candidate c takes place p, the attack in slot s leaves `left[s]` where it removes p, and
    otherwise left[s] - losses[s, p] + gains[s, c] + refunds[s, p, c].

    No refund exceeds its loss.
    """

    left: np.ndarray
    losses: np.ndarray
    gains: np.ndarray
    refunds: np.ndarray

    def after(
        self, slots: np.ndarray, attacks: np.ndarray, place: int, candidate: int
    ) -> np.ndarray:
        """What each attack leaves after one swap."""
        change = self.gains[slots, candidate] - self.losses[slots, place]
        change += self.refunds[slots, place, candidate]
        return self.left[slots] + np.where(attacks[:, place], 0.0, change)


class Swap(NamedTuple):
    place: int  # in the selection
    item: int  # that takes it
    left: np.ndarray  # after each attack of the pool


class Choices(NamedTuple):
    """What a move may change, and how it compares swaps."""

    may_leave: np.ndarray  # [places]
    may_enter: np.ndarray  # [all items]
    softness: float  # see `_best_scored`
    rules: Rules
    spare: float = np.inf  # if the premium is capped, how far the value with nothing lost may fall

    def best(
        self,
        members: np.ndarray,
        candidates: np.ndarray,
        scores: Scores,
        slots: np.ndarray,
        attacks: np.ndarray,
    ) -> Swap | None:
        """The allowed swap with the best `scores`, where `attacks[a]` has the slot `slots[a]`."""
        is_allowed = self.may_leave[:, None] & self.may_enter[candidates]
        if not self.rules.is_size_only:
            is_allowed &= self.rules.allows_swaps(members, candidates)
        if self.spare < np.inf:  # the last attack takes nobody. At the cap it counts as the worst
            scores = scores._replace(left=scores.left.copy())
            scores.left[slots[-1]] = scores.left[slots[:-1]].min() + self.spare
        place, choice = _best_scored(scores, slots, attacks, is_allowed, self.softness)
        if place < 0:
            return None
        return Swap(place, candidates[choice], scores.after(slots, attacks, place, choice))


@compiled
def _best_scored(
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
    count = is_allowed.shape[1]
    worst = left[slots[0]]
    sharpness = 1 / softness
    # No candidate does better than if it joined and nobody left. That rules most swaps out early.
    hopes, least = np.empty((len(slots), count)), np.zeros(count)
    for number in range(len(slots)):
        shortfall = worst - left[slots[number]]
        gain, hope = gains[slots[number]], hopes[number]
        for candidate in range(count):
            hope[candidate] = _about_exp((shortfall - gain[candidate]) * sharpness)
            least[candidate] += hope[candidate]

    lowest, best_place, best_candidate = np.inf, -1, -1
    alive, totals = np.empty(count, np.uint32), np.empty(count)
    for place in range(len(is_allowed)):
        # Each attack in turn replaces its hope with its true term, and the hopeless drop out.
        size = np.uint32(0)
        for number in range(len(slots)):
            slot, hope = slots[number], hopes[number]
            gain, refund = gains[slot], refunds[slot, place]
            counts = 0.0 if attacks[number, place] else 1.0  # whether the swap changes what is left
            shortfall = worst - left[slot] + counts * losses[slot, place]
            before, size = size, np.uint32(0)
            if number == 0:  # it meets every candidate, so it is worth vector instructions
                for candidate in range(count):
                    added = counts * (gain[candidate] + refund[candidate])
                    term = _about_exp((shortfall - added) * sharpness)
                    totals[candidate] = least[candidate] + term - hope[candidate]
                for candidate in range(count):
                    if totals[candidate] < lowest and is_allowed[place, candidate]:
                        alive[size], totals[size] = candidate, totals[candidate]
                        size += np.uint32(1)
            for position in range(before):
                chosen = alive[position]
                added = counts * (gain[chosen] + refund[chosen])
                total = (
                    totals[position] + _about_exp((shortfall - added) * sharpness) - hope[chosen]
                )
                alive[size], totals[size] = chosen, total
                size += np.uint32(total < lowest)
        for position in range(size):
            if totals[position] < lowest:
                lowest, best_place, best_candidate = totals[position], place, alive[position]
    return best_place, best_candidate


@inlined
def _about_exp(x: float) -> float:
    """About exp(x), from arithmetic that every machine rounds alike."""
    power = 1.0 + abs(x) * 0.125 + x * x * 0.0078125
    power *= power
    power *= power
    power *= power
    return power if x > 0 else 1 / power
