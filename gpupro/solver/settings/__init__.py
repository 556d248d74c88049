"""Every tuning number of the solver, each with its meaning.

No setting can make a proof false. They only decide where the work goes. Their values were chosen on
the jobs of docs/benchmarks.md. Work is counted as in `runtime/costs.py`, so 1e9 is about a second.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, Self

from gpupro.solver.settings.attacks import AttackSettings, AttackTreeSettings
from gpupro.solver.settings.bounds import (
    BoundSettings,
    CaseSettings,
    MixtureSettings,
    TangentSettings,
    ThresholdSettings,
)
from gpupro.solver.settings.exact import (
    ClusterNodeSettings,
    ClusterSettings,
    ExactSettings,
    NodeSettings,
)
from gpupro.solver.settings.schedule import CoverSettings, ScheduleSettings
from gpupro.solver.settings.searches import (
    AnnealingSettings,
    EverySwapSettings,
    MoveSettings,
    NeighbourhoodSettings,
    NoLossSettings,
    SaturateSettings,
    StartSettings,
    SwapSettings,
    TradeSettings,
)


@dataclass(frozen=True)
class Settings:
    schedule: ScheduleSettings = field(default_factory=ScheduleSettings)
    starts: StartSettings = field(default_factory=StartSettings)
    swaps: SwapSettings = field(default_factory=SwapSettings)
    neighbourhoods: NeighbourhoodSettings = field(default_factory=NeighbourhoodSettings)
    trades: TradeSettings = field(default_factory=TradeSettings)
    annealing: AnnealingSettings = field(default_factory=AnnealingSettings)
    moves: MoveSettings = field(default_factory=MoveSettings)
    every_swap: EverySwapSettings = field(default_factory=EverySwapSettings)
    mixture: MixtureSettings = field(default_factory=MixtureSettings)
    bound: BoundSettings = field(default_factory=BoundSettings)
    thresholds: ThresholdSettings = field(default_factory=ThresholdSettings)
    tangents: TangentSettings = field(default_factory=TangentSettings)
    cases: CaseSettings = field(default_factory=CaseSettings)
    exact: ExactSettings = field(default_factory=ExactSettings)
    nodes: NodeSettings = field(default_factory=NodeSettings)
    clusters: ClusterSettings = field(default_factory=ClusterSettings)
    cluster_nodes: ClusterNodeSettings = field(default_factory=ClusterNodeSettings)
    no_loss: NoLossSettings = field(default_factory=NoLossSettings)
    attacks: AttackSettings = field(default_factory=AttackSettings)
    attack_tree: AttackTreeSettings = field(default_factory=AttackTreeSettings)
    cover: CoverSettings = field(default_factory=CoverSettings)
    saturate: SaturateSettings = field(default_factory=SaturateSettings)
    skipped_steps: frozenset[str] = frozenset()  # by name

    def changed(self, **groups: dict[str, Any]) -> Self:
        """A copy with some numbers changed.

        >>> Settings().changed(schedule={"work": 1e8}).schedule.work
        100000000.0
        """
        changed = {}
        for name, numbers in groups.items():
            group: Any = getattr(self, name)
            if is_dataclass(type(group)):
                changed[name] = replace(group, **numbers)
            else:
                changed[name] = group._replace(**numbers)
        return replace(self, **changed)

    def without(self, *steps: str) -> Self:
        """A copy that skips the steps with these names."""
        return replace(self, skipped_steps=self.skipped_steps | set(steps))


_DEFAULTS = Settings()
_current = ContextVar("settings", default=_DEFAULTS)


def current_settings() -> Settings:
    return _current.get()


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    """Problems that this thread makes inside get `settings`. It is for tests and benchmarks."""
    token = _current.set(settings)
    try:
        yield
    finally:
        _current.reset(token)
