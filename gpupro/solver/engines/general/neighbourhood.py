"""The swaps near a selection of any objective, scored one by one."""

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker
from gpupro.solver.engine import Engine
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.swaps.neighbourhood import Choices, Table, TableNeighbourhood


class GeneralNeighbourhood(TableNeighbourhood):
    """Its candidates are the few items that gain most after the worst attacks."""

    def __init__(self, engine: Engine, effort: Effort) -> None:
        super().__init__(engine.problem)
        self.engine = engine
        self.oracle = engine.problem.oracle
        self.effort = effort

    def attacker(self, members: np.ndarray) -> Attacker:
        return self.engine.attacker(members)

    def _choose_candidates(
        self, members: np.ndarray, attacks: np.ndarray, may_enter: np.ndarray
    ) -> np.ndarray:
        found = []
        with self.oracle.charged_to(self.effort):
            for attack in attacks[: self.settings.attacks_for_candidates]:
                state = self.oracle.state(members[~attack])
                lazy = LazyGains(self.oracle, may_enter)
                found.append(lazy.leaders(state, self.settings.general_candidates))
        return np.unique(np.concatenate(found))

    def _table(
        self, members: np.ndarray, attack: np.ndarray, candidates: np.ndarray, choices: Choices
    ) -> Table:
        oracle = self.oracle
        changes = np.zeros((len(members), len(candidates)))
        with oracle.charged_to(self.effort):
            left = oracle.value(oracle.state(members[~attack]))
            for place in np.flatnonzero(choices.may_leave & ~attack):
                if self.effort.is_late:
                    break
                state = oracle.state(members[~attack & (members != members[place])])
                changes[place] = oracle.value(state) - left + oracle.gains(state, candidates)
        return left, changes
