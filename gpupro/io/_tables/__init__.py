"""What the cells of a table mean, whichever format they came from."""
