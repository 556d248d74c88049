"""The back end for the CPU: loops compiled by Numba."""
