"""Improving a selection by swaps, each scored against a pool of attacks.

An attack names places in the selection, not items, so it still applies after a swap: if it names
the newcomer's place, it removes the newcomer.
"""

from collections.abc import Iterator

import numpy as np

from gpupro.algorithms.run import Run
from gpupro.algorithms.search.attacked import Attacked
from gpupro.algorithms.search.neighbourhood import neighbourhood_of
from gpupro.runtime.effort import Effort

_TRIALS = 6  # swaps attacked for one move
_STARTS = 6  # attacks of the pool from which each is attacked
_NEW_ATTACKS = 3  # that a refuted swap adds to the pool
_SOFTNESS = (0.01, 0.1, 0.03)  # of the minimum over the pool, relative to the loss per removal
_TENURE = 8  # the most moves that a newcomer must stay; one who left stays out up to twice that
_STALL = 12  # moves without a record before the search returns to the record
_PROOF_WORK = 2e9  # for one record


class SwapSearch:
    """Tabu search: it makes the best swap allowed, even downhill, and may not undo it at once."""

    def __init__(self, run: Run, start: Attacked, seed: int, effort: Effort) -> None:
        self.run, self.effort, self.agree = run, effort, run.oracle.ranks.agree
        self.neighbourhood = neighbourhood_of(run, effort)
        self.random = np.random.default_rng(seed)
        self.current = start
        self.pool = start.outcome.attacks
        self.moves = self.restarts = 0
        self.frozen_until = np.where(run.is_free, 0, np.inf)  # when an item may enter or leave

    def records(self) -> Iterator[Attacked]:
        """Each selection that beats all before it, until the effort or the patience runs out."""
        record, record_pool, stalled = self.current, self.pool, 0
        patience = min(20 + 4 * self.run.k, 2 * self.run.f.n)
        # Where the start was out of a proof's reach, its neighbours will be too.
        proof_work = _PROOF_WORK if record.outcome.is_proved else _PROOF_WORK / 10
        while stalled < patience and not self.agree(self.effort.is_exhausted):
            if is_restart := stalled > 0 and stalled % _STALL == 0:
                self.current, self.pool, self.restarts = record, record_pool, self.restarts + 1
            if not self._move(is_restart):
                break
            stalled, to_beat = stalled + 1, record.outcome.value
            if self.current.outcome.value > to_beat:
                self.current = self.current.further(self.effort.part(1, proof_work), to_beat)
                self.pool = np.concatenate([self.current.outcome.attacks[:_NEW_ATTACKS], self.pool])
            if self.current.outcome.value > to_beat:
                record, record_pool, stalled = self.current, self.pool, 0
                yield record

    def _move(self, is_restart: bool) -> bool:
        """Attack the best-looking swap. If that refutes it, learn the attack and look again."""
        members, attacker = self.current.members, self.current.attacker
        may_enter = self.frozen_until <= self.moves
        may_leave, may_enter[members] = may_enter[members], False
        if not (may_leave.any() and may_enter.any()):
            return False
        if is_restart and (attacked := may_leave & self.pool[:_STARTS].any(0)).any():
            # Best swaps only ever trade minor members, so push out one that attacks aim at.
            may_leave = np.arange(len(members)) == self.random.choice(np.flatnonzero(attacked))
        distinct = np.sort(np.unique(self.pool, axis=0, return_index=True)[1])
        pool = self.pool[distinct[: self.neighbourhood.pool_size]]
        candidates, score = self.neighbourhood.swaps(attacker, pool, may_enter, may_leave)
        if len(candidates) == 0:
            return False
        table = score(pool)  # [attacks, members, candidates]
        loss = (attacker.total - self.current.outcome.value) / max(1, attacker.tau)
        softness = loss * _SOFTNESS[self.restarts % len(_SOFTNESS)]
        trials: dict[tuple[int, int], Attacked] = {}
        while len(trials) < _TRIALS:
            merit = np.where(may_leave[:, None], _soft_minimum(table, softness), -np.inf)
            self.effort.spend(20 * table.size)
            place, choice = swap = self.agree(divmod(int(merit.argmax()), len(candidates)))
            if swap in trials or (trials and self.agree(self.effort.is_exhausted)):
                break
            swapped = np.where(members == members[place], candidates[choice], members)
            trial, expected = (
                self.neighbourhood.attacker_of(attacker, swapped),
                table[:, place, choice],
            )
            starts = pool[np.argsort(expected, kind="stable")[:_STARTS]]
            outcome = trial.attack(starts, self.effort.part(1, most=0))
            trials[swap] = Attacked(trial, outcome)
            if outcome.value >= min(expected.min(), self.current.outcome.value + softness):
                break
            news = outcome.attacks[outcome.left < expected.min()][:_NEW_ATTACKS]
            pool, table = np.concatenate([pool, news]), np.concatenate([table, score(news)])
        (place, choice), self.current = max(trials.items(), key=lambda t: t[1].outcome.value)
        by_harm = pool[np.argsort(table[:, place, choice], kind="stable")]
        self.pool = np.concatenate([self.current.outcome.attacks[:_NEW_ATTACKS], by_harm])
        self._freeze(members[place], candidates[choice])
        return True

    def _freeze(self, left: int, entered: int) -> None:
        """For a random while, and short enough that some item is always free to move."""
        self.moves += 1
        inside = self.run.k - len(self.run.include)
        outside = int(self.run.is_free.sum()) - inside
        longest = min(2 * _TENURE, outside // 2), min(_TENURE, inside // 2)
        self.frozen_until[[left, entered]] = self.moves + self.random.integers(
            longest, endpoint=True
        )


def _soft_minimum(table: np.ndarray, softness: float) -> np.ndarray:
    """Over the first axis. On a plateau of the plain minimum, it prefers fewer bad attacks."""
    least = table.min(0)
    if softness <= 0:
        return least
    return least - softness * np.log(np.exp((least - table) / softness).sum(0))
