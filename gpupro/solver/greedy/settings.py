"""The tuning numbers of the greedy algorithms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GreedySettings:
    """These change how many gains are computed. Only the last can change the picks."""

    # Stale gains are refreshed for this many times the items wanted, which saves round trips.
    extra_batches: int = 7
    # Under constraints, they are refreshed for this many times the length of a shortlist.
    batches_under_rules: int = 4
    # Under constraints, a shortlist refreshes its stale scores down to this share of the highest.
    refreshed_share: float = 0.95
    # A shortlist has at most this many items for each missing pick, since rows are dear to fetch.
    shortlisted_per_pick: int = 4

    # Where shortlists cost nothing, the first should hold all the picks. It has this many items for
    # each missing pick, and for each of `spare_picks` more, since short runs vary the most.
    likely_per_pick: int = 40
    spare_picks: int = 20
    # Its lowest bound is estimated from one item in so many.
    sampling_stride: int = 16
    # A first shortlist with a larger share of all items would save too little.
    largest_likely_share: float = 0.25

    # `highest` finds a first cutoff from the maxima of this many groups for each value wanted.
    groups_per_value: int = 4
    # With fewer values in a group, the maxima would take as long as the search that they shorten.
    smallest_group: int = 4

    # After a lazy run on a user's function, so many gains are computed again to look for a flaw.
    # If one shows, the picks may change.
    rechecked_gains: int = 64


GREEDY = GreedySettings()
