"""Attacking a selection of a sum of concave functions, in compiled loops on the host.

`losses` finds harmful attacks by single removals and returns, and `tree` proves the worst.
"""
