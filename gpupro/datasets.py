"""The paper's data sets, by name."""

from gpupro.experiments.datasets import load, read

__all__ = ["load", "read"]
