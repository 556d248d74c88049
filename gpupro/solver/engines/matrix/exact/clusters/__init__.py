"""Branch and bound on how many picks each cluster of similar items gets."""
