"""Comparisons of algorithms, the figure of the paper, and the checks of `gpupro doctor`."""
