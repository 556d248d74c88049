"""Robust submodular selection: pick k items that are still good after the worst tau are lost."""

__version__ = "0.1.0"
