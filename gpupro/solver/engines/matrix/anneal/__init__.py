"""Simulated annealing, where the attacks are few enough to keep the value after every one."""
