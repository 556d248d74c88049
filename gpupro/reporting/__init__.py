"""A result for people to read: explanations, plots and the report."""
