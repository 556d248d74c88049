"""Robust submodular selection: pick k items that are still good after the worst tau are lost.

>>> import networkx as nx, gpupro
>>> result = gpupro.select(gpupro.DomSet(nx.karate_club_graph()), k=6, tau=1)
>>> result.value, result.attack.proved
(34.0, True)
"""

import sys as _sys

import lazy_loader as _lazy_loader

from gpupro.core.moved import MovedModules as _MovedModules

__version__ = "0.4.0"

# The public names are listed in __init__.pyi. Each loads on first use, so that `gpupro --help`
# does not wait for torch.
__getattr__, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__.remove("sklearn")  # Otherwise `import *` and `help` would wait for scikit-learn.
__dir__ = __all__.copy

_sys.meta_path.append(_MovedModules())
