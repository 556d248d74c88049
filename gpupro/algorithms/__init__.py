"""Ways to choose k items, and the bound on how well any can do."""
