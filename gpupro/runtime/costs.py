"""The cost model: what each kind of step counts as, in about nanoseconds of one core.

A search adds these up instead of reading a clock, so the same input gives the same answer on every
machine. Only sizes that are the same on every storage and device may be counted.
"""

CALL = 40_000  # a few compiled calls, with the Python around them
EVALUATION = 100_000  # one value of a user's own function
STORED_ENTRY = 2  # reading one entry of the benefit matrix

FETCHED_ENTRY = 15  # bringing one exact entry to the host
RANKED_ENTRY = 10  # sorting it into a ranking
SCANNED_ENTRY = 1.5  # one pass over it, or over one cell of a table
DENSE_CELL = 0.25  # the same, where the pass is all vector instructions
CURVE_ENTRY = 3  # one entry's term in a sum of concave functions

LOSS_SET_STEP = 25  # merging one step of a ranking into the loss sets
LOSS_SET_ENTRY = 3  # visiting one member of a loss set
PAIR_CELL = 14  # one round of the attack's bound, for one pair of members

LONGEST_CALL = 2e7  # a compiled search returns after this much, so that it can be stopped
