"""The cost model: what each kind of step counts as, in about nanoseconds of one core.

A search adds these up instead of reading a clock, so the same input gives the same answer on every
machine. Only sizes that are the same on every storage and device may be counted.
"""

CALL = 40_000  # a few compiled calls, with the Python around them
SHORT_CALL = 3_000  # one compiled call
COMPILED_PASS = CALL / 2  # one pass of a compiled loop, apart from the entries that it reads
SEARCH_CALL = 2 * CALL  # a compiled search, with the arrays that it sets up
PYTHON_STEP = 15_000  # a few NumPy or compiled calls on short arrays
EVALUATION = 100_000  # one value of a user's own function
MOST_FOR_A_GAIN = 2_000  # among many. A wider matrix is likely sparse, or screened
STORED_ENTRY = 2  # reading one entry of the benefit matrix

FETCHED_ENTRY = 15  # bringing one exact entry to the host
RANKED_ENTRY = 10  # sorting it into a ranking
SORTED_ENTRY = 150  # sorting it among all the entries
SCANNED_ENTRY = 1.5  # one pass over it, or over one cell of a table
SCATTERED_ENTRY = 3  # the same, where its place must be looked up
DENSE_CELL = 0.25  # the same, where the pass is all vector instructions
SUBSET = 20  # listing one set, among all sets of a size
SUBSET_CELL = 2  # scoring it for one target
SUBSET_LOOKUP = 100  # finding a set's subsets among the sets of their size
CURVE_ENTRY = 3  # one entry's term in a sum of concave functions

LOSS_SET_STEP = 25  # merging one step of a ranking into the loss sets
PAIR_CELL = 14  # one round of the attack's bound, for one pair of members

LONGEST_CALL = 2e7  # a compiled search returns after this much, so that it can be stopped

# The solver's larger pieces of work. Those that end in ITEM are for each of the n items.
ENTERED_SELECTION = 10 * CALL  # building its attacker, and the greedy attack
CHECKED_BOUND = 20 * CALL  # evaluating thresholds on all items, most of them lazily
CHECKED_TARGET = 60  # the same, for one target of one outcome in a mixture
GREEDY_UNDER_RULES = 100 * CALL
ITEM_UNDER_RULES = 10 * FETCHED_ENTRY  # scoring it and testing its amounts
TRADE_ITEM = 5 * FETCHED_ENTRY
ALLOWED_SWAPS = 80 * CALL  # finding the swaps that constraints allow, and scoring the rest
FETCHED_ROWS = 5 * CALL

UPDATED_TARGET = 2  # scanned entries for one target's threshold
PROBED_ENTRY = 2  # an entry above its threshold, in one update of a probe
PROBED_TARGET, PROBED_ITEM = 6, 8  # the entries that one of each is like there
SPREAD_ITEM = 30  # one round of the pigeonhole bound, for one item
PEELED_ENTRY = 30  # finding one cut for it
TANGENT_UPDATE = 8 * CALL
UPDATED_TANGENT = 10  # curve entries for one target's tangent

SWAP_TABLE = 8 * CALL
SWAP_ROW_GAINS = 4  # that fetching and scoring a candidate for all places is like
SWAP_CELL = 10  # for one place and one candidate
SWAP_CORRECTION = 4 * CALL
SWAP_TARGET_VISITS = 4  # finding a target's best two members, in visits
SWAP_CANDIDATE_VISITS = 2  # correcting a candidate's terms for one target

EXPECTED_ENTRY = 3 * SCANNED_ENTRY  # one entry's expected gain, apart from its depths
EXPECTED_RANKS = 12  # plain gains that an exact expected gain is typically like
EXPECTED_DEPTH = SCANNED_ENTRY / 8  # eight of them fit in one vector instruction

TARGETS_A_LOSS_SET_STEP = 4
PAIRS_A_VISIT = 4  # of a survivor and a removed member, most of which are skipped

ANNEALING_TRY = 40
FILTERED_ENTRY = 1
NEW_FILTER_ENTRY = 6
ANNEALED_ENTRY = 5
TYPICAL_TRY_ENTRY = 4  # all of those together, for each entry of a row
LIKENESS_CELL = 15  # comparing one pair of rows, in finding the nearest

STATE_EVALUATIONS = 4  # that making a state and reading its value are like
ATTACKED_STATES = 3  # that ranking a selection is like
TARGET_IN_PART = 15  # one target's value, where items are taken in part

SUM_NODE = 300
SUM_NODE_PASSES = 4  # over the targets, besides one for each removal

CLUSTER = 5 * CALL  # making one
CLUSTER_ROW = 10
CLUSTER_CELL = 0.06  # in int32

# The search over items counts in dense cells.
NODE_CELLS = 2_000
NODE_RULE_CELLS = 16  # for each amount in the rules
ROW_CELLS = 40  # for starting on a row, and again for ranking it
THRESHOLD_CELLS = 12  # for moving one threshold
ATTACKED_CELLS = 4  # for one benefit in one pass of the greedy attack
