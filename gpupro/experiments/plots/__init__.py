"""Pictures of selections and comparisons.

Each function draws on the matplotlib axis `ax`, or on a new pyplot figure, and returns the axis.
"""

from gpupro.experiments.plots.curves import comparison, removal_curve
from gpupro.experiments.plots.gallery import images
from gpupro.experiments.plots.network import graph
from gpupro.experiments.plots.places import sites

__all__ = ["comparison", "graph", "images", "removal_curve", "sites"]
