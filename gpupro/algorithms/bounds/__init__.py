"""How `select` proves that no selection is much better."""
