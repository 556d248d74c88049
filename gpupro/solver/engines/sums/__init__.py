"""The engine for sums of concave functions."""
