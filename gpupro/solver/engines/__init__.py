"""One engine for each kind of objective, with its own attack, swaps, bound and exact search."""
