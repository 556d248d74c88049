"""Pictures of selections and comparisons.

Each function draws on the matplotlib axis `ax`, or on a new pyplot figure, and returns the axis.
"""

from gpupro.reporting.plots.curves import comparison, removal_curve
from gpupro.reporting.plots.gallery import images
from gpupro.reporting.plots.network import graph
from gpupro.reporting.plots.places import sites

__all__ = ["comparison", "graph", "images", "removal_curve", "sites"]
