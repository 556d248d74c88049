"""Devices, memory, threads, ranks, and the limit on effort."""
