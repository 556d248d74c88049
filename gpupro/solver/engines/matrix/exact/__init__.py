"""Proving the optimum by branch and bound."""
