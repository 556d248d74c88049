"""Searches that prove the optimum if they are left to finish."""
