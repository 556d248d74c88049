"""Pictures of selections. Each takes an optional matplotlib axis, and returns it."""

from gpupro.reporting.curves import comparison, removal_curve, tradeoff
from gpupro.reporting.maps import sites
from gpupro.reporting.portraits import graph, images

__all__ = ["comparison", "graph", "images", "removal_curve", "sites", "tradeoff"]
