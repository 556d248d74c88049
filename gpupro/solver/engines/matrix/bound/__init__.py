"""Searching for the thresholds that prove a low upper bound."""
