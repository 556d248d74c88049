"""Robust submodular selection: pick k items that are still good after the worst tau are lost.

>>> import networkx as nx, gpupro
>>> result = gpupro.select(gpupro.DomSet(nx.karate_club_graph()), k=6, tau=1)
>>> result.value, result.attack.proved
(34.0, True)
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `gpupro --help` does not wait for torch.
_HOMES = {
    "Attack": "_results",
    "Counterexample": "objectives.properties",
    "Coverage": "objectives.coverage",
    "DomSet": "objectives.domset",
    "Exemplar": "objectives.exemplar",
    "FacilityLocation": "objectives.facility_location",
    "Guarantee": "algorithms.guarantee",
    "Influence": "objectives.influence",
    "InputError": "_errors",
    "Objective": "objectives.base",
    "Selection": "_results",
    "SetFunction": "objectives.set_function",
    "check": "objectives.properties",
    "compare": "experiments.comparison",
    "greedy": "algorithms.greedy",
    "greedy_adversary": "adversaries.attacks",
    "oblivious_greedy": "algorithms.bucketed",
    "optimal_adversary": "adversaries.attacks",
    "osu": "algorithms.bucketed",
    "pro": "algorithms.bucketed",
    "pro_guarantee": "algorithms.guarantee",
    "quiet": "_progress",
    "saturate": "algorithms.saturate",
    "select": "algorithms.select",
    "stochastic_greedy": "algorithms.greedy",
    "threshold_greedy": "algorithms.greedy",
    "upper_bound": "algorithms.bound",
}
_MODULES = {"datasets": "experiments.datasets", "io": "io", "plots": "experiments.plots"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"gpupro.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"gpupro.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gpupro' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


__all__ = sorted([*_HOMES, *_MODULES])
