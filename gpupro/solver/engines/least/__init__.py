"""The engine for the least of several functions: the terms of `WorstOf`, or what hazards leave."""
