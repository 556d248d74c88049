"""The parts of the search that need a benefit matrix. They run compiled, on the host."""
