"""Finding the tau members of a selection whose loss hurts most."""
