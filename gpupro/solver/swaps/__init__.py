"""Improving a selection by swaps, for any engine."""
