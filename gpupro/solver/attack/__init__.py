"""Finding the worst loss of a selection, and proving that it is the worst."""
