"""The engine for objectives that have a benefit matrix."""
