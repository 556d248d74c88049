"""How `select` finds good selections."""
