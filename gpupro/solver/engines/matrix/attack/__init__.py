"""Attacking a selection of an objective that has a benefit matrix, in compiled loops on the host.

`ranking` sorts each target's members, `loss_sets` turns that into a problem whose size does not
depend on n, `local_search` finds harmful attacks on it, and `tree` proves the worst.
"""
