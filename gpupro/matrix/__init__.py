"""A benefit matrix W >= 0, items by targets, and the ways to store it.

Every benefit is a whole number of a tiny unit (see `units`), so float64 adds them exactly and in
any order. That is why no storage, tile size, device or number of ranks changes an answer.

Items are named by NumPy index arrays on the host. A state is a float64 tensor [targets] on the
device, with the best benefit so far for each target, and `states` is a stack of them.
"""
