"""Siting: distances, where lower is better, turned into a benefit matrix."""

from gpupro.objectives.siting.objective import Siting

__all__ = ["Siting"]
