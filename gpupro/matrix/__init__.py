"""A benefit matrix W >= 0, items by targets, and the ways to store it.

Every benefit is a whole number of a tiny unit (see `units_per_value`), so float64 adds them exactly
and in any order. That is why no storage, tile size, device or number of ranks changes an answer.

A search names items by NumPy index arrays on the host, and a batch of sets by a tensor on the
device. `levels` is a float64 tensor [sets, targets] there, with each target's best benefit.
"""
