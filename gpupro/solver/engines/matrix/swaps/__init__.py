"""Scoring the swaps of a selection, from the rows of a benefit matrix."""
