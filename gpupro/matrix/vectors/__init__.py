"""Benefit matrices that are computed from vectors, and cheap upper bounds on them."""
