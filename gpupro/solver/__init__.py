"""How `select` finds good selections and proves how good they are. docs/solver.md explains it."""
