"""Set functions: the contract that algorithms see, and one file for each built-in objective."""
