"""One module a command, each with `run(args, site)`, which returns the exit status."""
