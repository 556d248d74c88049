"""The engine for `Expected`, where nothing is lost but by chance."""
