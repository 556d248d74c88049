"""Attackers for what may be lost besides any tau members: protected items, and hazards."""
