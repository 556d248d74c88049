"""Comparisons, the data sets and figure of the paper, and plots."""
