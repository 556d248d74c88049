"""The engine for any objective. It asks only for values and gains."""
