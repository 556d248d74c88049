"""Checking and converting the objects that users pass."""
