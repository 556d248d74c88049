"""Pictures of selections. Each takes an optional matplotlib axis, and returns it."""

from gpupro.reporting.plots import comparison, graph, images, removal_curve, sites

__all__ = ["comparison", "graph", "images", "removal_curve", "sites"]
